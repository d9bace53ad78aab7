"""What may be done to a good tick before any model sees it. Every caller gets the steps listed here."""

import typing
from collections.abc import Callable

from prewnpls.base.arrays import Floats, Ints, State
from prewnpls.decoding.protocol import Protocol


class Step(typing.Protocol):
    def apply(self, ticks: Floats, electrodes: Ints | slice) -> Floats:
        """The next good ticks [n, *modes], which hold only these `electrodes`."""

    def end_session(self, was_learnt: bool) -> None: ...
    def state(self) -> State: ...
    def restore(self, state: State) -> None: ...


# Each takes the protocol, a tick's shape and the seconds between ticks, and gives None if it is not asked for.
STEPS: tuple[Callable[[Protocol, tuple[int, ...], float], Step | None], ...] = ()
