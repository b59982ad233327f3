"""Steps on short vectors, for compiled code. Numba would unroll such short loops, and not vectorise them."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Any = extending.intrinsic  # its stubs do not know that the first argument is implicit

LANES = 8  # float32 numbers in one of the processor's vectors
BLOCK = 8 * LANES  # numbers whose sums stay in half of its registers
CACHE_LINE = 64  # bytes


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """In float32. They start at a line of the cache, since a vector that lies across two takes twice as long."""
    room = np.zeros(math.prod(shape) + CACHE_LINE, np.float32)
    return room[-room.ctypes.data % CACHE_LINE // room.itemsize :][: math.prod(shape)].reshape(shape)


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _vector_at(builder: Any, data: Any, at: Any, size: int) -> Any:
    return builder.bitcast(builder.gep(data, [at]), ir.VectorType(ir.FloatType(), size).as_pointer())


def _plus_multiple(builder: Any, total: Any, factor: Any, vector: Any) -> Any:
    word = ir.IntType(32)
    first_lane = builder.insert_element(vector.type(None), factor, word(0))
    factors = builder.shuffle_vector(first_lane, first_lane, ir.VectorType(word, vector.type.count)(None))
    return builder.fadd(total, builder.fmul(factors, vector, flags=["contract"]), flags=["contract"])


def _two_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Where the first four arguments point: an array and a position in it, twice."""
    arrays = (_data(context, builder, signature.args[k], arguments[k]) for k in (0, 2))
    return [_vector_at(builder, data, at, LANES) for data, at in zip(arrays, arguments[1:4:2], strict=True)]


@intrinsic
def copy_lanes(context: Any, target: Any, at: Any, source: Any, start: Any) -> Any:
    """target[at : at + LANES] = source[start : start + LANES], for flat float32 arrays."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, source = _two_vectors(context, builder, signature, arguments)
        builder.store(builder.load(source, align=4), target, align=4)
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64), build


@intrinsic
def add_lanes(context: Any, target: Any, at: Any, source: Any, start: Any) -> Any:
    """target[at : at + LANES] += source[start : start + LANES], for flat float32 arrays."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, source = _two_vectors(context, builder, signature, arguments)
        total = builder.fadd(builder.load(target, align=4), builder.load(source, align=4))
        builder.store(total, target, align=4)
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64), build


@intrinsic
def add_rows(context: Any, target: Any, table: Any, rows: Any, factors: Any, count: Any) -> Any:
    """target += factors[:count] @ table[rows[:count]], where `table` is (any number, BLOCK) and `rows` are uint32.
    The other arrays are float32, and all are contiguous."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, table, rows, factors = (_data(context, builder, signature.args[k], arguments[k]) for k in range(4))
        long = ir.IntType(64)
        target = _vector_at(builder, target, long(0), BLOCK)
        total = cgutils.alloca_once_value(builder, builder.load(target, align=4))
        with cgutils.for_range(builder, arguments[4]) as loop:
            row, factor = (builder.load(builder.gep(each, [loop.index])) for each in (rows, factors))
            line = _vector_at(builder, table, builder.mul(builder.zext(row, long), long(BLOCK)), BLOCK)
            builder.store(_plus_multiple(builder, builder.load(total), factor, builder.load(line, align=4)), total)
        builder.store(builder.load(total), target, align=4)
        return context.get_dummy_value()

    return types.void(target, table, rows, factors, types.int64), build
