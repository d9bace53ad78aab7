"""Products with a large symmetric matrix S, stored as the square tiles of its lower triangle.

Tiles halve the memory. A product reads each once, uses it both ways while it is in cache, and skips
it for the vectors that are zero there, which is where a sparse model has no electrode.

Rows R of S = R' R are cut at the same edges, into *column blocks* [blocks, rows, width].
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from prewnpls.base.arrays import Floats, Ints
from prewnpls.kernels.compiling import kernel
from prewnpls.kernels.panels import STRIP, Packed, add_products_in_portions, packed, steps_of
from prewnpls.kernels.threads import spread

WIDEST_TILE = 180  # two of these fit a core's L2 cache


class Single(NamedTuple):
    """Tiles and rows in single precision. Each column is divided by its scale, against overflow."""

    tiles: np.ndarray
    rows: list[np.ndarray]
    scales: Floats


def tile_width(size: int, group: int) -> int:
    """The side of a tile, for a matrix of `size` rows: whole groups of rows, if they fit."""
    unit = math.lcm(group, STRIP)
    if unit > WIDEST_TILE:
        unit = STRIP
    widest = WIDEST_TILE // unit * unit
    n_blocks = count_blocks(size, widest)
    return math.ceil(size / (unit * n_blocks)) * unit


def count_blocks(size: int, width: int) -> int:
    return math.ceil(size / width)


def tile_number(i: int, j: int) -> int:
    """Where tile (i, j), with j <= i, lies among the tiles."""
    return i * (i + 1) // 2 + j


def zero_tiles(n_blocks: int, width: int) -> Floats:
    """[tiles, width, width]."""
    return np.zeros((tile_number(n_blocks, 0), width, width))


def column_blocks(rows: Floats, width: int) -> Floats:
    """`rows` [n, size] as column blocks, padded with zeros to whole blocks and whole strips."""
    n_rows, size = rows.shape
    padded_rows = math.ceil(n_rows / STRIP) * STRIP
    blocks = np.zeros((count_blocks(size, width), padded_rows, width))
    for block, start in zip(blocks, range(0, size, width), strict=True):
        part = rows[:, start : start + width]
        block[:n_rows, : part.shape[1]] = part
    return blocks


def in_single(tiles: Floats, rows: list[Floats], threads: int) -> Single:
    """A copy of the `tiles` and of `rows`, which are column blocks."""
    n_blocks = math.isqrt(2 * len(tiles))
    squares = np.array([tiles[tile_number(i, i)].diagonal() for i in range(n_blocks)])
    for blocks in rows:
        squares += np.einsum("bnw,bnw->bw", blocks, blocks)
    scales = np.sqrt(squares)
    scales[scales == 0] = 1.0
    inverse = 1 / scales
    single_tiles = np.empty(tiles.shape, np.float32)
    spread(lambda i: _scale_row(tiles, i, inverse, single_tiles), range(n_blocks)[::-1], threads)
    single_rows = [(blocks * inverse[:, None]).astype(np.float32) for blocks in rows]
    return Single(single_tiles, single_rows, scales.ravel())


def add_gram(tiles: Floats, blocks: Floats, threads: int) -> None:
    """S += R' R, in place, for R as column blocks."""
    n_blocks, n_rows, width = blocks.shape
    stacked_tiles = tiles.reshape(-1, width)
    flat_tiles = tiles.reshape(len(tiles), -1)

    def add_row_of_tiles(i: int) -> None:
        columns = packed(blocks[i].T, n_rows)
        steps = _gram_steps(i, width)
        add_products_in_portions(columns, blocks, steps, stacked_tiles, flat_tiles)

    # The longest rows come first, so that the threads end together.
    spread(add_row_of_tiles, range(n_blocks)[::-1], threads)


def add_through_tiles(vectors: Packed, tiles: Floats, share: int, shares: int, out: Floats) -> None:
    """Add one share of vectors @ S to `out`: that of every `shares`-th row of tiles."""
    steps = _tile_steps(len(vectors.counts), tiles.shape[1], share, shares)
    add_products_in_portions(vectors, tiles, steps, out, tiles.reshape(2 * len(tiles), -1))


def add_through_rows(vectors: Packed, blocks: Floats, weights: Floats, out: Floats) -> None:
    """out[:n] += (vectors[:n] @ R' * weights) @ R, for `weights` [n, rows of R]."""
    scores = np.zeros_like(weights)
    served = vectors.first(len(weights))
    steps = _score_steps(len(blocks))
    add_products_in_portions(served, blocks, steps, scores, blocks.reshape(len(blocks), -1))
    add_combinations(scores * weights, blocks, out)


def add_combinations(
    vectors: Floats, blocks: Floats, out: Floats, which: Ints | None = None
) -> None:
    """out[:n] += vectors @ R, for `vectors` [n, rows of R]; only in blocks `which`, if given."""
    n_blocks, n_rows, width = blocks.shape
    steps = _combination_steps(n_blocks, width)
    if which is not None:
        steps = steps[which]
        steps[:-1, -1] = which[1:]  # fetch the block that really comes next
    laid_out = packed(vectors, n_rows, dtype=blocks.dtype)
    add_products_in_portions(laid_out, blocks, steps, out, blocks.reshape(n_blocks, -1))


@lru_cache(maxsize=256)
def _gram_steps(i: int, width: int) -> Ints:
    j = np.arange(i + 1)
    tile = tile_number(i, 0) + j
    return steps_of(piece=0, block=j, transposed=False, row=tile * width, ahead=tile)


@lru_cache(maxsize=64)
def _tile_steps(n_blocks: int, width: int, share: int, shares: int) -> Ints:
    i, j = np.tril_indices(n_blocks)
    tile = np.arange(len(i))
    following = np.minimum(tile + 1, tile[-1])
    # Each of a tile's two products fetches half of the following tile.
    below = steps_of(piece=j, block=tile, transposed=True, column=i * width, ahead=2 * following)
    above = steps_of(
        piece=i, block=tile, transposed=False, column=j * width, ahead=2 * following + 1
    )
    is_ours = i % shares == share
    is_needed = np.column_stack([is_ours, is_ours & (j < i)])
    return np.stack([below, above], axis=1)[is_needed]


@lru_cache(maxsize=16)
def _score_steps(n_blocks: int) -> Ints:
    j = np.arange(n_blocks)
    return steps_of(piece=j, block=j, transposed=True, ahead=np.minimum(j + 1, n_blocks - 1))


@lru_cache(maxsize=16)
def _combination_steps(n_blocks: int, width: int) -> Ints:
    j = np.arange(n_blocks)
    following = np.minimum(j + 1, n_blocks - 1)
    return steps_of(piece=0, block=j, transposed=False, column=j * width, ahead=following)


@kernel
def _scale_row(tiles: Floats, i: int, factors: Floats, out: np.ndarray) -> None:
    """Copy row `i` of the tiles, with each row and column times its factor [blocks, width]."""
    for j in range(i + 1):
        tile = i * (i + 1) // 2 + j
        for row in range(tiles.shape[1]):
            for column in range(tiles.shape[2]):
                factor = factors[i, row] * factors[j, column]
                out[tile, row, column] = tiles[tile, row, column] * factor
