"""What the stand-ins for sources of earthquakes share: a log of requests, and faults."""

import time
from abc import ABC, abstractmethod
from contextlib import contextmanager

from tests.service import local_server, until


class StandIn(ABC):
    """`faults` maps a piece of a path to the reply that it gets, or to a function that gives it.

    A reply is a status, headers and a body. `requests` has the time and the path of each request.
    """

    def __init__(self):
        self.url, self.faults, self.requests = "", {}, []

    @classmethod
    @contextmanager
    def running(cls):
        """Yield a new one that listens on loopback."""
        stand_in = cls()
        with local_server(stand_in._answer) as stand_in.url:
            yield stand_in

    @abstractmethod
    def reply_to(self, path):
        """Return the reply to a request that meets no fault."""

    def count(self, piece):
        return sum(piece in path for _, path in self.requests)

    def await_more(self, piece, number):
        """Wait for so many more requests with this piece in their path."""
        enough = self.count(piece) + number
        until(lambda: self.count(piece) >= enough)

    def ask_for_pause(self, piece, seconds):
        """Answer the next request with this piece with 429. Return a list that gets its time."""
        times = []

        def refuse():
            del self.faults[piece]
            times.append(time.monotonic())
            return 429, {"Retry-After": seconds}, b""

        self.faults[piece] = refuse
        return times

    def _answer(self, path, headers, body):
        self.requests.append((time.monotonic(), path))
        for piece, fault in list(self.faults.items()):
            if piece in path:
                return fault() if callable(fault) else fault
        return self.reply_to(path)
