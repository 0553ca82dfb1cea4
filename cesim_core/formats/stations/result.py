"""The stations that a job can use, and an account of the others."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any, Self

import numpy as np

from cesim_core.formats.table import Table
from cesim_core.formats.table.columns import listed
from cesim_core.formats.table.points import Coordinates, read_covariates, read_ids
from cesim_core.notices import Notice, warning
from cesim_core.numerics.arrays import Bools, Floats

AS_GIVEN = "as given"
GREATER_OF_TWO = "greater of two horizontal"
ROTD50, ROTD100, GEOMETRIC_MEAN = "RotD50", "RotD100", "geometric mean"
FELT_NOT_REQUESTED = "felt report not requested (set station_file.felt_reports)"
# A network's usual flags and outages cost less than this share of its stations.
_LARGE_SHARE = 0.25
# The fields of a StationTable that have an entry for each station.
COLUMNS = (
    "ids", "names", "x", "y", "values", "sigmas", "vs30", "predictions", "covariates",
    "components", "felt", "identified", "sensors",
)  # fmt: skip


@dataclass(frozen=True)
class Dropped:
    id: str
    reason: str
    x: float | None = None
    y: float | None = None
    set_aside: bool = False  # The file gives it as good, but the prior finds it broken.
    name: str = ""
    values: dict[str, float] = field(default_factory=dict)  # What it read, where that is known.
    restorable: bool = False  # Whether ground_motion.trusted_stations would bring it back.


@dataclass(frozen=True)
class Prediction:
    """ShakeMap's model at each station, without the event bias. NaN where it has none.

    In ln(g) or ln(cm/s); for MMI all three are in intensity units.
    """

    ln_median: Floats
    tau: Floats
    phi: Floats


@dataclass(frozen=True)
class StationTable:
    """The usable stations in file order. Keys are measure names, or `value` in a plain job."""

    ids: list[str]
    names: list[str]
    x: Floats
    y: Floats
    geographic: bool  # lon and lat, or else x and y in the grid's CRS
    values: dict[str, Floats]  # g, cm/s or intensity; NaN where a station lacks the measure
    sigmas: dict[str, Floats]  # the station's own error, in ln units for amplitudes; 0 if none
    vs30: Floats  # m/s, NaN where unknown
    predictions: dict[str, Prediction]
    covariates: dict[str, Floats]
    components: list[str]  # how each station's horizontal motion was measured: AS_GIVEN, ...
    felt: Bools  # a felt report, not an instrument
    identified: Bools  # The id is the file's, and not the row's position.
    sensors: list[str]  # "accelerometer", "seismometer", "both" or "unknown"
    unit: str | None  # of x and y, where their headers state one
    read: int
    dropped: list[Dropped]
    notices: list[Notice]
    selected_by: tuple[str, ...] = ()  # the request's keys that chose among the files' rows

    @property
    def component(self) -> str:
        """Return the stations' horizontal components in words."""
        return " or ".join(dict.fromkeys(self.components)) or AS_GIVEN

    @property
    def felt_left_out(self) -> int:
        """Return how many felt reports the files hold that were not requested."""
        return sum(station.reason == FELT_NOT_REQUESTED for station in self.dropped)

    @property
    def drop_reasons(self) -> str:
        """Return the commonest reasons for dropping stations, each with its count."""
        counts = Counter(station.reason for station in self.dropped).most_common(5)
        return "; ".join(f"{reason}: {count:,}" for reason, count in counts)

    def without(
        self,
        rows: Bools,
        reason: str | list[str],
        set_aside: bool = False,
        restorable: bool = False,
    ) -> Self:
        """Return the table with these rows dropped, for one reason or each for its own."""
        reasons = repeat(reason) if isinstance(reason, str) else reason
        dropped = [
            Dropped(
                self.ids[row],
                why,
                float(self.x[row]),
                float(self.y[row]),
                set_aside,
                self.names[row],
                {
                    key: float(own[row])
                    for key, own in self.values.items()
                    if not np.isnan(own[row])
                },
                restorable or set_aside,
            )
            for row, why in zip(np.flatnonzero(rows), reasons, strict=False)
        ]
        columns = {name: _kept(getattr(self, name), ~rows) for name in COLUMNS}
        return replace(self, **columns, dropped=self.dropped + dropped)


def _kept(column: Any, kept: Bools) -> Any:
    if isinstance(column, dict):
        return {key: _kept(value, kept) for key, value in column.items()}
    if isinstance(column, Prediction):
        return Prediction(**_kept(vars(column), kept))
    if isinstance(column, list):
        return [item for item, keep in zip(column, kept, strict=True) if keep]
    return column[kept]


# A value and its sigma, or the reason why there is none.
Reading = tuple[float, float] | str
Columns = dict[str, list[Reading]]  # One measure's readings, by the component that they are of.


@dataclass(frozen=True)
class Motions:
    """The readings in each row of a file, before any row is dropped."""

    readings: dict[str, list[Reading]]
    components: list[str]
    felt: list[bool]
    sensors: list[str]
    # By row, what a station that is flagged, downhole or an unwanted felt report did read.
    rejected: Mapping[int, dict[str, float]] = field(default_factory=dict)

    def take(self, rows: list[int]) -> "Motions":
        return Motions(
            {name: [column[row] for row in rows] for name, column in self.readings.items()},
            [self.components[row] for row in rows],
            [self.felt[row] for row in rows],
            [self.sensors[row] for row in rows],
        )


def usable_stations(
    table: Table,
    points: Coordinates,
    motions: Motions,
    covariates: Sequence[str],
    vs30: Floats,
    predictions: Mapping[str, Prediction],
) -> StationTable:
    """Return the rows that have a place, a reading and no blank covariate, and list the rest."""
    ids, names, readings = read_ids(table), table.texts("name"), motions.readings
    extra = read_covariates(table, covariates)
    kept: list[int] = []
    dropped: list[Dropped] = []
    for row, station in enumerate(ids):
        x, y = float(points.x[row]), float(points.y[row])
        if np.isnan(x + y):
            dropped.append(Dropped(station, "no coordinates", name=names[row]))
        elif reason := _why_no_reading({key: column[row] for key, column in readings.items()}):
            read = motions.rejected.get(row, {})
            dropped.append(Dropped(station, reason, x, y, False, names[row], read, bool(read)))
        elif lacking := [name for name, column in extra.items() if np.isnan(column[row])]:
            dropped.append(Dropped(station, f"no {lacking[0]}", x, y, name=names[row]))
        else:
            kept.append(row)

    values, sigmas, notices = {}, {}, list(dict.fromkeys(table.notices))
    notices += _losses(points, motions.felt, kept, dropped)
    for key, column in readings.items():
        own = [column[row] for row in kept]
        pairs = [(np.nan, 0.0) if isinstance(reading, str) else reading for reading in own]
        values[key], sigmas[key] = np.array(pairs).reshape(-1, 2).T.copy()
        if losses := Counter(reading for reading in own if isinstance(reading, str)):
            causes = "; ".join(f"{reason}: {count:,}" for reason, count in losses.most_common(8))
            notices.append(
                warning(
                    "measure_missing",
                    f"{key} is missing at {losses.total():,} of the {len(kept):,} usable stations "
                    f"({causes}).",
                )
            )
    if commented := [ids[row] for row in kept if ids[row].startswith("#")]:
        notices.append(
            warning(
                "commented_rows",
                f"Rows that start with # are used like any other: {listed(commented)}. "
                "Delete them to leave them out.",
            )
        )
    return StationTable(
        ids=[ids[row] for row in kept],
        names=[names[row] for row in kept],
        x=points.x[kept],
        y=points.y[kept],
        geographic=points.geographic,
        values=values,
        sigmas=sigmas,
        vs30=vs30[kept],
        predictions={
            key: Prediction(model.ln_median[kept], model.tau[kept], model.phi[kept])
            for key, model in predictions.items()
        },
        # One without a column is NaN here, and is taken from the raster later.
        covariates={c: extra.get(c, np.full(len(ids), np.nan))[kept] for c in covariates},
        components=[motions.components[row] for row in kept],
        felt=np.array(motions.felt, bool)[kept],
        identified=np.array([bool(text) for text in table.texts("id")], bool)[kept],
        sensors=[motions.sensors[row] for row in kept],
        unit=points.unit,
        read=len(table),
        dropped=dropped,
        notices=notices,
    )


def _losses(
    points: Coordinates, felt: list[bool], kept: list[int], dropped: list[Dropped]
) -> list[Notice]:
    """Return a warning if a large share of the instruments' places have no usable row."""
    places = points.places
    used = {places[row] for row in kept if not felt[row]}
    rows = sorted(set(range(len(places))) - set(kept))
    lost = {
        places[row]: station.reason
        for row, station in zip(rows, dropped, strict=True)
        if not felt[row] and places[row] not in used
    }
    if len(lost) <= _LARGE_SHARE * (len(lost) + len(used)):
        return []
    counts = Counter(lost.values()).most_common(5)
    return [
        warning(
            "many_stations_dropped",
            f"{len(lost):,} of the {len(lost) + len(used):,} stations in the stations file are not "
            f"used ({'; '.join(f'{reason}: {count:,}' for reason, count in counts)}).",
        )
    ]


def _why_no_reading(readings: Mapping[str, Reading]) -> str | None:
    reasons = {key: reading for key, reading in readings.items() if isinstance(reading, str)}
    if len(reasons) < len(readings):
        return None
    if len(set(reasons.values())) == 1:
        return next(iter(reasons.values()))
    return "; ".join(f"{key}: {reason}" for key, reason in reasons.items())
