"""The decoder for live use: the sweep's ticks, buffers and updates, driven by chunks as they arrive."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from prewnpls.base import limits
from prewnpls.base.arrays import Floats, Ints, State
from prewnpls.base.errors import InputError, suggestion
from prewnpls.base.monitor import Monitor
from prewnpls.base.names import column_names, columns_by_name
from prewnpls.base.storage import load_state, save_state
from prewnpls.decoding.decoder import Block, Decoder
from prewnpls.decoding.gate import likeliest, one_hot
from prewnpls.decoding.live import LiveTicks
from prewnpls.decoding.models import GATE, EffectorModels, Label
from prewnpls.decoding.protocol import OTHER_NAMES, Protocol, experiment_of_arguments
from prewnpls.decoding.ticks import is_active
from prewnpls.kernels.threads import thread_count, using_threads
from prewnpls.npls.kinds import AUTO
from prewnpls.npls.validation import Rule
from prewnpls.sessions.layout import Layout
from prewnpls.sessions.states import REST, numbered_states
from prewnpls.settings.experiment import MORLET_SETTINGS
from prewnpls.signal.wavelets import Morlet

_KIND = "prewnpls decoder"
_LEARNING: tuple[str, ...] = ("flush", "forgetting", "validation_forgetting", "modes", "tolerance", "max_electrodes")
_LEARNING += ("blend", "prune", "recentre", "recenter", "gate_gain", "precision")
_SETTINGS = (*OTHER_NAMES, *OTHER_NAMES.values(), *_LEARNING, "lags", *MORLET_SETTINGS)


class _Pair(NamedTuple):
    times: Floats  # [ticks], in seconds since the session began
    predictions: dict[str, Floats]  # per effector, [ticks, outputs]


class Ticks(_Pair):
    """What a push completed: it unpacks into `times` and `predictions`.

    A prediction is NaN before the first update, and where the window had a NaN. With a gate there are also
    `probabilities` [ticks, states], the likeliest `states` by name ("" where there is none), and per effector the
    `gated` outputs [ticks, outputs]. Without a gate, those three are None.
    """

    probabilities: Floats | None = None
    states: list[str] | None = None
    gated: dict[str, Floats] | None = None


class OnlineDecoder:
    """Predicts at every tick, and learns whenever a buffer fills. Use it from one thread.

    Parameters
    ----------
    rate : of the rows that will be pushed, in Hz.
    n_channels : how many electrodes.
    channels : their names. The columns of a pushed DataFrame are matched to them, or else give them.
    outputs : each effector's name and its number of outputs.
    penalty, lam : one lambda, or several from which the automatic rule picks. 0 is REW-NPLS.
    features : leave it out for a raw signal. For ready-made features, the names and sizes of their modes
        before the electrodes, such as {"frequency": 7}, or {} if there are none.
    background : update in a thread while ticks keep coming, and swap the new models in whole.
    gate, states : also decode the state, among these names. By default they are "rest" and the effectors.
    settings : as for a sweep: lambdas (or lam), components (or n_components), buffer (or buffer_size), flush,
        forgetting, validation_forgetting, modes, tolerance, max_electrodes, lags, recentre, blend, gate_gain,
        precision, and those of the wavelets. With `prune`, a number of electrodes, the blend decodes until `freeze`.
    """

    def __init__(
        self,
        rate: float,
        n_channels: int,
        outputs: Mapping[str, int],
        *,
        penalty: str | Sequence[str] = "l1",
        lam: float | str | Sequence[float] = 0.0,
        features: Mapping[str, int] | None = None,
        background: bool = False,
        channels: Sequence[str] | None = None,
        gate: bool = False,
        states: Sequence[str] | None = None,
        **settings: Any,
    ) -> None:
        for name in settings.keys() - _SETTINGS:
            raise InputError(f"{name}: unknown setting; {suggestion(name, _SETTINGS)}")
        if (
            not isinstance(outputs, Mapping)
            or not (outputs or states is not None)
            or min([n_channels, *outputs.values()]) < 1
            or not rate > 0
        ):
            raise InputError("rate and n_channels must be positive, and outputs like {'right_hand': 3}")
        arguments = settings | {
            "penalty": penalty,
            "lam": None if "lambdas" in settings and not np.any(lam != 0) else lam,
        }
        experiment = experiment_of_arguments(arguments)
        if features is not None:
            layout = Layout((*features.values(), n_channels), (*features, "electrode"), rate, experiment.lags)
        elif experiment.lags > 1:
            raise InputError("lags: a raw signal takes window and time_bins instead")
        else:
            layout = Layout.of_signal(Morlet(rate, **experiment.morlet_settings()), n_channels)
        if channels is not None:
            layout = replace(layout, channels=tuple(map(str, channels)))
            if len(set(layout.electrode_names)) != n_channels or len(channels) != n_channels:
                raise InputError(f"channels: give {n_channels} distinct names")
        protocol = Protocol.of_arguments(arguments, layout.modes, n_channels)
        if gate or states is not None:
            protocol = replace(protocol, states=tuple(map(str, [REST, *outputs] if states is None else states)))
            if not 2 <= len(set(protocol.states)) == len(protocol.states) <= limits.STATES:
                raise InputError(f"states: give 2 to {limits.STATES} distinct names")
            outputs = {**outputs, GATE: len(protocol.states)}
        self._begin(layout, features is None, outputs, protocol, background)
        self._decoder.start_learning()

    def _begin(
        self, layout: Layout, raw: bool, outputs: Mapping[str, int], protocol: Protocol, background: bool
    ) -> None:
        self._layout, self._live = layout, LiveTicks(layout, raw, protocol.single)
        self._outputs = {name: count for name, count in outputs.items() if name != GATE or not protocol.states}
        self._decoder = Decoder(protocol, layout.shape, layout.step, outputs, decodes="all")
        self._decoder.run_update, self._decoder.keeps_all_models = self._run_update, False
        self._executor = ThreadPoolExecutor(1, thread_name_prefix="prewnpls-update") if background else None
        self._updates: deque[Future[None]] = deque()
        self._failure: BaseException | None = None
        self._monitor, self._missing = Monitor(), np.empty(0, np.int64)

    @classmethod
    def from_run(
        cls,
        run: str | Path,
        penalty: str = "auto",
        lam: float | None = None,
        *,
        effector: str | None = None,
        where: Mapping[str, object] | None = None,
        gate: bool | None = None,
        gate_gain: float | None = None,
    ) -> Self:
        """A frozen decoder with one model of a sweep's folder, for one effector or for all."""
        from prewnpls.results.saved_run import SavedRun, find_model, with_effectors, with_gate

        saved = with_effectors(SavedRun.open(Path(run)).only_replay(where or {}), [effector] if effector else [])
        saved, decoder = with_gate(saved, gate, gate_gain), cls.__new__(cls)
        decoder._begin(saved.layout, saved.layout.takes_signal, saved.outputs, saved.protocol, background=False)
        decoder._decoder.use(each.only(find_model(saved.effectors[0], penalty, lam)) for each in saved.effectors)
        decoder._decoder.restore({"steps": saved.steps})
        decoder.freeze()
        return decoder

    def push(
        self,
        rows: ArrayLike,
        targets: Mapping[str, ArrayLike] | ArrayLike | None = None,
        states: ArrayLike | None = None,
    ) -> Ticks:
        """Take the next `rows`, [n, channels] or [n, *modes] for features, and decode the ticks that they complete.

        Each target is [n, outputs], a row per sample, or [outputs], held for the whole chunk.
        An effector is not active where its target is NaN, or left out. A lone effector's needs no name.

        A gate learns from `states`: a name or a number per row, or one for the whole chunk. Without them, a gate
        whose states are named after the effectors takes the set of those that are active in `targets`.
        """
        chunk = self._in_our_order(rows)
        if chunk.shape[1:] != self._live.row_shape:
            raise InputError(f"rows: the shape must be (n, {str(self._live.row_shape)[1:]}, got {chunk.shape}")
        given = self._named(targets)
        aligned = {name: self._aligned(name, given.get(name), len(chunk)) for name in self._outputs | dict(given)}
        if self.state_names:
            aligned[GATE] = self._state_targets(states, None if targets is None else aligned, len(chunk))
        elif states is not None:
            raise InputError("states: this decoder has no gate; make it with gate=True")
        self._collect_updates(wait=False)
        ticks = []
        with using_threads():
            for tick, last_row, features, good in self._live.push(chunk):
                ticks.append(tick)
                self._notice_missing(features)
                own = {name: values[last_row : last_row + 1] for name, values in aligned.items()}
                self._decoder.take(Block(1, np.flatnonzero(good), features, own))
        times = self._layout.clock(self._live.raw).times(np.array(ticks, dtype=np.int64))
        outputs = self._decoder.collect()
        result = Ticks(times, {name: outputs.predictions[name][0] for name in self._outputs})
        if gated := outputs.gated:
            result.probabilities = gated.probabilities[0]
            result.states = [(*self.state_names, "")[state] for state in likeliest(result.probabilities)]
            result.gated = {name: result.predictions[name] * gains[0, :, None] for name, gains in gated.gains.items()}
        return result

    def end_session(self) -> None:
        """Time starts again, and no window or buffer reaches back. An unfilled buffer is dropped, unless `flush`."""
        self._live.restart()
        self._decoder.end_session()

    def wait(self) -> None:
        """Return once every update in the background has been swapped in. Raises the error of one that failed."""
        self._collect_updates(wait=True)
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def freeze(self) -> None:
        """Stop learning for good, and from now on compute features for the active electrodes alone."""
        self.wait()
        self._live.use(self._decoder.freeze())

    @property
    def pending_updates(self) -> int:
        """Buffers that are not yet learnt. If this grows, updates take longer than buffers last."""
        return sum(not update.done() for update in self._updates)

    @property
    def active_electrodes(self) -> dict[str, Ints]:
        return {name: np.flatnonzero(each.models[0].uses()) for name, each in self._decoder.models.items()}

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The electrodes' names, in the order in which an array must have them."""
        return self._layout.channels

    @property
    def state_names(self) -> tuple[str, ...]:
        """Those of the gate, in the order of its probabilities; none without a gate."""
        return self._decoder.protocol.states

    @property
    def missing_electrodes(self) -> Ints:
        """Those that were flat or lost at the latest good tick, and counted as their average in the calibration."""
        return self._missing

    @property
    def coef(self) -> dict[str, Floats]:
        """Per effector that has a model, [*modes, outputs]."""
        return {name: each.models[0].coef.copy() for name, each in self._decoder.models.items()}

    @property
    def bias(self) -> dict[str, Floats]:
        return {name: each.models[0].bias.copy() for name, each in self._decoder.models.items()}

    def save(self, path: str | Path) -> None:
        """Write all that `load` needs to go on from this very sample. Waits for pending updates."""
        self.wait()
        state = {
            "layout": asdict(self._layout),
            "raw": self._live.raw,
            "outputs": list(self._decoder.outputs.items()),
            "protocol": asdict(self._decoder.protocol),
            "live": self._live.state(),
            "effectors": [effector.state() for effector in self._decoder.models.values()],
        } | self._decoder.state()
        save_state(Path(path), _KIND, state)

    @classmethod
    def load(cls, path: str | Path, *, background: bool = False) -> Self:
        state = load_state(Path(path), _KIND)
        state, decoder = state if "effectors" in state else _from_version_1(state), cls.__new__(cls)
        layout, protocol = Layout.from_state(state["layout"]), Protocol.from_state(state["protocol"])
        decoder._begin(layout, state["raw"], dict(state["outputs"]), protocol, background)
        decoder._live.restore(state["live"])
        decoder._decoder.use(map(EffectorModels.from_state, state["effectors"]))
        if state["trainings"]:
            decoder._decoder.start_learning()
        else:
            decoder.freeze()
        decoder._decoder.restore(state)
        return decoder

    def _in_our_order(self, rows: ArrayLike) -> Floats:
        chunk, names, ours = np.asarray(rows, dtype=np.float64), column_names(rows), self._layout.channels
        if names and not ours and chunk.shape[1:] == self._live.row_shape:
            self._layout = replace(self._layout, channels=names)
        elif names and ours and not set(names) & set(ours):
            self._monitor.notice("No column has the name of a channel; their order is taken to be the same.")
        elif names and ours:
            return chunk[:, columns_by_name(names, ours, "rows")]
        return chunk

    def _named(self, targets: Any) -> Mapping[str, ArrayLike]:
        is_named = isinstance(targets, Mapping) or set(column_names(targets) or ()) & set(self._outputs)
        if targets is None or is_named:
            return {} if targets is None else dict(targets.items())
        if len(self._outputs) > 1:
            raise InputError(f"targets: say whose they are, as in {{'{next(iter(self._outputs))}': values}}")
        return dict.fromkeys(self._outputs, targets)

    def _state_targets(self, states: ArrayLike | None, targets: dict[str, Floats] | None, n_rows: int) -> Floats:
        names, numbers = self.state_names, np.full(n_rows, -1)
        if states is not None:
            numbers = numbered_states(states, names)[0]
            if len(numbers) not in (1, n_rows):
                raise InputError(f"states: give one, or one for each of the {n_rows} rows; got {len(numbers)}")
        elif targets and all(name == REST or set(name.split("+")) <= set(targets) for name in names):
            for number, name in enumerate(names):
                matches = [is_active(rows) == (effector in name.split("+")) for effector, rows in targets.items()]
                numbers[np.all(matches, axis=0)] = number
        return one_hot(np.broadcast_to(numbers, n_rows), len(names))

    def _notice_missing(self, features: Floats) -> None:
        if len(features):
            self._missing = self._live.electrodes[np.isnan(features).any(axis=tuple(range(features.ndim - 1)))]
            for name in (self._layout.electrode_names[electrode] for electrode in self._missing):
                self._monitor.notice(f"{name} is flat or stays NaN, and counts as its average while it does.")

    def _collect_updates(self, wait: bool) -> None:
        while self._updates and (wait or self._updates[0].done()):
            if failure := self._updates.popleft().exception():
                self._failure = failure
                self._monitor.notice(f"An update failed ({failure!r}); decoding goes on with the models before it.")

    def _aligned(self, effector: str, values: ArrayLike | None, n_rows: int) -> Floats:
        if effector not in self._outputs:
            raise InputError(f"targets: there is no effector '{effector}'; {suggestion(effector, self._outputs)}")
        count = self._outputs[effector]
        target = np.full(count, np.nan) if values is None else np.asarray(values, dtype=np.float64)
        if count == 1 and target.ndim < 2:
            target = target.reshape(-1, 1) if target.size == n_rows else target.reshape(-1)
        if target.shape not in ((count,), (n_rows, count)):
            raise InputError(f"targets: {effector} must be {(n_rows, count)} or {(count,)}, got {target.shape}")
        return np.broadcast_to(target, (n_rows, count))

    def _run_update(self, update: Callable[[], None]) -> None:
        # In the background, one core is left to the ticks.
        on_threads = using_threads(max(thread_count() - bool(self._executor), 1))(update)
        if self._executor:
            self._updates.append(self._executor.submit(on_threads))
        else:
            on_threads()


def _from_version_1(state: State) -> State:
    """It held bare models, no protocol once frozen, and its buffer tick by tick."""
    unknown = {"mean_target": np.empty(0), "deviation": np.empty(0), "validation": {}}
    label = Label(AUTO.name, 0.0, AUTO.name)._asdict()
    pairs = zip(state["outputs"], state["buffer"], strict=False)
    blocks = [(name, [(x[None], y[None]) for x, y in ticks]) for (name, _), ticks in pairs if ticks]
    return state | {
        "protocol": state["protocol"] or asdict(Protocol((), 1, 1.0, 1, False, Rule())),
        "effectors": [unknown | {"name": name, "models": [label | model]} for name, model in state["models"]],
        "buffer": {"size": state["ticks_in_buffer"] if state["protocol"] else 0, "blocks": blocks, "for_the_gate": []},
    }
