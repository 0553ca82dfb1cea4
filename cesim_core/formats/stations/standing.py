"""The station table: standing facts by station id, which hold for every earthquake."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.stations.amplitudes import is_flagged
from cesim_core.formats.table import Query, ReadOptions, Table, opened, read_table
from cesim_core.formats.table.columns import Column
from cesim_core.formats.table.headers import folded, role
from cesim_core.formats.table.points import read_coordinates, read_vs30
from cesim_core.notices import Notices

FIELD = "station_table"
MAX_ROWS = 500_000


@dataclass(frozen=True)
class Facts:
    """What is known of one station. None leaves it to the station's own file."""

    vs30: float | None = None
    place: tuple[float, float] | None = None  # Longitude and latitude.
    flag: str | None = None  # Why it is never to be used.


@dataclass(frozen=True)
class StandingFacts:
    by_id: Mapping[str, Facts]  # In upper case, and as NETWORK.CODE where the network is known.
    notices: Notices = ()

    def of(self, station_id: str) -> Facts | None:
        """Return a station's facts. `IV.ABC.HN` matches `IV.ABC`, or else `ABC`.

        An id with no network matches one with a network, if only one network has that code.
        """
        name = _normalised(station_id)
        parts = name.split(".")
        if len(parts) == 1:
            return self.by_id.get(name) or self._by_code.get(name)
        names = (name, ".".join(parts[:2]), parts[1])
        return next(filter(None, map(self.by_id.get, names)), None)

    def over(self, other: "StandingFacts") -> "StandingFacts":
        """Return both tables as one. A station in this one hides its row in the other."""
        by_id = {name: facts for name, facts in other.by_id.items() if not self.of(name)}
        return StandingFacts({**by_id, **self.by_id}, self.notices + other.notices)

    def with_places(self, table: Table) -> Table:
        """Return a table of readings with this table's places where it has none of its own."""
        if table.column("x") and not table.column("lon"):
            return table
        ids = zip(table.texts("network"), table.texts("id"), strict=True)
        found = [self.of(_full_id(network, code)) for network, code in ids]
        columns = [column for column in table.columns if role(column.header) not in ("lon", "lat")]
        for axis, name in enumerate(("lon", "lat")):
            own = table.column(name) or Column(name, [""] * len(table))
            cells = [
                facts.place[axis] if facts and facts.place and cell == "" else cell
                for cell, facts in zip(own.cells, found, strict=True)
            ]
            columns.append(Column(own.header, cells))
        return replace(table, columns=columns)

    @cached_property
    def _by_code(self) -> dict[str, Facts | None]:
        by_code: dict[str, Facts | None] = {}
        for name, facts in self.by_id.items():
            if "." in name:
                code = name.split(".")[1]
                by_code[code] = None if code in by_code else facts
        return by_code


def read_standing_facts(data: bytes) -> StandingFacts:
    query = Query(FIELD, ReadOptions(), MAX_ROWS, wanted=lambda _: False, keyed=True)
    table = read_table(opened(data, query), query)
    has_places = bool(table.column("lon") and table.column("lat"))
    if not table.column("id"):
        raise table.missing("column `id`", "Give that name to the one with the stations' ids.")
    if not (has_places or table.column("vs30") or table.column("flag")):
        raise table.missing("column `vs30`, `flag`, or `lon` and `lat`", "Add one of them.")
    lon = lat = np.full(len(table), np.nan)
    if has_places:
        points = read_coordinates(table)
        lon, lat = points.x, points.y
    rows = zip(
        *map(table.texts, ("network", "id", "flag")),
        *(column.tolist() for column in (read_vs30(table), lon, lat)),
        strict=True,
    )
    by_id: dict[str, Facts] = {}
    for row, (network, code, flag, vs30, x, y) in enumerate(rows):
        if not code:
            raise InputError(f"{table.place(row)} has no id. Complete or remove it.", FIELD)
        facts = Facts(
            None if math.isnan(vs30) else vs30,
            None if math.isnan(x + y) else (x, y),
            flag[:60] if is_flagged(flag) else None,
        )
        name = _normalised(_full_id(network, code))
        by_id[name] = _joined(by_id[name], facts, table, row) if name in by_id else facts
    return StandingFacts(by_id, tuple(table.notices))


def _normalised(station_id: str) -> str:
    return folded(station_id).upper()


def _full_id(network: str, code: str) -> str:
    return f"{network.rstrip('.')}.{code}" if network and "." not in code else code


def _joined(earlier: Facts, later: Facts, table: Table, row: int) -> Facts:
    """Return the facts of two rows of one station, which must not contradict each other."""
    joined = {}
    for field in fields(Facts):
        first, second = getattr(earlier, field.name), getattr(later, field.name)
        if first and second and first != second:
            raise InputError(
                f"{table.place(row)} gives another {field.name} than an earlier row of the same "
                "station. Keep one.",
                FIELD,
            )
        joined[field.name] = first or second
    return Facts(**joined)
