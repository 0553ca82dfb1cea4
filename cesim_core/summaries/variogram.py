"""The empirical variogram of the stations, beside what the model expects of the same pairs."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cesim_core.kriging.prediction import System
from cesim_core.model.covariance import Structure, White
from cesim_core.numerics.arrays import Floats, Ints

# As in gstat, there are 15 bins out to a third of the diagonal of the stations' box.
BINS, SHARE_OF_DIAGONAL = 15, 1 / 3
# A wide network's variogram stops sooner, or its first bin would hide the whole range.
PRACTICAL_RANGES, PRACTICAL_CORRELATION, LEAST_SPACINGS = 4, 0.05, 15
MAX_PAIRS = 150_000  # With more, the stations are sampled.
PROBES = 100
TOLERANCE_DEGREES = 22.5
FLATTENING = 1.25  # Neighbours are sought this much further on a flattened lon/lat grid.


@dataclass(frozen=True)
class Variogram:
    """The bins that have pairs. The semivariances are those of the residuals over phi."""

    azimuth: float | None  # None for all directions.
    distance_km: Floats
    pairs: Ints
    semivariance: Floats
    model: Floats


def variograms(system: System, component: int) -> list[Variogram]:
    """Return the variogram in all directions, and along both axes of any anisotropy."""
    data, grid = system.data, system.problem.grid
    own = np.flatnonzero(data.component == component)
    points = data.places[data.place[own]]
    residual = ((data.residual - data.design @ system.kriging.beta) / data.phi)[own]
    error = (data.error_variance / data.phi**2)[own]
    parts = [(matrix[component, component], structure) for matrix, structure in system.z.parts]
    spatial = [structure for _, structure in parts if not isinstance(structure, White)]

    km = points * np.abs(grid.step_km())
    cutoff = _cutoff_km(km, spatial)
    i, j = _pairs(km, cutoff * (FLATTENING if grid.is_geographic else 1))
    separation = grid.separation(list(points[i].T), list(points[j].T))
    distance, observed = separation.km, (residual[i] - residual[j]) ** 2 / 2
    expected = (error[i] + error[j]) / 2
    for weight, structure in parts:
        correlation = structure.correlation(structure.ranges(separation))
        expected += weight * structure.variance * (1 - correlation)
    bins = np.maximum(np.ceil(distance / cutoff * BINS) - 1, 0).astype(int)

    def binned(azimuth: float | None) -> Variogram:
        kept = bins < BINS
        if azimuth is not None:
            bearing = np.degrees(np.arctan2(*separation.components[:2]))
            kept &= np.abs((bearing - azimuth + 90) % 180 - 90) <= TOLERANCE_DEGREES
        count = np.bincount(bins[kept], minlength=BINS)
        sums = (np.bincount(bins[kept], x[kept], BINS) for x in (distance, observed, expected))
        mean_km, semivariance, model = (total[count > 0] / count[count > 0] for total in sums)
        return Variogram(azimuth, mean_km, count[count > 0], semivariance, model)

    major = next((s.anisotropy.azimuth for s in spatial if s.anisotropy), None)
    azimuths = [None] if major is None else [None, major % 180, (major + 90) % 180]
    return list(map(binned, azimuths))


def _cutoff_km(km: Floats, structures: list[Structure]) -> float:
    diagonal = float(np.linalg.norm(np.ptp(km, axis=0)))
    practical = max(s.range_km * s.reach(PRACTICAL_CORRELATION) for s in structures)
    spacing = diagonal / np.sqrt(2 * len(km))
    enough = max(PRACTICAL_RANGES * practical, LEAST_SPACINGS * float(spacing))
    return min(SHARE_OF_DIAGONAL * diagonal, enough)


def _pairs(km: Floats, radius: float) -> Ints:
    """Return the pairs within the radius, shaped (2, pairs). The points are in random order."""
    tree = KDTree(km)
    neighbours = tree.query_ball_point(km[:PROBES], radius, return_length=True).mean()
    if (expected := len(km) * neighbours / 2) > MAX_PAIRS:
        tree = KDTree(km[: int(len(km) * np.sqrt(MAX_PAIRS / expected))])
    return np.asarray(tree.query_pairs(radius, output_type="ndarray").T)
