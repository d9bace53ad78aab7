"""Letting urgent work go first, while other threads are in the middle of a long job.

A live tick lets go of Python's lock at every kernel and at many calls of NumPy. Each time, a
background update would take the lock, and the tick would have to wait to get it back. They would
also compete for memory, which both read as fast as it goes.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from prewnpls.base.arrays import Ints

Item = TypeVar("Item")
Result = TypeVar("Result")

LONGEST_CLAIM_SECONDS = 0.02


class RightOfWay:
    """One thread claims it. Any others give way, at moments that suit them.

    The others are never held up for long. A claim lapses after LONGEST_CLAIM_SECONDS. They are
    then left alone for as long as it lasted, and so keep at least half of the time.
    """

    def __init__(self, now: Callable[[], float] = time.perf_counter) -> None:
        self._now = now
        self._is_free = threading.Event()
        self._is_free.set()
        self._lapses_at = now()
        self._next_claim_at = now()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """If it comes too soon after the last claim, the block runs without the right of way."""
        began = self._now()
        if began < self._next_claim_at:
            yield
            return
        self._lapses_at = began + LONGEST_CLAIM_SECONDS
        self._is_free.clear()
        try:
            yield
        finally:
            self._is_free.set()
            ended = min(self._now(), self._lapses_at)
            self._next_claim_at = ended + (ended - began)

    def give_way(self) -> None:
        """Return once no claim stands."""
        seconds_left = self._lapses_at - self._now()
        if seconds_left > 0:
            self._is_free.wait(seconds_left)


_gives_way_to: ContextVar[RightOfWay | None] = ContextVar("gives_way_to", default=None)


@contextmanager
def giving_way_to(urgent: RightOfWay) -> Iterator[None]:
    """Mark the block as a long job. It pauses in `giving_way` and `in_portions`."""
    token = _gives_way_to.set(urgent)
    try:
        yield
    finally:
        _gives_way_to.reset(token)


def giving_way(function: Callable[[Item], Result]) -> Callable[[Item], Result]:
    """In a long job, `function` is made to give way before and after it runs, in any thread."""
    urgent = _gives_way_to.get()
    if urgent is None:
        return function

    def between_claims(item: Item) -> Result:
        urgent.give_way()
        with giving_way_to(urgent):
            result = function(item)
        urgent.give_way()
        return result

    return between_claims


def in_portions(steps: Ints, size: int) -> Iterator[Ints]:
    """All `steps` at once. In a long job, `size` of them at a time, giving way between those."""
    urgent = _gives_way_to.get()
    if urgent is None:
        yield steps
        return
    for first in range(0, len(steps), size):
        if first:
            # An urgent thread may be queued for this very core, and so unable to make its claim.
            time.sleep(0)
        urgent.give_way()
        yield steps[first : first + size]
