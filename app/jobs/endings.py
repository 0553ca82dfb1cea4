"""Wakes the requests that wait for a job's end, since polling would take processor time from it."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from anyio import to_thread

from app.jobs.index import ENDINGS
from app.jobs.registry import Jobs

LOOK_SECONDS = 0.5  # Redis may lose a message, so a waiter also looks for itself.


class Endings:
    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs
        self._waiters: dict[Callable[[], object], bytes] = {}

    def listen(self) -> None:
        """Wake the waiters as their jobs end, until Redis fails. It needs a thread of its own."""
        with self._jobs.redis.pubsub(ignore_subscribe_messages=True) as channel:
            channel.subscribe(ENDINGS)
            while True:
                if message := channel.get_message(timeout=1):
                    for wake, job_id in self._waiters.copy().items():
                        if job_id == message["data"]:
                            wake()

    async def wait(self, job_id: str, seconds: float) -> None:
        deadline, heard = time.monotonic() + seconds, asyncio.Event()
        wake = partial(asyncio.get_running_loop().call_soon_threadsafe, heard.set)
        self._waiters[wake] = job_id.encode()
        try:
            while (left := deadline - time.monotonic()) > 0:
                heard.clear()
                if not await to_thread.run_sync(self._jobs.is_open, job_id):
                    return
                with suppress(TimeoutError):
                    await asyncio.wait_for(heard.wait(), min(left, LOOK_SECONDS))
        finally:
            del self._waiters[wake]
