"""The routes under /v1/events."""

from functools import partial
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.api import downloads, examples
from app.api.bodies import ChangesBody, OptionsBody, TheIntake, documented_body
from app.api.dependencies import REBUILD_WAIT_SECONDS, EventId, Limit, Search, TheService, Wait
from app.api.problems import documented
from app.api.uploads import Upload
from app.errors import DamagedRecordError
from app.events import sources
from app.events.record import Event
from app.jobs.record import Job
from app.jobs.rerun import Changes
from app.service import Service
from cesim_core.errors import NotFoundError
from cesim_core.mapping.request import JobRequest, Options
from cesim_core.mapping.submission import Submission
from cesim_core.schema import Documented

router = APIRouter(prefix="/v1/events", tags=["events"])

REVISING: dict[int | str, dict[str, Any]] = {
    200: {
        "model": Event,
        "description": "Nothing changed, or the new version ended within the wait",
    },
    **documented(404, 408, 409, 413, 415, 429, 507),
}
_OPTIONS = Options.model_json_schema(ref_template="#/components/schemas/{model}")
del _OPTIONS["$defs"], _OPTIONS["properties"]["origin"]  # JobRequest brings the definitions.
_OPTIONS_CONTENT = {
    "application/json": {
        "schema": _OPTIONS,
        "example": {"ground_motion": {"imts": ["PGA", "SA(1.0)"]}, "realizations": 20},
    }
}
_CHANGES_CONTENT = {
    "application/json": {
        "schema": {
            "type": "object",
            "description": "Any keys of `JobRequest` but `stations`. An object such as `origin` "
            "may be given in part, and null resets a key.",
        },
        "example": {"origin": {"magnitude": 6.1}},
    }
}


class EventPage(Documented):
    events: list[Event]
    next: str | None
    """The path of the next page."""
    damaged: list[str] = []
    """The ids of this page's events whose records cannot be read."""


def _put(event_id: str, service: Service, submission: Submission) -> bool:
    return service.events.put(event_id, submission)


def _add_stations(event_id: str, service: Service, submission: Submission) -> bool:
    return service.events.add_stations(event_id, submission)


def _patch(event_id: str, changes: Changes, service: Service, _: bytes) -> bool:
    return service.events.patch(event_id, changes)


def _fetch(
    event_id: str, name: str | None, options: JobRequest, service: Service, _: bytes
) -> tuple[str, bool]:
    sources.check_options(options, service.settings)
    filed = sources.ask_in_turn(
        sources.configured(service.settings, name),
        event_id,
        lambda source: source.file(service.events, event_id, options),
    )
    return filed.event_id, filed.changed


async def _revised(
    service: Service, event_id: str, changed: bool, wait: float, response: Response
) -> Event:
    event = await get_event(service, event_id, wait)
    pending = event.versions[-1].status in ("queued", "running")
    response.status_code = 202 if changed and (pending or not wait) else 200
    response.headers["Location"] = f"/v1/events/{event.id}"
    return event


@router.put(
    "/{event_id}",
    status_code=202,
    responses=REVISING,
    openapi_extra=documented_body(examples.EVENTS),
)
async def put_event(
    service: TheService,
    intake: TheIntake,
    event_id: EventId,
    wait: Wait,
    request: Request,
    response: Response,
) -> Event:
    """Sets all of an event's inputs, as for a job. A real change makes a new version."""
    changed = await intake.read(request, partial(_put, event_id), urgent=True)
    return await _revised(service, event_id, changed, wait, response)


@router.patch(
    "/{event_id}",
    status_code=202,
    responses=REVISING,
    openapi_extra={"requestBody": {"required": True, "content": _CHANGES_CONTENT}},
)
async def patch_event(
    service: TheService,
    event_id: EventId,
    intake: TheIntake,
    changes: ChangesBody,
    wait: Wait,
    response: Response,
) -> Event:
    """Changes keys of the request, such as the origin or the options, and keeps the files and
    stations. A real change makes a new version."""
    patch = partial(_patch, event_id, changes)
    changed = await intake.readers.run("large event", patch, Upload(b""), event_id)
    return await _revised(service, event_id, changed, wait, response)


@router.post(
    "/{event_id}/stations",
    status_code=202,
    responses=REVISING,
    openapi_extra=documented_body(examples.MORE_STATIONS),
)
async def add_stations(
    service: TheService,
    event_id: EventId,
    intake: TheIntake,
    wait: Wait,
    request: Request,
    response: Response,
) -> Event:
    """Adds stations, listed or in files. One with a known id and place replaces the old reading."""
    changed = await intake.read(request, partial(_add_stations, event_id), urgent=True)
    return await _revised(service, event_id, changed, wait, response)


_FETCHING: dict[str, Any] = {
    "status_code": 202,
    "responses": REVISING | documented(502),
    "openapi_extra": {"requestBody": {"required": False, "content": _OPTIONS_CONTENT}},
}


@router.post("/{event_id}/fetch", **_FETCHING)
async def fetch_event(
    service: TheService,
    event_id: EventId,
    intake: TheIntake,
    options: OptionsBody,
    wait: Wait,
    response: Response,
    source: Annotated[
        str | None, Query(description=f"Ask only this one of {', '.join(sources.SOURCES)}.")
    ] = None,
) -> Event:
    """Takes the event's origin and stations from the first source that has this id: the watched
    folder, the FDSN service and then USGS, as far as they are set up. The reply's `id` may be
    another of the event's ids. 404: no source has it. 409: its source has deleted it. 502: a source
    failed; try again."""
    fetch = partial(_fetch, event_id, source, options)
    filed_as, changed = await intake.readers.run("fetch", fetch, Upload(b""), event_id)
    return await _revised(service, filed_as, changed, wait, response)


@router.post("/{event_id}/usgs", **_FETCHING)
async def fetch_from_usgs(
    service: TheService,
    event_id: EventId,
    intake: TheIntake,
    options: OptionsBody,
    wait: Wait,
    response: Response,
) -> Event:
    """Does what `/fetch` does, with the preferred ShakeMap from USGS alone. An event without a
    ShakeMap gets 404."""
    return await fetch_event(service, event_id, intake, options, wait, response, "usgs")


@router.get("")
def list_events(
    service: TheService,
    limit: Limit = 20,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    search: Search = "",
) -> EventPage:
    """Lists the events, the most recently changed first. `search` looks in their ids and
    descriptions."""
    service.jobs.index.require_whole("events", REBUILD_WAIT_SECONDS)
    ids = service.events.records.page(limit + 1, offset, search)
    page = EventPage(events=[], next=None)
    for event_id in ids[:limit]:
        try:
            page.events.append(service.events.get(event_id))
        except DamagedRecordError:
            page.damaged.append(event_id)
        except NotFoundError:
            continue
    if len(ids) > limit:
        terms = {"limit": limit, "offset": offset + limit} | ({"search": search} if search else {})
        page.next = f"/v1/events?{urlencode(terms)}"
    return page


@router.get("/{event_id}", responses=documented(404, 409))
async def get_event(service: TheService, event_id: EventId, wait: Wait) -> Event:
    """The event and its versions. `Prefer: wait` waits for the version that is the newest now."""
    event = await run_in_threadpool(service.events.get, event_id)
    if wait:
        await service.endings.wait(event.versions[-1].job, wait)
        event = await run_in_threadpool(service.events.get, event_id)
    return event


@router.delete("/{event_id}", status_code=204, responses=documented(404))
def delete_event(service: TheService, event_id: EventId) -> None:
    """Removes the event and the jobs of all its versions."""
    service.events.remove(event_id)


@router.get("/{event_id}/latest", responses=documented(404, 409))
def get_latest(service: TheService, event_id: EventId) -> Job:
    """The job of the newest version that has succeeded."""
    return service.events.annotated(service.events.latest(event_id))


_LATEST_OUTPUT = "/{event_id}/latest/outputs/{name}"


@router.get(_LATEST_OUTPUT, response_class=Response, responses=downloads.RESPONSES)
@router.head(_LATEST_OUTPUT, response_class=Response, responses=downloads.RESPONSES)
def get_latest_output(
    service: TheService, event_id: EventId, name: str, request: Request
) -> Response:
    """A file of the latest map. Read further files, or ranges, from its `Content-Location`."""
    job = service.events.latest(event_id)
    response = downloads.download(request, service, job, name)
    response.headers["Content-Location"] = job.outputs[name]
    return response
