"""The routes under /v1/files, which look at files without making a job."""

from fastapi import APIRouter, Request

from app.api.bodies import TheIntake, documented_body
from app.api.problems import documented
from app.service import Service
from cesim_core.formats.recognising import Role
from cesim_core.mapping.inputs.sorting import Sorted
from cesim_core.mapping.report import InputFile
from cesim_core.schema import Documented

router = APIRouter(prefix="/v1/files", tags=["jobs"])


class RecognisedFile(InputFile):
    choices: list[Role]
    """The likely roles, if its role is unclear. A job needs such a file sent under its role."""


class RecognisedFiles(Documented):
    files: list[RecognisedFile]


@router.post(
    "/roles", responses=documented(408, 413, 415, 429, 507), openapi_extra=documented_body({})
)
async def recognise_files(intake: TheIntake, request: Request) -> RecognisedFiles:
    """The role that a job with this body would give each file. Nothing is kept or run."""
    return await intake.sort(request, _described, urgent=False)


def _described(_: Service, found: Sorted) -> RecognisedFiles:
    choices = {place: list(unclear.roles) for place, unclear in found.questions.items()}
    files = [
        RecognisedFile(**dict(file.described), choices=choices.get(place, []))
        for place, file in enumerate(found.files)
    ]
    return RecognisedFiles(files=files)
