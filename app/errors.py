"""The service's own errors, and the one table from errors to problem documents."""

import errno
from http import HTTPStatus

from redis import OutOfMemoryError, RedisError

from cesim_core.errors import InputError, NotFoundError, TooLargeError
from cesim_core.mapping.request import InvalidRequestError
from cesim_core.schema import Documented


class Fault(Documented):
    field: str
    detail: str


class Problem(Documented):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[Fault] = []
    """The request keys or file parts at fault."""


class ConflictError(Exception):
    pass


class QueueFullError(Exception):
    pass


class DamagedRecordError(NotFoundError):
    """A stored record cannot be read. To all that merely pass by, it counts as missing."""


class LockLapsedError(RedisError):
    """A write was refused, because its lock had lapsed or another process had written first."""


class RebuildingError(Exception):
    """The answer needs an index that is still being rebuilt from the store."""


class WrongServiceError(OSError):
    """This process's store and Redis do not belong to one service."""


class ProblemError(Exception):
    """An error that another process has already turned into a problem document."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.detail)
        self.problem = problem


class UpstreamError(Exception):
    """A source of earthquakes failed, in a way that may pass. It may ask for `pause_seconds`."""

    def __init__(self, message: str, pause_seconds: float = 0) -> None:
        super().__init__(message)
        self.pause_seconds = pause_seconds


STATUSES: dict[type[Exception], int] = {
    TooLargeError: 413,
    InputError: 422,
    DamagedRecordError: 409,
    NotFoundError: 404,
    ConflictError: 409,
    QueueFullError: 429,
    UpstreamError: 502,
    RebuildingError: 503,
    RedisError: 503,
    OSError: 503,
}


def refuses_writes(error: RedisError) -> bool:
    """Return whether Redis answered, but lacks the memory or disk to take a write."""
    return isinstance(error, OutOfMemoryError) or "MISCONF" in str(error)


def problem(status: int, detail: str) -> Problem:
    return Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)


def problem_of(error: Exception) -> Problem:
    if isinstance(error, ProblemError):
        return error.problem
    status = next((code for kind, code in STATUSES.items() if isinstance(error, kind)), 500)
    if isinstance(error, OutOfMemoryError):
        return problem(507, "Redis is out of memory. The operator can raise its maxmemory.")
    if isinstance(error, RedisError) and refuses_writes(error):
        return problem(507, "The disk is full, or failing: Redis cannot write to it.")
    if isinstance(error, LockLapsedError):
        return problem(status, "The change was held up for too long, and was not made. Try again.")
    if isinstance(error, WrongServiceError):
        return problem(status, str(error))
    if isinstance(error, RedisError):
        return problem(status, "Redis is not available. Try again shortly.")
    if isinstance(error, OSError):
        cause = error.strerror or str(error)  # Without the server's paths.
        if full := {errno.ENOSPC: "disk", errno.EDQUOT: "store"}.get(error.errno or 0):
            return problem(507, f"The {full} is full. {cause}.")
        return problem(status, f"The storage is not available: {cause}.")
    if isinstance(error, MemoryError):
        return problem(500, "The job ran out of memory. Use fewer cells or stations.")
    if status == 500:
        return problem(500, f"An internal error ({type(error).__name__}). The log has the details.")
    result = problem(status, str(error))
    if isinstance(error, InvalidRequestError):
        result.errors = [Fault(field=field, detail=detail) for field, detail in error.faults]
    elif isinstance(error, InputError) and error.field:
        result.errors = [Fault(field=error.field, detail=str(error))]
    return result
