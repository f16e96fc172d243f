"""A binary heap of the numbers below some count, whose keys can be lowered, for compiled code."""

from typing import NamedTuple

import numpy as np

from .jit import inner


class Heap(NamedTuple):
    """Its size is kept by the caller. Slot i has the children 2i and 2i + 1."""

    keys: np.ndarray
    items: np.ndarray
    slots: np.ndarray  # of each item; 0 until it enters


def empty(count: int) -> Heap:
    """A heap that each of `count` items may enter once."""
    return Heap(
        np.full(count + 2, -np.inf), np.zeros(count + 2, np.int64), np.zeros(count, np.int64)
    )


@inner
def lower(heap: Heap, size: int, item: int, key: float) -> int:
    """Add an item, or lower its key. Returns the new size."""
    keys, items, slots = heap
    size += slots[item] == 0
    slot = slots[item] if slots[item] else size
    while keys[slot >> 1] > key:
        keys[slot], items[slot] = keys[slot >> 1], items[slot >> 1]
        slots[items[slot]] = slot
        slot >>= 1
    keys[slot], items[slot], slots[item] = key, item, slot
    return size


@inner
def pop(heap: Heap, size: int) -> int:
    """Remove the item with the least key."""
    keys, items, slots = heap
    least, key, item, slot = items[1], keys[size], items[size], 1
    keys[size] = np.inf
    while 2 * slot < size:
        child = 2 * slot + (keys[2 * slot + 1] < keys[2 * slot])
        if keys[child] >= key:
            break
        keys[slot], items[slot] = keys[child], items[child]
        slots[items[slot]] = slot
        slot = child
    keys[slot], items[slot], slots[item] = key, item, slot
    return least
