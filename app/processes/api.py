"""The API's process. It drops connections that stall, and ends itself if it cannot serve."""

import asyncio
import resource
import socket
from contextlib import suppress

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from app.api.bodies import Intake
from app.api.health import why_unhealthy
from app.api.readers import Readers
from app.api.server import create_app
from app.api.uploads import Uploads
from app.children import share_one_heap
from app.logs import log
from app.service import Service

UNHEALTHY_SECONDS = 3
UNREAD_REPLY_SECONDS = 300
OPEN_FILES = 2**16  # Each upload takes two, and systems often start at 1,024.


def serve_api(service: Service, listener: socket.socket) -> None:
    settings = service.settings
    share_one_heap()
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, OPEN_FILES)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # Each connection inherits it.
        listener.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, UNREAD_REPLY_SECONDS * 1000
        )
    readers = Readers(service, listener)
    try:
        app = create_app(service)
        uploads = {urgent: Uploads(settings, urgent=urgent) for urgent in (False, True)}
        app.state.intake = Intake(readers, uploads)
        config = uvicorn.Config(
            app,
            http=_protocol(settings.read_timeout_seconds),
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=1,
            timeout_keep_alive=65,  # Longer than clients keep an idle connection.
        )
        _Server(config, readers).run([listener])
    finally:
        readers.forks.kill()


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, readers: Readers) -> None:
        super().__init__(config)
        self._readers, self._unhealthy_seconds = readers, 0

    async def on_tick(self, counter: int) -> bool:
        """Return whether to stop. uvicorn asks ten times a second."""
        if counter % 10 == 0:
            cause = why_unhealthy(self._readers)
            self._unhealthy_seconds = self._unhealthy_seconds + 1 if cause else 0
            if self._unhealthy_seconds >= UNHEALTHY_SECONDS:
                log.error("api cannot serve", extra={"cause": cause})
                return True
        return await super().on_tick(counter)


def _protocol(seconds: float) -> type[H11Protocol]:
    class TimedProtocol(H11Protocol):
        """Closes a connection that stalls in its headers, or in the rest of a refused body."""

        _timer: asyncio.TimerHandle | None = None

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            self._time(running=True)

        def data_received(self, data: bytes) -> None:
            super().data_received(data)
            self._time(running=self.cycle is None or self.cycle.response_complete)

        def connection_lost(self, exc: Exception | None) -> None:
            super().connection_lost(exc)
            self._time(running=False)

        def _time(self, *, running: bool) -> None:
            if running:
                self._timer = self._timer or self.loop.call_later(seconds, self.transport.close)
            elif self._timer:
                self._timer.cancel()
                self._timer = None

    return TimedProtocol
