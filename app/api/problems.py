"""Every error as an RFC 9457 problem document."""

import re
from typing import Any
from urllib.parse import unquote

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import compile_path

from app.errors import STATUSES, Problem, ProblemError, problem, problem_of
from app.events import record as events
from app.logs import described, log
from cesim_core.errors import InputError
from cesim_core.mapping.request import InvalidRequestError, faults

MEDIA_TYPE = "application/problem+json"
RETRY_AFTER_SECONDS = {429: 10, 503: 2}
EVENT_ID_RULE = (
    "An event's id has 1 to 100 characters: ASCII letters, digits, `_`, `.` and `-`, "
    "with a letter or digit first."
)


def reply(document: Problem, headers: Any = None) -> Response:
    response = Response(document.model_dump_json(), document.status, headers, MEDIA_TYPE)
    if document.status in RETRY_AFTER_SECONDS:
        response.headers["Retry-After"] = str(RETRY_AFTER_SECONDS[document.status])
    return response


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {s: {"description": problem(s, "").title, "content": content} for s in statuses}


def handle_errors(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        unrouted = isinstance(error, HTTPException) and error.status_code in (404, 405)
        if (unrouted or isinstance(error, RequestValidationError)) and _has_bad_event_id(request):
            error = InputError(EVENT_ID_RULE, "event_id")
        if isinstance(error, HTTPException):
            headers = dict(error.headers or {})
            if error.status_code == 405:  # Starlette lists only the first route of the path.
                headers["Allow"] = _methods(app, request.url.path) or headers.get("Allow", "")
            return reply(problem(error.status_code, error.detail), headers)
        if isinstance(error, RequestValidationError):
            if error.errors()[0]["loc"][0] == "path":
                return reply(problem(404, "There is nothing with such an id or name."))
            error = InvalidRequestError(faults(error.errors()))
        document = problem_of(error)
        if document.status >= 500:
            log.error("request failed", extra={"path": request.url.path, "error": described(error)})
        return reply(document)

    for kind in (*STATUSES, ProblemError, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, handle)


def _has_bad_event_id(request: Request) -> bool:
    """Return whether the raw path has a malformed event id. One with a slash matches no route."""
    found = re.match("/v1/events/([^/]+)", request.scope["raw_path"].decode())
    return found is not None and not re.fullmatch(events.ID_PATTERN, unquote(found[1]))


def _methods(app: FastAPI, path: str) -> str:
    routes = app.openapi()["paths"].items()
    found = {
        method for route, item in routes if compile_path(route)[0].match(path) for method in item
    }
    return ", ".join(sorted(found)).upper()
