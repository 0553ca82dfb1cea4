"""What a worker's runner does for each task."""

import errno
import itertools
import json
import math
import os
import resource
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Literal

from redis import RedisError

from app.errors import DamagedRecordError, Problem, problem, problem_of
from app.jobs.cache import RedisCache
from app.jobs.disk import check_reserve
from app.jobs.inputs import load_inputs
from app.jobs.record import Job, now
from app.jobs.registry import Jobs
from app.jobs.store import flushing, probe, read
from app.jobs.tasks import Task
from app.logs import log
from cesim_core.errors import InputError, NotFoundError
from cesim_core.mapping.job import Mapped, estimates_of, map_plan
from cesim_core.mapping.outputs.room import SPARE_BYTES
from cesim_core.mapping.outputs.writing import write_part
from cesim_core.mapping.plan import make_plan
from cesim_core.mapping.report import Report
from cesim_core.numerics.threads import in_parallel
from cesim_core.priors.estimates import Estimates
from cesim_core.version import __version__

MAX_PARTS = 256
PART_VALUES = 10**9
UPLOADS = 4  # At once, since each mostly waits for the disk or the network.
REDIS_PATIENCE_SECONDS = 60
STORE_PAUSE_SECONDS = 1


class _Split(Estimates):
    format_version: Literal[3] = 3
    release: str = __version__
    starts: list[int]  # Each part's first realization, and then their number.


def scratch_of(jobs: Jobs, task: Task) -> Path:
    return jobs.settings.data_dir / "scratch" / task.ticket


def perform(jobs: Jobs, task: Task) -> None:
    def start(job: Job) -> None:
        jobs.tasks.save(replace(task, started=True))
        job.status, job.started_at = "running", job.started_at or now()

    if not while_current(jobs, task, start):
        return
    log.info("task started", extra={"job": task.job, "task": task.name, "worker": os.getppid()})
    scratch = scratch_of(jobs, task)
    try:
        check_reserve(jobs.settings, urgent=task.urgent)
        scratch.mkdir(parents=True)
        _work(jobs, task, scratch)
    except RedisError:
        raise
    except Exception as error:
        # The files of a task that was cancelled may be cleared away before it is stopped.
        cleared = not scratch.exists() and _is_over(jobs, task)
        if not (cleared or isinstance(error, InputError)):
            log.exception("task failed", extra={"job": task.job, "task": task.name})
        # GDAL does not say why a write failed.
        if isinstance(error, OSError) and not error.errno and _is_full(scratch):
            error = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        shutil.rmtree(scratch, ignore_errors=True)  # First, since the disk may be full.
        if isinstance(error, ConnectionError):
            retry(jobs, task, None if _waited_for_store(jobs) else str(error))
        else:
            fail(jobs, task, problem_of(error))


def while_current(jobs: Jobs, task: Task, change: Callable[[Job], None]) -> bool:
    """Change the job and return True, unless it has ended or another worker has the task."""
    deadline = time.monotonic() + REDIS_PATIENCE_SECONDS
    while True:
        try:
            with jobs.editing(task.job) as job:
                if current := not job.ended and jobs.tasks.is_current(task):
                    change(job)
            return current
        except NotFoundError:
            return False
        except RedisError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.25)


def fail(jobs: Jobs, task: Task, error: Problem) -> None:
    if while_current(jobs, task, lambda job: jobs.end(job, "failed", error)):
        discard_outputs(jobs, task.job)


def retry(jobs: Jobs, task: Task, cause: str | None) -> None:
    """Queue a task again. `cause` is why its worker died, or None if that is not to count."""
    deaths = task.deaths if cause is None else task.deaths + 1
    if deaths >= jobs.settings.job_tries:
        detail = f"The job was given up after {deaths} tries. The last ended so: {cause}"
        return fail(jobs, task, problem(500, detail))

    def requeue(job: Job) -> None:
        if any(other.ticket == task.ticket and other.started for other in jobs.tasks.of(job.id)):
            job.restarts += 1
        if cause is not None:
            job.retries += 1
        if task.name == "run":
            job.status = "queued"
        jobs.tasks.queue(job, task.name, deaths=deaths, first=True)
        log.warning("task requeued", extra={"job": task.job, "task": task.name, "cause": cause})

    while_current(jobs, task, requeue)
    return None


def discard_outputs(jobs: Jobs, job_id: str) -> None:
    """Remove what a job that ended badly, or was removed, has left in the store."""
    try:
        job = jobs.get(job_id)
    except DamagedRecordError:
        return None
    except NotFoundError:
        return jobs.store.delete(f"jobs/{job_id}")
    if job.ended:
        jobs.store.delete(f"jobs/{job_id}/parts")
    if job.ended and job.status != "succeeded":
        jobs.store.delete(f"jobs/{job_id}/outputs")
    return jobs.measure(job_id)


def _work(jobs: Jobs, task: Task, scratch: Path) -> None:
    settings, store, folder = jobs.settings, jobs.store, f"jobs/{task.job}"
    plan = make_plan(load_inputs(store, folder, settings.limits), settings.limits)
    count = plan.options.realizations

    def progress(done: float, share: float = 1.0) -> None:
        with suppress(RedisError):
            jobs.tasks.report(task, share * done)

    def mapped(estimates: Estimates | None = None) -> Mapped:
        return map_plan(plan, estimates, RedisCache(jobs.redis, settings), settings.threads)

    def finish(whole: Mapped, parts: Iterator[IO[bytes]] | None = None) -> None:
        with nullcontext() if settings.store_url else flushing(scratch):
            report = whole.write(scratch, parts, progress)
        _succeed(jobs, task, scratch, report)

    if task.name == "run":
        # The embedded Redis means one machine, where parts would only repeat the setup.
        size = settings.part_values or (PART_VALUES if settings.redis_url else math.inf)
        parts = min(math.ceil(plan.values / size), count, MAX_PARTS)
        if parts <= 1:
            return finish(mapped())
        # Fitted once, so that every part has the very same model.
        starts = [count * k // parts for k in range(parts + 1)]
        split = _Split(**dict(estimates_of(plan, settings.threads)), starts=starts)
        store.write(f"{folder}/parts/split.json", split.model_dump_json().encode())
        return _follow(jobs, task, [f"part-{k}" for k in range(parts)])

    text = read(store, f"{folder}/parts/split.json")
    if json.loads(text).get("release") != __version__:  # Its parts may follow another model.
        return _start_over(jobs, task)
    split = _Split.model_validate_json(text)
    ranges = {f"part-{k}": range(*ends) for k, ends in enumerate(itertools.pairwise(split.starts))}
    if task.name in ranges:
        numbers = ranges[task.name]
        tell = partial(progress, share=len(numbers) / count)
        write_part(scratch / "part", mapped(split).maps, numbers, tell)
        store.publish(f"{folder}/parts/{task.name}", scratch / "part")
        return _follow(jobs, task, [])
    if lost := [name for name in ranges if not _exists(jobs, f"{folder}/parts/{name}")]:
        return _follow(jobs, task, lost)

    def files() -> Iterator[IO[bytes]]:
        for name in ranges:
            with store.open(f"{folder}/parts/{name}") as file:
                yield file

    return finish(mapped(split), files())


def _follow(jobs: Jobs, task: Task, names: list[str]) -> None:
    """End a task and queue the named ones, or else `merge` if it was the last part."""

    def advance(job: Job) -> None:
        last = not names and len(jobs.tasks.of(job.id)) == 1
        for name in ["merge"] if last else names:
            jobs.tasks.queue(job, name, first=last)
        jobs.tasks.done(task)

    while_current(jobs, task, advance)


def _start_over(jobs: Jobs, task: Task) -> None:
    def requeue(job: Job) -> None:
        job.status, job.restarts = "queued", job.restarts + 1
        jobs.tasks.forget(job.id)
        jobs.tasks.queue(job, "run", first=True)

    while_current(jobs, task, requeue)


def _succeed(jobs: Jobs, task: Task, scratch: Path, report: Report) -> None:
    started, names = time.perf_counter(), sorted(path.name for path in scratch.iterdir())
    folder = f"jobs/{task.job}/outputs"
    with suppress(RedisError):  # The work is not lost for want of its accounting.
        jobs.take_room(task.job, sum((scratch / name).stat().st_size for name in names))
    in_parallel(lambda name: jobs.store.publish(f"{folder}/{name}", scratch / name), names, UPLOADS)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    memory = {"peak_memory_bytes": peak * (1 if sys.platform == "darwin" else 1024)}
    own = {
        "diagnostics": report.diagnostics.model_copy(update=memory),
        "timings": report.timings | {"storing": round(time.perf_counter() - started, 4)},
    }

    def finish(job: Job) -> None:
        for key, value in (dict(report) | own).items():
            setattr(job, key, value)
        job.outputs = {name: f"/v1/jobs/{job.id}/outputs/{name}" for name in names}
        jobs.end(job, "succeeded")

    while_current(jobs, task, finish)


def _waited_for_store(jobs: Jobs) -> bool:
    """Return whether the store is away, which is no task's fault, and pause briefly if so."""
    try:
        probe(jobs.store)
    except OSError:
        time.sleep(STORE_PAUSE_SECONDS)
        return True
    return False


def _is_over(jobs: Jobs, task: Task) -> bool:
    with suppress(RedisError):
        return not jobs.tasks.is_current(task)
    return False


def _is_full(folder: Path) -> bool:
    return folder.exists() and shutil.disk_usage(folder).free < SPARE_BYTES


def _exists(jobs: Jobs, key: str) -> bool:
    try:
        with jobs.store.open(key):
            return True
    except FileNotFoundError:
        return False
