"""Forks children for a process that has threads, and so cannot safely fork any itself."""

import multiprocessing
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait

from app.children import Child


class ForkServer(Child):
    """A process that forks children on request. Make it before any thread starts.

    Its children run `main`, without the `unwanted` sockets.
    """

    def __init__(
        self, main: Callable[[Connection], None], unwanted: Sequence[socket.socket]
    ) -> None:
        self._requests, theirs = socket.socketpair()
        with theirs:
            super().__init__(partial(_serve, main, theirs, [*unwanted, self._requests]))

    def fork(self) -> Connection:
        """Return a pipe to a new child. When the child dies, its exit code is the last message."""
        ours, theirs = multiprocessing.Pipe()
        with theirs:
            socket.send_fds(self._requests, [b"."], [theirs.fileno()])
        return ours


def _serve(
    main: Callable[[Connection], None], requests: socket.socket, unwanted: list[socket.socket]
) -> None:
    for inherited in unwanted:
        inherited.close()
    pipes: dict[Child, Connection] = {}

    def run(pipe: Connection) -> None:
        for other in pipes.values():
            other.close()
        main(pipe)

    while True:
        ready = wait([requests, *(child.process.sentinel for child in pipes)])
        for dead in [child for child in pipes if child.process.sentinel in ready]:
            dead.process.join()
            with pipes.pop(dead) as pipe, suppress(OSError):
                pipe.send(dead.process.exitcode)
            dead.process.close()
        if requests in ready:
            if not (descriptors := socket.recv_fds(requests, 1, 1)[1]):
                return  # The parent has gone, on a system that does not kill its children for it.
            pipe = Connection(descriptors[0])
            pipes[Child(partial(run, pipe))] = pipe
