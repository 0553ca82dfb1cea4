"""/v1/files"""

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
    """Where the role is unclear, the likely ones. A job is refused until the file's part says."""


class RecognisedFiles(Documented):
    files: list[RecognisedFile]


@router.post(
    "/roles", responses=documented(408, 413, 415, 429, 507), openapi_extra=documented_body({})
)
async def recognise_files(intake: TheIntake, request: Request) -> RecognisedFiles:
    """What a job with this body would take each file for. Nothing is kept, and nothing runs."""
    return await intake.sort(request, _described, urgent=False)


def _described(_: Service, found: Sorted) -> RecognisedFiles:
    choices = {place: list(unclear.roles) for place, unclear in found.questions.items()}
    files = [
        RecognisedFile(**dict(file.described), choices=choices.get(place, []))
        for place, file in enumerate(found.files)
    ]
    return RecognisedFiles(files=files)
