"""Locks in Redis that last as long as their holder does, and little longer.

A holder that stands still loses its lock without knowing it. So a lock only keeps processes out of
each other's way, and each write under one has a condition of its own: `Store.replace` in the store,
and `write_if_still_locked` in Redis.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from redis import Redis, RedisError
from redis.lock import Lock

from app.errors import LockLapsedError, refuses_writes
from app.jobs.connection import NAMESPACE
from app.logs import log

LOCK_SECONDS = 10  # How long a process that dies while holding a lock delays others.
RENEW_SECONDS = 1
TRIES = 3

P = ParamSpec("P")
T = TypeVar("T")
_held: ContextVar[tuple[Lock, ...]] = ContextVar("held", default=())


def is_locked(redis: Redis, name: str) -> bool:
    return bool(redis.exists(_key(name)))


@contextmanager
def locked(redis: Redis, name: str, *, removing: bool = False) -> Iterator[None]:
    """Hold a lock. With `removing`, go on without it if Redis is too full to grant it to anyone."""
    lock, outer = redis.lock(_key(name), LOCK_SECONDS, sleep=0.005, thread_local=False), _held.get()
    try:
        lock.acquire()
        _held.set((*outer, lock))
    except RedisError as error:
        if not (removing and refuses_writes(error)):
            raise
    done = threading.Event()

    def renew() -> None:
        while not done.wait(RENEW_SECONDS):
            with suppress(RedisError):
                lock.reacquire()

    renewer = threading.Thread(target=renew, daemon=True)
    try:
        renewer.start()
        yield
    finally:
        _held.set(outer)
        done.set()
        with suppress(RedisError):  # The work is done, and the lock will lapse.
            lock.release()
        if renewer.is_alive():
            renewer.join()  # The process may fork next.


def write_if_still_locked(redis: Any, write: Callable[[Any], object]) -> None:
    """Run the commands that `write` puts in a pipeline, unless a lock of this thread has lapsed."""
    tokens = {lock.name: lock.local.token for lock in _held.get()}

    def attempt(batch: Any) -> None:
        if tokens and batch.mget(list(tokens)) != list(tokens.values()):
            raise LockLapsedError(f"One of {list(tokens)} has lapsed.")
        batch.multi()
        write(batch)

    redis.transaction(attempt, *tokens)


def retried(change: Callable[P, T]) -> Callable[P, T]:
    """Return the function, made to start again on fresh data when one of its writes is refused."""

    @wraps(change)
    def retrying(*arguments: P.args, **keywords: P.kwargs) -> T:
        for _ in range(TRIES - 1):
            try:
                return change(*arguments, **keywords)
            except LockLapsedError as error:
                log.warning("change started again", extra={"error": str(error)})
        return change(*arguments, **keywords)

    return retrying


def _key(name: str) -> str:
    return f"{NAMESPACE}:lock:{name}"
