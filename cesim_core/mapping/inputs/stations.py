"""The stations of a request, from its files and its own list, as one table."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.stations import (
    MAX_STATION_ROWS,
    Prediction,
    ReadOptions,
    StationTable,
    read_stations,
)
from cesim_core.formats.stations.result import AS_GIVEN, COLUMNS
from cesim_core.formats.stations.selection import EVENT_KEY, WHERE_KEY
from cesim_core.formats.stations.sensors import UNKNOWN
from cesim_core.formats.table.columns import listed
from cesim_core.geometry.separation import KM_PER_DEGREE
from cesim_core.mapping.inputs.coordinates import OF_THE_GRID
from cesim_core.mapping.inputs.station_table import standing_facts, with_facts
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.request.stations import Station
from cesim_core.mapping.submission import Submission, naming
from cesim_core.notices import Notice, warning
from cesim_core.numerics.arrays import Bools
from cesim_core.priors.spec import GroundMotion
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.rupture import Rupture

REPLACED = "replaced by a later reading"
# Two decimals of a degree, as in a first report, put a station up to 0.8 km from its place.
SAME_STATION_KM = 1.0
# A plain job may be of any size, so there the points' extent says what is near.
SAME_STATION_SHARE = 1e-3
_OWN_LIST = re.compile(rb'\s*\{\s*"stations"\s*:\s*\[')  # A file with a request's list.


def gather(
    submission: Submission, measures: Sequence[Measure] | None, rupture: Rupture | None, most: int
) -> StationTable:
    """Return the stations of all files, then the request's. A later one replaces an earlier."""
    request = submission.request
    motion = request.ground_motion or GroundMotion()
    trusted = [] if motion.trusted_stations == "all" else motion.trusted_stations
    options = ReadOptions(
        **request.station_file.model_dump(),
        gmice=motion.gmice,
        rupture=rupture,
        maps_intensity="MMI" in motion.imts,
        trusted=trusted,
    )
    standing = standing_facts(submission, shaking=measures is not None)
    # A file's rows may be of other earthquakes too, so a low limit on the values does not cap them.
    read = partial(read_stations, standing=standing, max_rows=max(most, MAX_STATION_ROWS))
    tables = []
    for file in submission.files_for("stations"):
        with naming(file.name):
            tables.append(
                _listed(parse_request(file.data).stations, measures, request.covariates)
                if _OWN_LIST.match(file.data)
                else read(file.data, measures, options, covariates=request.covariates)
            )
    if request.stations or not tables:
        tables.append(_listed(request.stations, measures, request.covariates))
    table = tables[0]
    for newer in tables[1:]:
        table = _updated(table, newer, shaking=measures is not None)
    if standing:
        table = with_facts(table, standing, trusted)
    count = sum(int(np.sum(~np.isnan(column))) for column in table.values.values())
    if count > most:
        raise TooLargeError(
            f"The stations hold {count:,} values, and the most is {most:,}. Leave out those far "
            "from the map, or ask for fewer measures.",
            "stations",
        )
    return table


def check_selection(
    submission: Submission, table: StationTable, chose_origin: Callable[[], bool]
) -> None:
    """Refuse a key that selects rows if no station file has its column.

    `chose_origin` says whether `station_file.event` served to pick from a file of several origins.
    """
    options, files = submission.request.station_file, submission.files_for("stations")
    # With no station at all, nothing can have been mapped in place of what the key asks for.
    if not table.read:
        return
    names = ", ".join(filter(None, (file.name for file in files[:5]))) or "the stations"
    for column in options.where:
        if f"{WHERE_KEY}.{column}" not in table.selected_by:
            raise InputError(
                f"{WHERE_KEY} selects by {column!r}, but there is no such column in {names}. "
                "Correct its spelling, or leave it out.",
                WHERE_KEY,
            )
    if options.event is not None and not (EVENT_KEY in table.selected_by or chose_origin()):
        raise InputError(
            f"{EVENT_KEY} is {options.event!r}, but no column of {names} is known to name "
            f"earthquakes. Leave it out, or name the column in {WHERE_KEY}, as in "
            f'{{"column": "{options.event}"}}.',
            EVENT_KEY,
        )


def _listed(
    stations: list[Station], measures: Sequence[Measure] | None, covariates: list[str]
) -> StationTable:
    keys = ["value"] if measures is None else [measure.name for measure in measures]
    ids = [str(row if s.id is None else s.id) for row, s in enumerate(stations)]
    geographic = not stations or stations[0].lon is not None
    for row, station in enumerate(stations):
        fault = None
        if (station.lon is not None) != geographic:
            fault = "mixes lon and lat with x and y. Use one kind for all stations"
        elif measures is None and (station.value is None or isinstance(station.sigma, dict)):
            fault = "has values by measure. Add `ground_motion`, or give one `value` and `sigma`"
        elif measures is not None and station.values is None:
            fault = 'has `value`, but a shaking job takes `values`, such as {"PGA": 0.31} in g'
        elif not set(station.covariates) <= set(covariates):
            fault = f"may have only the covariates that the request names: {covariates}"
        if fault:
            raise InputError(f"Station {ids[row]!r} {fault}.", f"stations[{row}]")

    def column(values: Any) -> Any:
        return np.array(list(values), float)  # None becomes NaN.

    values = {
        key: column(s.value if s.values is None else s.values.get(key) or None for s in stations)
        for key in keys
    }
    zeros = sum(s.values.get(key) == 0 for s in stations if s.values for key in keys)
    text = f"{zeros:,} amplitudes of 0 have no logarithm, and are not used."
    table = StationTable(
        ids=ids,
        names=[s.name for s in stations],
        x=column(s.lon if geographic else s.x for s in stations),
        y=column(s.lat if geographic else s.y for s in stations),
        geographic=geographic,
        values=values,
        sigmas={
            key: column(
                s.sigma.get(key, 0) if isinstance(s.sigma, dict) else s.sigma for s in stations
            )
            for key in keys
        },
        vs30=column(s.vs30 for s in stations),
        predictions={},
        covariates={name: column(s.covariates.get(name) for s in stations) for name in covariates},
        components=[AS_GIVEN] * len(stations),
        felt=np.zeros(len(stations), bool),
        identified=np.array([s.id is not None for s in stations], bool),
        sensors=[UNKNOWN] * len(stations),
        unit=OF_THE_GRID,
        read=len(stations),
        dropped=[],
        notices=[warning("zero_amplitudes", text)] if zeros else [],
    )
    empty = np.all([np.isnan(column) for column in values.values()], axis=0)
    return table.without(empty, f"no {' or '.join(keys)} above 0")


def _updated(older: StationTable, newer: StationTable, shaking: bool) -> StationTable:
    if older.ids and newer.ids and older.geographic != newer.geographic:
        raise InputError(
            "Some stations have lon and lat, and some x and y. Use one kind.", "stations"
        )
    units = {table.unit for table in (older, newer) if table.ids}
    if len(stated := units - {None, OF_THE_GRID}) > 1:
        raise InputError(
            f"The station files have x and y in {' and in '.join(sorted(map(str, stated)))}. "
            "Convert one.",
            "stations",
        )
    stale, moved = _superseded(older, newer, shaking)
    older = older.without(stale, REPLACED)
    shared = older.predictions.keys() | newer.predictions.keys()
    tables = [
        replace(
            t,
            predictions={
                key: t.predictions.get(key) or Prediction(*np.full((3, len(t.ids)), np.nan))
                for key in shared
            },
        )
        for t in (older, newer)
    ]
    return replace(
        newer if newer.ids else older,
        **{name: _joined(*(getattr(t, name) for t in tables)) for name in COLUMNS},
        unit=next(iter(stated), None if None in units else OF_THE_GRID),
        read=older.read + newer.read,
        dropped=older.dropped + newer.dropped,
        notices=older.notices + newer.notices + moved,
        selected_by=older.selected_by + newer.selected_by,
    )


def _superseded(
    older: StationTable, newer: StationTable, shaking: bool
) -> tuple[Bools, list[Notice]]:
    """Return which rows `newer` has again, used or not: the same id at much the same place."""
    again = defaultdict(set)
    for name, x, y in zip(newer.ids, newer.x.tolist(), newer.y.tolist(), strict=True):
        again[name].add((x, y))
    for lost in newer.dropped:
        if lost.x is not None and lost.y is not None:
            again[lost.id].add((lost.x, lost.y))
    near = SAME_STATION_SHARE * math.hypot(np.ptp(older.x), np.ptp(older.y)) if older.ids else 0
    if older.geographic:
        most = SAME_STATION_KM / KM_PER_DEGREE
        near = most if shaking else min(near, most)
    places = {name: np.array(list(found)) for name, found in again.items()}
    stale, moved = np.zeros(len(older.ids), bool), []
    for row, name in enumerate(older.ids):
        place = float(older.x[row]), float(older.y[row])
        stale[row] = place in again.get(name, ())
        # Rows without ids are numbered from 0 in every file, so only their very place tells.
        if name in places and older.identified[row] and not stale[row]:
            east, north = (places[name] - place).T
            if older.geographic:
                east = ((east + 180) % 360 - 180) * math.cos(math.radians(place[1]))
            stale[row] = np.hypot(east, north).min() <= near
            if not (stale[row] or name.isdecimal()):
                moved.append(name)
    text = (
        f"A later file has {listed(dict.fromkeys(moved))} at another place, so the earlier "
        "readings are used too. If they are the same stations, correct their coordinates."
    )
    return stale, [warning("station_moved", text)] if moved else []


def _joined(first: Any, second: Any) -> Any:
    if isinstance(first, dict):
        return {key: _joined(first[key], second[key]) for key in first}
    if isinstance(first, Prediction):
        return Prediction(**_joined(vars(first), vars(second)))
    return first + second if isinstance(first, list) else np.append(first, second)
