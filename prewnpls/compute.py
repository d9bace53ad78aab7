"""Compiled kernels and the threads that run them.

The work is many small matrix products, which BLAS cannot spread well. So we spread it ourselves,
over kernels that release the GIL, and hold BLAS to one thread meanwhile.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numba
import scipy.linalg  # noqa: F401  (loads the BLAS that numba calls, so that it can be limited)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

# Each thread of a product holds its own copy of the result, and memory bandwidth is spent well before this.
_MOST_THREADS_BY_DEFAULT = 16
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def kernel(function: Function) -> Function:
    """Compile on first use, with a cache on disk where one can be written."""
    # Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
    options: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    compiled: Any
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        compiled = numba.njit(**options)(function)
    return compiled


def thread_count() -> int:
    """The threads that the calling context may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return _threads.get() or min(cores, _MOST_THREADS_BY_DEFAULT)


class _SerialBlas:
    """The BLAS limit is process-wide: the first thread in sets it, and the last one out lifts it."""

    def __init__(self) -> None:
        self._controller = ThreadpoolController()
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_serial_blas = _SerialBlas()


@contextmanager
def using_threads(count: int | None = None) -> Iterator[None]:
    """Run the block on `count` threads (by default, as many as now), with BLAS serial within each."""
    token = _threads.set(count or _threads.get())
    try:
        with _serial_blas:
            yield
    finally:
        _threads.reset(token)


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(size, thread_name_prefix="prewnpls")


def spread(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """`function` of each item, in order, computed by the caller and `threads - 1` others."""
    if threads < 2 or len(items) < 2:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    pending = enumerate(items)

    def work() -> None:
        for index, item in pending:
            results[index] = function(item)

    helpers = [_pool(threads - 1, os.getpid()).submit(work) for _ in range(min(threads, len(items)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results
