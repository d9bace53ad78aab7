"""Pruning: a model for every number of electrodes, each as close to the blend as they allow."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from prewnpls.base.arrays import Floats, Ints, ratio_or_zero
from prewnpls.kernels.threads import thread_count, using_threads
from prewnpls.npls.fits import LinearModel, flatten
from prewnpls.npls.moments import Moments
from prewnpls.npls.path import PathBuilder, PruningPath, path_bytes
from prewnpls.npls.removal import DenseRemoval, WoodburyRemoval
from prewnpls.npls.scatter import most_loose_rows

# Woodbury's form pays from this many features per row of history. It gives way to the dense one
# when as many features are left as there are rows.
_WOODBURY_FROM = 2
_THREADS_PAY_FROM = 500  # rows

# For the estimates, on one core of the reference machine of replay/duration.py.
_FLOPS = 35e9
_BYTES_PER_SECOND = 10e9
_RENEWALS = 2.5  # how often an electrode's block is brought up to date, on average
_SECONDS_PER_REMOVAL = 1e-3


def pruning_path(moments: Moments, blend: LinearModel, counts: Collection[int]) -> PruningPath:
    """The models on each of `counts` electrodes, and the ranking of all electrodes."""
    shape = blend.coef.shape[:-1]
    today = moments.standardised()
    units = today.inverse_scale_x[:, None] * today.scale_y
    coef = flatten(np.moveaxis(blend.coef, -1, 0)).T
    standardised = ratio_or_zero(coef, units)
    b = standardised.reshape(shape[-1], math.prod(shape[:-1]), -1)

    builder = PathBuilder(today, shape, counts)
    with using_threads():
        builder.keep(b)
        for electrode in _removals(moments, today.inverse_scale_x, b):
            builder.remove(electrode)
            builder.keep(b)
    return builder.path()


def prune(
    moments: Moments, blend: LinearModel, counts: Collection[int]
) -> tuple[list[LinearModel], Ints]:
    """The models on `counts` electrodes, the fewest first; all electrodes, the last to go first.

    Each model has its own dense coefficients. For many wide models, use `pruning_path`.
    """
    path = pruning_path(moments, blend, counts)
    return [model.dense() for model in path.models], path.ranking


def pruning_bytes(
    size: int,
    group: int,
    n_ticks: int | None = None,
    n_outputs: int = 1,
    counts: Collection[int] = (),
) -> int:
    """The peak beyond the moments, for `size` features in groups of `group` per electrode.

    The moments are those of `n_ticks`; by default, of a long calibration.
    """
    models = path_bytes(group, n_outputs, counts) + 8 * 8 * size * n_outputs
    if n_ticks is None or n_ticks > most_loose_rows(size):
        return models + 8 * size * (size + 8 * group)
    blocks = 8 * size * group
    return models + blocks + 8 * n_ticks * (2 * n_ticks + 16 * group)


def pruning_seconds(size: int, group: int, n_ticks: int, n_outputs: int) -> float:
    """Roughly how long the ranking takes, with the threads that the caller may use."""
    n_electrodes = size // group
    python = n_electrodes * _SECONDS_PER_REMOVAL
    if n_ticks > most_loose_rows(size):
        return python + _dense_seconds(size, group)
    threads = thread_count() ** 0.85 if n_ticks >= _THREADS_PAY_FROM else 1
    products = (2 + 2 * _RENEWALS) * n_ticks**2 * size / _FLOPS
    # Each removal reads the rows of the electrodes that are left, for four outputs at a time.
    bytes_read = 8 * n_ticks * size * n_electrodes / 2 * math.ceil(n_outputs / 4)
    reading = bytes_read / _BYTES_PER_SECOND
    inverses = 2 * n_ticks**3 / _FLOPS + _dense_seconds(n_ticks, group)
    return python + inverses + (products + reading) / threads


def _dense_seconds(size: int, group: int) -> float:
    # With few features per electrode, a downdate waits for memory and not for arithmetic.
    reading = 8 * size**3 / (3 * group) / _BYTES_PER_SECOND
    return 1.4 * size**3 / _FLOPS + reading


def _removals(moments: Moments, inverse_scale: Floats, b: Floats) -> Iterator[int]:
    """Yield each electrode as it goes, after changing `b` [electrodes, group, Q] in place."""
    n_left, group, _ = b.shape
    rows = moments.scatter.as_rows()
    if rows and n_left * group >= _WOODBURY_FROM * rows.n_rows:
        threads = thread_count() if rows.n_rows >= _THREADS_PAY_FROM else 1
        woodbury = WoodburyRemoval(rows, inverse_scale, group, threads)
        while n_left * group > rows.n_rows:
            yield woodbury.remove_cheapest(b)
            n_left -= 1
        if not n_left:
            return
        dense = woodbury.as_dense()
    else:
        correlations = moments.scatter.lower_triangle()
        correlations *= inverse_scale
        correlations *= inverse_scale[:, None]
        dense = DenseRemoval(correlations, np.arange(n_left))
    for _ in range(n_left):
        yield dense.remove_cheapest(b)
