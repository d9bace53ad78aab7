"""The one routine behind every large product: a few vectors times blocks that stay where they lie.

BLAS copies a matrix into its own layout at each call, which costs as much as multiplying it by a
dozen vectors. Here only the vectors are laid out, a cache line abreast in *panels*, and without the
zero ones. Panels and blocks may be in single precision; products are added up in the result's.

This file has the layout and the plain form of the product. `vector_products.py` has the fast form.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from prewnpls.base.arrays import Floats, Ints
from prewnpls.kernels.compiling import CACHE_LINE, faster_in, kernel
from prewnpls.kernels.right_of_way import in_portions
from prewnpls.kernels.threads import spread

STRIP = 6  # columns of a result are made this many at a time
_MULTIPLICATIONS_PER_PORTION = 16_000_000  # about a millisecond's work


class Packed(NamedTuple):
    """Vectors, cut into pieces of equal depth. Each piece holds only its non-zero vectors."""

    panels: Floats  # [pieces, panels, depth, lanes]
    owners: Ints  # [pieces, vectors]: the vector in each lane, rising; then the number of vectors
    counts: Ints  # [pieces]: the lanes in use

    def first(self, n_vectors: int) -> "Packed":
        """Only the first `n_vectors` vectors."""
        if n_vectors == self.owners.shape[1]:
            return self
        return self._replace(counts=(self.owners < n_vectors).sum(axis=1))


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An empty array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.empty(size + CACHE_LINE, np.uint8)
    skip = -spare.ctypes.data % CACHE_LINE
    return spare[skip : skip + size].view(dtype).reshape(shape)


def packed(vectors: Floats, depth: int, threads: int = 1, dtype: Any = np.float64) -> Packed:
    """Lay out `vectors` [n, size] for `add_products`. The last piece is padded with zeros."""
    vectors = np.ascontiguousarray(vectors)
    n_vectors, size = vectors.shape
    n_pieces = math.ceil(size / depth)
    lanes = CACHE_LINE // np.dtype(dtype).itemsize
    result = Packed(
        panels=aligned((n_pieces, math.ceil(n_vectors / lanes), depth, lanes), dtype),
        owners=np.full((n_pieces, n_vectors), n_vectors, np.int64),
        counts=np.empty(n_pieces, np.int64),
    )
    spread(lambda share: _pack(vectors, *result, share, threads), range(threads), threads)
    return result


def steps_of(
    *,
    piece: ArrayLike,
    block: ArrayLike,
    transposed: ArrayLike,
    row: ArrayLike = 0,
    column: ArrayLike = 0,
    ahead: ArrayLike,
) -> Ints:
    """[steps, 6]: a list of work for `add_products`. Each argument is a number or one per step.

    A step multiplies a `piece` of the vectors by a `block`, which may be `transposed`. It adds the
    result to the output from `row` and `column` on, and meanwhile fetches `upcoming[ahead]`.
    """
    columns = np.broadcast_arrays(piece, block, transposed, row, column, ahead)
    return np.column_stack(columns).astype(np.int64)


def add_products_in_portions(
    vectors: Packed, blocks: Floats, steps: Ints, out: Floats, upcoming: Floats
) -> None:
    """As `add_products`. A background update can pause between the portions."""
    _, n_panels, _, lanes = vectors.panels.shape
    per_step = n_panels * lanes * math.prod(blocks.shape[1:])
    steps_at_once = math.ceil(_MULTIPLICATIONS_PER_PORTION / max(per_step, 1))
    for portion in in_portions(steps, steps_at_once):
        add_products(*vectors, blocks, portion, out, upcoming)


@faster_in("prewnpls.kernels.vector_products")
def add_products(
    panels: Floats,
    owners: Ints,
    counts: Ints,
    blocks: Floats,
    steps: Ints,
    out: Floats,
    upcoming: Floats,
) -> None:
    """Add products of `Packed` vectors with `blocks` to `out`, as the `steps_of` say.

    All arrays are C-contiguous, and each product has a multiple of STRIP columns. `upcoming`
    [parts, size] is memory that later steps will need; it bears only on the speed.
    """
    depth = panels.shape[2]
    for piece, block, transposed, row, column, _ in steps.tolist():
        count = counts[piece]
        vectors = panels[piece].transpose(0, 2, 1).reshape(-1, depth)[:count]
        matrix = blocks[block].T if transposed else blocks[block]
        out[row + owners[piece, :count], column : column + matrix.shape[1]] += vectors @ matrix


@kernel
def _pack(
    vectors: Floats, panels: Floats, owners: Ints, counts: Ints, share: int, shares: int
) -> None:
    """Fill in every `shares`-th piece, from piece `share` on."""
    n_pieces, _, depth, lanes = panels.shape
    for piece in range(share, n_pieces, shares):
        count = 0
        for owner in range(len(vectors)):
            values = vectors[owner, piece * depth : (piece + 1) * depth]
            magnitude = 0.0
            for k in range(len(values)):
                magnitude += abs(values[k])
            if magnitude == 0.0:
                continue
            panel = panels[piece, count // lanes]
            lane = count % lanes
            if lane == 0:
                for k in range(depth):
                    for other_lane in range(lanes):
                        panel[k, other_lane] = 0.0
            for k in range(len(values)):
                panel[k, lane] = values[k]
            owners[piece, count] = owner
            count += 1
        counts[piece] = count
