"""A stored job's inputs, with some keys of the request changed."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import AliasChoices, BaseModel

from app.errors import ConflictError
from app.jobs.inputs import load_submission
from app.jobs.registry import Jobs
from cesim_core.mapping.request import JobRequest, parse_request
from cesim_core.mapping.submission import Submission

Changes = Mapping[str, Any]  # Part of a request, as JSON.
_INSTEAD_OF = {"shape": "spacing", "spacing": "shape"}  # A grid has one or the other.


def revised(jobs: Jobs, job_id: str, changes: Changes) -> Submission:
    """Return the job's changed submission, without the webhook that was meant for that job."""
    job = jobs.get(job_id)
    try:
        stored = load_submission(jobs.store, f"jobs/{job.id}/inputs")
    except FileNotFoundError:
        raise ConflictError("The job's inputs are no longer stored. Send them again.") from None
    return replace(stored, request=changed(stored.request, {"webhook": None, **changes}))


def changed(request: JobRequest, changes: Changes) -> JobRequest:
    """Return the request with those keys replaced, within its objects too. Null resets a key."""
    return parse_request(json.dumps(_merged(request, changes)))


def _merged(base: BaseModel, changes: Changes) -> dict[str, Any]:
    merged, names = base.model_dump(mode="json", exclude_none=True), field_names(type(base))
    for key, value in changes.items():
        if (name := names.get(key)) is None:
            merged[key] = value  # For the request's own check to refuse.
        elif value is None:
            merged.pop(name, None)
        elif isinstance(old := getattr(base, name), BaseModel) and isinstance(value, dict):
            merged[name] = _merged(old, value)
        else:
            merged[name] = value
            if (other := _INSTEAD_OF.get(name)) and other not in changes:
                merged.pop(other, None)
    return merged


def field_names(model: type[BaseModel]) -> dict[Any, str]:
    """Return the field that each allowed key stands for, such as `magnitude` for `mag`."""
    names: dict[Any, str] = {}
    for name, field in model.model_fields.items():
        alias = field.validation_alias
        names |= dict.fromkeys(alias.choices if isinstance(alias, AliasChoices) else [name], name)
    return names
