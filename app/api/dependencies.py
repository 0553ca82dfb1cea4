"""Parameters that several routes share. They document themselves in OpenAPI."""

import re
from typing import Annotated

from fastapi import Depends, Header, Path, Query, Request

from app.events import record as events
from app.jobs import record as jobs
from app.service import Service

MAX_WAIT_SECONDS = 600
REBUILD_WAIT_SECONDS = 5  # A small index is whole by then, so that its clients never see a 503.
_HOST_PATTERN = r"([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:[0-9]+)?"


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _wait(
    request: Request,
    prefer: Annotated[
        str,
        Header(
            description=f"`wait=N` waits up to N seconds, at most {MAX_WAIT_SECONDS}, for the end.",
            examples=["wait=30"],
        ),
    ] = "",
) -> float:
    prefer = ",".join(request.headers.getlist("prefer"))  # The parameter has only the first.
    found = re.search(r'(?:^|[,;\s])wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', prefer, re.IGNORECASE)
    return min(float(found[1]), MAX_WAIT_SECONDS) if found else 0.0


async def _base_url(request: Request) -> str:
    """Return the service's URL as the client sees it. A forged header misleads only its sender."""
    if public := request.app.state.service.settings.public_url:
        return f"{public.rstrip('/')}/"
    url, headers = request.base_url, request.headers
    nearest = headers.get("forwarded", "").partition(",")[0]

    def forwarded(name: str, pattern: str, otherwise: str) -> str:
        standard = re.search(rf'(?:^|;)\s*{name}="?([^";]+)', nearest, re.IGNORECASE)
        told = standard[1] if standard else headers.get(f"x-forwarded-{name}", "")
        told = told.partition(",")[0].strip().lower()
        return told if re.fullmatch(pattern, told) else otherwise

    scheme = forwarded("proto", "https?", url.scheme)
    return f"{scheme}://{forwarded('host', _HOST_PATTERN, url.netloc)}{url.path}"


BaseUrl = Annotated[str, Depends(_base_url)]
TheService = Annotated[Service, Depends(_service)]
Wait = Annotated[float, Depends(_wait)]
JobId = Annotated[str, Path(pattern=jobs.ID_PATTERN)]
EventId = Annotated[str, Path(pattern=events.ID_PATTERN, examples=["ci38457511"])]
Search = Annotated[
    str, Query(max_length=200, description="Words that must all occur, in any case or accent")
]
Limit = Annotated[int, Query(ge=1, le=200)]
