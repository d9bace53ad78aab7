"""The inner loop of every large product: a few vectors times a block that stays where it lies.

BLAS copies a matrix into its own layout at each call, which costs as much as multiplying it by
a dozen vectors. Here only the vectors are laid out, eight abreast in *panels*, with the zero ones left out.
numba's loops cannot hold a block of sums in registers, so that one step is spelt in LLVM's portable vectors.
"""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from prewnpls.base.arrays import Floats, Ints
from prewnpls.kernels.compiling import kernel

STRIP = 6
PANEL = 8
# The sums of one step must fit the registers: 6 x 8 take 12 of AVX2's 16, and 6 x 24 take 18 of AVX-512's 32.
_GROUP = 3 * PANEL
_PER_STEP = _GROUP if "+avx512f" in get_host_cpu_features() else PANEL
_CACHE_LINE = 64
# As NumPy scalars: for each Python literal, numba would compile `add_product` once more.
TRANSPOSED, AS_STORED, NO_OFFSET = cast(bool, np.True_), cast(bool, np.False_), cast(int, np.int64(0))


def _strip_step(n_panels: int, lanes: int = PANEL) -> Any:
    """Make the step that multiplies the first `lanes` of some panels by a strip of a block. For row r and vector v:

        out[owners[first + v], offset + column + r] += sum_k panel[k, v] * (block or block.T)[k, column + r]

    Meanwhile it asks the cache for `ahead` from byte `fetched` on, `pace` bytes per k, so that memory works too.
    """
    double, int32, byte_pointer = ir.DoubleType(), ir.IntType(32), ir.IntType(8).as_pointer()
    vector, strip = ir.VectorType(double, lanes), ir.VectorType(double, STRIP)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *arrays, transposed, offset, pace = cgutils.unpack_tuple(builder, arguments[0])
        panels, owners, block, out, ahead = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[0], arrays, strict=False)
        )
        first, column, fetched = arguments[1:]
        index, width = first.type, builder.extract_value(block.shape, 1)
        depth, stride = builder.extract_value(panels.shape, 1), builder.extract_value(out.shape, 1)

        def at(pointer: Any, count: Any, step: Any) -> Any:
            return builder.gep(pointer, [builder.mul(count, step)])

        def call(name: str, result: Any, *values: Any) -> Any:
            kind = ir.FunctionType(result, [value.type for value in values])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

        def prefetch(pointer: Any) -> None:
            address = builder.bitcast(pointer, byte_pointer)
            call("llvm.prefetch.p0", ir.VoidType(), address, int32(0), int32(2), int32(1))

        def load_vector(pointer: Any) -> Any:
            return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=8)

        def owned_lanes() -> Iterator[tuple[int, int, Any]]:
            for panel, lane in np.ndindex(n_panels, lanes):
                position = builder.add(first, index(panel * PANEL + lane))
                with builder.if_then(builder.icmp_signed("<", position, owners.nitems), likely=True):
                    owner = builder.load(builder.gep(owners.data, [position]))
                    yield panel, lane, builder.gep(at(out.data, owner, stride), [builder.add(offset, column)])

        def accumulate(across: Any, along: Any) -> None:
            rows = [at(block.data, builder.add(column, index(row)), across) for row in range(STRIP)]
            with cgutils.for_range(builder, depth) as loop:
                prefetch(at(soon, loop.index, pace))
                abreast = [load_vector(at(start, loop.index, index(PANEL))) for start in starts]
                for row, row_totals in zip(rows, totals, strict=True):
                    entry = builder.load(at(row, loop.index, along))
                    entry = builder.insert_element(vector(None), entry, int32(0))
                    entry = builder.shuffle_vector(entry, entry, ir.VectorType(int32, lanes)(None))
                    for values, total in zip(abreast, row_totals, strict=True):
                        added = call(f"llvm.fmuladd.v{lanes}f64", vector, entry, values, builder.load(total))
                        builder.store(added, total)

        starts = [at(panels.data, builder.add(first, index(panel * PANEL)), depth) for panel in range(n_panels)]
        soon = builder.gep(builder.bitcast(ahead.data, byte_pointer), [fetched])
        totals = [[cgutils.alloca_once_value(builder, vector(None)) for _ in starts] for _ in range(STRIP)]
        with builder.if_else(transposed) as (when_transposed, otherwise):  # two loops, each with one stride known
            with when_transposed:
                accumulate(width, index(1))
            with otherwise:
                accumulate(index(1), width)
        for panel, lane, target in owned_lanes():
            prefetch(builder.gep(target, [index(2 * STRIP)]))
            sums = strip(None)
            for row, row_totals in enumerate(totals):
                entry = builder.extract_element(builder.load(row_totals[panel]), int32(lane))
                sums = builder.insert_element(sums, entry, int32(row))
            target = builder.bitcast(target, strip.as_pointer())
            builder.store(builder.fadd(builder.load(target, align=8), sums), target, align=8)

    def step(_: Any, product: Any, first: Any, column: Any, fetched: Any) -> Any:
        return types.void(product, *[types.intp] * 3), generate

    return intrinsic(step)


_half_panel, _one_panel = _strip_step(1, PANEL // 2), _strip_step(1)
_two_panels, _three_panels = _strip_step(2), _strip_step(3)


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

    All arrays are C-contiguous. `ahead` is what the caller will need next.
    """
    n = block.shape[0] if transposed else block.shape[1]
    count, depth = len(owners), panels.shape[1]
    n_steps = -(-count // _PER_STEP) * n // STRIP
    fetched, pace = 0, min(8 * ahead.size // max(n_steps * depth, 1), _CACHE_LINE)
    product = panels, owners, block, out, ahead, transposed, offset, pace
    for group in range(0, count, _GROUP):  # its panels stay in the nearest cache while the block passes
        for column in range(0, n, STRIP):
            for first in range(group, min(group + _GROUP, count), _PER_STEP):
                taken = min(count - first, _PER_STEP)
                if taken > 2 * PANEL:
                    _three_panels(product, first, column, fetched)
                elif taken > PANEL:
                    _two_panels(product, first, column, fetched)
                elif taken > PANEL // 2:
                    _one_panel(product, first, column, fetched)
                else:
                    _half_panel(product, first, column, fetched)
                fetched += pace * depth
