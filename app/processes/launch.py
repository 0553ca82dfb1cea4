"""A private service on a free port of loopback, for the demo."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from app.children import die_with_parent


@contextmanager
def private_service(folder: Path) -> Iterator[str]:
    """Start a service with the default settings, whatever the caller's are, and yield its URL."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("CESIM_")}
    command = [sys.executable, "-P", "-m", "app"]  # -P: the user may have an `app` too.
    with (
        (folder / "log").open("a") as errors,
        subprocess.Popen(
            [*command, "serve", "--port", "0", "--data-dir", folder],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            preexec_fn=partial(die_with_parent, os.getpid()),
        ) as process,
    ):
        try:
            assert process.stdout
            yield announced_url(process.stdout, folder / "log")
        finally:
            process.terminate()


def announced_url(output: IO[str], log: Path) -> str:
    """Return the URL that `cesim serve` prints once it listens."""
    for word in output.readline().split():
        if word.startswith("http://"):
            return word
    raise OSError(f"The service did not start:\n{log.read_text()[-2000:]}")
