"""The network's mathematics, on simulated data."""

import itertools

import numpy as np
import pytest
from sklearn.neural_network._stochastic_optimizers import AdamOptimizer

from prewnpls.kernels.threads import using_threads
from prewnpls.neural import optimiser, perceptron
from prewnpls.neural.memory import Memory, capacity
from prewnpls.neural.optimiser import Optimiser
from prewnpls.neural.perceptron import Gradient, Layer
from prewnpls.neural.trainer import Trainer, steps_after_pruning, steps_per_update


def small_layers(rng, sizes=(5, 7, 6, 2)):
    """In double precision, so that differences can be taken."""
    pairs = itertools.pairwise(sizes)
    return [Layer(rng.normal(size=pair), rng.normal(size=pair[1])) for pair in pairs]


def in_full(gradient):
    return Layer(gradient.by_weights(), gradient.by_bias())


def error_with_dropout(layers, inputs, targets, masks):
    first, second, last = layers
    hidden = np.maximum((inputs * masks[0]) @ first.weights + first.bias, 0)
    hidden = np.maximum((hidden * masks[1]) @ second.weights + second.bias, 0)
    return np.mean((hidden @ last.weights + last.bias - targets) ** 2)


def test_every_gradient_equals_the_numerical_one(monkeypatch):
    monkeypatch.setattr(perceptron, "_INPUTS_PER_PIECE", 3)
    rng = np.random.default_rng(0)
    layers = small_layers(rng)
    given = (rng.normal(size=(9, 5)), rng.normal(size=(9, 2)))
    masks = perceptron.dropout_masks(layers, 9, rng)
    gradients = perceptron.gradients(layers, *given, masks)

    for layer, gradient in zip(layers, gradients, strict=True):
        for values, slopes in zip(layer, in_full(gradient), strict=True):
            for place in np.ndindex(values.shape):
                values[place] += 1e-6
                above = error_with_dropout(layers, *given, masks)
                values[place] -= 2e-6
                below = error_with_dropout(layers, *given, masks)
                values[place] += 1e-6
                assert slopes[place] == pytest.approx((above - below) / 2e-6, abs=1e-5)


def test_dropout_keeps_each_layers_mean():
    rng = np.random.default_rng(0)
    masks = perceptron.dropout_masks(perceptron.new_layers(100, 2, rng), 1000, rng)
    assert [np.mean(mask == 0) for mask in masks] == pytest.approx([0.2, 0.3], abs=0.01)
    assert [mask.mean() for mask in masks] == pytest.approx([1, 1], abs=0.01)


def test_without_decay_the_steps_are_those_of_scikit_learns_adam(monkeypatch):
    monkeypatch.setattr(optimiser, "DECAY", 0)
    rng = np.random.default_rng(0)
    sizes = (1300, 4, 3, 2)  # the first layer is more than one piece
    layers = small_layers(rng, sizes)
    ours = Optimiser(layers)
    parameters = [array for layer in layers for array in layer]
    theirs = AdamOptimizer(parameters, learning_rate_init=1e-3, epsilon=1e-12)
    for _ in range(8):
        gradients = [
            Gradient(rng.normal(size=(5, before)), rng.normal(size=(5, after)))
            for before, after in itertools.pairwise(sizes)
        ]
        ours.step(gradients)
        slopes = [array for gradient in gradients for array in in_full(gradient)]
        theirs.update_params(parameters, slopes)
    for found, expected in zip(ours.layers, layers, strict=True):
        np.testing.assert_allclose(found.weights, expected.weights, atol=2e-6)
        np.testing.assert_allclose(found.bias, expected.bias, atol=2e-6)


def test_the_weights_decay_and_their_running_mean_follows():
    ours = Optimiser([Layer(np.ones((1, 1)), np.ones(1))])
    weight = 1.0
    mean = 1.0
    for step in range(1, 21):
        ours.step([Gradient(np.zeros((1, 1)), np.zeros((1, 1)))])
        weight *= 1 - 1e-3 * 0.05
        mean += min(1, 5 / step) * (weight - mean)
    assert ours.layers[0].weights.item() == pytest.approx(weight, abs=1e-12)
    assert ours.averaged_layers()[0].weights.item() == pytest.approx(mean, abs=1e-12)


@pytest.mark.parametrize("chunk", [3, 25])
def test_the_memory_keeps_the_latest_rows_whatever_their_offset(chunk):
    rows = 1e9 + np.arange(75.0)[:, None]
    memory = Memory(1, length=10)
    for first in range(0, len(rows), chunk):
        memory.add(rows[first : first + chunk], rows[0], np.ones(1))
    kept = memory.reader(np.array([1e9]), np.ones(1))(np.arange(len(memory)))
    assert sorted(kept.ravel()) == list(range(65, 75))


def test_the_memory_gives_standardised_columns_within_the_limit_and_zero_for_missing_values():
    rows = np.array([[1.0, 3.0, np.nan, 7.0], [-40.0, 5.0, 40.0, 7.0]])
    mean = np.array([0.0, 4.0, 0.0, 7.0])
    deviation = np.array([2.0, 1.0, 2.0, 0.0])
    memory = Memory(4, length=10)
    memory.add(rows, mean, deviation)
    read = memory.reader(mean, deviation, columns=np.array([0, 2, 3]), limit=5)
    assert read(np.array([1, 0])).tolist() == [[-5, 5, 0], [0.5, 0, 0]]


@pytest.mark.parametrize("n_inputs", [1, 4, 11])
def test_one_tick_at_a_time_gives_the_outputs_of_many_at_once(n_inputs):
    rng = np.random.default_rng(0)
    layers = perceptron.new_layers(n_inputs, 2, rng)
    inputs = rng.normal(size=(20, n_inputs))
    singly = [perceptron.outputs(layers, tick[None])[0] for tick in inputs]
    np.testing.assert_allclose(singly, perceptron.outputs(layers, inputs), atol=1e-14)


def test_the_memory_holds_thirty_thousand_ticks_or_a_gigabyte():
    assert capacity(100) == 30_000
    assert capacity(10_000) == 25_000


def test_the_numbers_of_steps():
    assert steps_per_update(150) == 24
    assert steps_after_pruning([64, 32, 24, 23]) == [500, 500, 250, 50]


def product_task(n, seed):
    """No linear model can decode it. Electrode 2 is constant, and electrode 3 is noise."""
    x = np.random.default_rng(seed).normal(size=(n, 4))
    x[:, 2] = 7
    return 1e-6 * x + 1, 50 * x[:, :1] * x[:, 1:2]


@pytest.fixture(scope="module")
def trainer():
    made = Trainer((4,), 1, seed=0)
    for buffer in range(10):
        made.learn(*product_task(200, buffer), forgetting=1)
    return made


def test_it_learns_a_product_in_any_units(trainer):
    x, y = product_task(500, seed=99)
    assert np.corrcoef(trainer.network().predict(x).ravel(), y.ravel())[0, 1] > 0.9


def test_a_missing_value_counts_as_its_mean_and_a_constant_one_is_not_used(trainer):
    network = trainer.network()
    x, _ = product_task(5, seed=99)
    at_mean = x.copy()
    at_mean[:, 0] = network.mean[0]
    x[:, 0] = np.nan
    x[:, 2] = 1e9
    np.testing.assert_array_equal(network.predict(x), network.predict(at_mean))
    assert network.uses().tolist() == [True, True, False, True]


def test_a_pruned_network_reads_only_its_electrodes_and_leaves_the_trainer_alone(trainer):
    before = trainer.network().digest
    whole, pruned = trainer.pruned([np.arange(4), np.array([0, 1])])
    assert whole.digest == trainer.network().digest == before

    x, y = product_task(500, seed=99)
    narrow = pruned.on_electrodes(np.array([0, 1, 3]))
    np.testing.assert_array_equal(narrow.predict(x[:, [0, 1, 3]]), pruned.predict(x))
    x[:, 2:] = np.inf
    assert np.corrcoef(pruned.predict(x).ravel(), y.ravel())[0, 1] > 0.9


def test_a_few_ticks_give_what_they_give_among_many(trainer):
    network = trainer.network()
    x, _ = product_task(20, seed=99)
    np.testing.assert_allclose(network.predict(x[:2]), network.predict(x)[:2], rtol=0, atol=1e-10)


def test_the_number_of_threads_changes_no_bit_of_a_wide_network():
    ticks = np.random.default_rng(0).normal(size=(20, 2500))
    digests = []
    for threads in (1, 3):
        trainer = Trainer((2500,), 2, seed=0)
        with using_threads(threads):
            trainer.learn(ticks, ticks[:, :2], forgetting=1)
        digests.append(trainer.network().digest)
    assert digests[0] == digests[1]
