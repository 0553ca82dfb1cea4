"""The earthquakes of an archive: a folder for each, or a table of many."""

import csv
import io
import json
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from cesim_core.errors import InputError
from cesim_core.formats.table import Query, ReadOptions, Table, opened, read_table
from cesim_core.formats.table.columns import Column
from cesim_core.formats.table.headers import name_and_units, rank, role
from cesim_core.mapping.inputs.paths import local_submission
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import File, Submission

FIELD = "archive"
MAX_ROWS = 5_000_000
_OF_THE_EVENT = "(?:ev|evt|event|eq|earthquake|origin|epi|epicent(?:er|re)|hypo|hypocent(?:er|re))"
# The headers that give each key of `origin`, among the stations' columns.
_ORIGIN_HEADERS = {
    "lon": f"{_OF_THE_EVENT}(?:lon|long|longitude)(?:deg)?|evlo",
    "lat": f"{_OF_THE_EVENT}(?:lat|latitude)(?:deg)?|evla",
    "depth_km": f"{_OF_THE_EVENT}?depth(?:km)?|evdp",
    "magnitude": f"{_OF_THE_EVENT}?(?:mag|magnitude|mw)|m",
    "time": f"{_OF_THE_EVENT}?(?:time|datetime)",
}


@dataclass(frozen=True)
class Earthquake:
    """One earthquake of an archive, not yet read.

    `submission` reads its files, given the request's keys. It may run in another process.
    """

    name: str
    submission: Callable[[dict[str, Any]], Submission]


def earthquakes_in(archive: Path) -> list[Earthquake]:
    if archive.is_file():
        return _of_tables([_table(archive)])
    entries = [entry for entry in sorted(archive.iterdir()) if not entry.name.startswith(".")]
    tables = [path for path in entries if path.name.endswith((".csv", ".csv.gz", ".parquet"))]
    folders = [entry for entry in entries if entry.is_dir()]
    # A folder with two tables and hardly a subfolder has one of origins and one of readings.
    if len(tables) == 2 and len(folders) < 2:
        return _of_tables(sorted(map(_table, tables), key=len))
    if not folders:
        raise InputError(
            f"{archive} has no subfolder. Give a folder with one for each earthquake, a table of "
            "many earthquakes, or a folder with one table of origins and one of readings.",
            FIELD,
        )
    return [Earthquake(folder.name, partial(_of_folder, folder)) for folder in folders]


def _of_folder(folder: Path, keys: dict[str, Any]) -> Submission:
    return local_submission(parse_request(json.dumps(keys)), [folder], {}, Limits())


def _of_rows(origin: dict[str, str], stations: bytes, keys: dict[str, Any]) -> Submission:
    stated: dict[str, Any] = {}
    for key, text in origin.items():
        try:
            stated[key] = text if key == "time" else float(text.replace(",", "."))
        except ValueError:
            raise InputError(f"Its {key} of {text!r:.40} is not a number.") from None
    request = parse_request(json.dumps(keys | {"origin": stated}))
    return Submission(request, (File("stations", stations),))


def _table(path: Path) -> Table:
    query = Query("stations", ReadOptions(), MAX_ROWS, wanted=lambda header: True)
    try:
        return read_table(opened(path.read_bytes(), query), query)
    except InputError as error:
        error.name_file(path.name)
        raise


def _of_tables(tables: Sequence[Table]) -> list[Earthquake]:
    """Return the earthquakes of the last table. The first, maybe the same, has the origins."""
    origins, readings = tables[0], tables[-1]
    about = {key: _origin_column(origins, key, len(tables) > 1) for key in _ORIGIN_HEADERS}
    if lacking := [key for key in ("lon", "lat", "magnitude") if not about[key]]:
        raise InputError(
            f"The table has no column for the earthquakes' {' or '.join(lacking)}. Name them "
            "event_lon, event_lat, magnitude, event_depth and event_time.",
            FIELD,
        )
    texts = {key: column.texts() for key, column in about.items() if column}
    row_of = {name: rows[0] for name, rows in _rows_by_event(origins).items()}
    columns = [column for column in readings.columns if column not in about.values()]
    cells = list(zip(*(column.texts() for column in columns), strict=True))
    found = []
    for name, rows in _rows_by_event(readings).items():
        file = io.StringIO()
        csv.writer(file).writerows([[c.header for c in columns], *(cells[row] for row in rows)])
        origin = {
            k: v[row_of[name]] for k, v in texts.items() if name in row_of and v[row_of[name]]
        }
        found.append(Earthquake(name, partial(_of_rows, origin, file.getvalue().encode())))
    return found


def _origin_column(table: Table, key: str, only_origins: bool) -> Column | None:
    for column in table.columns:
        name = name_and_units(column.header)[0]
        if re.fullmatch(_ORIGIN_HEADERS[key], name) or (
            only_origins and role(column.header) == key
        ):
            return column
    return None


def _rows_by_event(table: Table) -> dict[str, list[int]]:
    columns = [column for column in table.columns if role(column.header) == "event"]
    if not columns:
        raise InputError("The table has no column `event` that names each earthquake.", FIELD)
    rows = defaultdict(list)
    for row, name in enumerate(min(columns, key=lambda column: rank(column.header)).texts()):
        rows[name].append(row)
    return rows
