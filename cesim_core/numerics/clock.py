"""How long a stage takes."""

import time
from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def timed(function: Callable[P, T], *arguments: P.args, **keywords: P.kwargs) -> tuple[T, float]:
    """Return the function's result, and the seconds that it took."""
    started = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - started
