"""What an event keeps when its source gives new data.

The stations, the rupture and the official map are the source's. The options, and files such as the
sites, stay until somebody changes them. A source that merely says again what it said before has
changed nothing, so it does not undo a client's PATCH.
"""

from typing import Any

from pydantic import BaseModel

from app.events.record import FromSource, Record
from app.jobs.rerun import changed
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.submission import PARTS, Submission

_EARTHQUAKE_ROLES = {
    "stations",
    "rupture",
    "shakemap_grid",
    "shakemap_uncertainty",
    "shakemap_info",
    "prior",
}


def kept_roles(record: Record, new: Submission) -> set[str]:
    """Return the roles of the event's files that stay beside the source's new ones."""
    return set(PARTS) - _EARTHQUAKE_ROLES - set(record.from_source.roles) - set(new.parts)


def kept_request(record: Record, old: JobRequest, new: JobRequest, *, standing: bool) -> JobRequest:
    """Return the event's `old` request, with what `new` sets laid over it.

    `standing` options are those that a watcher gives with every update.
    """
    options, origin = _options(new), _origin(new)
    if standing:
        options = _differences(record.from_source.options, options)
    if record.origin_patched and old.origin:
        revisions = _differences(record.from_source.origin, origin)
    else:
        old, revisions = old.model_copy(update={"origin": None}), origin
    if revisions:
        options["origin"] = revisions
    if new.sites:
        options["sites"] = new.model_dump(mode="json", include={"sites"})["sites"]
    request = changed(old.model_copy(update={"stations": []}), options)
    return request.model_copy(update={"stations": new.stations})


def given_by_source(record: Record, new: Submission, *, standing: bool) -> FromSource:
    return FromSource(
        options=_options(new.request) if standing else record.from_source.options,
        origin=_origin(new.request),
        roles=sorted(set(new.parts)),
    )


def _options(request: JobRequest) -> dict[str, Any]:
    stated = _stated(request.model_copy(update={"stations": [], "sites": []}))
    return {key: stated[key] for key in stated.keys() - {"stations", "sites", "origin"}}


def _stated(model: BaseModel) -> dict[str, Any]:
    """Return the keys that were given, as JSON. One that a dump omits was set to its default."""
    dump = model.model_dump(mode="json")
    values = {key: getattr(model, key) for key in model.model_fields_set}
    return {
        key: _stated(value) if isinstance(value, BaseModel) else dump.get(key)
        for key, value in values.items()
    }


def _origin(request: JobRequest) -> dict[str, Any]:
    return request.origin.model_dump(mode="json") if request.origin else {}


def _differences(before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in after.items() if key not in before or before[key] != value}
