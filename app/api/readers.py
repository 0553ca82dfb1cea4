"""The API's lanes of readers. No event waits behind a job, nor a small request behind a large."""

import socket
from asyncio import Lock
from collections.abc import Callable
from contextlib import nullcontext
from typing import Literal, TypeVar
from weakref import WeakValueDictionary

from anyio import CapacityLimiter, to_thread

from app.api.uploads import Upload
from app.jobs.readers import DOWNLOAD_SECONDS, ReaderPool, reader_forks
from app.service import Service

Lane = Literal["job", "large job", "event", "large event", "fetch"]
WIDTHS: dict[Lane, int] = {"job": 2, "large job": 2, "event": 4, "large event": 2, "fetch": 4}

T = TypeVar("T")


class Readers:
    def __init__(self, service: Service, listener: socket.socket) -> None:
        self.forks = reader_forks(service, [listener])
        self._limiters = {lane: CapacityLimiter(width) for lane, width in WIDTHS.items()}
        self._pools = {
            lane: ReaderPool(
                self.forks,
                service.settings,
                niceness=5 if lane == "large job" else 0,
                download_seconds=DOWNLOAD_SECONDS if lane == "fetch" else 0,
            )
            for lane in WIDTHS
        }
        self._events: WeakValueDictionary[tuple[Lane, str], Lock] = WeakValueDictionary()

    async def run(
        self, lane: Lane, work: Callable[[Service, bytes], T], upload: Upload, event_id: str | None
    ) -> T:
        """Return what `work` makes of the upload in one of the lane's readers."""
        # Changes to one event take turns here, or they would fill a lane waiting for its lock.
        turn = self._events.setdefault((lane, event_id), Lock()) if event_id else nullcontext()
        async with turn:
            return await to_thread.run_sync(
                self._pools[lane].run, work, upload.data, upload.file, limiter=self._limiters[lane]
            )
