"""Vector lanes against NumPy, on lengths that fill no slot."""

import numba
import numpy as np
import pytest

from pyvista_sdcpse.compiled import lanes
from pyvista_sdcpse.compiled.lanes import BLOCK, WIDTH, load, load_block, splat, store, where

LENGTHS = [1, 7, 9, 31, 33, 101]


def buffer(values):
    memory = lanes.slots(-(-len(values) // WIDTH))
    memory[: len(values)] = values
    return memory


def formula(x, y):
    total = (x + 2) * y - 3.0 / (1 + np.sqrt(abs(x)))
    total += x / y
    total -= 1 - y
    total *= x
    total /= 4
    return total


compiled_formula = numba.njit(formula)


@numba.njit
def by_slot(x, y, count, results, least, masks):
    for slot in range(count):
        a, b = load(x, slot), load(y, slot)
        store(results, slot, compiled_formula(a, b))
        store(least, slot, where(a < b, a, where(b > 0.0, b, 0.0)))
        masks[slot] = lanes.bits(a <= b)
    return lanes.lowest_bit(masks[0] | 1 << 40)


@numba.njit
def weighted_sums(x, weights, count, out):
    total = splat(0.5)
    for slot in range(0, count, BLOCK):
        total += lanes.fold(load_block(x, slot) * load(weights, 0))
    store(out, 0, total)


@numba.njit
def rank(keys, count, ranks):
    lanes.rank(keys, count, ranks)


@pytest.mark.parametrize("n", LENGTHS)
def test_arithmetic_and_comparisons_are_numpys(n):
    x, y = np.random.default_rng(n).normal(size=(2, n))
    y[2::5], x[3::5] = x[2::5], np.nan
    count = -(-n // WIDTH)
    (results, least), masks = lanes.several_slots(count, count), np.zeros(count, np.int64)
    first = by_slot(buffer(x), buffer(y), count, results, least, masks)
    np.testing.assert_allclose(results[:n], formula(x, y), atol=1e-13)
    np.testing.assert_array_equal(least[:n], np.where(x < y, x, np.maximum(y, 0)))
    truths = np.unpackbits(masks.astype(np.uint8), bitorder="little")
    np.testing.assert_array_equal(truths[:n], x <= y)
    assert first == truths.argmax()


@pytest.mark.parametrize("n", LENGTHS)
def test_a_slot_repeats_along_a_block_and_folding_sums_it(n):
    x, weights, out = np.random.default_rng(n).normal(size=n), np.arange(1.0, 9), lanes.slots(1)
    weighted_sums(buffer(x), weights, -(-n // WIDTH), out)
    sums = np.bincount(np.arange(n) % WIDTH, x, WIDTH)
    np.testing.assert_allclose(out[:WIDTH], 0.5 + weights * sums, atol=1e-13)
    assert not out[WIDTH:].any()


@pytest.mark.parametrize("n", LENGTHS)
def test_ranks_are_those_of_a_sort(n):
    keys, ranks = np.random.default_rng(n).normal(size=n), buffer(np.zeros(n))
    rank(buffer(keys), n, ranks)
    np.testing.assert_array_equal(ranks[:n], keys.argsort().argsort())


def test_buffers_start_on_cache_lines_and_have_a_spare_block():
    counts = 1, 3, 10
    buffers = lanes.several_slots(*counts)
    for number, (count, memory) in enumerate(zip(counts, buffers, strict=True)):
        assert memory.ctypes.data % 64 == 0
        assert len(memory) >= (count + BLOCK) * WIDTH
        assert not memory.any()
        memory[:] = number + 1
