"""Parameters that several routes share. They document themselves in OpenAPI."""

import re
from typing import Annotated

from fastapi import Depends, Header, Path, Query, Request

from app.events import record as events
from app.jobs import record as jobs
from app.service import Service

MAX_WAIT_SECONDS = 600


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _wait(
    prefer: Annotated[
        str,
        Header(
            description=f"`wait=N` waits up to N seconds, at most {MAX_WAIT_SECONDS}, for the end.",
            examples=["wait=30"],
        ),
    ] = "",
) -> float:
    found = re.search(r'(?:^|[,;\s])wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', prefer, re.IGNORECASE)
    return min(float(found[1]), MAX_WAIT_SECONDS) if found else 0.0


TheService = Annotated[Service, Depends(_service)]
Wait = Annotated[float, Depends(_wait)]
JobId = Annotated[str, Path(pattern=jobs.ID_PATTERN)]
EventId = Annotated[str, Path(pattern=events.ID_PATTERN, examples=["ci38457511"])]
Limit = Annotated[int, Query(ge=1, le=200)]
