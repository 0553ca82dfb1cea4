"""Starts the service's processes, restarts any that dies, and stops them all together.

They are forked from here once the numerics are imported, so each starts in milliseconds.
"""

import os
import signal
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from redis import Redis

from app.api.access import check_exposure
from app.children import Child
from app.jobs import tenancy
from app.jobs.worker import work
from app.logs import log
from app.processes import embedded
from app.processes.api import serve_api
from app.processes.warm_up import warm_up
from app.service import Service
from app.settings import Settings
from cesim_core.errors import InputError

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
STOP_SECONDS = 5
RESTART_SECONDS = 1  # At least this long between two starts of one role.


@dataclass
class _Role:
    """One of the service's processes, which is started again whenever it dies."""

    name: str
    main: Callable[[], object]
    on_death: Callable[[int | None], object] = lambda exit_code: None
    child: Child | None = None
    started: float = -RESTART_SECONDS

    def keep_running(self) -> None:
        if self.child and self.child.is_alive:
            return
        if time.monotonic() - self.started < RESTART_SECONDS:
            return
        if self.child:
            exit_code = self.child.process.exitcode
            log.error("process died", extra={"role": self.name, "exit": exit_code})
            self.on_death(exit_code)
        self.start()

    def start(self) -> None:
        self.child, self.started = Child(self._run), time.monotonic()
        log.info("process started", extra={"role": self.name, "child": self.child.process.pid})

    def _run(self) -> None:
        os.setpgrp()  # Ctrl-C then reaches the supervisor alone, which stops Redis last.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        self.main()


def serve(settings: Settings, on_start: Callable[[str], object]) -> None:
    """Run the service until a signal stops it. `on_start` is called with its URL."""
    check_exposure(settings)
    # Refuses bad settings here, rather than in each child for ever.
    service = Service.of(settings)
    client = service.jobs.redis
    stopping: list[int] = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda signum, frame: stopping.append(signum))
    embeds = not settings.redis_url
    with tenancy.sharing(settings, embeds_redis=embeds), _listening(settings) as listener:
        server = partial(embedded.become_server, settings)
        redis = _Role("redis", server, partial(embedded.set_damaged_data_aside, settings))
        others = [_Role("api", partial(serve_api, service, listener), _stop_if_misconfigured)]
        others += [
            _Role("worker", partial(_work, service, listener)) for _ in range(settings.workers)
        ]
        try:
            if embeds:
                _start_redis(settings, redis, client, stopping)
            service.jobs.pairing.check_at_start(as_api=True)
            warm_up()
            host, port = listener.getsockname()[:2]
            on_start(f"http://{f'[{host}]' if ':' in host else host}:{port}")
            while not stopping:
                for role in [redis, *others] if embeds else others:
                    role.keep_running()
                if embeds:
                    embedded.keep_writable(settings, client)
                time.sleep(0.1)
        finally:
            _stop(others)
            _stop([redis])


def _stop_if_misconfigured(exit_code: int | None) -> None:
    if exit_code == os.EX_CONFIG:
        raise InputError("The store or Redis belongs to another service. The log says which.")


def _work(service: Service, listener: socket.socket) -> None:
    listener.close()
    work(service.jobs)


def _start_redis(settings: Settings, role: _Role, client: Redis, stopping: list[int]) -> None:
    embedded.prepare(settings)
    role.start()
    while role.child and not (stopping or embedded.keep_writable(settings, client)):
        if not role.child.is_alive:
            if not embedded.set_damaged_data_aside(settings, role.child.process.exitcode):
                folder = settings.data_dir / "redis"
                raise InputError(f"The embedded Redis did not start: see {folder / 'log'}.")
            role.start()
        time.sleep(0.02)


def _stop(roles: list[_Role]) -> None:
    children = [role.child for role in roles if role.child]
    for child in children:
        child.process.terminate()
    deadline = time.monotonic() + STOP_SECONDS
    for child in children:
        child.process.join(max(0, deadline - time.monotonic()))
        child.kill()


def _listening(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    deadline = time.monotonic() + 2  # The children of a killed service take a moment to go.
    while True:
        try:
            listener = socket.create_server(
                (settings.host, settings.port), family=family, backlog=2048
            )
        except OSError as error:
            if time.monotonic() > deadline:
                place = f"{settings.host}:{settings.port}"
                raise InputError(
                    f"Cannot listen on {place}: {error.strerror}. Try another --port."
                ) from None
            time.sleep(0.1)
        else:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return listener
