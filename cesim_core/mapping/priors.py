"""What is known of the shaking before the stations are heard, from each kind of source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.raster_input import Raster
from cesim_core.formats.shakemap_grid import ShakeMapGrid
from cesim_core.mapping.request import GridSpec
from cesim_core.model.problem import Prior
from cesim_core.notices import Notices
from cesim_core.numerics.arrays import Bools, Floats
from cesim_core.priors.places import Places
from cesim_core.priors.spec import PriorSpec
from cesim_core.shaking.measures import Measure


class PriorSource(Protocol):
    def at(self, places: Places) -> tuple[Prior, Notices]:
        """A mean of NaN marks a station that the source knows nothing about."""


@dataclass(frozen=True)
class Uniform:
    """The same prior everywhere, shaped (measures,) or scalar."""

    mean: Floats | float = 0.0
    phi: Floats | float = 1.0
    tau: Floats | float = 0.0

    def at(self, places: Places) -> tuple[Prior, Notices]:
        shape = (-1, *[1] * len(places.shape))
        mean, phi, tau = (np.reshape(term, shape) for term in (self.mean, self.phi, self.tau))
        return Prior(mean, phi, tau), ()


@dataclass(frozen=True)
class FromRaster:
    ln_median: Raster
    spread: Uniform

    def at(self, places: Places) -> tuple[Prior, Notices]:
        stations = places.kind == "stations"
        mean = (
            places.sample(self.ln_median) if stations else places.covered(self.ln_median, "prior")
        )
        spread, _ = self.spread.at(places)
        return Prior(mean, spread.phi, spread.tau), ()


@dataclass(frozen=True)
class Official:
    """ShakeMap's own mean and standard deviation, which the realizations are to keep.

    Both are NaN, for every measure, at the nodes that its operator masked.
    """

    mean: Raster
    sigma: Raster

    @classmethod
    def of(
        cls, grid: ShakeMapGrid, errors: ShakeMapGrid, measures: Sequence[Measure]
    ) -> "Official":
        grid.check_same_map(errors)
        both = np.array([[grid.mean(m) for m in measures], [errors.sigma(m) for m in measures]])
        both[..., np.isnan(both).any(axis=(0, 1))] = np.nan
        return cls(*(Raster.from_bounds(values, grid.bounds) for values in both))

    @cached_property
    def is_masked(self) -> bool:
        return bool(np.isnan(self.mean.values[0]).any())

    def masks(self, places: Places) -> Bools:
        """Where it has no value. Places beyond its bounds are refused."""
        first = replace(self.mean, values=self.mean.values[:1])
        places.covered(replace(first, values=np.nan_to_num(first.values)), "shakemap_grid")
        return np.asarray(np.isnan(places.sample(first)[0]))


def by_measure(spec: PriorSpec, key: str, measures: Sequence[Measure]) -> Floats:
    """A key that the prior needs, as one number for each measure."""
    given = getattr(spec, key)
    values = [given.get(m.name) if isinstance(given, dict) else given for m in measures]
    if None in values:
        raise InputError(
            f"The {spec.model} prior needs {key} for {measures[values.index(None)].name}: one "
            "number, or one for each measure.",
            f"ground_motion.prior.{key}",
        )
    return np.array(values)


def grid_of(raster: Raster) -> GridSpec | None:
    """The raster's own cells, if they are north up."""
    a, (_, rows, columns) = raster.transform, raster.values.shape
    if a.b or a.d or a.a <= 0 or a.e >= 0 or min(rows, columns) < 2:
        return None
    (west, north), (east, south) = a @ (0.5, 0.5), a @ (columns - 0.5, rows - 0.5)
    bounds = [west, south, east, north]
    return GridSpec(bounds=bounds, shape=[rows, columns], crs=raster.crs.to_string())
