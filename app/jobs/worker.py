"""A worker's loop: it takes tasks from the queue, and sweeps for lost work between them."""

import gc
import secrets
import signal
import time
from contextlib import closing, suppress
from functools import partial

from redis import RedisError

from app.errors import WrongServiceError
from app.jobs import roster, tenancy
from app.jobs.janitor import Janitor
from app.jobs.overseer import Overseer
from app.jobs.registry import Jobs
from app.logs import log

WAIT_SECONDS = 0.2  # For a task. An idle worker notices a signal only between two waits.
SWEEP_SECONDS = 1.0
RECONNECT_SECONDS = 1.0


def work(jobs: Jobs) -> None:
    """Run tasks until SIGINT or SIGTERM, or until the store or Redis proves to be another's."""
    jobs.settings.data_dir.mkdir(parents=True, exist_ok=True)  # For its scratch files.
    gc.freeze()  # Collecting in a forked process would copy every page that holds an object.
    name, janitor, sweep_at = secrets.token_hex(8), Janitor(jobs), 0.0
    announce = partial(roster.announce, jobs.redis, name)
    # A Redis that has come back with older data may offer the task of a job that has ended since.
    with (
        tenancy.joined(jobs),
        closing(Overseer(jobs, janitor.restore_indexes)) as overseer,
    ):
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: overseer.stop())
        while not overseer.stopping:
            try:
                if time.monotonic() >= sweep_at:
                    announce()
                    janitor.sweep()
                    sweep_at = time.monotonic() + SWEEP_SECONDS
                if task := jobs.tasks.take(WAIT_SECONDS):
                    overseer.run(task, announce)
            except RedisError as error:
                log.warning("worker waits for Redis", extra={"error": str(error)})
                time.sleep(RECONNECT_SECONDS)
            except WrongServiceError:
                raise
            except OSError as error:
                log.warning("worker waits for the store", extra={"error": str(error)})
                time.sleep(RECONNECT_SECONDS)
        with suppress(RedisError):
            roster.withdraw(jobs.redis, name)
