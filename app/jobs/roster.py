"""Which workers are alive. As a program, it is the health check of this host's workers."""

import socket
import sys
from typing import Any

from app.jobs.connection import NAMESPACE, connect
from app.settings import Settings

WORKERS = f"{NAMESPACE}:workers"  # Sorted by when each last announced itself, on Redis's clock.
SILENCE_SECONDS = 8  # Several times the longest pause between two announcements.


def announce(redis: Any, name: str) -> None:
    moment = redis.time()[0]
    with redis.pipeline() as batch:
        batch.zadd(WORKERS, {_entry(name): moment})
        batch.zremrangebyscore(WORKERS, 0, moment - SILENCE_SECONDS).execute()


def withdraw(redis: Any, name: str) -> None:
    redis.zrem(WORKERS, _entry(name))


def live_workers(redis: Any) -> list[str]:
    """Return the live workers' names. This only reads, so it works when Redis takes no writes."""
    since = redis.time()[0] - SILENCE_SECONDS
    return [entry.decode() for entry in redis.zrangebyscore(WORKERS, f"({since}", "+inf")]


def _entry(name: str) -> str:
    return f"{socket.gethostname()}/{name}"


if __name__ == "__main__":
    sys.exit(not any(entry.startswith(_entry("")) for entry in live_workers(connect(Settings()))))
