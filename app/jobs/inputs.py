"""A submission in the store, where any worker can read it."""

from collections.abc import Collection
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from app.errors import DamagedRecordError
from app.jobs.store import Store, read
from cesim_core.formats.recognising import Role
from cesim_core.mapping.inputs import Inputs, read_inputs
from cesim_core.mapping.inputs.saved import loaded, saved
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.submission import PARTS, File, Submission

READ = "parts/inputs"  # What was read of a job's files. It goes when the job ends.
WORTH_SAVING_BYTES = 2**17  # Less is parsed about as quickly as one more file is stored.


class _Stored(BaseModel):
    """A `File` without its bytes, which are beside the manifest under its number."""

    role: Role | None = None
    name: str
    reason: str
    doubtful: bool
    is_default: bool = False


class _Manifest(BaseModel):
    format_version: Literal[2] = 2
    request: JobRequest
    files: list[_Stored]


class _FirstManifest(BaseModel):
    """Format 1, whose files are named stations.0, stations.1 and so on, or after their role."""

    format_version: Literal[1]
    request: JobRequest
    station_files: int
    files: list[str]


_EITHER = TypeAdapter[_Manifest | _FirstManifest](
    Annotated[_Manifest | _FirstManifest, Field(discriminator="format_version")]
)


def save_submission(store: Store, folder: str, submission: Submission) -> None:
    for number, file in enumerate(submission.files):
        if file.role in PARTS:
            store.write(f"{folder}/file.{number}", file.data)
    files = [_Stored.model_validate(file, from_attributes=True) for file in submission.files]
    manifest = _Manifest(request=submission.request, files=files)
    store.write(f"{folder}/submission.json", manifest.model_dump_json(exclude_none=True).encode())


def load_submission(store: Store, folder: str, roles: Collection[str] | None = None) -> Submission:
    """Return the stored submission, with all its files or only those of some `roles`."""
    try:
        manifest = _EITHER.validate_json(read(store, f"{folder}/submission.json"))
    except ValidationError:
        raise DamagedRecordError("The job's stored inputs are damaged. Send them again.") from None
    if isinstance(manifest, _FirstManifest):
        names = {f"stations.{k}": "stations" for k in range(manifest.station_files)}
        names |= {role: role for role in manifest.files}
        stored: dict[str, dict[str, Any]] = {name: {"role": role} for name, role in names.items()}
    else:
        stored = {f"file.{k}": dict(file) for k, file in enumerate(manifest.files)}
    files = (
        File(data=read(store, f"{folder}/{name}") if facts["role"] in PARTS else b"", **facts)
        for name, facts in stored.items()
        if roles is None or facts["role"] in roles
    )
    return Submission(manifest.request, tuple(files))


def saved_inputs(submission: Submission, inputs: Inputs) -> bytes | None:
    size = sum(len(file.data) for file in submission.files)
    return saved(inputs) if size >= WORTH_SAVING_BYTES else None


def load_inputs(store: Store, job_folder: str, limits: Limits) -> Inputs:
    with suppress(FileNotFoundError):
        if inputs := loaded(read(store, f"{job_folder}/{READ}")):
            return inputs
    return read_inputs(load_submission(store, f"{job_folder}/inputs"), limits)
