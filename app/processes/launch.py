"""A private service on a free port of loopback, for the demo, the tests and the benchmarks."""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from app.processes.children import die_with_parent


@contextmanager
def launched(
    *arguments: str, log: Path, settings: Mapping[str, str]
) -> Iterator[subprocess.Popen[str]]:
    """Runs a cesim command with these environment variables and none of the caller's settings."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("CESIM_")}
    with (
        log.open("a") as errors,
        subprocess.Popen(
            [sys.executable, "-P", "-m", "app", *arguments],  # -P: the user may have an `app` too.
            env=environment | dict(settings),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            preexec_fn=partial(die_with_parent, os.getpid()),
        ) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()


def announced_url(process: subprocess.Popen[str], log: Path) -> str:
    """Waits until `cesim serve` listens."""
    assert process.stdout
    for word in process.stdout.readline().split():
        if word.startswith("http://"):
            return word
    raise OSError(f"The service did not start:\n{log.read_text()[-2000:]}")
