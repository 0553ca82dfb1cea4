"""What OpenAPI cannot learn from the types: the parts, the output files and the notices' codes.

Each list goes in twice: as a table to read, and under an `x-` key for programs.
"""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from app.api.catalogue.notices import NOTICES
from app.api.catalogue.outputs import OUTPUTS
from app.api.downloads import MEDIA_TYPES
from cesim_core.mapping.outputs.described import Output

_OUTPUTS = """A job's `outputs` lists those that it has. `{prefix}` and `{measure}` are the `prefix`
and `name` of one of its `layers`. Rasters are float32 and north up. GeoJSON is in lon/lat, or on a
local plane in its x and y. CSV files may gain columns, so find each by its name."""


def add_catalogue(document: dict[str, Any]) -> None:
    download = document["paths"]["/v1/jobs/{job_id}/outputs/{name}"]["get"]
    entries = [_entry(name, output) for name, output in OUTPUTS.items()]
    download["description"] = "\n\n".join([download["description"], _OUTPUTS, *entries])
    download["x-outputs"] = {
        name: asdict(output) | {"media_type": _media_type(name)} for name, output in OUTPUTS.items()
    }
    code = document["components"]["schemas"]["Notice"]["properties"]["code"]
    codes = _table(("Code", "Meaning"), NOTICES.items())
    code["description"] += f" A later release may add codes.\n\n{codes}"
    code["x-codes"] = NOTICES


def _media_type(name: str) -> str:
    """Return a file's type. Some in a zip are of a kind that is never served by itself."""
    return MEDIA_TYPES.get(name.rpartition(".")[2], "application/octet-stream")


def _entry(name: str, output: Output) -> str:
    columns = f"\n\n{_table(('Name', 'Meaning'), output.columns.items())}" if output.columns else ""
    return f"**`{name}`** ({output.when}). {output.content}{columns}"


def _table(heads: Sequence[str], rows: Iterable[tuple[str, str]]) -> str:
    lines = [heads, ("---", "---"), *((f"`{name}`", meaning) for name, meaning in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
