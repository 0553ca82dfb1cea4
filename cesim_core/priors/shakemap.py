"""ShakeMap's official map as a prior. The realizations keep its mean and standard deviation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cesim_core.formats.raster_input import Raster
from cesim_core.formats.stations import StationTable
from cesim_core.model.problem import Prior, Values
from cesim_core.notices import Notice, Notices
from cesim_core.numerics.arrays import Bools, Floats
from cesim_core.priors.base import PriorFiles, PriorModel
from cesim_core.priors.fixed import UniformSpread
from cesim_core.priors.places import Places
from cesim_core.priors.plausibility import Outcome
from cesim_core.priors.readings import Readings
from cesim_core.priors.spec import GroundMotion
from cesim_core.priors.vs30 import vs30_of_grid

# These serve a station list that has no predictions. Only their ratio matters.
TYPICAL_SPREAD = {"tau": 0.4, "phi": 0.65}
# The draws are divided by their SE, which must therefore not be 0 on a station.
LEAST_ERROR_VARIANCE = 0.01**2


@dataclass(frozen=True, kw_only=True)
class ShakeMapPrior(UniformSpread):
    """The official map already holds the stations, so only their places shape the realizations.

    Its operator may mask the sea, or another country. `mean` and `sigma` are NaN there.
    """

    mean: Raster
    sigma: Raster
    vs30: Raster | None
    result_without_stations = "the official map's, without their effect"

    @classmethod
    def of(cls, motion: GroundMotion, files: PriorFiles) -> PriorModel:
        grid, errors, measures = files.shakemap, files.uncertainty, motion.measures
        assert grid and errors
        spread = {
            key: {m.name: _median_prediction(files.stations, m.name, key) for m in measures}
            for key in TYPICAL_SPREAD
            if getattr(motion.prior, key) is None
        }
        grid.check_same_map(errors)
        both = np.array([[grid.mean(m) for m in measures], [errors.sigma(m) for m in measures]])
        both[..., np.isnan(both).any(axis=(0, 1))] = np.nan
        return cls._made(
            motion.with_prior(**spread),
            files,
            grid.component,
            mean=Raster.from_bounds(both[0], grid.bounds),
            sigma=Raster.from_bounds(both[1], grid.bounds),
            vs30=vs30_of_grid(grid),
            notices=tuple(notice for measure in measures for notice in grid.notices(measure)),
        )

    def at(self, places: Places) -> tuple[Prior, Notices]:
        return self._around(np.zeros((1, *[1] * len(places.shape))), places), ()

    def observed(
        self, prior: Prior, error: Floats, values: Floats, table: StationTable
    ) -> tuple[Prior, Floats]:
        mean = np.nan_to_num(values)
        if self.predicts(table):
            mean = np.array([table.predictions[m.name].ln_median for m in self.measures])
        return replace(prior, mean=mean), np.maximum(error, LEAST_ERROR_VARIANCE)

    def predicts(self, table: StationTable) -> bool:
        """Return whether the station list has ShakeMap's predictions from before conditioning."""
        return all(measure.name in table.predictions for measure in self.measures)

    def station_notices(self, table: StationTable) -> Iterable[Notice]:
        return ()

    def vs30_at(self, places: Places) -> Floats | None:
        return places.sample(self.vs30)[0] if self.vs30 else None

    @cached_property
    def is_masked(self) -> bool:
        return bool(np.isnan(self.mean.values[0]).any())

    def masked(self, places: Places) -> Bools:
        """Return where the map has no value. Places beyond its bounds are refused."""
        first = replace(self.mean, values=self.mean.values[:1])
        places.covered(replace(first, values=np.nan_to_num(first.values)), "shakemap_grid")
        return np.asarray(np.isnan(places.sample(first)[0]))

    def fixed_moments(self, cells: Places, sites: Places) -> tuple[Values, Values]:
        # The plan has checked that a masked map reaches every place.
        sample = Places.sample if self.is_masked else partial(Places.covered, part="shakemap_grid")
        mean, se = (Values(sample(cells, r), sample(sites, r)) for r in (self.mean, self.sigma))
        return mean, se

    def doubts(self, readings: Readings, outcomes: Mapping[str, Outcome]) -> Iterable[Notice]:
        return ()


def _median_prediction(stations: StationTable, measure: str, key: str) -> float:
    values = getattr(stations.predictions.get(measure), key, np.empty(0))
    return float(np.median(values[values > 0])) if np.any(values > 0) else TYPICAL_SPREAD[key]
