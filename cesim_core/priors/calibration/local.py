"""A calibration for one earthquake: its corrections at any place, and how far they are trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cesim_core.numerics.arrays import Bools, Floats, Ints
from cesim_core.priors.calibration.archive import Origins
from cesim_core.priors.calibration.fit import Field, Lattices, Solution
from cesim_core.priors.calibration.lattice import Lattice
from cesim_core.priors.calibration.scaling import multiples
from cesim_core.shaking.rupture import Rupture

FADE_KM = (100, 300)  # From the archive's nearest epicentre.
FADE_MAGNITUDE = 0.7  # Beyond the magnitudes that it holds.
# Those magnitudes leave out the largest and smallest tenth, but at most this many at each end.
EXTREME_EVENTS = 10
# A station this far off is broken, and its readings may be noise. It is screened like a new one.
BROKEN_STATION = np.log(20)
LEAST_OWN_VARIANCE = 0.1**2
SCATTER_RECORDS = 5  # The usual scatter counts as this many records, beside a station's own.


def place_weight(origins: Origins, rupture: Rupture) -> float:
    """Return 1 among the archive's epicentres, and 0 far from all of them."""
    nearest_km = rupture.epicentral_km(origins.lon, origins.lat).min()
    return float(np.interp(nearest_km, FADE_KM, (1, 0)))


def magnitude_range(origins: Origins) -> tuple[float, float]:
    """Return the magnitudes that the archive knows well. A few wrong ones do not widen them."""
    ranked = np.sort(origins.magnitude)
    skipped = min(len(ranked) // 10, EXTREME_EVENTS)
    return float(ranked[skipped]), float(ranked[-1 - skipped])


def magnitude_weight(origins: Origins, magnitude: float) -> float:
    low, high = magnitude_range(origins)
    return float(np.clip(1 - max(low - magnitude, magnitude - high) / FADE_MAGNITUDE, 0, 1))


def is_broken(solution: Solution) -> Bools:
    return np.asarray(np.abs(solution.own) > BROKEN_STATION)


@dataclass(frozen=True)
class LocalCalibration:
    """Several measures' solutions for one earthquake. An array's first axis is the measures."""

    origins: Origins
    lattices: Lattices
    solutions: Sequence[Solution]
    rupture: Rupture

    @cached_property
    def scaling(self) -> Floats:
        """The correction as multiples of `distance_functions`. The first has the source field."""
        scaling = np.array([solution.beta for solution in self.solutions]) @ self._multiples
        scaling[:, 0] += self._source_field[0][:, 0]
        return np.asarray(scaling)

    @cached_property
    def scaling_errors(self) -> Floats:
        """A square root of the covariance of `scaling`, shaped (measures, 3, 3)."""
        covariances = np.array([solution.beta_covariance for solution in self.solutions])
        covariances = self._multiples.T @ covariances @ self._multiples
        covariances[:, 0, 0] += self._source_field[1][:, 0]
        return np.asarray(np.linalg.cholesky(covariances + 1e-8 * np.eye(3)))

    def site_field(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        """Return the posterior mean and variance of the field over sites."""
        return _field_at(self.lattices.site, [one.site for one in self.solutions], lon, lat)

    def own_terms(self, rows: Ints, site_variance: Floats) -> tuple[Floats, Floats]:
        """Return the mean and variance of what is peculiar to each place.

        `rows` are the places' stations in the archive, or -1. `site_variance` is counted elsewhere.
        """
        means, variances = [], []
        for one, counted in zip(self.solutions, site_variance, strict=True):
            known = (rows >= 0) & (one.records[rows] > 0) & ~is_broken(one)[rows]
            records, usual = one.records[rows], one.record_sd**2
            erratic = np.maximum(one.scatter[rows] ** 2 - usual, 0) / (
                1 + SCATTER_RECORDS / records.clip(1)
            )
            variance = np.maximum(one.variance[rows] - counted, LEAST_OWN_VARIANCE) + erratic
            means.append(np.where(known, one.own[rows], 0))
            variances.append(np.where(known, variance, one.own_sd**2))
        return np.array(means), np.array(variances)

    @cached_property
    def _multiples(self) -> Floats:
        """The regressors' multiples, which are not extrapolated beyond what the archive holds."""
        magnitude = np.clip(self.rupture.magnitude, *magnitude_range(self.origins))
        depths_km = self.origins.depth_km
        return multiples(
            magnitude, np.clip(self.rupture.depth_km, depths_km.min(), depths_km.max())
        )

    @cached_property
    def _source_field(self) -> tuple[Floats, Floats]:
        lon, lat = np.array([[self.rupture.lon], [self.rupture.lat]])
        return _field_at(self.lattices.source, [one.source for one in self.solutions], lon, lat)


def _field_at(
    lattices: Sequence[Lattice], fields: Sequence[Sequence[Field]], lon: Floats, lat: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and variance of a sum of lattices. `fields` has each measure's on each."""
    shape = (len(fields), *np.broadcast_shapes(lon.shape, lat.shape))
    mean, variance = np.zeros(shape), np.zeros(shape)
    for lattice, level in zip(lattices, zip(*fields, strict=True), strict=True):
        mean += lattice.sum_at(np.array([field.mean for field in level]), lon, lat)
        variance.T[...] += [field.sd**2 for field in level]
        variance -= lattice.sum_at(np.array([field.explained for field in level]), lon, lat, 2)
    return mean, variance
