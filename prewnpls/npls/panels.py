"""The inner loop of every large product: a few vectors times a block that stays where it lies.

BLAS copies a matrix into its own layout at each call, which costs as much as multiplying it by
a dozen vectors. Here only the vectors are laid out, eight abreast in *panels*, with the zero ones left out.
numba's loops cannot hold a block of sums in registers, so that one step is spelt in LLVM's portable vectors.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from prewnpls.arrays import Floats, Ints
from prewnpls.compute import kernel

# 6 x 8 sums fill twelve of AVX2's sixteen registers.
STRIP = 6
PANEL = 8


def _strip_step(lanes: int, transposed: bool) -> Any:
    """Make the step that multiplies one panel by one strip of a block. For each row r and owned lane v:

        out[owners[first + v], place + r] += sum_k panel[k, v] * (block.T if transposed else block)[k, column + r]

    Meanwhile it asks the cache for a strip of `ahead`, so that memory works while the processor does.
    """
    double, int32, byte_pointer = ir.DoubleType(), ir.IntType(32), ir.IntType(8).as_pointer()
    vector, strip = ir.VectorType(double, lanes), ir.VectorType(double, STRIP)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        panels, owners, block, out, ahead = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
        )
        first, column, place = arguments[1:]
        index, width = first.type, builder.extract_value(block.shape, 1)
        across, along = (width, index(1)) if transposed else (index(1), width)
        depth, stride = builder.extract_value(panels.shape, 1), builder.extract_value(out.shape, 1)

        def at(pointer: Any, count: Any, step: Any) -> Any:
            return builder.gep(pointer, [builder.mul(count, step)])

        def call(name: str, result: Any, *values: Any) -> Any:
            kind = ir.FunctionType(result, [value.type for value in values])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

        def prefetch(pointer: Any) -> None:
            address = builder.bitcast(pointer, byte_pointer)
            call("llvm.prefetch.p0", ir.VoidType(), address, int32(0), int32(2), int32(1))

        def owned_lanes() -> Iterator[tuple[int, Any]]:
            for lane in range(lanes):
                position = builder.add(first, index(lane))
                with builder.if_then(builder.icmp_signed("<", position, owners.nitems), likely=True):
                    owner = builder.load(builder.gep(owners.data, [position]))
                    yield lane, builder.gep(at(out.data, owner, stride), [place])

        for _, target in owned_lanes():
            prefetch(builder.gep(target, [index(STRIP - 1)]))
        panel, start = at(panels.data, first, depth), at(block.data, column, across)
        soon = at(ahead.data, column, depth)
        rows = [at(start, index(row), across) for row in range(STRIP)]
        totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(STRIP)]
        with cgutils.for_range(builder, depth) as loop:
            prefetch(at(soon, loop.index, index(STRIP)))
            values = builder.bitcast(at(panel, loop.index, index(PANEL)), vector.as_pointer())
            values = builder.load(values, align=8)
            for row, total in zip(rows, totals, strict=True):
                entry = builder.load(at(row, loop.index, along))
                entry = builder.insert_element(vector(None), entry, int32(0))
                entry = builder.shuffle_vector(entry, entry, ir.VectorType(int32, lanes)(None))
                builder.store(call(f"llvm.fmuladd.v{lanes}f64", vector, entry, values, builder.load(total)), total)
        for lane, target in owned_lanes():
            sums = strip(None)
            for row, total in enumerate(totals):
                entry = builder.extract_element(builder.load(total), int32(lane))
                sums = builder.insert_element(sums, entry, int32(row))
            target = builder.bitcast(target, strip.as_pointer())
            builder.store(builder.fadd(builder.load(target, align=8), sums), target, align=8)

    def step(_: Any, arrays: Any, first: Any, column: Any, place: Any) -> Any:
        return types.void(arrays, *[types.intp] * 3), generate

    return intrinsic(step)


_whole, _whole_transposed = _strip_step(PANEL, False), _strip_step(PANEL, True)
_half, _half_transposed = _strip_step(PANEL // 2, False), _strip_step(PANEL // 2, True)


def room_for(n_vectors: int, depth: int, *leading: int) -> tuple[Floats, Ints]:
    """Empty panels [*leading, panels, depth, PANEL] and owners [*leading, n_vectors], for `pack` to fill."""
    shape = (*leading, -(-n_vectors // PANEL), depth, PANEL)
    size = int(np.prod(shape))
    spare = np.empty(size + PANEL)
    skip = -spare.ctypes.data // 8 % PANEL  # so that a row of a panel is one cache line
    return spare[skip : skip + size].reshape(shape), np.empty((*leading, n_vectors), np.int64)


@kernel
def pack(vectors: Floats, offset: int, panels: Floats, owners: Ints) -> int:
    """Lay the non-zero rows of `vectors[:, offset:offset + depth]` into panels, and return how many they are."""
    depth, count = panels.shape[1], 0
    for owner in range(len(vectors)):
        values, magnitude = vectors[owner, offset : offset + depth], 0.0
        for k in range(len(values)):
            magnitude += abs(values[k])
        if magnitude != 0.0:
            panel, lane = panels[count // PANEL], count % PANEL
            if lane == 0:
                for k in range(depth):
                    for other in range(PANEL):
                        panel[k, other] = 0.0
            for k in range(len(values)):
                panel[k, lane] = values[k]
            owners[count] = owner
            count += 1
    return count


@kernel
def add_product(
    panels: Floats, owners: Ints, block: Floats, transposed: bool, out: Floats, offset: int, ahead: Floats
) -> None:
    """`out[owners, offset:offset + n] += vectors @ block` (or `block.T`), with n a multiple of STRIP.

    All arrays are C-contiguous. `ahead` is the block that the caller will need next.
    """
    n = block.shape[0] if transposed else block.shape[1]
    arrays = panels, owners, block, out, ahead
    for column in range(0, n, STRIP):
        for first in range(0, len(owners), PANEL):
            is_whole = len(owners) - first > PANEL // 2
            if is_whole and transposed:
                _whole_transposed(arrays, first, column, offset + column)
            elif is_whole:
                _whole(arrays, first, column, offset + column)
            elif transposed:
                _half_transposed(arrays, first, column, offset + column)
            else:
                _half(arrays, first, column, offset + column)
