"""Locks in Redis that last as long as their holder does, and little longer."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis import Redis, RedisError
from redis.lock import Lock

from app.errors import refuses_writes
from app.jobs.connection import NAMESPACE

LOCK_SECONDS = 10  # How long a process that dies while holding a lock delays others.
RENEW_SECONDS = 1


def is_locked(redis: Redis, name: str) -> bool:
    return bool(redis.exists(_key(name)))


@contextmanager
def locked(redis: Redis, name: str, *, removing: bool = False) -> Iterator[Lock]:
    """Hold a lock. With `removing`, go on without it if Redis is too full to grant it to anyone."""
    lock = redis.lock(_key(name), LOCK_SECONDS, sleep=0.005, thread_local=False)
    try:
        lock.acquire()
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
        yield lock
    finally:
        done.set()
        with suppress(RedisError):  # The work is done, and the lock will lapse.
            lock.release()
        if renewer.is_alive():
            renewer.join()  # The process may fork next.


def _key(name: str) -> str:
    return f"{NAMESPACE}:lock:{name}"
