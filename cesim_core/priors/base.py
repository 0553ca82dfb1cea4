"""The interface of every prior. Its defaults are those of a prior that the stations cannot move."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self, cast, get_args

import numpy as np

from cesim_core.formats.raster_input import Raster
from cesim_core.formats.shakemap_grid import ShakeMapGrid
from cesim_core.formats.stations import StationTable
from cesim_core.formats.vs30 import Vs30
from cesim_core.geometry.grid import Grid
from cesim_core.model.problem import Points, Prior, Problem, Trend, Values
from cesim_core.model.transforms import LOG, Transform
from cesim_core.notices import Notice, Notices, warning
from cesim_core.numerics.arrays import Bools, Floats
from cesim_core.priors.calibration.file import Calibration
from cesim_core.priors.places import Places
from cesim_core.priors.plausibility import Outcome, shaking_doubts
from cesim_core.priors.readings import Readings
from cesim_core.priors.spec import GroundMotion, Models
from cesim_core.priors.stations import StationsAsGiven
from cesim_core.shaking.components import Component
from cesim_core.shaking.correlation import cross_correlation
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.rupture import Rupture


@dataclass(frozen=True)
class PriorFiles:
    """What a job's files say that a prior may be made from."""

    stations: StationTable
    rupture: Rupture | None
    settings: dict[str, float] | None  # ShakeMap's weight for each likely setting. They sum to 1.
    vs30: Vs30 | None
    prior: Raster | None
    shakemap: ShakeMapGrid | None
    uncertainty: ShakeMapGrid | None
    calibration: Calibration | None


@dataclass(frozen=True, kw_only=True)
class PriorModel(ABC):
    """The mean and the variances of a field at any place, before it is conditioned on stations."""

    motion: GroundMotion | None = None  # With every default resolved. None in a plain job.
    rupture: Rupture | None = None
    component_label: str = ""  # The horizontal component of the map, in words.
    component: Component | None = None  # The same as a value, where it is of one known kind.
    station_model: StationsAsGiven = field(default_factory=StationsAsGiven)
    notices: Notices = ()

    decays_with_distance: ClassVar[bool] = True
    result_without_stations: ClassVar[str] = "the prior alone"

    @abstractmethod
    def at(self, places: Places) -> tuple[Prior, Notices]:
        """Return the prior at these places. A mean of NaN marks a station that has none."""

    @property
    def measures(self) -> list[Measure]:
        return self.motion.measures if self.motion else []

    @property
    def transforms(self) -> dict[str, Transform | None]:
        """For each of the stations' columns, the function under which it is Gaussian."""
        return {m.name: LOG if m.is_logarithmic else None for m in self.measures}

    def pose(self, table: StationTable, grid: Grid, trend: Trend) -> Readings:
        """Return the stations as observations, without those that have no place or no prior."""
        places = Places.stations(table, grid.map_crs)
        x, y = places.to(grid.map_crs)
        if (lost := ~np.isfinite(x + y)).any():
            reason = "too far away to have coordinates in the grid's CRS"
            return self.pose(table.without(lost, reason), grid, trend)
        columns = self.transforms
        values = np.array(
            [g.forward(table.values[k]) if g else table.values[k] for k, g in columns.items()]
        )
        prior, notices = self.at(places)
        error = np.array([table.sigmas[name] ** 2 for name in columns]) + self.own_variance(places)
        prior, error = self.observed(prior, error, values, table)
        if (lost := np.asarray((np.isnan(prior.mean) & ~np.isnan(values)).any(axis=0))).any():
            return self.pose(table.without(lost, "the prior has no value there"), grid, trend)
        positions = grid.positions(np.column_stack([x, y]))
        stations = Points(positions, replace(prior, covariates=table.covariates))
        event = cross_correlation(self.measures) if self.motion else None
        problem = Problem(grid, stations, values, error, trend, event_correlation=event)
        km = np.full(len(x), np.nan)
        if self.rupture:
            km = self.rupture.joyner_boore_km(*places.lon_lat)
        if not table.ids:
            notices = (self._no_stations(table),)
        on_map = self.station_model.terms_on_map(table, self.motion) if self.motion else {}
        groups = self.variance_groups
        return Readings(table, places, problem, self.measures, km, groups, on_map, notices)

    def own_variance(self, places: Places) -> Floats:
        """Return the variance of what is peculiar to each place, which no other place shares.

        At a station it counts as an error of the reading. On the map it adds to every realization.
        """
        return np.zeros(())

    def observed(
        self, prior: Prior, error: Floats, values: Floats, table: StationTable
    ) -> tuple[Prior, Floats]:
        """Return the prior of what each station reports, and the variance of its error."""
        if not self.motion:
            return prior, error
        return self.station_model.observed(prior, error, table, self.motion)

    def predicts(self, table: StationTable) -> bool:
        """Return whether the stations' residuals mean anything, so that they can teach and test."""
        return True

    def station_notices(self, table: StationTable) -> Iterable[Notice]:
        """Return what there is to say of the stations as they were read."""
        return self.station_model.notices(table, self.motion) if self.motion else ()

    def broken_stations(self, readings: Readings) -> dict[int, str]:
        """Return why each broken station should be set aside, by its row."""
        if not self.motion:
            return {}
        trusted = self.motion.trusts(readings.table.ids)
        return self.station_model.broken(readings, trusted, self.rupture, self.decays_with_distance)

    @property
    def variance_groups(self) -> dict[str, str]:
        """The terms whose variance the stations teach, each with the group that shares it."""
        return {"event": "event"}

    @property
    def weights(self) -> Floats:
        """The weight of each model in the prior's mean."""
        return np.ones(1)

    def gmm_deviations(self, readings: Readings) -> Floats:
        """Return each model's ln median minus the mean, shaped (models, measures, stations)."""
        return np.zeros((1, *readings.problem.values.shape))

    @property
    def disagreement_terms(self) -> Sequence[str]:
        """The names of the terms that stand for the models' disagreement."""
        return ()

    def update(self, places: Places, weights: Sequence[float]) -> Self:
        """Return the prior for the sound stations' places, and the weights that they taught."""
        return self

    def describe(self) -> Models | None:
        """Return the ground-motion models behind the prior, for the report."""
        return None

    def vs30_at(self, places: Places) -> Floats | None:
        """Return the Vs30 in m/s that the prior stands on, if it has one."""
        return None

    @property
    def is_masked(self) -> bool:
        """Whether the prior has no value at some places, which are then nodata."""
        return False

    def masked(self, places: Places) -> Bools:
        return np.zeros(places.shape, bool)

    def fixed_moments(self, cells: Places, sites: Places) -> tuple[Values, Values] | None:
        """Return the mean and SE that the map must keep, whatever the stations read."""
        return None

    def doubts(self, readings: Readings, outcomes: Mapping[str, Outcome]) -> Iterable[Notice]:
        """Return notices for a map that the algebra allows but the physics does not."""
        residuals = self.first_residuals(readings)
        return shaking_doubts(readings, residuals, outcomes, self.decays_with_distance)

    def first_residuals(self, readings: Readings) -> Floats:
        """Return the readings minus the prior as it was before they moved it."""
        return readings.problem.values - readings.problem.stations.prior.mean

    def _no_stations(self, table: StationTable) -> Notice:
        cause = "There are no stations"
        if table.read:
            cause = f"All {table.read:,} stations were dropped ({table.drop_reasons})"
        return warning("no_stations", f"{cause}: the result is {self.result_without_stations}.")


def as_component(label: str) -> Component | None:
    """Return the component that a file states, or None if it states none or several."""
    return cast(Component, label) if label in get_args(Component) else None
