"""The memory and time that the linear family needs, from counting its arithmetic."""

from collections.abc import Sequence

import numpy as np

from prewnpls.decoding.families.base import Cost, Task
from prewnpls.kernels.threads import thread_count
from prewnpls.npls.learner import Problem
from prewnpls.npls.path import path_bytes
from prewnpls.npls.pruning import pruning_bytes, pruning_seconds
from prewnpls.npls.scatter import most_loose_rows

# For the reference machine of replay/duration.py.
_SECONDS_PER_COMPONENT = 4e-5  # of Python, which threads do not share
_SECONDS_PER_VALUE = 4e-8  # of a component's solver, per value of a tick
_SECONDS_PER_VALUE_AND_ORDER = 6e-10  # to keep a component apart from the earlier ones
_PRODUCT_FLOPS = 50e9
# The share of a grid's products that remains after its plateaus and its dropped electrodes.
_DISTINCT = 0.8
SINGLE_SPEEDUP = 1.7


def effective_threads() -> float:
    """How many times faster than one thread the caller's threads are together."""
    return float(thread_count() ** 0.85)


def linear_cost(task: Task, batch_sizes: Sequence[int], n_skipped: int) -> Cost:
    """For updates of `batch_sizes` ticks, of which the first `n_skipped` make no refit."""
    protocol = task.protocol
    problem = protocol.problem(task.shape, task.n_outputs)
    group = problem.size // task.shape[-1]  # the features of one electrode
    held_bytes, working_bytes = problem.memory(sum(batch_sizes), len(batch_sizes))
    n_dense_models = len(protocol.candidates) + 2  # with the automatic one and the blend
    model_bytes = 8 * problem.size * task.n_outputs * n_dense_models
    seconds = _updating_seconds(problem, batch_sizes, n_skipped)
    if not protocol.prune:
        return Cost(held_bytes, working_bytes, 0, model_bytes, seconds)

    sizes = (problem.size, group, sum(batch_sizes), task.n_outputs)
    pruned_bytes = path_bytes(group, task.n_outputs, protocol.prune)
    return Cost(
        held_bytes=held_bytes,
        working_bytes=working_bytes,
        pruning_bytes=pruning_bytes(*sizes, protocol.prune) - pruned_bytes,
        model_bytes=model_bytes + pruned_bytes,
        seconds=seconds + pruning_seconds(*sizes),
    )


def _updating_seconds(problem: Problem, batch_sizes: Sequence[int], n_skipped: int) -> float:
    size = problem.size
    ticks_at_refits = np.cumsum(batch_sizes)[n_skipped:]
    components_per_refit = (1 + _DISTINCT * (len(problem.candidates) - 1)) * problem.n_orders
    n_components = components_per_refit * len(ticks_at_refits)

    # While the history is short, a product passes twice over its ticks, and not over a matrix.
    is_short = ticks_at_refits <= most_loose_rows(size)
    shares = np.where(is_short, 2 * ticks_at_refits / size, 1)
    n_folded = 0 if is_short.all() else sum(batch_sizes)
    speedup = SINGLE_SPEEDUP if problem.single else 1
    full_products = components_per_refit * shares.sum() / speedup + n_folded / 2
    multiplying = 2 * size**2 * full_products / _PRODUCT_FLOPS
    per_value = _SECONDS_PER_VALUE + problem.n_orders * _SECONDS_PER_VALUE_AND_ORDER
    solving = n_components * size * per_value
    in_python = n_components * _SECONDS_PER_COMPONENT
    return float((multiplying + solving) / effective_threads() + in_python)
