"""The decoder for live use: the sweep's ticks, buffers and updates, driven by chunks of rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from prewnpls.base.arrays import Floats, Ints
from prewnpls.base.errors import InputError
from prewnpls.base.names import column_names, columns_by_name
from prewnpls.decoding.arguments import states_per_row, targets_per_row
from prewnpls.decoding.families.mix import linear_part
from prewnpls.decoding.gate import likeliest
from prewnpls.decoding.intake import Intake
from prewnpls.decoding.labels import GATE
from prewnpls.decoding.new_stream import new_stream_decoder
from prewnpls.decoding.pushed_ticks import Ticks as Ticks
from prewnpls.decoding.saved_decoder import read_decoder, write_decoder
from prewnpls.decoding.streaming import Pushed, StreamDecoder
from prewnpls.npls.fits import LinearModel
from prewnpls.settings.checks import experiment_of_arguments
from prewnpls.settings.idle import idle_arguments
from prewnpls.settings.listing import lists_settings
from prewnpls.settings.spelling import PythonMonitor, names_arguments


class _Default(float):
    """A default that can be told from the same number, given."""


_NO_PENALTY = _Default(0.0)
_names_arguments = names_arguments(renamed={"lambda": "lam"})


@lists_settings("online")
class OnlineDecoder:
    """A decoder that predicts at every tick, and learns whenever a buffer fills.

    It makes the same ticks and updates as a sweep, from rows in chunks of any size. Use it from
    one thread. `from_run` gives a frozen one, with a model of a finished sweep.

    Parameters
    ----------
    rate : float
        Of the rows that will be pushed, in Hz.
    n_channels : int
        How many electrodes.
    outputs : dict of str to int
        Each effector's name, and its number of outputs.
    penalty : {"l1", "l0", "l05"} or a list of them, default="l1"
        The penalty that makes electrodes drop out.
    lam : float, list of float or str, default=0.0
        The penalty's strength; 0 is REW-NPLS. Of several, validation picks one at each update.
    features : dict of str to int, default=None
        Leave it out for a raw signal. For ready-made features, give the names and sizes of their
        modes before the electrodes, such as ``{"frequency": 7}``, or ``{}`` if there are none.
    background : bool, default=False
        Update in a thread while ticks keep coming, and swap the new models in whole.
    channels : list of str, default=None
        The electrodes' names. A pushed DataFrame's columns are matched to them, or else give them.
    gate : bool, default=False
        Also decode the state, and scale each effector's output down while it is at rest.
    states : list of str, default=None
        The gate's states; this implies `gate`. By default they are "rest" and the effectors.
    model : str, default=None
        Which model decodes, as the tables name it, such as "network". By default it is the mix
        if there is one, else the blend if there is one, else "auto".
    **settings : dict
        Any of the following, as for a sweep. With `prune`, which is one number of electrodes
        here, the model on all electrodes decodes until `freeze` is called.

    Other Parameters
    ----------------
    {settings}

    References
    ----------
    Eliseyev et al. (2017), Scientific Reports 7:16281. Moly et al. (2020), arXiv:2010.10353.

    Examples
    --------
    Simulated features at 10 Hz, whose first two channels are the target:

    >>> import numpy as np
    >>> from prewnpls import OnlineDecoder
    >>> rows = np.random.default_rng(0).normal(size=(300, 4))
    >>> decoder = OnlineDecoder(10, 4, {"hand": 2}, features={}, components=4, buffer=50)
    >>> ticks = decoder.push(rows, rows[:, :2])
    >>> decoder.freeze()
    >>> decoder.push([[1.0, -2.0, 0.0, 0.0]]).predictions["hand"].round(2).tolist()
    [[1.0, -2.0]]
    """

    @_names_arguments
    def __init__(
        self,
        rate: float,
        n_channels: int,
        outputs: Mapping[str, int],
        *,
        penalty: str | Sequence[str] = "l1",
        lam: float | str | Sequence[float] = _NO_PENALTY,
        features: Mapping[str, int] | None = None,
        background: bool = False,
        channels: Sequence[str] | None = None,
        gate: bool = False,
        states: Sequence[str] | None = None,
        model: str | None = None,
        **settings: Any,
    ) -> None:
        arguments = settings | {"penalty": penalty, "gate": gate or states is not None}
        if lam is not _NO_PENALTY or settings.get("lambdas") is None:
            arguments["lam"] = lam
        monitor = PythonMonitor()
        self._engine = new_stream_decoder(
            experiment_of_arguments(arguments, "online", monitor),
            rate=rate,
            n_channels=n_channels,
            outputs=outputs,
            features=features,
            channels=channels,
            states=states,
            model=model,
            background=background,
            monitor=monitor,
        )
        self._intake = _intake_of(self._engine)

    @classmethod
    def _around(cls, engine: StreamDecoder, intake: Intake) -> Self:
        decoder = cls.__new__(cls)
        decoder._engine = engine
        decoder._intake = intake
        return decoder

    @classmethod
    @_names_arguments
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
        rate: float | None = None,
        unit: str | None = None,
        processed: bool = False,
    ) -> Self:
        """Make a frozen decoder with one model of a sweep.

        It does to the pushed rows what the import did to the calibration's: any average
        reference, notch and resampling. So push all channels, as the amplifier gives them.

        Parameters
        ----------
        run : str or pathlib.Path
            The sweep's folder.
        penalty : str, default="auto"
            The model, as summary.csv names it, such as "blend" or "pruned".
        lam : float, default=None
            Its lambda, if the penalty has several. For a pruned model, its number of electrodes.
        effector : str, default=None
            Decode only this one. By default, all.
        where : dict, default=None
            Picks one replay of a run with subjects or grids, such as ``{"buffer": 150}``.
        gate : bool, default=None
            Whether to use the run's gate. By default it is used if there is one.
        gate_gain : float, default=None
            Another gain for the gate's filter.
        rate : float, default=None
            Of the rows that will be pushed, in Hz. If the import resampled, give the amplifier's
            own rate to have that done here too. By default it is the rate of the sessions.
        unit : str, default=None
            Of the rows that will be pushed, such as "uV". By default it is the sessions' unit.
        processed : bool, default=False
            Set this if the rows have been through those steps already, as a session file's have.

        Returns
        -------
        OnlineDecoder
            It learns nothing, and computes features only for the electrodes in use.
        """
        from prewnpls.results.saved_run import SavedRun, chosen_model  # pandas is slow to import

        monitor = PythonMonitor()
        choice = {"penalty": penalty, "lam": lam, "gate": gate, "gate_gain": gate_gain}
        for notice in idle_arguments("export", choice):
            monitor.notice(notice)
        models, number = chosen_model(
            SavedRun.open(Path(run)),
            penalty,
            lam,
            effectors=[effector] if effector else [],
            where=where or {},
            gate=gate,
            gate_gain=gate_gain,
        )
        engine = StreamDecoder.frozen(models, number, monitor)
        return cls._around(engine, _intake_of(engine, rate, unit, processed))

    def push(
        self,
        rows: ArrayLike,
        targets: Mapping[str, ArrayLike] | ArrayLike | None = None,
        states: ArrayLike | None = None,
    ) -> Ticks:
        """Take the next rows, and decode the ticks that they complete.

        Parameters
        ----------
        rows : array-like of shape (n_rows, n_channels), or (n_rows, ..., n_channels) for features
            The next samples, in any number.
        targets : dict of str to array-like, default=None
            Each effector's target: of shape (n_rows, n_outputs), or (n_outputs,) if it is held
            for the whole chunk. A lone effector's needs no dict. An effector is not active where
            its target is NaN or left out.
        states : array-like of str or int, default=None
            What the gate learns from: a state for each row, or one for the whole chunk. Without
            it, a gate whose states are named after the effectors takes those that are active.

        Returns
        -------
        Ticks
            The times and outputs of the completed ticks, of which there may be none.
        """
        chunk = self._in_our_order(rows)
        row_shape = self._engine.live.row_shape
        if chunk.shape[1:] != row_shape:
            wanted = ", ".join(map(str, ("n", *row_shape)))
            raise InputError(f"rows: the shape must be ({wanted}), got {chunk.shape}")

        all_targets = targets_per_row(targets, self._engine.experts, len(chunk))
        if self.state_names:
            of_experts = None if targets is None else all_targets
            all_targets[GATE] = states_per_row(states, of_experts, self.state_names, len(chunk))
        elif states is not None:
            raise InputError("states: this decoder has no gate; make it with gate=True")

        processed = self._intake.push(chunk)
        at_new_rate = {name: values[processed.latest] for name, values in all_targets.items()}
        with self._engine.ahead_of_updates(len(processed.rows)):
            pushed = self._engine.push(processed.rows, at_new_rate)
            return self._as_ticks(pushed)

    def _in_our_order(self, rows: ArrayLike) -> Floats:
        """A DataFrame's columns are matched to the channels by name."""
        chunk = np.asarray(rows, dtype=np.float64)
        names = column_names(rows)
        if not names:
            return chunk
        if not self.channels:
            if chunk.shape[1:] == self._engine.live.row_shape:
                self._engine.layout = replace(self._engine.layout, channels=names)
            return chunk
        if set(names).isdisjoint(self.channels):
            self._engine.monitor.notice(
                "No column has the name of a channel; their order is taken to be the same."
            )
            return chunk
        return chunk[:, columns_by_name(names, self.channels, "rows")]

    def _as_ticks(self, pushed: Pushed) -> Ticks:
        """The engine's arrays have a first axis for its one model."""
        engine = self._engine
        times = engine.layout.clock(engine.live.raw).times(pushed.ticks)
        predictions = {name: pushed.outputs.predictions[name][0] for name in engine.experts}
        ticks = Ticks(times, predictions)
        if gated := pushed.outputs.gated:
            names = [*self.state_names, ""]  # for -1, which is no state
            ticks.probabilities = gated.probabilities[0]
            ticks.states = [names[state] for state in likeliest(ticks.probabilities)]
            ticks.gated = {}
            for name, gains in gated.gains.items():
                ticks.gated[name] = predictions[name] * gains[0, :, None]
        return ticks

    def end_session(self) -> None:
        """Start time again, so that no window or buffer reaches back.

        An unfilled buffer is dropped, unless `flush` was set.
        """
        self._engine.end_session()
        self._intake.restart()

    def wait(self) -> None:
        """Return once every update in the background is in use.

        If one has failed, this raises its error.
        """
        self._engine.wait()

    def freeze(self) -> None:
        """Stop learning for good, and compute features only for the electrodes in use."""
        self._engine.freeze()

    @property
    def pending_updates(self) -> int:
        """How many buffers are not yet learnt from.

        If this grows, updates take longer than buffers last.
        """
        return self._engine.pending_updates

    @property
    def active_electrodes(self) -> dict[str, Ints]:
        """For each effector that has a model, the numbers of the electrodes that it uses."""
        effectors = self._engine.models
        return {name: np.flatnonzero(each.electrodes_in_use()) for name, each in effectors.items()}

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The electrodes' names, in the order in which an array must have them."""
        return self._engine.layout.channels

    @property
    def state_names(self) -> tuple[str, ...]:
        """The gate's states, in the order of its probabilities; none without a gate."""
        return self._engine.protocol.states

    @property
    def missing_electrodes(self) -> Ints:
        """The electrodes that were flat or lost at the latest tick.

        Each counts as its average in the calibration.
        """
        return self._engine.missing

    @property
    def clipped_share(self) -> float | None:
        """The share of the features that were clipped in the last ten seconds.

        It is None without `clip`.
        """
        return self._engine.clipped_share

    @property
    def coef(self) -> dict[str, Floats]:
        """Each effector's coefficients, of shape (..., n_channels, n_outputs).

        Of a mix, they are those of its linear part. A network has none.
        """
        return {name: model.coef.copy() for name, model in self._linear_models().items()}

    @property
    def bias(self) -> dict[str, Floats]:
        """What is added to the product with `coef`, of shape (n_outputs,)."""
        return {name: model.bias.copy() for name, model in self._linear_models().items()}

    def _linear_models(self) -> dict[str, LinearModel]:
        found = {}
        for name, effector in self._engine.models.items():
            (model,) = effector.models
            if linear := linear_part(model):
                found[name] = linear
        return found

    def save(self, path: str | Path) -> None:
        """Write all that `load` needs to go on from this very sample.

        It waits for the updates in the background.

        Parameters
        ----------
        path : str or pathlib.Path
            The file to write or replace, usually ending in ``.npz``.
        """
        saved = self._engine.state()
        saved["intake"] = self._intake.state()
        write_decoder(Path(path), saved)

    @classmethod
    def load(cls, path: str | Path, *, background: bool = False) -> Self:
        """Read a decoder that `save` wrote, or the decoder.npz of ``prewnpls live``.

        Parameters
        ----------
        path : str or pathlib.Path
            That file.
        background : bool, default=False
            Make its further updates in a thread.

        Returns
        -------
        OnlineDecoder
            It goes on exactly as the saved one would have.
        """
        saved = read_decoder(Path(path))
        engine = StreamDecoder.from_state(saved, background, PythonMonitor())
        if "intake" not in saved:
            return cls._around(engine, _intake_of(engine))
        live = engine.live
        intake = Intake.from_state(saved["intake"], engine.layout, live.raw, live.electrodes)
        return cls._around(engine, intake)


def _intake_of(
    engine: StreamDecoder,
    rate: float | None = None,
    unit: str | None = None,
    processed: bool = False,
) -> Intake:
    return Intake.of(engine.layout, engine.live.raw, engine.live.electrodes, rate, unit, processed)
