"""The routes under /v1/jobs."""

from contextlib import suppress
from functools import partial
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from redis import RedisError

from app.api import downloads, examples
from app.api.bodies import ChangesBody, TheIntake, documented_body
from app.api.dependencies import REBUILD_WAIT_SECONDS, JobId, Limit, Search, TheService, Wait
from app.api.problems import documented
from app.api.uploads import Upload
from app.errors import DamagedRecordError, refuses_writes
from app.jobs.index import Selection
from app.jobs.record import ID_PATTERN, Job, Status
from app.jobs.recovery import catch_up
from app.jobs.rerun import Changes, revised
from app.jobs.steps import discard_outputs
from app.service import Service
from cesim_core.errors import NotFoundError
from cesim_core.schema import Documented

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_CHANGES = {
    "application/json": {
        "schema": {"$ref": "#/components/schemas/JobRequest"},
        "example": {"station_file": {"felt_reports": True}},
    }
}


class JobPage(Documented):
    jobs: list[Job]
    next: str | None
    """The path of the next page."""
    damaged: list[str] = []
    """The ids of this page's jobs whose records cannot be read."""


_ACCEPTING: dict[int | str, dict[str, Any]] = {
    200: {"model": Job, "description": "It ended within the wait"},
    **documented(408, 413, 415, 429, 507),
}


@router.post(
    "", status_code=202, responses=_ACCEPTING, openapi_extra=documented_body(examples.JOBS)
)
async def submit_job(
    service: TheService,
    intake: TheIntake,
    request: Request,
    wait: Wait,
    response: Response,
    idempotency_key: Annotated[
        str, Header(max_length=255, description="Within a day, a retry with it gets the same job.")
    ] = "",
) -> Job:
    """Checks a request and queues it."""
    if idempotency_key:
        await run_in_threadpool(service.jobs.index.require_whole, "jobs", REBUILD_WAIT_SECONDS)
    submit = partial(Service.submit, idempotency_key=idempotency_key or None)
    job = await intake.read(request, submit, urgent=False)
    return await _accepted(service, job, wait, response)


@router.post(
    "/{job_id}/rerun",
    status_code=202,
    responses=_ACCEPTING | documented(404, 409),
    openapi_extra={"requestBody": {"required": False, "content": _CHANGES}},
)
async def rerun_job(
    service: TheService,
    job_id: JobId,
    intake: TheIntake,
    changes: ChangesBody,
    wait: Wait,
    response: Response,
) -> Job:
    """Queues a new job with this one's files, request and seed, but not its webhook. The body's
    keys replace the request's, within its objects too. The new job belongs to no event."""
    rerun = partial(_rerun, job_id, changes)
    job = await intake.readers.run("large job", rerun, Upload(b""), None)
    return await _accepted(service, job, wait, response)


def _rerun(job_id: str, changes: Changes, service: Service, _: bytes) -> Job:
    return service.submit(revised(service.jobs, job_id, changes), None)


async def _accepted(service: Service, job: Job, wait: float, response: Response) -> Job:
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    if wait:
        with suppress(
            RedisError, OSError
        ):  # The job is accepted, and the client must learn its id.
            job = await get_job(service, job.id, wait)
        response.status_code = 200 if job.ended else 202
    return job


@router.get("")
def list_jobs(
    service: TheService,
    limit: Limit = 20,
    before: Annotated[str | None, Query(pattern=ID_PATTERN, description="A job's id")] = None,
    status: Annotated[list[Status], Query(description="Repeat it for several")] = [],  # noqa: B006
    label: Annotated[str | None, Query(max_length=200, description="The whole label")] = None,
    search: Search = "",
) -> JobPage:
    """Lists the jobs, the newest first. `search` looks in their ids, labels, events, earthquakes
    and files' names."""
    service.jobs.index.require_whole("jobs", REBUILD_WAIT_SECONDS)
    ids = service.jobs.page(limit + 1, before, Selection(status, label, search=search))
    page = JobPage(jobs=[], next=None)
    for job_id in ids[:limit]:
        try:
            job = service.job(job_id)
        except DamagedRecordError:
            page.damaged.append(job_id)
        except NotFoundError:
            continue
        else:
            if not status or job.status in status:  # It may have moved on.
                page.jobs.append(job)
    if len(ids) > limit:
        terms = {"limit": limit, "before": ids[limit - 1], "status": status}
        terms |= {"label": label, "search": search or None}
        given = {key: value for key, value in terms.items() if value is not None}
        page.next = f"/v1/jobs?{urlencode(given, doseq=True)}"
    return page


@router.get("/{job_id}", responses=documented(404, 409))
async def get_job(service: TheService, job_id: JobId, wait: Wait) -> Job:
    await service.endings.wait(job_id, wait)
    return await run_in_threadpool(_current_job, service, job_id)


def _current_job(service: Service, job_id: str) -> Job:
    if not service.jobs.index.is_whole("jobs"):  # Redis may have come back with older data.
        catch_up(service.jobs, job_id)
    return service.job(job_id)


@router.post("/{job_id}/cancel", responses=documented(404, 409, 507))
def cancel_job(service: TheService, job_id: JobId) -> Job:
    """Cancels the job, and never removes it. One that has ended is returned as it is."""
    service.jobs.cancel(job_id)
    discard_outputs(service.jobs, job_id)
    return service.job(job_id)


@router.delete(
    "/{job_id}", response_model=Job, responses={204: {"description": "Removed"}, **documented(404)}
)
def delete_job(service: TheService, job_id: JobId) -> Job | Response:
    """Cancels a job that has not ended. Removes one that has, with its files."""
    try:
        has_ended = service.jobs.get(job_id).ended
    except DamagedRecordError:
        has_ended = True
    if has_ended:
        service.jobs.remove(job_id)
        return Response(status_code=204)
    try:
        job = service.jobs.cancel(job_id)
    except RedisError as error:
        if not refuses_writes(error):
            raise
        service.jobs.remove(job_id)  # Its end cannot be recorded, and it must still stop.
        return Response(status_code=204)
    discard_outputs(service.jobs, job_id)
    return job


@router.get("/{job_id}/outputs/{name}", response_class=Response, responses=downloads.RESPONSES)
@router.head("/{job_id}/outputs/{name}", response_class=Response, responses=downloads.RESPONSES)
def get_output(service: TheService, job_id: JobId, name: str, request: Request) -> Response:
    """One of the job's files. It has `ETag` and `Range`, so GDAL and QGIS can open the URL."""
    return downloads.download(request, service, service.jobs.get(job_id), name)
