"""predictions.csv: every tick's target and output."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from prewnpls.base.arrays import Floats, Ints
from prewnpls.decoding.decoder import Outputs
from prewnpls.decoding.gate import likeliest
from prewnpls.decoding.models import ModelSet
from prewnpls.results.tables import key_columns


class DecodedTicks(NamedTuple):
    session: str
    times: Floats
    targets: dict[str, Floats]
    states: tuple[Ints, Sequence[str]] | None  # the true ones, and their names
    outputs: Outputs


def widest(replays: Sequence[ModelSet]) -> tuple[int, list[str]]:
    """The most outputs of any effector and all states, so that every row has the same columns."""
    n_outputs = max((len(effector.mean_target) for models in replays for effector in models.experts), default=0)
    return n_outputs, list(dict.fromkeys(name for models in replays for name in models.protocol.states))


def prediction_tables(
    models: ModelSet,
    numbers: Sequence[int],
    ticks: DecodedTicks,
    columns: tuple[int, list[str]],
) -> Iterator[pd.DataFrame]:
    """A table for each effector and each model of `numbers`."""
    session, times, targets, states, outputs = ticks
    (n_outputs, all_states), gated, known = columns, outputs.gated, models.protocol.states
    for effector in models.experts or models.effectors:
        for number in numbers:
            table = key_columns(models, effector.name, effector.labels[number]) | {"session": session, "time": times}
            series = {"target": targets[effector.name], "prediction": outputs.predictions[effector.name][number]}
            if gated and models.experts:
                series["gated"] = series["prediction"] * gated.gains[effector.name][number, :, None]
            for name, values in series.items():
                table |= {f"{name}_{i + 1}": values[:, i] if i < values.shape[1] else np.nan for i in range(n_outputs)}
            if gated and states:
                probabilities = dict(zip(known, gated.probabilities[number].T, strict=True))
                table["state"] = np.array([*states[1], ""])[states[0]]
                table["decoded_state"] = np.array([*known, ""])[likeliest(gated.probabilities[number])]
                table |= {f"probability_{name}": probabilities.get(name, np.nan) for name in all_states}
            yield pd.DataFrame(table)
