"""A job's files over HTTP, with ETag and Range, from a folder or a bucket alike."""

import os
import re
from collections.abc import Iterator
from typing import IO, Any

from fastapi import HTTPException, Request, Response
from fastapi.responses import StreamingResponse

from app.api.problems import documented
from app.errors import ConflictError
from app.jobs.record import Job
from app.service import Service
from cesim_core.errors import NotFoundError

CHUNK_BYTES = 2**22
MEDIA_TYPES = {
    "tif": "image/tiff; application=geotiff",
    "geojson": "application/geo+json",
    "csv": "text/csv; charset=utf-8",
    "parquet": "application/vnd.apache.parquet",
    "zip": "application/zip",
    "nc": "application/x-netcdf",
    "ini": "text/plain; charset=utf-8",
    "xml": "application/xml",
    "png": "image/png",
}
_FILE: dict[str, Any] = {"content": {kind.partition(";")[0]: {} for kind in MEDIA_TYPES.values()}}
RESPONSES = {
    200: {"description": "The file", **_FILE},
    206: {"description": "The range that was asked for", **_FILE},
    304: {"description": "Not Modified"},
    **documented(404, 409, 416),
}


def open_output(service: Service, job: Job, name: str) -> IO[bytes]:
    if not job.ended:
        raise ConflictError(f"The job is {job.status}. Its outputs appear when it has succeeded.")
    if name not in job.outputs:
        found = ", ".join(job.outputs) or f"none, since its status is {job.status}"
        raise NotFoundError(f"The job has no such output. It has {found}.")
    try:
        return service.jobs.store.open(f"jobs/{job.id}/outputs/{name}")
    except FileNotFoundError:
        raise NotFoundError("This output is no longer in the store.") from None


def download(request: Request, service: Service, job: Job, name: str) -> Response:
    file = open_output(service, job, name)
    size, status = file.seek(0, os.SEEK_END), 200
    tag, (start, stop) = f'"{job.id}-{name}"', (0, size)
    headers = {
        "ETag": tag,
        "Accept-Ranges": "bytes",
        "Cache-Control": "private, no-cache",
        "Content-Disposition": f'attachment; filename="{name}"',  # Our own name, never a user's.
        "Content-Type": MEDIA_TYPES[name.rpartition(".")[2]],
        "X-Content-Type-Options": "nosniff",
    }
    # HTTP defines Range for GET alone, and lets a server ignore one that has several parts.
    wanted = request.headers.get("range", "") if request.method == "GET" else ""
    asked = re.fullmatch(r"bytes=([0-9]{0,18})-([0-9]{0,18})", wanted)
    if tag in (known := request.headers.get("if-none-match", "")) or known == "*":
        file.close()
        return Response(status_code=304, headers={"ETag": tag})
    if asked and any(asked.groups()) and request.headers.get("if-range", tag) == tag:
        first, last = asked.groups()
        start = int(first) if first else max(0, size - int(last))
        stop = min(size, int(last) + 1) if first and last else size
        if start >= stop:
            file.close()
            raise HTTPException(
                416, f"The file has {size} bytes.", {"Content-Range": f"bytes */{size}"}
            )
        status, headers["Content-Range"] = 206, f"bytes {start}-{stop - 1}/{size}"
    headers["Content-Length"] = str(stop - start)
    return StreamingResponse(
        _chunks(file, start, start if request.method == "HEAD" else stop), status, headers
    )


def _chunks(file: IO[bytes], start: int, stop: int) -> Iterator[bytes]:
    with file:
        file.seek(start)
        for at in range(start, stop, CHUNK_BYTES):
            yield file.read(min(CHUNK_BYTES, stop - at))
