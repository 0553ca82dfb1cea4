"""Threads over draws and tiles, with BLAS held to one thread inside them."""

import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar, cast

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, for the controller to find)
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_controller = ThreadpoolController()


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def half(threads: int) -> int:
    return max(1, threads // 2)


def blas_threads(count: int) -> AbstractContextManager[object]:
    return cast(AbstractContextManager[object], _controller.limit(limits=count, user_api="blas"))


def factoring(size: int, threads: int) -> AbstractContextManager[object]:
    """Return a context that gives BLAS the right number of threads to factor this many rows.

    Small matrices get one thread, since BLAS's threads spin while they wait, which slows a busy
    machine. So do very large ones: OpenBLAS 0.3.30's threaded Cholesky crashes at 16,384 rows.
    """
    return blas_threads(threads if 2000 <= size <= 12_000 else 1)


def in_order(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Yield as `map` does, at most `threads` items ahead of the caller, so memory is bounded."""
    with blas_threads(1), ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def in_any_order(function: Callable[[T], R], items: Iterator[T], threads: int) -> list[R]:
    """Return the results in no set order. An item is only made once a thread is free for it."""
    lock = threading.Lock()

    def work(_: int) -> list[R]:
        results: list[R] = []
        while True:
            with lock:
                taken = list(itertools.islice(items, 1))
            if not taken:
                return results
            results.append(function(taken[0]))

    return list(itertools.chain(*in_parallel(work, range(threads), threads)))


def in_parallel(function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    with blas_threads(1), ThreadPoolExecutor(threads) as pool:
        return list((pool.map if threads > 1 else map)(function, items))


def side_by_side(first: Callable[[], T], second: Callable[[], R], threads: int) -> tuple[T, R]:
    with blas_threads(1), ThreadPoolExecutor(1) as pool:
        if threads == 1:
            return first(), second()
        other = pool.submit(second)
        return first(), other.result()
