"""The station table of a job or of the operator, laid over the job's stations."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.stations import StationTable
from cesim_core.formats.stations.standing import FIELD, Facts, StandingFacts, read_standing_facts
from cesim_core.formats.table.columns import listed
from cesim_core.geometry.separation import KM_PER_DEGREE
from cesim_core.mapping.submission import Submission, naming
from cesim_core.notices import info, warning

SETTING = "CESIM_STATION_TABLE"
_NOTABLE_MOVE_KM = 1.0  # A feed that rounds to two decimals of a degree moves a station less.


def has_operators_table() -> bool:
    return bool(os.environ.get(SETTING))


def standing_facts(submission: Submission, shaking: bool) -> StandingFacts | None:
    """Return the job's station table over the operator's, which serves only shaking jobs."""
    operators = None
    if shaking and (path := os.environ.get(SETTING)):
        with naming(SETTING):
            try:
                status = Path(path).stat()
                operators = _read_file(path, (status.st_mtime_ns, status.st_size))
            except OSError as error:
                raise InputError(f"The file cannot be read: {error.strerror}.", FIELD) from None
    if not (files := submission.files_for(FIELD)):
        return operators
    with naming(files[0].name):
        own = read_standing_facts(files[0].data)
    return own.over(operators) if operators else own


def with_facts(
    table: StationTable, standing: StandingFacts, trusted: Sequence[str]
) -> StationTable:
    """Return the stations with the table's Vs30 and places, and without those that it flags."""
    if not table.ids:
        return table
    # A row without an id is known by its position, and a felt report is no station.
    has_id = (table.identified & ~table.felt).tolist()
    found = [standing.of(name) if ok else None for name, ok in zip(table.ids, has_id, strict=True)]
    facts = [own or Facts() for own in found]
    vs30 = np.array([own.vs30 for own in facts], float)  # None becomes NaN.
    x, y = np.array([(table.geographic and own.place) or (None, None) for own in facts], float).T
    x, y = np.where(np.isnan(x), table.x, x), np.where(np.isnan(y), table.y, y)
    east = ((x - table.x + 180) % 360 - 180) * np.cos(np.radians(y))
    moved = np.hypot(east, y - table.y) * KM_PER_DEGREE > _NOTABLE_MOVE_KM
    flagged = [
        bool(own.flag) and name not in trusted for name, own in zip(table.ids, facts, strict=True)
    ]

    notices = [*table.notices, *standing.notices]
    if matched := sum(own is not None for own in found):
        text = (
            f"The station table knows {matched:,} of the {len(found):,} stations. It gives the "
            f"Vs30 of {np.sum(~np.isnan(vs30)):,}, and flags {sum(flagged):,}."
        )
        notices.append(info("station_table_used", text))
    else:
        text = (
            f"No station is in the station table. The stations have ids such as "
            f"{listed(table.ids[:3])}, and the table such as {listed(list(standing.by_id)[:3])}."
        )
        notices.append(warning("station_table_unmatched", text))
    if moved.any():
        names = listed(table.ids[row] for row in np.flatnonzero(moved))
        text = f"The station table moves {names} by over {_NOTABLE_MOVE_KM:g} km."
        notices.append(warning("station_table_moves", text))
    table = replace(
        table, x=x, y=y, vs30=np.where(np.isnan(vs30), table.vs30, vs30), notices=notices
    )
    reasons = [
        f"flagged {own.flag} in the station table"
        for own, bad in zip(facts, flagged, strict=True)
        if bad
    ]
    return table.without(np.array(flagged), reasons, restorable=True)


@lru_cache(maxsize=1)
def _read_file(path: str, version: tuple[int, int]) -> StandingFacts:
    """Return the table at `path`. `version` is there so that an edited file is read again."""
    return read_standing_facts(Path(path).read_bytes())
