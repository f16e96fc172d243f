"""A numba type for a short vector of doubles, with one point of a batch in each lane.

Code written on `Lanes` reads like scalar code and is vectorised by construction: LLVM maps it to
whatever vector registers the machine has. Buffers are flat arrays, indexed in slots of `WIDTH`.
"""

import operator
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .jit import inner

WIDTH = 8  # one AVX-512 register, two of AVX2, four of NEON
BLOCK = 4  # slots worked on together, to hide the latency of a multiplication

_INT = ir.IntType(32)
# An intrinsic's callers leave out its first parameter, which a type checker cannot know.
intrinsic: Callable[[Any], Any] = extending.intrinsic


class Lanes(types.Type):
    """`count` doubles, or as many truth values."""

    def __init__(self, count: int, truth: bool = False) -> None:
        self.count = count
        self.vector = ir.VectorType(ir.IntType(1) if truth else ir.DoubleType(), count)
        super().__init__(name=f"{'Mask' if truth else 'Lanes'}{count}")

    def __reduce__(self) -> Any:
        return Lanes, (self.count, self.name.startswith("Mask"))


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


_SLOT, _BLOCK = Lanes(WIDTH), Lanes(WIDTH * BLOCK)


def _shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, len(lanes))(list(lanes)))


def _halved(builder: Any, vector: Any, count: int, join: Callable[[Any, Any], Any]) -> Any:
    """Join a vector's halves, again and again, until `count` lanes are left."""
    while (half := vector.type.count // 2) >= count:
        vector = join(*(_shuffle(builder, vector, range(at, at + half)) for at in (0, half)))
    return vector


def _widen(context: Any, builder: Any, value: Any, kind: Any, count: int) -> Any:
    """Repeat a number, or a slot, to fill `count` lanes."""
    if not isinstance(kind, Lanes):
        number = context.cast(builder, value, kind, types.float64)
        kind = Lanes(1)
        value = builder.insert_element(kind.vector(ir.Undefined), number, _INT(0))
    return _shuffle(builder, value, [lane % kind.count for lane in range(count)])


def _define(operation: Any, emit: Callable[..., Any], truth: bool = False) -> None:
    """Teach numba a binary operator, for lanes with lanes or with a number."""

    def typer(left: Any, right: Any) -> Lanes | None:
        counts = [kind.count for kind in (left, right) if isinstance(kind, Lanes)]
        return Lanes(max(counts), truth) if counts else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count = signature.return_type.count
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, *pair, count) for pair in pairs))

    type_callable(operation)(lambda context: typer)
    for kinds in (
        (Lanes, Lanes),
        (Lanes, types.Number),
        (types.Number, Lanes),
        (Lanes, types.Boolean),
    ):
        lower_builtin(operation, *kinds)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


for _name in "add", "sub", "mul", "truediv":
    for _operation in getattr(operator, _name), getattr(operator, f"i{_name}"):
        _define(_operation, _arithmetic(f"f{_name[-3:]}"))
for _operation, _symbol in (operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"):
    _define(_operation, _comparison(_symbol), truth=True)


def _address(context: Any, builder: Any, signature: Any, values: Any, lanes: Lanes) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    first = builder.gep(data, [builder.mul(values[1], values[1].type(WIDTH))])
    stored = ir.VectorType(context.get_data_type(signature.args[0].dtype), lanes.count)
    return builder.bitcast(first, stored.as_pointer()), stored


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, signature.return_type)[0]
    return builder.fpext(builder.load(address, align=4), signature.return_type.vector)


@intrinsic
def load(typing: Any, buffer: Any, slot: Any) -> Any:
    """One slot of a buffer, which may be in single precision."""
    return _SLOT(buffer, types.intp), _load


@intrinsic
def load_block(typing: Any, buffer: Any, slot: Any) -> Any:
    """`BLOCK` consecutive slots. In arithmetic with a block, a slot is repeated."""
    return _BLOCK(buffer, types.intp), _load


@intrinsic
def store(typing: Any, buffer: Any, slot: Any, lanes: Any) -> Any:
    """Write a slot or a block."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, stored = _address(context, builder, signature, values, lanes)
        builder.store(builder.fptrunc(values[2], stored), address, align=4)

    return types.void(buffer, types.intp, lanes), emit


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """A slot with the number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widen(context, builder, values[0], types.float64, WIDTH)

    return _SLOT(types.float64), emit


@intrinsic
def fold(typing: Any, block: Any) -> Any:
    """The sum of a block's slots."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _halved(builder, values[0], WIDTH, builder.fadd)

    return _SLOT(block), emit


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """As `numpy.where`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_widen(context, builder, *p, mask.count) for p in pairs))

    return Lanes(mask.count)(mask, chosen, otherwise), emit


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """A mask as an integer, with lane 0 in the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), emit


def _elementwise(name: str) -> Any:
    def function(typing: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(lanes.vector, [lanes.vector])
            symbol = f"llvm.{name}.v{lanes.count}f64"
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, symbol), values
            )

        return lanes(lanes), emit

    return intrinsic(function)


sqrt, magnitude = _elementwise("sqrt"), _elementwise("fabs")
extending.overload(abs)(lambda x: (lambda x: magnitude(x)) if isinstance(x, Lanes) else None)
extending.overload(np.sqrt)(lambda x: (lambda x: sqrt(x)) if isinstance(x, Lanes) else None)


@intrinsic
def lowest_bit(typing: Any, integer: Any) -> Any:
    """The position of the lowest set bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit


def slots(count: int) -> np.ndarray:
    """A zeroed buffer whose slots do not straddle cache lines, with a spare block at its end."""
    memory = np.zeros((count + BLOCK + 1) * WIDTH)
    return memory[-memory.ctypes.data % (8 * WIDTH) // 8 :]


def several_slots(*counts: int) -> list[np.ndarray]:
    """Buffers as from `slots`, for the price of one."""
    ends = list(accumulate(((count + BLOCK + 1) * WIDTH for count in counts), initial=0))
    memory = slots(ends[-1] // WIDTH)
    return [memory[start:stop] for start, stop in pairwise(ends)]


@inner
def lesser(a: Any, b: Any) -> Any:
    """By lane; `b` where either is NaN."""
    return where(a < b, a, b)


@inner
def greater(a: Any, b: Any) -> Any:
    """Likewise."""
    return where(a > b, a, b)


@intrinsic
def _least_lane(typing: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def lower(a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered("<", a, b), a, b)

        return builder.extract_element(_halved(builder, values[0], 1, lower), _INT(0))

    return types.float64(lanes), emit


@inner
def place_of_least(keys: np.ndarray, count: int) -> Any:
    """Among `count` keys, which infinity pads to whole blocks. For a search, this beats a heap."""
    place, least = 0, np.inf
    for first in range(0, count, BLOCK * WIDTH):
        block = load_block(keys, first // WIDTH)
        own = _least_lane(block)
        if own < least:
            place, least = first + lowest_bit(bits(block <= own)), own
    return np.uint64(place)


@inner
def gather(tables: Any, rows: np.ndarray, buffers: Any) -> None:
    """Copy the (k, WIDTH) `rows` of each (n, c) table to k·c slots of its buffer."""
    for t in range(len(tables)):
        table, buffer, at = tables[t], buffers[t], np.uint64(0)
        for i in range(len(rows)):
            for column in range(table.shape[1]):
                for lane in range(WIDTH):
                    buffer[at] = table[np.uint64(rows[i, lane]), column]
                    at += np.uint64(1)


@inner
def rank(keys: np.ndarray, count: int, ranks: np.ndarray) -> None:
    """The place of each of `count` distinct keys in ascending order.

    Counting the smaller keys has no branches, so it beats sorting for the sizes of a support.
    """
    for slot in range(0, (count + WIDTH - 1) // WIDTH, BLOCK):
        block = load_block(keys, slot)
        smaller = where(block < block, 0.0, 0.0)
        for other in range(count):
            smaller += where(keys[other] < block, 1.0, 0.0)
        store(ranks, slot, smaller)
