"""Requests' bodies, held to their limits: a submission as JSON or multipart, or job options."""

import asyncio
import codecs
import sys
from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request
from pydantic import TypeAdapter, ValidationError
from python_multipart.exceptions import FormParserError
from starlette.datastructures import Headers
from starlette.formparsers import MultiPartException, MultiPartParser

from app.api.catalogue.parts import ABOUT_PARTS
from app.api.dependencies import TheService
from app.api.readers import Lane, Readers
from app.api.uploads import Uploads, chunks
from app.events.checks import check_request
from app.jobs.rerun import Changes
from app.service import Service
from app.settings import Settings
from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.recognising import Sent
from cesim_core.mapping.inputs.sorting import FIELD, Sorted, sort_files
from cesim_core.mapping.request import (
    MAX_LISTED_SITES,
    InvalidRequestError,
    JobRequest,
    faults,
    parse_request,
)
from cesim_core.mapping.submission import PARTS, File, Submission

MAX_PARTS = 256  # A ShakeMap's folder has up to a hundred files.
MAX_OPTIONS_BYTES = 2**16
MAX_KEYS_A_STATION = 32
MAX_KEYS_A_SITE = 8

_OBJECT = TypeAdapter(dict[str, Any])

T = TypeVar("T")
_Part = tuple[str, str, bytes]  # Its name, its file's name and its content.


def documented_body(examples: dict[str, Any]) -> dict[str, Any]:
    """Return the OpenAPI of a submission, which FastAPI cannot infer: routes read it themselves."""
    request = {"$ref": "#/components/schemas/JobRequest"}
    binary = {"type": "string", "format": "binary"}
    files = dict.fromkeys(PARTS, binary) | {FIELD: {"type": "array", "items": binary}}
    parts: dict[str, Any] = {"request": request, **files}
    form = {
        "type": "object",
        "properties": {
            name: part | {"description": ABOUT_PARTS[name]} for name, part in parts.items()
        },
        "additionalProperties": False,
    }
    content = {
        "application/json": {"schema": request, "examples": examples},
        "multipart/form-data": {
            "schema": form,
            "encoding": {"request": {"contentType": "application/json"}},
        },
    }
    return {"requestBody": {"required": True, "content": content}}


@dataclass(frozen=True)
class Intake:
    readers: Readers
    uploads: dict[bool, Uploads]  # The key says whether they are for events.

    async def read(
        self, request: Request, use: Callable[[Service, Submission], T], *, urgent: bool
    ) -> T:
        return await self.sort(request, partial(_submitted, use), urgent=urgent)

    async def sort(
        self, request: Request, use: Callable[[Service, Sorted], T], *, urgent: bool
    ) -> T:
        """Have a reader parse the body and `use` it. The API itself never looks into it."""
        settings, kind = request.app.state.service.settings, _media_type(request)
        if kind == "application/json":
            most = min(settings.max_json_bytes, settings.max_upload_bytes)
            advice, form = "Send the stations as a file, in a multipart request.", None
        elif kind == "multipart/form-data":
            most, advice = settings.max_upload_bytes, "Zip the large files, or crop them."
            form = request.headers["content-type"]
        else:
            raise HTTPException(
                415, "Set Content-Type to application/json, or send multipart/form-data."
            )
        async with self.uploads[urgent].received(request, most, advice) as upload:
            lane: Lane = "large event" if urgent else "large job"
            if upload.is_light:
                lane = "event" if urgent else "job"
            event_id = request.path_params.get("event_id")
            return await self.readers.run(lane, partial(_use, use, form), upload, event_id)


async def _intake(request: Request) -> Intake:
    intake: Intake = request.app.state.intake
    return intake


async def _json_text(request: Request, service: TheService) -> bytes:
    pieces = chunks(request, service.settings, MAX_OPTIONS_BYTES, "Send only job options.")
    body = b"".join([piece async for piece in pieces])
    if body and _media_type(request) not in ("application/json", "application/merge-patch+json"):
        raise HTTPException(415, "Set Content-Type to application/json, or send no body.")
    return body or b"{}"


async def _options(text: Annotated[bytes, Depends(_json_text)]) -> JobRequest:
    return parse_request(text)


async def _changes(text: Annotated[bytes, Depends(_json_text)]) -> Changes:
    """Return the body as changes to a request. They are validated once merged into it."""
    try:
        return _OBJECT.validate_json(text.removeprefix(codecs.BOM_UTF8))
    except ValidationError as error:
        raise InvalidRequestError(faults(error.errors())) from None


def _media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def _submitted(use: Callable[[Service, Submission], T], service: Service, found: Sorted) -> T:
    return use(service, found.submission())


def _use(use: Callable[[Service, Sorted], T], form: str | None, service: Service, body: bytes) -> T:
    """Parse the body and `use` it. `form` is its Content-Type if it is multipart, or else None."""
    parts: list[_Part] = []

    async def split(content_type: str) -> None:  # asyncio.run would take the repr of a result.
        parts.extend(await _parts(content_type, body, service.settings))

    if form:
        asyncio.run(split(form))
    return use(service, _assemble(parts if form else [("request", "", body)], service.settings))


async def _parts(content_type: str, body: bytes, settings: Settings) -> list[_Part]:
    async def pieces() -> AsyncGenerator[bytes, None]:
        for start in range(0, len(body), 2**20):
            yield body[start : start + 2**20]

    parser = MultiPartParser(
        Headers({"content-type": content_type}),
        pieces(),
        max_files=MAX_PARTS,
        max_fields=MAX_PARTS,
        max_part_size=settings.max_json_bytes,
    )
    parser.spool_max_size = sys.maxsize  # Or it would write outside the data folder.
    try:
        form = await parser.parse()
    except (MultiPartException, FormParserError) as error:
        cause = getattr(error, "message", str(error))
        raise InputError(f"The multipart body cannot be read: {cause}") from None
    try:
        return [
            (name, "", value.encode())
            if isinstance(value, str)
            else (name, value.filename or "", await value.read())
            for name, value in form.multi_items()
            # A form sends a file input that was left empty as an empty part with no file name.
            if (value if isinstance(value, str) else value.filename or value.size)
        ]
    finally:
        await form.close()


def _assemble(parts: list[_Part], settings: Settings) -> Sorted:
    for part, _, _ in parts:
        if part not in (known := ("request", FIELD, *PARTS)):
            raise InputError(
                f"The part {part[:80]!r} is unknown. Use {', '.join(known)}.", part[:80]
            )
    text, *more = [data for part, _, data in parts if part == "request"] or [b"{}"]
    if more:
        raise InputError("The part request was sent twice.", "request")
    # Counted before parsing, which takes many times the memory of the text.
    # A key brings a colon and a comma, and the options get the room of 100 stations.
    most, keys = settings.max_stations, (text.count(b":") + text.count(b",")) / 2
    sites = min(settings.max_sites, MAX_LISTED_SITES)
    room = MAX_KEYS_A_STATION * (most + 100)
    if b'"sites"' in text:
        room += MAX_KEYS_A_SITE * sites
    if len(text) > settings.max_json_bytes or keys > room:
        raise TooLargeError(
            f"The request is too large: it may list {most:,} stations and {sites:,} sites. "
            "Send them as files.",
            "stations",
        )
    named = [File(part, data, name) for part, name, data in parts if part in PARTS]
    # A browser gives each file of a folder its path there.
    loose = [Sent(name, data, in_folder="/" in name) for part, name, data in parts if part == FIELD]
    found = sort_files(parse_request(text), named, loose, settings.limits)
    check_request(found.request, settings)
    return found


TheIntake = Annotated[Intake, Depends(_intake)]
ChangesBody = Annotated[Changes, Depends(_changes)]
OptionsBody = Annotated[JobRequest, Depends(_options)]
