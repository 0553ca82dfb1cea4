"""cesim commands as real processes, forked from one that has spent the seconds of importing."""

import fcntl
import multiprocessing
import os
import sys
from contextlib import contextmanager

from app.cli import main

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["app.cli", "app.processes.supervisor", "app.events.watcher"])


@contextmanager
def forked(*arguments, log, settings):
    """Yields the process and its standard output. It has these settings and none of ours."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("CESIM_")}
    ours, theirs = _context.Pipe(duplex=False)
    process = _context.Process(target=_run, args=(arguments, environment | settings, theirs, log))
    process.start()
    theirs.close()
    with ours, open(ours.fileno(), closefd=False) as output:
        try:
            yield process, output
        finally:
            process.terminate()
            process.join()


def _run(arguments, environment, output, log):
    # When the tests end in any way, this pipe closes, and its SIGIO ends the process.
    sentinel = multiprocessing.parent_process().sentinel
    fcntl.fcntl(sentinel, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(sentinel, fcntl.F_SETFL, os.O_ASYNC)
    os.dup2(output.fileno(), 1)
    with log.open("a") as errors:
        os.dup2(errors.fileno(), 2)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["cesim", *arguments]
    main()
