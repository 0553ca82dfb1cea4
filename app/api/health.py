"""Liveness, readiness and metrics."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from app.api.dependencies import TheService
from app.api.problems import documented
from app.jobs.metrics import Metrics
from app.jobs.registry import DUE, OPEN
from app.jobs.roster import live_workers
from app.jobs.store import probe

probes = APIRouter(tags=["health"])
router = APIRouter(tags=["health"])


@probes.get("/healthz")
async def healthz() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@probes.get("/readyz", responses=documented(503, 507))
def readyz(service: TheService) -> dict[str, str]:
    """Redis answers, the storage takes a write, and a worker is there."""
    workers = live_workers(service.jobs.redis)
    probe(service.jobs.store)
    if not workers:
        raise HTTPException(503, "No worker is running.")
    return {"status": "ready"}


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: TheService) -> Response:
    """In Prometheus's text format."""
    jobs = service.jobs
    gauges = {
        "queue_depth": ("Tasks waiting for a worker", jobs.tasks.rq.count),
        "open_jobs": ("Jobs queued or running", jobs.redis.scard(OPEN)),
        "workers": ("Workers alive", len(live_workers(jobs.redis))),
        "pending_webhooks": ("Jobs with a webhook still to deliver", jobs.redis.zcard(DUE)),
    }
    return Response(generate_latest(Metrics(jobs.redis, gauges)), media_type=CONTENT_TYPE_LATEST)
