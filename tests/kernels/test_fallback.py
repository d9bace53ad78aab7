"""The plain forms of the kernels that emit LLVM IR, against the fast ones."""

import os
import subprocess
import sys

import numpy as np
import pytest

from prewnpls.kernels import filters, panels, vector_filters, vector_products
from prewnpls.kernels.compiling import faster_in
from prewnpls.npls.scatter import Scatter
from prewnpls.signal import rolling
from prewnpls.signal.wavelets import Morlet
from tests.support import ROOT

WITH_INVALID_IR = """
import numpy as np
from prewnpls.kernels.vectors import Vectors
Vectors.repeated = lambda self, pointer: pointer

from tests.kernels.test_fallback import features, products
np.savez("plain.npz", products=products(), features=features())
"""


def products(single=False):
    """Sparse vectors times a matrix that has both tiles and loose rows, at two updates."""
    rng = np.random.default_rng(0)
    scatter = Scatter(400, 8, 0.9)
    scatter.append(rng.normal(size=(200, 400)))
    scatter.settle(2)
    scatter.append(rng.normal(size=(11, 400)))
    vectors = rng.normal(size=(29, 400))
    vectors[::3, :300] = 0
    updates = np.repeat([2, 1], [20, 9])
    if not single:
        return scatter.multiply(vectors, updates, 2)
    with scatter.in_single(2):
        return scatter.multiply(vectors, updates, 2)


def features(single=False):
    """Of enough ticks for the rings to wrap around."""
    morlet = Morlet(333.0, (8.0, 40.0), step=0.13, time_bins=7)
    clock = morlet.clock
    signal = np.random.default_rng(0).normal(size=(clock.end(25), 11))
    transform = rolling.RollingMorlet(morlet, 11, single)
    windows = [signal[clock.start(tick) : clock.end(tick)] for tick in range(25)]
    return np.array([transform.features(tick, window) for tick, window in enumerate(windows)])


@pytest.mark.parametrize(("single", "tolerance"), [(False, 1e-10), (True, 1e-3)])
def test_plain_products_equal_the_fast_ones(monkeypatch, single, tolerance):
    plain_products = panels.add_products.__wrapped__
    monkeypatch.setattr(panels, "add_products", vector_products.add_products)
    fast = products(single)
    monkeypatch.setattr(panels, "add_products", plain_products)
    np.testing.assert_allclose(products(single), fast, rtol=0, atol=tolerance)


@pytest.mark.parametrize(("single", "tolerance"), [(False, 1e-12), (True, 1e-5)])
def test_plain_features_equal_the_fast_ones(monkeypatch, single, tolerance):
    for name in ("add_responses", "add_moduli"):
        monkeypatch.setattr(rolling, name, getattr(vector_filters, name))
    fast = features(single)
    for name in ("add_responses", "add_moduli"):
        monkeypatch.setattr(rolling, name, getattr(filters, name).__wrapped__)
    np.testing.assert_allclose(features(single), fast, rtol=tolerance)


def test_the_fast_forms_are_the_ones_in_use(monkeypatch):
    called = set()
    for module, name in (
        (vector_products, "add_products"),
        (vector_filters, "add_responses"),
        (vector_filters, "add_moduli"),
    ):
        monkeypatch.setattr(module, name, lambda *arguments, name=name: called.add(name))
    products()
    features()
    assert called == {"add_products", "add_responses", "add_moduli"}


def test_a_module_that_cannot_be_imported_leaves_the_plain_form():
    assert faster_in("prewnpls.kernels.absent")(abs)(-2) == 2


def test_ir_that_does_not_compile_gives_the_same_results_and_one_notice(tmp_path):
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
    ended = subprocess.run(
        [sys.executable, "-c", WITH_INVALID_IR],
        capture_output=True,
        text=True,
        env=os.environ | variables,
    )

    (notice,) = ended.stderr.splitlines()
    assert "plain NumPy is used" in notice
    with np.load("plain.npz") as plain:
        np.testing.assert_allclose(plain["products"], products(), rtol=0, atol=1e-10)
        np.testing.assert_allclose(plain["features"], features(), rtol=1e-12)
