"""What a calibration gains on the archive's latest earthquakes, when it learns from the others."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from cesim_core.numerics.arrays import Floats
from cesim_core.priors.calibration.archive import Archive, Origins
from cesim_core.priors.calibration.fit import Lattices, fit
from cesim_core.priors.calibration.local import LocalCalibration, magnitude_weight, place_weight
from cesim_core.priors.calibration.scaling import distance_functions
from cesim_core.shaking.rupture import Rupture

HELD_OUT, MOST_HELD_OUT, LEAST_HELD_OUT = 0.2, 400, 4
LARGEST_ERROR = 3.0  # In ln units, so that broken sensors do not decide the score.


@dataclass(frozen=True)
class HeldOut:
    """The mean CRPS of the first map, before any station reports, at the stations' places."""

    earthquakes: int
    default: float
    calibrated: float
    coverage_90: float

    @property
    def gain(self) -> float:
        return 1 - self.calibrated / self.default


def held_out(
    archive: Archive, lattices: Lattices, measure: str, default_sd: Floats
) -> HeldOut | None:
    """Return the scores, or None if the archive has too few earthquakes to tell."""
    origins, sensors, residuals = archive.origins, archive.sensors, archive.residuals[measure]
    recorded = np.unique(archive.event[~np.isnan(residuals)])
    count = min(int(HELD_OUT * len(recorded)), MOST_HELD_OUT)
    if count < LEAST_HELD_OUT:
        return None
    first = recorded[-count]
    solution = fit(archive.of_events(np.arange(len(origins.name)) < first), lattices, measure)
    earlier = Origins(**{name: column[:first] for name, column in vars(origins).items()})
    scores = []
    for k in recorded[-count:]:
        rows = np.flatnonzero((archive.event == k) & ~np.isnan(residuals))
        rupture = Rupture(
            origins.magnitude[k], origins.lon[k], origins.lat[k], origins.depth_km[k], "U"
        )
        local, stations = (
            LocalCalibration(earlier, lattices, [solution], rupture),
            archive.station[rows],
        )
        site, site_variance = local.site_field(sensors.lon[stations], sensors.lat[stations])
        own, own_variance = local.own_terms(stations, site_variance)
        by_distance = distance_functions(archive.r_km[rows])
        variance = np.sum((local.scaling_errors[0].T @ by_distance) ** 2, axis=0)
        variance += (site_variance + own_variance)[0] + solution.event_sd**2 + solution.record_sd**2
        trust = place_weight(earlier, rupture) * magnitude_weight(earlier, rupture.magnitude)
        error = residuals[rows] - trust * (local.scaling @ by_distance + site + own)[0]
        sd = np.sqrt(trust * variance + (1 - trust) * default_sd[rows] ** 2)
        inside = np.mean(np.abs(error) < 1.645 * sd)
        scores.append((_crps(residuals[rows], default_sd[rows]), _crps(error, sd), inside))
    return HeldOut(count, *np.mean(scores, axis=0).tolist())


def _crps(error: Floats, sd: Floats) -> float:
    z = error.clip(-LARGEST_ERROR, LARGEST_ERROR) / sd
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return float(np.mean(sd * (z * (2 * ndtr(z) - 1) + 2 * density - np.pi**-0.5)))
