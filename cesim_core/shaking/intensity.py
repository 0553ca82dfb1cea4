"""Ground-motion-to-intensity conversion equations (GMICE), for the greater horizontal component.

Worden, Gerstenberger, Rhoades and Wald (2012), Probabilistic relationships between ground-motion
parameters and Modified Mercalli intensity in California, BSSA 102(1), 204-221.
Faenza and Michelini (2010), Regression analysis of MCS intensity and ground motion parameters in
Italy and its application in ShakeMap, Geophysical Journal International 180, 1138-1152.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.measures import CM_S2_PER_G
from cesim_core.shaking.rupture import Rupture

GmiceName = Literal["worden-2012", "faenza-michelini-2010"]

# The degrees above X describe damage and the ground's failure, which no relation predicts.
LOWEST, HIGHEST = 1.0, 10.0
_LN_10 = float(np.log(10))
# The terms in magnitude and distance are held at the limits of their data, as in ShakeMap.
_MAGNITUDES, _DISTANCES_KM = (3.0, 7.3), (10.0, 300.0)


@dataclass(frozen=True)
class IntensityRelation:
    """Intensity = max over `lines` of (a + b log10 Y), plus an offset c0 + cM M + cR log10 Rrup.

    Y is in cm/s² or cm/s, and `cm_per_unit` is 1 g or 1 cm/s in those units. There are one or two
    lines. The fit is orthogonal, so the same lines serve both ways.
    """

    lines: tuple[tuple[float, float], ...]
    cm_per_unit: float
    intensity_sd: float
    ln_motion_sd: float
    constant: float = 0.0
    per_magnitude: float = 0.0
    per_log_distance: float = 0.0

    @property
    def ln_lines(self) -> Floats:
        """Each line's intercept and slope for a motion in ln g or ln cm/s, shaped (lines, 2)."""
        intercepts, slopes = np.transpose(self.lines)
        return np.column_stack([intercepts + slopes * np.log10(self.cm_per_unit), slopes / _LN_10])

    def offset(self, rupture: Rupture | None, lon: ArrayLike, lat: ArrayLike) -> Floats:
        """Return the terms in magnitude and distance at some places. With no rupture they are 0."""
        offset = np.zeros(np.broadcast_shapes(np.shape(lon), np.shape(lat)))
        if rupture is None:
            return offset
        offset += self.constant + self.per_magnitude * np.clip(rupture.magnitude, *_MAGNITUDES)
        if self.per_log_distance:
            distance_km = rupture.rupture_km(lon, lat).clip(*_DISTANCES_KM)
            offset += self.per_log_distance * np.log10(distance_km)
        return offset

    def intensity(self, ln_motion: ArrayLike, offset: Floats | float = 0.0) -> Floats:
        """Return the intensity, from 1 to 10, of a motion in ln g or ln cm/s."""
        on_lines = [float(a) + float(b) * np.asarray(ln_motion) for a, b in self.ln_lines]
        return np.asarray(np.clip(reduce(np.maximum, on_lines) + offset, LOWEST, HIGHEST))

    def ln_motion(self, intensity: ArrayLike, offset: Floats | float = 0.0) -> Floats:
        """Return the motion of an intensity, in ln g or ln cm/s."""
        on_line = np.asarray(intensity, float) - offset
        return np.asarray(reduce(np.minimum, [(on_line - a) / b for a, b in self.ln_lines]))


@dataclass(frozen=True)
class Gmice:
    """One paper's relations for PGA and PGV, with the intensity scale that they give."""

    citation: str
    scale: Literal["MMI", "MCS"]
    region: str
    relations: dict[str, IntensityRelation]


_WORDEN_2012 = {
    "PGA": IntensityRelation(
        lines=((1.78, 1.55), (-1.60, 3.70)),
        cm_per_unit=CM_S2_PER_G,
        intensity_sd=0.66,
        ln_motion_sd=0.35 * _LN_10,
        constant=-0.91,
        per_magnitude=-0.17,
        per_log_distance=1.02,
    ),
    "PGV": IntensityRelation(
        lines=((3.78, 1.47), (2.89, 3.16)),
        cm_per_unit=1.0,
        intensity_sd=0.63,
        ln_motion_sd=0.38 * _LN_10,
        constant=0.90,
        per_magnitude=-0.18,
    ),
}
# ShakeMap gives these intensities a scatter of 0.18 and 0.14, far less than the intensities of
# single places show. They are given Worden's scatter instead.
_FAENZA_MICHELINI_2010 = {
    "PGA": IntensityRelation(((1.68, 2.58),), CM_S2_PER_G, 0.66, 0.31 * _LN_10),
    "PGV": IntensityRelation(((5.11, 2.35),), 1.0, 0.63, 0.22 * _LN_10),
}
_GMICES: dict[GmiceName, Gmice] = {
    "worden-2012": Gmice("Worden et al. (2012)", "MMI", "California", _WORDEN_2012),
    "faenza-michelini-2010": Gmice(
        "Faenza and Michelini (2010)", "MCS", "Italy", _FAENZA_MICHELINI_2010
    ),
}


def gmice_named(name: GmiceName | None) -> Gmice:
    """Return the relations of that name, or by default Worden's."""
    return _GMICES[name or "worden-2012"]
