"""What a sweep has learnt is let go before it is read again, to be pruned."""

import gc
import weakref

import pytest

from prewnpls import run_experiment
from prewnpls.npls.scatter import Scatter
from prewnpls.replay.pruning import Pruning
from tests.support import SMALL


@pytest.fixture
def without_collections():
    """Python looks for cycles when it has made many objects, however large or small they are."""
    gc.disable()
    yield
    gc.enable()


def test_the_moments_are_not_held_twice(study, without_collections, monkeypatch):
    saved_arrays = []
    n_held_at_pruning = []
    state = Scatter.state
    prune = Pruning.__call__

    def noting_state(scatter):
        stored = state(scatter)
        arrays = [stored["tiles"], *(loose["blocks"] for loose in stored["loose"])]
        saved_arrays.extend(weakref.ref(array) for array in arrays if array is not None)
        return stored

    def counting_prune(*arguments):
        n_held_at_pruning.append(sum(array() is not None for array in saved_arrays))
        return prune(*arguments)

    monkeypatch.setattr(Scatter, "state", noting_state)
    monkeypatch.setattr(Pruning, "__call__", counting_prune)
    run_experiment(**SMALL, prune="all", report=False)
    assert saved_arrays
    assert n_held_at_pruning == [0]
