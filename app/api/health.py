"""Liveness, readiness and metrics."""

import mmap
import os
import threading

from anyio import move_on_after, to_thread
from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from app.api.bodies import TheIntake
from app.api.dependencies import REBUILD_WAIT_SECONDS, TheService
from app.api.problems import documented
from app.api.readers import Readers
from app.events.watch_metrics import WatchMetrics
from app.jobs import disk
from app.jobs.index import DUE, OPEN
from app.jobs.metrics import Metrics
from app.jobs.roster import live_workers
from app.jobs.store import probe
from app.jobs.tasks import QUEUES

SPARE_BYTES = 2**25  # Several threads' stacks, or chunks of a download.
TURN_SECONDS = 10

probes = APIRouter(tags=["health"])
router = APIRouter(tags=["health"])


def why_unhealthy(readers: Readers) -> str | None:
    """Return why this process cannot serve and must be replaced, or None."""
    if not readers.forks.is_alive:
        return "The process that starts the readers of uploads has died."
    try:
        mmap.mmap(-1, SPARE_BYTES, mmap.MAP_PRIVATE).close()
        os.close(os.open(os.devnull, os.O_RDONLY))
        threading.Thread().start()
    except (OSError, MemoryError, RuntimeError) as error:
        return f"The API has run out of memory, threads or open files: {error}."
    return None


@probes.get("/healthz", responses=documented(503))
async def healthz(intake: TheIntake) -> dict[str, str]:
    """Checks that the process has the memory, threads and readers for a request."""
    if cause := why_unhealthy(intake.readers):
        raise HTTPException(503, cause)
    with move_on_after(TURN_SECONDS):
        await to_thread.run_sync(int, abandon_on_cancel=True)
        return {"status": "ok"}
    raise HTTPException(503, f"No thread has been free for {TURN_SECONDS} s.")


@probes.get("/readyz", responses=documented(503, 507))
def readyz(service: TheService) -> dict[str, str]:
    """Checks that Redis has all the jobs, the storage takes a write, and a worker is running."""
    disk.check_reserve(service.settings, urgent=True)
    workers = live_workers(service.jobs.redis)
    probe(service.jobs.store)
    service.jobs.index.require_whole("jobs", REBUILD_WAIT_SECONDS)
    if not workers:
        raise HTTPException(503, "No worker is running.")
    return {"status": "ready"}


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: TheService, intake: TheIntake) -> Response:
    """The service's metrics, in Prometheus's text format."""
    jobs = service.jobs
    gauges = {
        "queue_depth": ("Tasks waiting for a worker", sum(map(jobs.redis.llen, QUEUES))),
        "open_jobs": ("Jobs queued or running", jobs.redis.scard(OPEN)),
        "workers": ("Workers alive", len(live_workers(jobs.redis))),
        "pending_webhooks": ("Jobs with a webhook still to deliver", jobs.redis.zcard(DUE)),
        "uploads": (
            "Uploads being received or read",
            sum(u.count for u in intake.uploads.values()),
        ),
        "disk_free_bytes": ("Free on the data folder's disk", disk.free_bytes(service.settings)),
        "disk_reserve_bytes": (
            "Below this, jobs are refused",
            disk.reserve_bytes(service.settings),
        ),
        "store_bytes": ("The size of all jobs in the store", jobs.index.stored_bytes()),
    }
    text = generate_latest(Metrics(jobs.redis, gauges)) + generate_latest(WatchMetrics(jobs.redis))
    return Response(text, media_type=CONTENT_TYPE_LATEST)
