"""A stored job's inputs, with some keys of the request changed."""

from dataclasses import replace
from typing import TypeVar

from pydantic import BaseModel

from app.errors import ConflictError
from app.jobs.inputs import load_submission
from app.jobs.registry import Jobs
from cesim_core.mapping.request import JobRequest, parse_request
from cesim_core.mapping.submission import Submission

Model = TypeVar("Model", bound=BaseModel)


def revised(jobs: Jobs, job_id: str, changes: JobRequest) -> Submission:
    """Return the job's changed submission, without the webhook that was meant for that job."""
    job = jobs.get(job_id)
    try:
        stored = load_submission(jobs.store, f"jobs/{job.id}/inputs")
    except FileNotFoundError:
        raise ConflictError("The job's inputs are no longer stored. Send them again.") from None
    request = _changed(stored.request.model_copy(update={"webhook": None}), changes)
    return replace(stored, request=parse_request(request.model_dump_json(exclude_none=True)))


def _changed(base: Model, changes: Model) -> Model:
    """Return `base` with the keys that `changes` sets, within nested objects too."""
    update = {key: getattr(changes, key) for key in changes.model_fields_set}
    for key, new in update.items():
        if isinstance(new, BaseModel) and isinstance(old := getattr(base, key), type(new)):
            update[key] = _changed(old, new)
    return base.model_copy(update=update)
