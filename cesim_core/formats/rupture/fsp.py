"""SRCMOD's `.fsp`, in which USGS and GeoNet too publish their finite faults."""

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
from cesim_core.formats.rupture.slip import check_cells, mean_rake, trimmed
from cesim_core.formats.rupture.subfaults import CellShape, place_cells
from cesim_core.notices import Notice, Notices, severe
from cesim_core.numerics.arrays import Floats

_ENTRY = re.compile(r"\b(\w{1,9}) ?= ?([-+.\d][-+.\deE]*)")
_SEGMENT = re.compile(r"^% ?SEGMENT ?#", re.MULTILINE)
# GeoNet leaves out the % before the columns' names.
_HEADINGS = re.compile(r"^%? ?(LAT LON\b.*)", re.MULTILINE)
_EVENT = re.compile(r"^% ?Eve?nt ?:(.{0,300})", re.MULTILINE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(T[\d:]{8})?")
_MONTH_FIRST = re.compile(r"(\d\d?)/(\d\d?)/(\d{4})")
# The format's marks for a value that varies over the fault, and for one that is not known.
_NO_VALUE = (-99, 999)


def is_fsp(text: str) -> bool:
    return text.lstrip().startswith("%") and "FINITE-SOURCE" in text[:2000]


def read_fsp(text: str) -> SourceRecord:
    text = "\n".join(" ".join(line.split()) for line in text.splitlines())
    head, *segments = _SEGMENT.split(text)
    general = _entries(head)
    if len(segments or [head]) < checked_number(general.get("NSG", 1), "Nsg", 0, 10_000):
        raise _damaged(f"has {len(segments)} of its {general['NSG']} segments")
    tables = [_table(block, text) for block in segments or [head]]
    check_cells(sum(len(table["SLIP"]) for table in tables))
    keys = {"mag": "MW", "lon": "LON", "lat": "LAT", "depth": "DEP"}
    origin = {key: general.get(name) for key, name in keys.items()} | _place_and_time(head)
    epicentre = point_rupture(origin)
    from_top = bool(re.search("given for top.cent", text, re.IGNORECASE))
    cells, notices = [], list[Notice]()
    for table, block in zip(tables, segments or [head], strict=True):
        shape = _cell_shape(general | _entries(block), from_top)
        own, order, found = place_cells(table, shape, epicentre)
        table.update({name: column[order] for name, column in table.items()})
        cells.append(own)
        notices += (*found, *_check_area(_entries(block), len(own) * shape.area_km2))
    slip = np.concatenate([table["SLIP"] for table in tables])
    rings, notice = trimmed(np.concatenate(cells), slip)

    rake: float | None = checked_number(general.get("RAKE", _NO_VALUE[1]), "RAKE", -999, 999)
    if all("RAKE" in table for table in tables):
        rake = mean_rake(np.concatenate([table["RAKE"] for table in tables]), slip)
    elif rake in _NO_VALUE:
        rake = None
    point = point_rupture(origin | {"rake": rake, "magtype": "Mw"})
    return SourceRecord.of(Precedence.SLIP_TEXT, point, rings=rings, notices=(notice, *notices))


def _entries(block: str) -> dict[str, str]:
    """Return each key's first value, since LEN is the fault's length and later a time window's."""
    comments = "\n".join(line for line in block.splitlines() if not line[:1].isdigit())
    return {key.upper(): value for key, value in reversed(_ENTRY.findall(comments))}


def _table(block: str, whole: str) -> dict[str, Floats]:
    headings = _HEADINGS.search(block) or _HEADINGS.search(whole)
    names = [name.partition("=")[0] for name in headings[1].upper().split()] if headings else []
    if not {"Z", "SLIP"} <= set(names):
        raise _damaged("has no heading with LAT, LON, Z and SLIP")
    names = names[: 1 + max(names.index(name) for name in ("Z", "SLIP", "RAKE") if name in names)]
    lines = _HEADINGS.sub("", block).splitlines()[1:]
    lines = [line for line in lines if line and not line.startswith("%")]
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


def _cell_shape(entries: dict[str, str], from_top: bool) -> CellShape:
    strike = checked_number(entries.get("STRIKE", entries.get("STRK")), "STRK", -360, 720)
    dip = checked_number(entries.get("DIP"), "DIP", 0, 180)
    length, width = (checked_number(entries.get(k.upper()), k, 0.001, 1000) for k in ("Dx", "Dz"))
    return CellShape(strike, dip, length, width, from_top)


def _check_area(entries: dict[str, str], area_km2: float) -> Notices:
    """Return a notice if the cells do not add up to the segment's LEN and WID."""
    if not entries.keys() >= {"LEN", "WID"}:
        return ()
    length, width = (checked_number(entries[key], key, -999, 10_000) for key in ("LEN", "WID"))
    if min(length, width) <= 0 or 999 in (length, width) or 0.5 < area_km2 / (length * width) < 2:
        return ()
    text = (
        f"The cells of a slip model's plane add up to {area_km2:,.0f} km², but its header states "
        f"{length:g} by {width:g} km. Check that the file is whole, and the fault on the map."
    )
    return (severe("slip_area_differs", text),)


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
