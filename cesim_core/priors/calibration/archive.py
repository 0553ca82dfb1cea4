"""Many earthquakes' residuals from the default model, by earthquake and by station."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Self

import numpy as np

from cesim_core.geometry.separation import Separation
from cesim_core.numerics.arrays import Bools, Floats, Ints
from cesim_core.shaking.rupture import Rupture

SAME_STATION_KM = 1.0  # A station that is farther from its earlier place has moved.
# Two origins this close in time and place are one earthquake, as two agencies may give it.
SAME_SECONDS, SAME_KM = 20, 100
# Where one has no time, it may be any of the few nearest within this distance and magnitude.
UNDATED_KM, UNDATED_MAGNITUDE, UNDATED_MATCHES = 20, 0.5, 3


@dataclass(frozen=True)
class Origins:
    """The earthquakes, in order of time. `time` is in seconds since 1970, or NaN."""

    name: list[str]
    time: Floats
    lon: Floats
    lat: Floats
    depth_km: Floats
    magnitude: Floats

    def matching(self, rupture: Rupture) -> Bools:
        """Return which of them may be this very earthquake."""
        km = rupture.epicentral_km(self.lon, self.lat)
        seconds = np.abs(self.time - seconds_of(rupture))
        same = (seconds < SAME_SECONDS) & (km < SAME_KM)
        gap = np.maximum(
            km / UNDATED_KM, np.abs(self.magnitude - rupture.magnitude) / UNDATED_MAGNITUDE
        )
        undated = np.flatnonzero(np.isnan(seconds) & (gap < 1))
        same[undated[np.argsort(gap[undated])[:UNDATED_MATCHES]]] = True
        return np.asarray(same)


@dataclass(frozen=True)
class Sensors:
    """The stations. One that has moved, or whose gain has jumped, has a row for each period."""

    id: list[str]  # Empty where the files give none.
    lon: Floats
    lat: Floats
    vs30: Floats  # In m/s: what the default model took for it, whether or not that was known.
    is_current: Bools  # False for the period before a jump in gain.

    def rows_of(self, ids: Sequence[str], lon: Floats, lat: Floats) -> Ints:
        """Return the row of the station that has each id and place, or -1."""
        rows = np.full(len(lon), -1)
        pairs = [(k, row) for k, name in enumerate(ids) for row in self._rows_by_id.get(name, ())]
        asked, found = np.array(pairs, int).reshape(-1, 2).T
        km = Separation.great_circle(lon[asked], lat[asked], self.lon[found], self.lat[found]).km
        rows[asked[km <= SAME_STATION_KM]] = found[km <= SAME_STATION_KM]
        return rows

    @cached_property
    def _rows_by_id(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for row in np.flatnonzero(self.is_current).tolist():
            if self.id[row]:
                rows[self.id[row]].append(row)
        return dict(rows)


@dataclass(frozen=True)
class Archive:
    """The residuals of past earthquakes' records.

    `event`, `station` and `r_km` have an entry for each record, in order of the earthquakes.
    """

    origins: Origins
    sensors: Sensors
    event: Ints
    station: Ints
    r_km: Floats
    has_vs30: bool  # Whether most records came with a Vs30.
    residuals: dict[str, Floats]  # By measure: ln(recorded / default median), or NaN.

    def of_events(self, kept: Bools) -> Self:
        """Return the archive with only these earthquakes' records. No row changes its number."""
        hidden = ~kept[self.event]
        residuals = {name: np.where(hidden, np.nan, r) for name, r in self.residuals.items()}
        return replace(self, residuals=residuals)


def seconds_of(rupture: Rupture) -> float:
    """Return the origin time in seconds since 1970, or NaN if it is not known."""
    return datetime.fromisoformat(rupture.time).timestamp() if rupture.time else np.nan
