"""Reads OpenQuake's taxonomy mapping: a CSV file that gives each taxonomy a mix of curves."""

import csv
import io
import math
from collections.abc import Iterator
from itertools import islice

from cesim_core.errors import InputError
from cesim_core.formats import ceilings
from cesim_core.formats.containers import is_workbook, member_names, unzipped
from cesim_core.formats.table.headers import name_and_units
from cesim_core.formats.text import decoded

FIELD = "taxonomy_mapping"
Mix = dict[str, float]  # The weight of each curve, by its id. They sum to 1.

_MAX_ROWS = 1_000_000
_HEADER_LINES = 20
_SUM_TOLERANCE = 1.1e-3  # Thirds are written as 0.333.
_SHAKING = ("", "*", "groundshaking")
_SYNONYMS = {"conversion": "riskid", "weights": "weight"}


def is_taxonomy_mapping(head: str) -> bool:
    return _header(head) is not None


def read_taxonomy_mapping(data: bytes) -> dict[str, Mix]:
    content = unzipped(data, FIELD)
    if is_workbook(member_names(content, FIELD)):
        raise InputError(f"The {FIELD} file is a workbook. Save it as CSV.", FIELD)
    ceilings.check_marks(content, [b"\n"], 2 * _MAX_ROWS, FIELD, "lines")
    mixes: dict[str, Mix] = {}
    for line, row in _rows(decoded(content, FIELD)):
        if row.get("peril", "").lower() not in _SHAKING:
            continue
        if row.get("losstype", "") not in ("", "*"):
            raise _error(line, "is for one loss type. A mapping must serve them all")
        if not (row["taxonomy"] and row["riskid"]):
            raise _error(line, "needs both a taxonomy and a curve's id")
        mix = mixes.setdefault(row["taxonomy"], {})
        mix[row["riskid"]] = mix.get(row["riskid"], 0) + _weight(row.get("weight") or "1", line)
    if not mixes:
        raise InputError(f"The {FIELD} file has no rows for ground shaking.", FIELD)
    return {taxonomy: _normalized(taxonomy, mix) for taxonomy, mix in mixes.items()}


def _header(text: str) -> tuple[list[str], str, int] | None:
    """Return the columns' names, their separator and the header's line, from 1."""
    for number, line in enumerate(islice(io.StringIO(text, newline=""), _HEADER_LINES), 1):
        for separator in ",;\t|":
            bare = [name_and_units(cell)[0] for cell in line[:1000].split(separator)]
            names = [_SYNONYMS.get(name, name) for name in bare]
            if {"taxonomy", "riskid"} <= set(names):
                return names, separator, number
    return None


def _rows(text: str) -> Iterator[tuple[int, dict[str, str]]]:
    if not (header := _header(text[: 2**16])):
        raise InputError(
            f"The {FIELD} file needs a header with `taxonomy`, `risk_id` or `conversion`, and "
            "optionally `weight`.",
            FIELD,
        )
    names, separator, start = header
    if any(names.count(name) > 1 for name in ("taxonomy", "riskid", "weight")):
        raise _error(start, "names a column twice. Keep one")
    lines = islice(io.StringIO(text, newline=""), start, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            cells, line = [cell.strip() for cell in row], start + reader.line_num
            if not any(cells) or (cells[0].startswith("#") and not any(cells[1:])):
                continue
            if any(cells[len(names) :]):
                raise _error(line, "has more cells than the header. Put quotes around its text")
            yield line, dict.fromkeys(names, "") | dict(zip(names, cells, strict=False))
    except csv.Error as error:
        raise _error(start + reader.line_num, f"is not valid CSV: {error}") from None


def _weight(text: str, line: int) -> float:
    try:
        weight = float(text.removesuffix("%").replace(",", "."))
    except ValueError:
        weight = math.nan
    if text.endswith("%"):
        weight /= 100
    if not 0 <= weight <= 1:
        raise _error(line, f"has the weight {text[:30]!r}. Give a number from 0 to 1")
    return weight


def _normalized(taxonomy: str, mix: Mix) -> Mix:
    if abs((total := sum(mix.values())) - 1) > _SUM_TOLERANCE:
        raise InputError(
            f"The weights of {taxonomy[:80]!r} in the {FIELD} file sum to {total:g}, and not to 1. "
            "If the file is for several countries, keep the rows of one.",
            FIELD,
        )
    return {curve: weight / total for curve, weight in mix.items() if weight}


def _error(line: int, complaint: str) -> InputError:
    return InputError(f"Row {line} of the {FIELD} file {complaint}.", FIELD)
