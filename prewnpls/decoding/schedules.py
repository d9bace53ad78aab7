"""When updates run: at once, batched, or in the background."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

from prewnpls.base.monitor import Monitor
from prewnpls.decoding.buffer import Batch
from prewnpls.decoding.training import Training
from prewnpls.kernels.right_of_way import RightOfWay, giving_way_to
from prewnpls.kernels.threads import thread_count, using_threads

# Puts the latest models of these trainings into use.
Publish = Callable[[Sequence[Training]], None]
# Decodes some ticks with the models that are in use when it is called.
Decoding = Callable[[], None]


class Schedule:
    """The plain schedule: an update is made as soon as its buffer is full, while ticks wait."""

    def __init__(self, trainings: Mapping[str, Training], publish: Publish) -> None:
        self._trainings = trainings
        self._publish = publish

    def learn(self, batches: Mapping[str, Batch]) -> None:
        """Take a buffer's batches, one per effector that was active in it."""
        self._update(batches)

    def decode(self, effector: str, decoding: Decoding) -> None:
        """Run `decoding` with the models that these ticks should get."""
        decoding()

    def finish_decoding(self) -> None:
        """Make sure that every `decoding` so far has been run."""

    def wait(self) -> None:
        """Return once every update so far is made, and its models are in use."""

    def urgent(self) -> AbstractContextManager[None]:
        """Updates in other threads pause for the block, if it is short."""
        return nullcontext()

    def waiting(self, effector: str) -> list[Batch]:
        """The batches that are put off. A checkpoint must store them."""
        return []

    @property
    def pending_updates(self) -> int:
        """How many buffers another thread has still to learn from."""
        return 0

    def _update(self, batches: Mapping[str, Batch]) -> None:
        for name, batch in batches.items():
            self._trainings[name].learn([batch])
        self._publish([self._trainings[name] for name in batches])


MakeSchedule = Callable[[Mapping[str, Training], Publish], Schedule]


@dataclass
class _Waiting:
    """An update that is put off, and the ticks that came after it and so need its models."""

    batch: Batch
    decodings: list[Decoding] = field(default_factory=list)


class Batched(Schedule):
    """For replays: updates wait until several can be computed together, which is faster.

    Ticks wait with them, so every output is what the plain schedule would have given.
    """

    def __init__(self, trainings: Mapping[str, Training], publish: Publish) -> None:
        super().__init__(trainings, publish)
        self._queues: dict[str, list[_Waiting]] = {name: [] for name in trainings}

    def learn(self, batches: Mapping[str, Batch]) -> None:
        for name, batch in batches.items():
            training = self._trainings[name]
            self._queues[name].append(_Waiting(batch))
            if training.skips(batch) or len(self._queues[name]) >= training.updates_at_once:
                self._catch_up(name)

    def decode(self, effector: str, decoding: Decoding) -> None:
        if queue := self._queues.get(effector):
            queue[-1].decodings.append(decoding)
        else:
            decoding()

    def finish_decoding(self) -> None:
        self.wait()

    def wait(self) -> None:
        for name, queue in self._queues.items():
            if queue:
                self._catch_up(name)

    def waiting(self, effector: str) -> list[Batch]:
        return [waiting.batch for waiting in self._queues[effector]]

    def _catch_up(self, name: str) -> None:
        """Make an effector's waiting updates, and after each decode the ticks that waited."""
        training = self._trainings[name]
        queue = self._queues[name]
        self._queues[name] = []

        def after_update(number: int) -> None:
            decodings = queue[number].decodings
            is_last = number == len(queue) - 1
            if decodings or is_last:
                self._publish([training])
            for decoding in decodings:
                decoding()

        training.learn([waiting.batch for waiting in queue], after_update)


class Background(Schedule):
    """For live use: a thread makes the updates, and ticks get whichever models are in use.

    From `learn` until `wait`, the trainings belong to that thread. It shares nothing else with
    the caller's thread: it hands its models over by `publish`, which is one assignment.
    """

    def __init__(
        self, trainings: Mapping[str, Training], publish: Publish, monitor: Monitor
    ) -> None:
        super().__init__(trainings, publish)
        self._monitor = monitor
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="prewnpls-update")
        self._updates: deque[Future[None]] = deque()
        self._failure: BaseException | None = None
        self._ticks_first = RightOfWay()

    def learn(self, batches: Mapping[str, Batch]) -> None:
        n_threads = max(thread_count() - 1, 1)  # one core is left to the ticks

        def update() -> None:
            with using_threads(n_threads), giving_way_to(self._ticks_first):
                self._update(batches)

        self._updates.append(self._thread.submit(update))

    def urgent(self) -> AbstractContextManager[None]:
        return self._ticks_first.claimed()

    def finish_decoding(self) -> None:
        """No tick waits. This is only the moment to tell of updates that have failed."""
        while self._updates and self._updates[0].done():
            self._take_outcome()

    def wait(self) -> None:
        """Raises the error of the latest update that failed since the last call."""
        while self._updates:
            self._take_outcome()
        failure = self._failure
        self._failure = None
        if failure:
            raise failure

    @property
    def pending_updates(self) -> int:
        return sum(not update.done() for update in self._updates)

    def _take_outcome(self) -> None:
        """Of the oldest update, waiting for it if need be."""
        if failure := self._updates.popleft().exception():
            self._failure = failure
            self._monitor.notice(
                f"An update failed ({failure!r}); decoding goes on with the models before it."
            )
