"""Takes in a request's body unread, within limits on number, size and time."""

import asyncio
import re
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import IO

from anyio import CapacityLimiter, to_thread
from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect

from app.errors import QueueFullError
from app.jobs.disk import check_reserve
from app.settings import Settings
from cesim_core.errors import TooLargeError

IN_MEMORY_BYTES = 2**18
SLOWEST_BYTES_A_SECOND = 1000  # Or a byte now and then would hold a place for ever.
_PACKED = re.compile(rb"\r\n\r\n(\x1f\x8b|PK|II|MM|\x89HDF)")  # A part that may inflate.


@dataclass(frozen=True)
class Upload:
    """A request's body: in `data` if it is short, or else in `file`."""

    data: bytes
    file: IO[bytes] | None = None

    @property
    def is_light(self) -> bool:
        """Return whether the body is sure to be read quickly: small and not compressed."""
        return self.file is None and not _PACKED.search(self.data)


class Uploads:
    """The uploads under way of one kind: events (`urgent`) or jobs. Each kind has its own limit."""

    def __init__(self, settings: Settings, *, urgent: bool) -> None:
        self._settings, self._urgent = settings, urgent
        # Each waits its turn at the disk, which leaves the event loop to other requests.
        self._writing = CapacityLimiter(1)
        self.count = 0

    @asynccontextmanager
    async def received(self, request: Request, most: int, advice: str) -> AsyncIterator[Upload]:
        """Yield the request's body. It counts as an upload under way until the block ends."""
        if self.count >= self._settings.max_uploads:
            raise QueueFullError(f"{self.count:,} uploads are under way already. Try again later.")
        self.count += 1
        try:
            with ExitStack() as stack:
                data, file = bytearray(), None
                async for chunk in chunks(request, self._settings, most, advice):
                    data += chunk
                    if len(data) > IN_MEMORY_BYTES:
                        # It has no name, so no crash can leave it behind.
                        file = file or stack.enter_context(
                            tempfile.TemporaryFile(dir=self._settings.data_dir)
                        )
                        await self._move(data, file)
                if file:
                    await self._move(data, file)
                yield Upload(bytes(data), file)
        finally:
            self.count -= 1

    async def _move(self, data: bytearray, file: IO[bytes]) -> None:
        def write() -> None:
            check_reserve(self._settings, len(data), urgent=self._urgent)
            file.write(data)
            file.flush()

        await to_thread.run_sync(write, limiter=self._writing)
        data.clear()


async def chunks(
    request: Request, settings: Settings, most: int, advice: str
) -> AsyncIterator[bytes]:
    refusal = f"The request has more than {most:,} bytes. {advice}"
    if int(request.headers.get("content-length", 0)) > most:
        raise TooLargeError(refusal)
    stream, size = request.stream(), 0
    patience = longest = settings.read_timeout_seconds
    while True:
        asked = time.monotonic()
        try:
            async with asyncio.timeout(patience):
                chunk = await anext(stream, None)
        except TimeoutError:
            pace = f"stalled for {longest:g} s, or came at under {SLOWEST_BYTES_A_SECOND:,} bytes/s"
            raise HTTPException(
                408, f"The request's body {pace}.", {"Connection": "close"}
            ) from None
        except ClientDisconnect:
            raise HTTPException(400, "The client left before its request was whole.") from None
        if chunk is None:
            return
        if (size := size + len(chunk)) > most:
            raise TooLargeError(refusal)
        earned = len(chunk) / SLOWEST_BYTES_A_SECOND - (time.monotonic() - asked)
        patience = min(longest, patience + earned)
        yield chunk
