"""SRCMOD's `.fsp`, in which USGS too publishes its finite faults."""

import re

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.rupture.record import (
    FIELD,
    Precedence,
    SourceRecord,
    checked_number,
    point_rupture,
)
from cesim_core.formats.rupture.rings import moved
from cesim_core.formats.rupture.slip import check_cells, mean_rake, trimmed
from cesim_core.numerics.arrays import Floats

_ENTRY = re.compile(r"\b(\w{1,9})[ \t]*=[ \t]*([-+.\d][-+.\deE]*)")
_SEGMENT = re.compile(r"^%[ \t]*SEGMENT[ \t]*#", re.MULTILINE)
_HEADINGS = re.compile(r"^%[ \t]*(LAT[ \t]+LON\b.*)", re.MULTILINE)
_EVENT = re.compile(r"^%[ \t]*Eve?nt[ \t]*:(.{0,300})", re.MULTILINE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(T[\d:]{8})?")
_MONTH_FIRST = re.compile(r"(\d\d?)/(\d\d?)/(\d{4})")
# The format's marks for a value that varies over the fault, and for one that is not known.
_NO_VALUE = (-99, 999)


def is_fsp(text: str) -> bool:
    return text.lstrip().startswith("%") and "FINITE-SOURCE RUPTURE MODEL" in text[:2000]


def read_fsp(text: str) -> SourceRecord:
    text = "\n".join(line.strip() for line in text.splitlines())
    head, *segments = _SEGMENT.split(text)
    general = _entries(head)
    if len(segments or [head]) < checked_number(general.get("NSG", 1), "Nsg", 0, 10_000):
        raise _damaged(f"has {len(segments)} of its {general['NSG']} segments")
    tables = [_table(block, text) for block in segments or [head]]
    check_cells(sum(len(table["SLIP"]) for table in tables))
    from_top = bool(re.search("given for top.cent", text, re.IGNORECASE))
    cells = [
        _cells(table, general | _entries(block), from_top)
        for table, block in zip(tables, segments or [head], strict=True)
    ]
    slip = np.concatenate([table["SLIP"] for table in tables])
    rings, notice = trimmed(np.concatenate(cells), slip)

    rake: float | None = checked_number(general.get("RAKE", _NO_VALUE[1]), "RAKE", -999, 999)
    if all("RAKE" in table for table in tables):
        rake = mean_rake(np.concatenate([table["RAKE"] for table in tables]), slip)
    elif rake in _NO_VALUE:
        rake = None
    keys = {"mag": "MW", "lon": "LON", "lat": "LAT", "depth": "DEP"}
    origin = {key: general.get(name) for key, name in keys.items()} | {"rake": rake}
    point = point_rupture(origin | _place_and_time(head))
    return SourceRecord.of(Precedence.SLIP_TEXT, point, rings=rings, notices=(notice,))


def _entries(block: str) -> dict[str, str]:
    """Return each key's first value, since LEN is the fault's length and later a time window's."""
    comments = "\n".join(line for line in block.splitlines() if not line[:1].isdigit())
    return {key.upper(): value for key, value in reversed(_ENTRY.findall(comments))}


def _table(block: str, whole: str) -> dict[str, Floats]:
    headings = _HEADINGS.search(block) or _HEADINGS.search(whole)
    names = headings[1].upper().split() if headings else []
    if not {"Z", "SLIP"} <= set(names):
        raise _damaged("has no heading with LAT, LON, Z and SLIP")
    names = names[: 1 + max(names.index(name) for name in ("Z", "SLIP", "RAKE") if name in names)]
    lines = [line for line in block.splitlines()[1:] if line and not line.startswith("%")]
    try:
        rows = np.array([line.split()[: len(names)] for line in lines], float)
    except ValueError:
        rows = np.empty(0)
    if rows.shape[1:] != (len(names),) or not (np.abs(rows) < 1e7).all():
        raise _damaged(f"lacks rows of numbers for {', '.join(names)[:100]}")
    if len(rows) < checked_number(stated := _entries(block).get("NSBFS", 0), "Nsbfs", 0, 1e9):
        raise _damaged(f"has {len(rows):,} of the {stated} cells that its Nsbfs promises")
    if np.abs(rows[:, 0]).max() > 90:
        raise _damaged("has a latitude beyond 90°")
    return dict(zip(names, rows.T, strict=True))


def _cells(table: dict[str, Floats], entries: dict[str, str], from_top: bool) -> Floats:
    strike = checked_number(entries.get("STRIKE", entries.get("STRK")), "STRK", -360, 720)
    dip = np.radians(checked_number(entries.get("DIP"), "DIP", 0, 180))
    length, width = (
        checked_number(entries.get(key.upper()), key, 0.001, 1000) for key in ("Dx", "Dz")
    )
    points = np.column_stack([table["LON"], table["LAT"], table["Z"]])
    top, bottom = (
        moved(points, strike + 90, down * np.cos(dip), down * np.sin(dip))
        for down in ((0, width) if from_top else (-width / 2, width / 2))
    )
    corners = ((top, -length), (top, length), (bottom, length), (bottom, -length))
    return np.stack([moved(middle, strike, along / 2, 0) for middle, along in corners], axis=1)


def _place_and_time(head: str) -> dict[str, str]:
    line = event[1] if (event := _EVENT.search(head)) else ""
    if date := _YEAR_FIRST.search(line):
        year, month, day, clock = date.groups("")
    elif date := _MONTH_FIRST.search(line):
        (month, day, year), clock = date.groups(), ""
    else:
        return {"locstring": line.strip()}
    time = f"{year}-{month:0>2}-{day:0>2}{clock}"
    return {"locstring": line[: date.start()].strip(), "time": time}


def _damaged(cause: str) -> InputError:
    return InputError(f"The slip model {cause}. Send the whole .fsp file.", FIELD)
