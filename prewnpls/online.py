"""The decoder for live use: the sweep's ticks, buffers and updates, driven by chunks as they arrive."""

from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from prewnpls.base.arrays import Floats, Ints
from prewnpls.base.errors import InputError, suggestion
from prewnpls.base.monitor import Monitor
from prewnpls.base.names import column_names, columns_by_name
from prewnpls.base.storage import load_state, save_state
from prewnpls.decoding.live import LiveTicks
from prewnpls.decoding.protocol import Protocol, experiment_of_arguments
from prewnpls.decoding.ticks import is_active
from prewnpls.decoding.training import Training
from prewnpls.kernels.threads import thread_count, using_threads
from prewnpls.npls.fits import LinearModel
from prewnpls.sessions.layout import Layout
from prewnpls.settings.experiment import MORLET_SETTINGS
from prewnpls.signal.wavelets import Morlet

_KIND = "prewnpls decoder"
_LEARNING = ("n_components", "buffer_size", "flush", "forgetting", "validation_forgetting", "modes")
_SETTINGS = (*_LEARNING, "tolerance", "max_electrodes", "lags", *MORLET_SETTINGS)
_Buffer = dict[str, list[tuple[Floats, Floats]]]


class Ticks(NamedTuple):
    """What a push completed. A prediction is NaN before the first update, and where the window had a NaN."""

    times: Floats  # [ticks], in seconds since the session began
    predictions: dict[str, Floats]  # per effector, [ticks, outputs]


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
    settings : n_components, buffer_size, flush, forgetting, validation_forgetting, modes, tolerance,
        max_electrodes, lags, frequencies, window, step, time_bins, cycles, log; as for a sweep.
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
        **settings: Any,
    ) -> None:
        for name in settings.keys() - _SETTINGS:
            raise InputError(f"{name}: unknown setting; {suggestion(name, _SETTINGS)}")
        if not isinstance(outputs, Mapping) or not outputs or min(n_channels, *outputs.values()) < 1 or not rate > 0:
            raise InputError("rate and n_channels must be positive, and outputs like {'right_hand': 3}")
        arguments = settings | {"penalty": penalty, "lam": lam}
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
        self._begin(layout, features is None, outputs, Protocol.of_arguments(arguments, layout.modes), background)

    def _begin(
        self, layout: Layout, raw: bool, outputs: Mapping[str, int], protocol: Protocol | None, background: bool
    ) -> None:
        """Without a protocol, the decoder is frozen."""
        self._layout, self._outputs, self._protocol = layout, dict(outputs), protocol
        self._live = LiveTicks(layout, raw)
        self._models: dict[str, LinearModel] = {}
        self._trainings = {name: Training(protocol, layout.shape, n) for name, n in outputs.items()} if protocol else {}
        self._buffer: _Buffer = {name: [] for name in self._trainings}
        self._ticks_in_buffer = 0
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
    ) -> Self:
        """A frozen decoder with one model of a sweep's folder, for one effector or for all."""
        from prewnpls.results.saved_run import SavedRun, find_model, with_effectors

        saved = with_effectors(SavedRun.open(Path(run)).only_replay(where or {}), [effector] if effector else [])
        decoder = cls.__new__(cls)
        decoder._begin(saved.layout, saved.layout.takes_signal, saved.outputs, None, background=False)
        decoder._models = {each.name: each.models[find_model(each, penalty, lam)] for each in saved.effectors}
        decoder.freeze()
        return decoder

    def push(self, rows: ArrayLike, targets: Mapping[str, ArrayLike] | ArrayLike | None = None) -> Ticks:
        """Take the next `rows`, [n, channels] or [n, *modes] for features, and decode the ticks that they complete.

        Each target is [n, outputs], a row per sample, or [outputs], held for the whole chunk.
        An effector is not active where its target is NaN, or left out. A lone effector's needs no name.
        """
        chunk = self._in_our_order(rows)
        if chunk.shape[1:] != self._live.row_shape:
            raise InputError(f"rows: the shape must be (n, {str(self._live.row_shape)[1:]}, got {chunk.shape}")
        aligned = {name: self._aligned(name, values, len(chunk)) for name, values in self._named(targets).items()}
        self._collect_updates(wait=False)
        ticks, predicted = [], []
        with using_threads():
            for tick, last_row, features, good in self._live.push(chunk):
                ticks.append(tick)
                self._notice_missing(features)
                predicted.append(self._predict(features) if good[0] else {})
                self._remember(features, {name: rows[last_row] for name, rows in aligned.items()} if good[0] else {})
        predictions = {name: np.full((len(ticks), count), np.nan) for name, count in self._outputs.items()}
        for row, by_effector in enumerate(predicted):
            for name, prediction in by_effector.items():
                predictions[name][row] = prediction
        numbers = np.array(ticks, dtype=np.int64)
        return Ticks(self._layout.clock(self._live.raw).times(numbers), predictions)

    def end_session(self) -> None:
        """Time starts again, and no window or buffer reaches back. An unfilled buffer is dropped, unless `flush`."""
        self._live.restart()
        self._send_buffer()

    def wait(self) -> None:
        """Return once every update in the background has been swapped in. Raises the error of one that failed."""
        self._collect_updates(wait=True)
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def freeze(self) -> None:
        """Stop learning for good, and from now on compute features for the active electrodes alone."""
        self.wait()
        self._protocol, self._trainings, self._buffer = None, {}, {}
        used = np.unique(np.concatenate([np.empty(0, np.int64), *self.active_electrodes.values()]))
        self._live.use(used)
        self._narrow = {name: model.on_electrodes(used) for name, model in self._models.items()}

    @property
    def pending_updates(self) -> int:
        """Buffers that are not yet learnt. If this grows, updates take longer than buffers last."""
        return sum(not update.done() for update in self._updates)

    @property
    def active_electrodes(self) -> dict[str, Ints]:
        return {name: np.flatnonzero(model.uses()) for name, model in self._models.items()}

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The electrodes' names, in the order in which an array must have them."""
        return self._layout.channels

    @property
    def missing_electrodes(self) -> Ints:
        """Those that were flat or lost at the latest good tick, and counted as their average in the calibration."""
        return self._missing

    @property
    def coef(self) -> dict[str, Floats]:
        """Per effector that has a model, [*modes, outputs]."""
        return {name: model.coef.copy() for name, model in self._models.items()}

    @property
    def bias(self) -> dict[str, Floats]:
        return {name: model.bias.copy() for name, model in self._models.items()}

    def save(self, path: str | Path) -> None:
        """Write all that `load` needs to go on from this very sample. Waits for pending updates."""
        self.wait()
        state = {
            "layout": self._layout.state(),
            "raw": self._live.raw,
            "outputs": list(self._outputs.items()),
            "protocol": self._protocol.state() if self._protocol else None,
            "live": self._live.state(),
            "models": [(name, asdict(model)) for name, model in self._models.items()],
            "trainings": [training.state() for training in self._trainings.values()],
            "buffer": list(self._buffer.values()),
            "ticks_in_buffer": self._ticks_in_buffer,
        }
        save_state(Path(path), _KIND, state)

    @classmethod
    def load(cls, path: str | Path, *, background: bool = False) -> Self:
        state = load_state(Path(path), _KIND)
        protocol = Protocol.from_state(state["protocol"]) if state["protocol"] else None
        decoder = cls.__new__(cls)
        decoder._begin(Layout.from_state(state["layout"]), state["raw"], dict(state["outputs"]), protocol, background)
        decoder._live.restore(state["live"])
        decoder._models = {name: LinearModel(**model) for name, model in state["models"]}
        for training, saved in zip(decoder._trainings.values(), state["trainings"], strict=True):
            training.restore(saved)
        decoder._buffer = dict(zip(decoder._trainings, state["buffer"], strict=True))
        decoder._ticks_in_buffer = state["ticks_in_buffer"]
        if not protocol:
            decoder.freeze()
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

    def _aligned(self, effector: str, values: ArrayLike, n_rows: int) -> Floats:
        if effector not in self._outputs:
            raise InputError(f"targets: there is no effector '{effector}'; {suggestion(effector, self._outputs)}")
        target, count = np.asarray(values, dtype=np.float64), self._outputs[effector]
        if count == 1 and target.ndim < 2:
            target = target.reshape(-1, 1) if target.size == n_rows else target.reshape(-1)
        if target.shape not in ((count,), (n_rows, count)):
            raise InputError(f"targets: {effector} must be {(n_rows, count)} or {(count,)}, got {target.shape}")
        return np.broadcast_to(target, (n_rows, count))

    def _predict(self, features: Floats) -> dict[str, Floats]:
        models = self._models if self._protocol else self._narrow
        return {name: model.predict(features)[0] for name, model in models.items()}

    def _remember(self, features: Floats, targets: dict[str, Floats]) -> None:
        if self._protocol is None:
            return
        for name, target in targets.items():
            if is_active(target):
                self._buffer[name].append((features[0], target.copy()))
        self._ticks_in_buffer += 1
        if self._ticks_in_buffer == self._protocol.buffer:
            self._send_buffer()

    def _send_buffer(self) -> None:
        buffer, count = self._buffer, self._ticks_in_buffer
        self._buffer, self._ticks_in_buffer = {name: [] for name in buffer}, 0
        if self._protocol is None or not self._protocol.learns_from(count):
            return
        if self._executor:
            self._updates.append(self._executor.submit(self._update, buffer, max(thread_count() - 1, 1)))
        else:
            self._update(buffer, thread_count())

    def _update(self, buffer: _Buffer, threads: int) -> None:
        models = dict(self._models)
        with using_threads(threads):
            for name, ticks in buffer.items():
                if ticks:
                    training = self._trainings[name]
                    features, targets = map(np.array, zip(*ticks, strict=True))
                    training.learner.enqueue(features, targets)
                    training.catch_up()
                    models[name] = training.models(name).models[-1]
        self._models = models  # one assignment, so that a tick sees the old models or the new ones
