"""Decoders at the edges: one of everything, nothing to learn, and learning on from a run."""

import numpy as np
import pytest

from prewnpls import InputError, OnlineDecoder, run_experiment
from prewnpls.base.monitor import SilentMonitor
from prewnpls.decoding.streaming import StreamDecoder
from prewnpls.results.saved_run import SavedRun, find_model
from tests.support import SMALL, feature_study, tuned

EVERYTHING = {"nonlinear": True, "clip": 4, "recentre": 5, "prune": 1}


def saved_and_loaded(decoder):
    decoder.save("decoder.npz")
    return OnlineDecoder.load("decoder.npz")


def test_one_electrode_and_one_output():
    x, y = tuned(120, (1,), n_outputs=1, noise=0.1)
    decoder = OnlineDecoder(10, 1, {"hand": 1}, features={}, **SMALL, **EVERYTHING)
    decoder.push(x, y)
    decoder.freeze()
    predictions = saved_and_loaded(decoder).push(x).predictions["hand"]
    assert np.corrcoef(predictions[:, 0], y[:, 0])[0, 1] > 0.9


def test_a_constant_target_needs_no_electrode():
    x, _ = tuned(80, (3, 6))
    decoder = OnlineDecoder(10, 6, {"hand": 2}, features={"band": 3}, **SMALL, **EVERYTHING)
    decoder.push(x, [1.0, 2.0])
    decoder.freeze()
    assert decoder.active_electrodes["hand"].tolist() == []
    predictions = saved_and_loaded(decoder).push(x).predictions["hand"]
    np.testing.assert_allclose(predictions, np.tile([1.0, 2.0], (80, 1)))


def test_a_decoder_that_is_frozen_before_its_first_update_gives_no_output():
    x, y = tuned(10, (3, 6))
    decoder = OnlineDecoder(10, 6, {"hand": 2}, features={"band": 3}, **SMALL, **EVERYTHING)
    decoder.push(x, y)
    decoder.freeze()
    assert np.isnan(saved_and_loaded(decoder).push(x).predictions["hand"]).all()


@pytest.mark.parametrize(("model", "setting"), [("pruned", "blend"), ("pruned-mix", "nonlinear")])
def test_a_pruned_model_is_refused_without_a_number_of_electrodes(model, setting):
    with pytest.raises(InputError, match=f"these settings give no '{model}'"):
        OnlineDecoder(10, 6, {"hand": 2}, features={}, model=model, **{setting: True})


def test_final_only_with_no_good_tick_in_its_updates_gets_one_line(tmp_path):
    def spoil_the_end(number, x, y):
        if number == 1:
            x[80:] = np.nan
        return x, y

    feature_study(tmp_path / "data", edit=spoil_the_end)
    with pytest.raises(InputError, match="that final_only=True refits at touches a NaN"):
        run_experiment(**SMALL, nonlinear=True, final_only=True, validation_forgetting=0)


def test_each_kind_of_model_learns_on_live_as_a_longer_sweep_does(tmp_path):
    sessions = feature_study(tmp_path / "data", n_sessions=3)
    settings = SMALL | EVERYTHING | {"baselines": True, "report": False}
    run_experiment(**settings, calibration=1, save_moments=True, out="short")
    run_experiment(**settings, calibration=2, out="long")
    run = SavedRun.open(tmp_path / "short")
    (models,) = run.replays
    moments = run.saved_moments(0, models)
    _, (x, y), (later_x, _) = sessions

    for penalty in ("none", "l1", "auto", "blend", "network", "mix"):
        lam = 0.15 if penalty == "l1" else None
        number = find_model(models, penalty, lam)
        engine = StreamDecoder.learning(models, number, moments, SilentMonitor())
        engine.push(x, {"hand": y})
        engine.end_session()
        engine.freeze()
        (found,) = engine.push(later_x, None).outputs.predictions["hand"]
        expected = OnlineDecoder.from_run("long", penalty, lam).push(later_x).predictions["hand"]
        np.testing.assert_allclose(found, expected, atol=1e-6, err_msg=penalty)
