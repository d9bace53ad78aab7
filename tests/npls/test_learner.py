from typing import NamedTuple

import numpy as np
import pytest

from prewnpls.kernels.threads import using_threads
from prewnpls.npls import learner as learner_module
from prewnpls.npls import rank_one, refit
from prewnpls.npls.kinds import Candidate
from prewnpls.npls.learner import Learner, Problem
from prewnpls.npls.penalties import L1
from prewnpls.npls.validation import Rule, Validation
from tests import plain
from tests.support import tuned


def buffers(sizes, shape=(3, 4, 6), n_outputs=2):
    x, y = tuned(sum(sizes), shape, n_outputs)
    edges = np.cumsum(sizes)[:-1]
    return list(zip(np.split(x, edges), np.split(y, edges), strict=True))


class Learnt(NamedTuple):
    models: list  # each candidate's final model
    components: list  # each candidate's f* after every update


def learn(data, candidates, n_components=6, forgetting=1.0, at_once=3):
    """Learn from the buffers in `data`, computing `at_once` updates together."""
    ticks, targets = data[0]
    problem = Problem(
        ticks.shape[1:], targets.shape[1], tuple(candidates), n_components, forgetting
    )
    learner = Learner(problem)
    validation = Validation(problem, Rule())
    components = []
    for first in range(0, len(data), at_once):
        for x, y in data[first : first + at_once]:
            learner.enqueue(x, y)
        for report in learner.run():
            validation.observe(report)
            components.append([choice.order + 1 for choice in validation.choices[:-1]])
    fits = learner.fits()
    models = [fits[candidate].model(order) for candidate, order in validation.choices[:-1]]
    return Learnt(models, np.transpose(components).tolist())


def assert_as_plain(data, candidates, n_components=6, forgetting=1.0, **options):
    """Returns each candidate's final model."""
    models, components = learn(data, candidates, n_components, forgetting, **options)
    for candidate, model, chosen in zip(candidates, models, components, strict=True):
        lambdas = candidate.lam * np.array(candidate.scales or np.zeros(model.coef.ndim - 1))
        steps = plain.replay(data, candidate.penalty, lambdas, n_components, forgetting)
        coef, bias = steps[-1][0]
        assert chosen == [step[1] for step in steps]
        np.testing.assert_array_equal(model.coef != 0, coef != 0)
        np.testing.assert_allclose(model.coef, coef, atol=1e-6)
        np.testing.assert_allclose(model.bias, bias, atol=1e-6)
    return models


def grid(scales):
    lambdas = {"l0": (0.01, 0.011, 0.9), "l05": (0.03, 0.9), "l1": (0.05, 0.2, 0.8, 0.9)}
    penalised = [Candidate(name, lam, scales) for name, lams in lambdas.items() for lam in lams]
    return [Candidate(), *penalised]


@pytest.mark.parametrize("forgetting", [pytest.param(1.0, marks=pytest.mark.slow), 0.7])
@pytest.mark.parametrize(
    ("shape", "scales"),
    [
        ((12,), (1,)),
        ((4, 7), (1, 0)),
        ((3, 4, 6), (0, 0, 1)),
        ((3, 4, 6), (0.5, 2, 1)),
        ((2, 3, 2, 5), (0, 1, 0, 1)),
    ],
)
def test_a_sweep_equals_the_plain_method(shape, scales, forgetting):
    assert_as_plain(buffers([14, 9, 30, 1, 25, 30, 20], shape), grid(scales), forgetting=forgetting)


def test_threads_and_many_tiles_change_nothing(monkeypatch):
    monkeypatch.setattr(learner_module, "_THREADS_PAY_FROM", 0)
    monkeypatch.setattr(refit, "_PRODUCT_THREADS_PAY_FROM", 0)
    monkeypatch.setattr(refit, "_SOLVER_THREADS_PAY_FROM", 0)
    with using_threads(3):
        assert_as_plain(
            buffers([60] * 6, (5, 6, 20), 3),
            [Candidate(), Candidate("l1", 0.2, (0, 0, 1))],
            at_once=2,
        )


def test_candidates_that_do_not_fit_at_once_are_refitted_in_groups(monkeypatch):
    monkeypatch.setattr("prewnpls.npls.problem._MOST_LANES", 3)
    assert_as_plain(buffers([30] * 3), grid((0, 0, 1)), at_once=1)


def test_a_model_is_the_same_alone_as_in_a_sweep():
    data = buffers([30] * 6)
    candidates = grid((0, 0, 1))
    together = learn(data, candidates, at_once=4)
    for number, candidate in enumerate(candidates):
        alone = learn(data, [candidate], at_once=1)
        assert alone.components[0] == together.components[number]
        np.testing.assert_allclose(alone.models[0].coef, together.models[number].coef, atol=1e-9)


def test_the_plateau_is_computed_once():
    learner = Learner(Problem((3, 4, 6), 2, tuple(grid((0, 0, 1))), 5))
    learner.skip(*tuned(80))
    fits = learner.fits()
    assert fits[-1] is fits[-2] is fits[3]
    assert fits[0] is not fits[-1]


def test_a_dead_electrode_and_constant_outputs():
    data = buffers([30] * 4, n_outputs=3)
    for x, y in data:
        x[..., 3:5] = [0.0, 0.1]
        y[:, 1:] = [0.0, 7.3]
    for model in assert_as_plain(data, grid((0, 0, 1))):
        assert not model.uses()[3:5].any()
        np.testing.assert_allclose(model.predict(data[0][0])[:, 1:], [[0.0, 7.3]] * 30)


def test_without_any_component_the_model_is_the_mean():
    data = [(x, np.full_like(y, 2.0)) for x, y in buffers([10, 10])]
    (model,) = assert_as_plain(data, [Candidate()])
    assert (model.components, model.sparse_idx()) == (0, 1.0)


def test_more_components_than_the_rank():
    data = buffers([1, 3, 30, 30], (5,))
    (model,) = assert_as_plain(data, [Candidate()], n_components=12)
    assert model.components <= 5


def test_the_solver_restarts_where_its_start_sees_nothing():
    v = np.zeros((2, 2, 2))
    v[1, 0, 1] = 0.8
    v[0, 1, 0] = 0.6
    work = rank_one.Workspace.of(v, v.shape)
    blind_start = np.array([0, 0, 1, 0, 1, 0], float)
    no_penalty = np.zeros(3)

    rank_one.solve(work, 1.0, blind_start, L1, no_penalty, no_penalty, 1e-6, 100)

    np.testing.assert_array_equal(work.factors, [0, 1, 1, 0, 0, 1])
