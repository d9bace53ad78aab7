"""The ridge baseline, (C + alpha I)^-1 K for a ladder of alphas, from products with C alone.

For small P, one product with the identity gives C, and the solutions are exact. For large P, all
alphas are solved in one block Krylov space: the span of K, C K, C^2 K, and so on. It stops at a
size that costs about as much as three dense models.

Both take the same steps as a `Lane`, so that they share its products with C.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from prewnpls.base.arrays import Floats
from prewnpls.kernels.compiling import kernel
from prewnpls.kernels.rows import add_vector_times, times_vector
from prewnpls.npls.fits import Fit
from prewnpls.npls.kinds import RIDGE
from prewnpls.npls.moments import Standardised

ALPHAS = np.array(RIDGE.alphas)  # in the units of C, whose diagonal is 1
_EXACT_UP_TO = 600
_DIMENSIONS_BEYOND = 300
_NEGLIGIBLE = 1e-10  # of a vector's length
_MERE_ROUNDING = 1e-3  # a new unit vector with less than this outside the basis is not new


def krylov_dimensions(size: int) -> int:
    """How many vectors the baseline multiplies by C, at most."""
    return size if size <= _EXACT_UP_TO else _DIMENSIONS_BEYOND


@dataclass(frozen=True, eq=False)
class RidgeFit(Fit):
    """Its orders are the alphas, the strongest first."""

    solutions: Floats  # [alphas, P, Q]

    def _predict(self, standardised_ticks: Floats) -> Floats:
        n_alphas, size, n_outputs = self.solutions.shape
        rows = self.solutions.transpose(0, 2, 1).reshape(-1, size)
        return (rows @ standardised_ticks.T).reshape(n_alphas, n_outputs, -1)

    def _coefficients(self, order: int) -> Floats:
        return self.solutions[min(order, len(ALPHAS) - 1)]


def ridge_lane(moments: Standardised, number: int) -> "ExactRidgeLane | KrylovRidgeLane":
    """The lane that fits the baseline, as candidate `number`."""
    if len(moments.cross) <= _EXACT_UP_TO:
        return ExactRidgeLane(moments, number)
    return KrylovRidgeLane(moments, number)


class ExactRidgeLane:
    """It needs one product."""

    def __init__(self, moments: Standardised, number: int) -> None:
        self.moments = moments
        self.members = [number]
        self.vectors = np.diag(moments.inverse_scale_x)
        self.finished = False
        self._solutions = np.empty((len(ALPHAS), *moments.cross.shape))

    def absorb(self, product: Floats) -> None:
        """Solve for every alpha, given `vectors` times Sxx."""
        correlations = product * self.moments.inverse_scale_x
        self._solutions = _shifted_solutions(correlations, self.moments.cross)
        self.finished = True

    def fit(self, shape: tuple[int, ...]) -> RidgeFit:
        return RidgeFit(shape, self.moments, self._solutions)


class KrylovRidgeLane:
    """Block Lanczos, with the basis kept fully orthonormal."""

    def __init__(self, moments: Standardised, number: int) -> None:
        size = len(moments.cross)
        most = krylov_dimensions(size)
        self.moments = moments
        self.members = [number]
        self._basis = np.empty((most, size))
        self._projected = np.zeros((most, most))  # basis C basis', as a lower triangle
        self._found = 0
        self._recent = 0  # where the last block but one begins
        self._last = 0  # where the last block begins
        first_block = moments.cross.T
        self._extend(first_block, np.empty((len(first_block), 0)))

    def absorb(self, product: Floats) -> None:
        """Take the next block, given `vectors` times Sxx."""
        found = self._found
        block = product * self.moments.inverse_scale_x
        # C times a block has no part in the basis before the block that precedes it.
        overlaps = block @ self._basis[self._recent : found].T
        self._projected[self._last : found, self._recent : found] = overlaps
        self._extend(block, overlaps)

    def fit(self, shape: tuple[int, ...]) -> RidgeFit:
        found = self._found
        basis = self._basis[:found]
        values, vectors = np.linalg.eigh(self._projected[:found, :found])
        rotated_cross = vectors.T @ (basis @ self.moments.cross)
        in_basis = vectors @ (rotated_cross / (values[:, None] + ALPHAS[:, None, None]))
        solutions = np.tensordot(in_basis, basis, axes=(1, 0)).transpose(0, 2, 1)
        return RidgeFit(shape, self.moments, np.ascontiguousarray(solutions))

    def _extend(self, block: Floats, overlaps: Floats) -> None:
        """Add what is new in the rows of `block`, which have `overlaps` with the last two."""
        basis = self._basis[: self._found]
        room = len(self._basis) - self._found
        least_lengths = _NEGLIGIBLE * np.linalg.norm(block, axis=1)
        new = _orthonormal(block - overlaps @ basis[self._recent :], least_lengths)[:room]
        # A pass over the whole basis removes what rounding has left.
        new = _orthonormal(new - (new @ basis.T) @ basis, np.full(len(new), _MERE_ROUNDING))

        self._recent = self._last
        self._last = self._found
        self._basis[self._found : self._found + len(new)] = new
        self._found += len(new)
        self.vectors = new * self.moments.inverse_scale_x
        self.finished = not len(new)


def _shifted_solutions(matrix: Floats, right: Floats) -> Floats:
    """[alphas, P, Q]: (matrix + alpha I)^-1 right, for a symmetric `matrix`.

    With matrix = H T H' for an orthogonal H and a tridiagonal T, each alpha needs only a solution
    with T + alpha I. That is several times faster than a factorisation for each.
    """
    size, n_outputs = right.shape
    if size == 1:
        return right / (matrix + ALPHAS[:, None, None])
    block_work = 64 * max(size, len(ALPHAS) * n_outputs)
    reflectors, diagonal, beside, scalars, _ = lapack.dsytrd(matrix.T, lower=True, lwork=block_work)

    def times_h(columns: Floats, how: str) -> Floats:
        """H leaves the first row alone. `how` is "T" for its transpose, and otherwise "N"."""
        rest, _, _ = lapack.dormqr("L", how, reflectors[1:, :-1], scalars, columns[1:], block_work)
        return np.vstack([columns[:1], rest])

    rotated = times_h(right, "T")
    solved = [lapack.dgtsv(beside, diagonal + alpha, beside, rotated)[3] for alpha in ALPHAS]
    solutions = times_h(np.hstack(solved), "N").reshape(size, len(ALPHAS), n_outputs)
    return np.ascontiguousarray(solutions.transpose(1, 0, 2))


def _orthonormal(rows: Floats, least_lengths: Floats) -> Floats:
    """Gram-Schmidt. A row is left out if what is new in it is no longer than its least length."""
    result = np.array(rows, order="C")
    count = _orthonormalise(result.reshape(-1), least_lengths, np.empty(len(rows)))
    return result[:count]


@kernel
def _orthonormalise(rows: Floats, least_lengths: Floats, scratch: Floats) -> int:
    """In place, on flat `rows`. Those that are kept move to the front. Returns their number."""
    width = len(rows) // max(len(least_lengths), 1)
    count = 0
    for number in range(len(least_lengths)):
        row = rows[number * width : (number + 1) * width]
        overlaps = scratch[:count]
        for _ in range(2):  # the second pass removes what rounding has left
            times_vector(rows, row, overlaps)
            for earlier in range(count):
                overlaps[earlier] = -overlaps[earlier]
            add_vector_times(overlaps, rows, row)

        square = 0.0
        for k in range(width):
            square += row[k] * row[k]
        length = math.sqrt(square)
        if length > least_lengths[number]:
            kept = rows[count * width :]
            for k in range(width):
                kept[k] = row[k] / length
            count += 1
    return count
