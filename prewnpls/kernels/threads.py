"""The threads that run the kernels.

The work is many small matrix products, which BLAS cannot spread well. So we spread it ourselves,
over kernels that release the GIL, and hold BLAS to one thread meanwhile.
"""

import importlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from prewnpls.kernels.right_of_way import giving_way

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread of a product holds its own copy of the result, and the memory's bandwidth is spent
# well before this many.
_MOST_THREADS_BY_DEFAULT = 16
_WARM_UP_SIZE = 500
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    """The threads that the calling context may use."""
    return _threads.get() or min(_count_cores(), _MOST_THREADS_BY_DEFAULT)


@contextmanager
def using_threads(count: int | None = None) -> Iterator[None]:
    """Run the block on `count` threads (by default, as many as now), with BLAS serial in each."""
    token = _threads.set(count or _threads.get())
    try:
        with _serial_blas.held():
            yield
    finally:
        _threads.reset(token)


def spread(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """`function` of each item, in order, computed by the caller and `threads - 1` others."""
    function = giving_way(function)
    if threads < 2 or len(items) < 2:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    pending = enumerate(items)

    def work() -> None:
        with _serial_blas.held():
            for index, item in pending:
                results[index] = function(item)

    pool = _pool("work", threads - 1, os.getpid())
    helpers = [pool.submit(work) for _ in range(min(threads, len(items)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


@cache
def warm_up_blas(threads: int) -> None:
    """Have each of `threads` make one large product, so that later ones run at full speed.

    OpenBLAS copies the matrices into a workspace, one for each thread, and prefetches a little
    beyond their end. If that falls on a page that was never used, a product can take three times as
    long. Sizes that are powers of two end exactly on a page, and so run into this.
    """
    matrix = np.ones((_WARM_UP_SIZE, _WARM_UP_SIZE))
    with using_threads():
        spread(lambda _: matrix @ matrix, range(threads), threads)


def _count_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(name: str, size: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(size, thread_name_prefix=f"prewnpls-{name}")


@cache
def _blas_libraries() -> ThreadpoolController:
    # SciPy has a BLAS of its own, which can be limited only once it is loaded.
    importlib.import_module("scipy.linalg")
    return ThreadpoolController().select(user_api="blas")


@cache
def _limits_are_per_thread() -> bool:
    return any(
        library["internal_api"] != "openblas" or library.get("threading_layer") != "pthreads"
        for library in _blas_libraries().info()
    )


class _SerialBlas:
    """Holds BLAS to one thread for as long as any of our threads is at work.

    OpenBLAS has one limit for the whole process: the first thread in sets it, and the last one out
    lifts it. threadpoolctl lets only the thread that set a limit lift it, so a keeper thread does
    both. Other libraries have a limit per thread, which each thread sets for itself.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._local = threading.local()
        self._shared_limit = ExitStack()
        self._n_users = 0

    @contextmanager
    def held(self) -> Iterator[None]:
        if getattr(self._local, "is_inside", False):
            yield
            return
        self._enter()
        self._local.is_inside = True
        try:
            with self._own_limit():
                yield
        finally:
            self._local.is_inside = False
            self._leave()

    def _own_limit(self) -> AbstractContextManager[Any]:
        if _limits_are_per_thread():
            return _blas_libraries().limit(limits=1)
        return nullcontext()

    def _enter(self) -> None:
        libraries = _blas_libraries()
        with self._lock:
            if not self._n_users:
                self._as_keeper(lambda: self._shared_limit.enter_context(libraries.limit(limits=1)))
            self._n_users += 1

    def _leave(self) -> None:
        with self._lock:
            self._n_users -= 1
            if not self._n_users:
                self._as_keeper(self._shared_limit.close)

    def _as_keeper(self, action: Callable[[], object]) -> None:
        _pool("blas", 1, os.getpid()).submit(action).result()


_serial_blas = _SerialBlas()
