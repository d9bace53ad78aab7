"""How the network's inputs are standardised, both to train it and to apply it."""

import math

import numpy as np

from prewnpls.kernels.compiling import kernel


@kernel
def standardise(
    rows: np.ndarray, shift: np.ndarray, factor: np.ndarray, limit: float | np.float32
) -> None:
    """In place: `rows` [n, P] become (rows - shift) * factor, held within the `limit`.

    A missing value becomes 0. NumPy would pass over the rows five times.
    """
    zero = np.float32(0)
    for i in range(len(rows)):
        row = rows[i]
        for column in range(len(row)):
            value = (row[column] - shift[column]) * factor[column]
            value = zero if math.isnan(value) else value
            value = limit if value > limit else value
            row[column] = -limit if value < -limit else value
