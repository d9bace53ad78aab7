"""A second core for work that is mostly Python, such as drawing.

Threads would take turns at such work. A new process would spend longer on its imports than it
saves. So helpers are forked, which gives them all that is loaded for nothing.

Forking is safe only on Linux, and even there a helper may inherit a lock that another thread
held. So a helper changes nothing: it only sends back its results. Whatever does not arrive in
time is done by the caller, which is also where any error is raised.
"""

import multiprocessing
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

Result = TypeVar("Result")

# In seconds, for a helper's results.
_SHORTEST_WAIT = 10.0
_WAIT_FOR_ANY_JOB = 120.0  # where the caller has no like jobs to judge by


def shared_out(jobs: Sequence[Callable[[], Result]], n_processes: int) -> list[Result]:
    """Each job's result, in order. The jobs are dealt out in turn, to this process first."""
    n_shares = min(n_processes, len(jobs))
    if n_shares < 2 or not _can_fork():
        return _done(jobs)

    results: list[Any] = [None] * len(jobs)
    helpers: list[_Helper] = []
    try:
        for share in range(1, n_shares):
            helpers.append(_Helper(jobs[share::n_shares]))
        began = time.monotonic()
        results[0::n_shares] = _done(jobs[0::n_shares])
        patience = max(_SHORTEST_WAIT, 2 * (time.monotonic() - began))
        for share, helper in enumerate(helpers, start=1):
            results[share::n_shares] = helper.results(patience)
    finally:
        for helper in helpers:
            helper.end()
    return results


@contextmanager
def begun(job: Callable[[], Result], n_processes: int) -> Iterator[Callable[[], Result]]:
    """Have a helper do the job while the block runs. Gives a function that waits for the result.

    Without a second process, that function is the job itself. Call it once.
    """
    if n_processes < 2 or not _can_fork():
        yield job
        return
    helper = _Helper([job])
    try:
        yield lambda: helper.results(_WAIT_FOR_ANY_JOB)[0]
    finally:
        helper.end()


def _can_fork() -> bool:
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


class _Helper:
    """A forked process that does some of the jobs."""

    def __init__(self, jobs: Sequence[Callable[[], Any]]) -> None:
        self._jobs = jobs
        self._receiver, sender = multiprocessing.Pipe(duplex=False)
        forking = multiprocessing.get_context("fork")
        self._process = forking.Process(target=self._work, args=(sender,), daemon=True)
        with sender, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            with suppress(OSError):  # the system may have no room for another process
                self._process.start()

    def results(self, patience: float) -> list[Any]:
        """The helper's results; or ours for its jobs, if they do not come within `patience` s."""
        with suppress(EOFError, OSError):
            if self._receiver.poll(patience):
                return list(self._receiver.recv())
        return _done(self._jobs)

    def end(self) -> None:
        self._receiver.close()
        if self._process.pid is not None:
            self._process.kill()
            self._process.join()

    def _work(self, sender: Connection) -> None:
        try:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller ends its helpers
            self._receiver.close()  # so that sending fails, and does not wait, if it has died
            sender.send(_done(self._jobs))
        finally:
            os._exit(0)  # in silence, even after an error


def _done(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    return [job() for job in jobs]
