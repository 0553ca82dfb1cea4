"""The routes under /v1/files, which look at files without making a job."""

from typing import Any

from fastapi import APIRouter, Request

from app.api.bodies import TheIntake, documented_body
from app.api.problems import documented
from app.errors import Problem, problem_of
from app.events.outbound import check_webhook
from app.service import Service
from cesim_core.errors import InputError
from cesim_core.formats.roles import Role
from cesim_core.mapping.grids import cell_km
from cesim_core.mapping.inputs.sorting import Sorted
from cesim_core.mapping.job import plan_of
from cesim_core.mapping.report import InputFile, Report
from cesim_core.mapping.summary import Earthquake
from cesim_core.schema import Documented, optional

router = APIRouter(prefix="/v1/files", tags=["jobs"], responses=documented(408, 413, 415, 429, 507))


class RecognisedFile(InputFile):
    choices: list[Role]
    """The likely roles, if its role is unclear. A job needs such a file sent under its role."""
    refused: bool = optional(False)
    """Whether a job would be refused until this file is left out or sent under a role."""
    columns: list[str] = optional([])
    """The columns of a table that `station_file.value_column` could name."""


class RecognisedFiles(Documented):
    files: list[RecognisedFile]


class PlannedJob(RecognisedFiles):
    """What a job would do. It has either a `plan` or a `problem`."""

    request_file: dict[str, Any]
    """The keys that a request among the files states, without its stations and sites."""
    plan: Report | None = None
    """The report that the job would have when it is accepted."""
    earthquake: Earthquake | None = None
    """The earthquake that it would map."""
    cell_km: float | None = None
    """The size of the map's cells."""
    problem: Problem | None = None
    """Why the job would be refused."""


@router.post("/roles", openapi_extra=documented_body({}))
async def recognise_files(intake: TheIntake, request: Request) -> RecognisedFiles:
    """The role that a job with this body would give each file. Nothing is kept or run."""
    return await intake.sort(request, _recognised, urgent=False)


@router.post("/plan", openapi_extra=documented_body({}))
async def plan_job(intake: TheIntake, request: Request) -> PlannedJob:
    """The files' roles, and what a job with this body would map or why it would be refused.
    The files are read in full. Nothing is kept or run."""
    return await intake.sort(request, _planned, urgent=False)


def _recognised(_: Service, found: Sorted) -> RecognisedFiles:
    choices = {place: list(unclear.roles) for place, unclear in found.questions.items()}
    columns = found.value_columns()
    files = [
        RecognisedFile(
            **dict(file.described),
            choices=choices.get(place, []),
            refused=place in choices,
            columns=columns[place],
        )
        for place, file in enumerate(found.files)
    ]
    return RecognisedFiles(files=files)


def _planned(service: Service, found: Sorted) -> PlannedJob:
    reply = PlannedJob(
        files=_recognised(service, found).files, request_file=dict(found.request_file)
    )
    try:
        check_webhook(found.request.webhook, service.settings)
        plan = plan_of(found.submission(), service.settings.limits)
    except InputError as error:
        return reply.model_copy(update={"problem": problem_of(error)})
    earthquake = Earthquake.of(plan.rupture) if plan.rupture else None
    planned = {"plan": plan.report(), "earthquake": earthquake, "cell_km": cell_km(plan.grid)}
    return reply.model_copy(update=planned)
