"""What may be done to a good tick before any model sees it. Every caller gets the steps listed here."""

import typing
from collections.abc import Callable

from prewnpls.base.arrays import Floats, Ints, State
from prewnpls.decoding.protocol import Protocol
from prewnpls.decoding.recentring import Recentring


class Step(typing.Protocol):
    def apply(self, ticks: Floats, electrodes: Ints | slice) -> Floats:
        """The next good ticks [n, *modes], which hold only these `electrodes`."""

    def carry_over(self) -> None:
        """The ticks so far were learnt from, so later sessions start from here."""

    def exported(self, electrodes: Ints) -> State:
        """What an exported model needs to take this step itself."""

    def end_session(self) -> None: ...
    def state(self) -> State: ...
    def restore(self, state: State) -> None: ...


# Each takes the protocol, a tick's shape and the seconds between ticks, and gives None if it is not asked for.
STEPS: tuple[Callable[[Protocol, tuple[int, ...], float], Step | None], ...] = (Recentring.of,)
