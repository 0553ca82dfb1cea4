"""What an event keeps when its source gives new data.

The stations, the rupture and the official map are the source's. The options, and files such as the
sites, stay until somebody changes them. A source that merely says again what it said before has
changed nothing, so it does not undo a client's PATCH.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pydantic import BaseModel

from app.errors import DamagedRecordError
from app.events.history import job_of
from app.events.record import FromSource, OriginPatch, Record
from app.jobs.inputs import load_submission
from app.jobs.registry import Jobs
from app.jobs.rerun import Changes, changed, field_names
from cesim_core.errors import InputError
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.request.origin import Origin
from cesim_core.mapping.submission import PARTS, Submission

# The files still give the rest, such as the fault and the mechanism, beside an `origin`.
_HYPOCENTRE = ("lon", "lat", "depth_km", "magnitude", "magnitude_type", "time")
_BELONG_TOGETHER = ({"lon", "lat"}, {"magnitude", "magnitude_type"}, {"strike", "dip"})
_EARTHQUAKE_ROLES = {
    "stations",
    "rupture",
    "shakemap_grid",
    "shakemap_uncertainty",
    "shakemap_info",
    "prior",
}


def with_kept(jobs: Jobs, record: Record, new: Submission, *, standing: bool) -> Submission:
    """Return a source's inputs with the files, the options and the origin that the event keeps.

    `standing` options are those that a watcher gives with every update.
    """
    roles = set(PARTS) - _EARTHQUAKE_ROLES - set(record.from_source.roles) - set(new.parts)
    if not (old := _stored_inputs(jobs, record, roles)):
        return new
    if new.request.sites:
        old = old.without("sites")
    elif "sites" in new.parts:
        old = replace(old, request=old.request.model_copy(update={"sites": []}))
    request = _laid_over(record, old.request, new.request, standing)
    joined = Submission(request, (*new.files, *old.files))
    return _with_patched_origin(record, joined, jobs.settings.limits)


def with_kept_options(jobs: Jobs, record: Record, new: JobRequest, *, standing: bool) -> JobRequest:
    """Return a source's request with the options that the event keeps. No file is read."""
    old = _stored_inputs(jobs, record, roles=())
    return _laid_over(record, old.request, new, standing) if old else new


def given_by_source(record: Record, new: Submission, *, standing: bool) -> FromSource:
    options = _options(new.request) if standing else record.from_source.options
    return FromSource(options=options, roles=sorted(set(new.parts)))


def patched(record: Record, old: Submission, changes: Changes, limits: Limits) -> Submission:
    """Return the inputs with a client's changes, and note those of the origin in the record."""
    keys = changes.get("origin")
    if not isinstance(keys, dict):
        if "origin" in changes:
            record.origin_patch = None
        return replace(old, request=changed(old.request, changes))
    patch = record.origin_patch or OriginPatch(unpatched=_origin(old, limits))
    names = field_names(Origin)
    patch.keys |= {names.get(key) or str(key): value for key, value in keys.items()}
    record.origin_patch = patch
    others = {key: value for key, value in changes.items() if key != "origin"}
    new = replace(old, request=changed(old.request, others))
    return _with_origin(new, patch.keys, patch.unpatched)


def _stored_inputs(jobs: Jobs, record: Record, roles: Collection[str]) -> Submission | None:
    """Return the newest stored inputs, with only those roles, unless they map no shaking."""
    for version in reversed(record.versions):
        if job := job_of(jobs, version):
            if "ground_motion" not in job.request:
                return None
            with suppress(FileNotFoundError, DamagedRecordError):
                return load_submission(jobs.store, f"jobs/{job.id}/inputs", roles)
    return None


def _laid_over(record: Record, old: JobRequest, new: JobRequest, standing: bool) -> JobRequest:
    """Return the event's `old` request, with what `new` sets laid over it."""
    options = _options(new)
    if standing:
        before = record.from_source.options
        options = dict(item for item in options.items() if item not in before.items())
    request = changed(old.model_copy(update={"stations": [], "origin": None}), options)
    data = {"stations": new.stations, "origin": new.origin, "sites": new.sites or old.sites}
    return request.model_copy(update=data)


def _with_patched_origin(record: Record, new: Submission, limits: Limits) -> Submission:
    """Return a source's inputs with the PATCHed keys of the origin that it has not revised."""
    if not (patch := record.origin_patch):
        return new
    origin = _origin(new, limits)
    revised = {key for key in Origin.model_fields if origin.get(key) != patch.unpatched.get(key)}
    for group in _BELONG_TOGETHER:
        if revised & group:
            revised |= group
    keys = {key: value for key, value in patch.keys.items() if key not in revised}
    record.origin_patch = OriginPatch(keys=keys, unpatched=origin) if keys else None
    return _with_origin(new, keys, origin) if keys else new


def _origin(submission: Submission, limits: Limits) -> dict[str, Any]:
    """Return the keys of the origin, from the request or else from the files."""
    given = submission.request.origin
    keys = given.model_dump(mode="json", exclude_none=True) if given else {}
    if not (given and given.point()) and (rupture := read_inputs(submission, limits).rupture):
        keys |= {key: value for key in _HYPOCENTRE if (value := getattr(rupture, key)) != ""}
    return keys


def _with_origin(submission: Submission, keys: Changes, unpatched: Changes) -> Submission:
    request = submission.request
    with suppress(InputError):  # Keys such as `setting` need no hypocentre beside them.
        alone = changed(request, {"origin": keys})
        if alone.origin and not alone.origin.point():
            return replace(submission, request=alone)
    return replace(submission, request=changed(request, {"origin": {**unpatched, **keys}}))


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
