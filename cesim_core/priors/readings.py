"""A job's stations, posed as the observations of its Kriging problem."""

from collections.abc import Mapping
from dataclasses import dataclass

from cesim_core.formats.stations import StationTable
from cesim_core.model.observations import Observations
from cesim_core.model.problem import Problem
from cesim_core.notices import Notices, warning
from cesim_core.numerics.arrays import Floats
from cesim_core.priors.places import Places
from cesim_core.shaking.measures import Measure


@dataclass(frozen=True)
class Readings:
    """The stations under one prior. `table`, `places` and `problem` list them in the same order."""

    table: StationTable
    places: Places
    problem: Problem  # It has the prior at the stations, but not yet on the cells.
    measures: list[Measure]  # Empty in a plain job.
    distance_km: Floats  # Joyner-Boore, or NaN in a job with no earthquake.
    variance_groups: Mapping[str, str]  # The group of each term whose variance is learned.
    terms_on_map: Mapping[str, float]  # Any other term that only the stations have is 0 there.
    notices: Notices

    def averaging_notices(self, data: Observations) -> Notices:
        """Return a warning if stations with no error share a place, and so were averaged."""
        if not data.conflicts:
            return ()
        ids, groups = self.table.ids, sorted(data.conflicts, key=min)
        names = (", ".join(repr(ids[row]) for row in rows[:5]) for rows in groups)
        first, *others = dict.fromkeys(names)  # Each group once, whatever the number of measures.
        text = (
            f"The stations {first} share a place, differ, and have no error: their average is used."
        )
        if others:
            more = f", and at {len(others) - 4:,} more places" if len(others) > 4 else ""
            text += f" The same goes for {'; '.join(others[:4])}{more}."
        return (warning("stations_averaged", text),)
