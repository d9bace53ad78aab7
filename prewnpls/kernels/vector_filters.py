"""The fast forms of the functions in `filters.py`, for a run of channels abreast.

Why it emits LLVM IR: a convolution is limited by arithmetic only if the sums of several output
samples stay in registers, and numba's own loops keep them in memory. If a future numba cannot
compile this file, the plain forms in `filters.py` are used, with a notice.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from prewnpls.base.arrays import Ints
from prewnpls.kernels.compiling import kernel
from prewnpls.kernels.filters import ABREAST, MARGIN, RUN_BYTES
from prewnpls.kernels.vectors import Value, Vectors, as_intrinsic, element, prefetch, unpacked


def _runs(context: Any, builder: Any, array_type: Any) -> Vectors:
    lanes = 8 * RUN_BYTES // array_type.dtype.bitwidth
    return Vectors(context, builder, array_type.dtype, lanes)


@as_intrinsic
def _add_outputs(
    _: Any, ring: Any, taps: Any, piece: Any, rows: Any, sample: Any, span: Any, channel: Any
) -> Any:
    """For each k below ABREAST, and the run that starts at `channel`:

    ring[rows[k]] += sum over i in `span` of taps[MARGIN + sample + k - i] * piece[i]
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = unpacked(context, builder, signature.args, arguments)
        ring, taps, piece, rows, sample, span, channel = values
        runs = _runs(context, builder, signature.args[0])
        index = sample.type  # makes a constant of an integer
        sums = {(k, part): runs.new_sum() for k, part in np.ndindex(ABREAST, 2)}

        first, stop = cgutils.unpack_tuple(builder, span)
        with cgutils.for_range_slice(builder, first, stop, index(1)) as (i, _):
            inputs = runs.load(element(builder, piece, i, channel))
            first_tap = element(builder, taps, builder.sub(sample, i), index(0))
            for (k, part), total in sums.items():
                tap = builder.gep(first_tap, [index(2 * (MARGIN + k) + part)])
                runs.multiply_add(runs.repeated(tap), inputs, total)

        for (k, part), total in sums.items():
            row = builder.extract_value(rows, k)
            runs.add_to(element(builder, ring, row, index(part), channel), builder.load(total))

    return types.void(ring, taps, piece, rows, types.intp, span, types.intp), generate


@as_intrinsic
def _add_stretch(_: Any, arrays: Any, stretch: Any, channel: Any) -> Any:
    """For `arrays` = (ring, spill, units, mean, out), and the run that starts at `channel`:

        out += sum over i < count of
               |ring[row + i] - spill[spill_row + i spill_step] - units[sample + i] mean|

    where `stretch` = (count, row, sample, spill_row, spill_step).
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kinds = signature.args[0]
        arrays = cgutils.unpack_tuple(builder, arguments[0])
        ring, spill, units, mean, out = unpacked(context, builder, kinds, arrays)
        count, row, sample, spill_row, spill_step = cgutils.unpack_tuple(builder, arguments[1])
        channel = arguments[2]
        runs = _runs(context, builder, kinds[0])
        index = row.type  # makes a constant of an integer
        minus_mean = builder.fneg(runs.load(element(builder, mean, channel)))

        def read(array: Value, first_row: Value, step: Value, i: Value, part: Value) -> Value:
            """array[first_row + i step, part]. It also fetches a run of the next stretch.

            The runs of this stretch are read in strides, which the processor does not foresee. The
            next is fetched in the order in which it lies, since memory is much faster that way.
            """
            next_row = builder.add(first_row, builder.mul(count, step))
            next_stretch = element(builder, array, next_row, index(0), index(0))
            by_earlier_runs = builder.mul(builder.mul(channel, count), index(2))
            n_reads = builder.add(builder.mul(i, index(2)), part)
            by_this_run = builder.mul(n_reads, index(runs.type.count))
            n_fetched = builder.mul(builder.add(by_earlier_runs, by_this_run), step)
            prefetch(builder, builder.gep(next_stretch, [n_fetched]))

            own_row = builder.add(first_row, builder.mul(i, step))
            return runs.load(element(builder, array, own_row, part, channel))

        def centred(i: Value, part: Value) -> Value:
            response = read(ring, row, index(1), i, part)
            earlier = read(spill, spill_row, spill_step, i, part)
            unit = runs.repeated(element(builder, units, builder.add(sample, i), part))
            return runs.call("fmuladd", unit, minus_mean, builder.fsub(response, earlier))

        total = runs.new_sum()
        with cgutils.for_range(builder, count) as loop:
            real = centred(loop.index, index(0))
            imaginary = centred(loop.index, index(1))
            square = runs.call("fmuladd", real, real, builder.fmul(imaginary, imaginary))
            modulus = runs.call("sqrt", square)
            builder.store(builder.fadd(builder.load(total), modulus), total)
        runs.add_to(element(builder, out, channel), builder.load(total))

    return types.void(arrays, types.UniTuple(types.intp, 5), types.intp), generate


@kernel
def add_responses(
    rings: np.ndarray, position: int, taps: np.ndarray, reaches: Ints, piece: np.ndarray
) -> None:
    """See `filters.add_responses`."""
    size = rings.shape[1]
    for number in range(len(reaches)):
        reach = reaches[number]
        ring = rings[number]
        its_taps = taps[number]
        row = (position - reach) % size
        for sample in range(0, len(piece) + 2 * reach, ABREAST):
            second_row = row + 1 if row + 1 < size else 0
            third_row = second_row + 1 if second_row + 1 < size else 0
            rows = row, second_row, third_row
            span = max(sample - 2 * reach, 0), min(sample + ABREAST, len(piece))
            for channel in range(0, piece.shape[1], RUN_BYTES // piece.itemsize):
                _add_outputs(ring, its_taps, piece, rows, sample, span, channel)
            row = third_row + 1 if third_row + 1 < size else 0


@kernel
def add_moduli(
    rings: np.ndarray,
    start: int,
    spill: np.ndarray,
    reaches: Ints,
    units: np.ndarray,
    mean: np.ndarray,
    bin_edges: Ints,
    out: np.ndarray,
) -> None:
    """See `filters.add_moduli`."""
    size = rings.shape[1]
    first_spill_row = 0
    for number in range(len(reaches)):
        reach = reaches[number]
        for time_bin in range(len(out)):
            arrays = rings[number], spill, units[number], mean, out[time_bin, number]
            sample = bin_edges[time_bin]
            stop = bin_edges[time_bin + 1]
            # A stretch ends with the bin, the ring or the spill.
            while sample < stop:
                row = (start + sample) % size
                count = min(stop - sample, size - row)
                if sample < reach:
                    count = min(count, reach - sample)
                    spill_row = first_spill_row + sample
                    spill_step = 1
                else:
                    spill_row = len(spill) - 1  # the row of zeros
                    spill_step = 0
                stretch = count, row, sample, spill_row, spill_step
                for channel in range(0, len(mean), RUN_BYTES // mean.itemsize):
                    _add_stretch(arrays, stretch, channel)
                sample += count
        first_spill_row += reach
