"""Modified Mercalli intensity from PGA or PGV of the greater horizontal component, and back.

Worden, Gerstenberger, Rhoades and Wald (2012), Probabilistic relationships between ground-motion
parameters and Modified Mercalli intensity in California, BSSA 102(1), 204-221, without the
optional terms in magnitude and distance. The scatters are those that ShakeMap uses.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.measures import CM_S2_PER_G

_LN_10 = float(np.log(10))
# The scale has no use for more: its degrees above X describe the ground's failure, not shaking.
_SCALE = (1.0, 10.0)


@dataclass(frozen=True)
class IntensityRelation:
    """The greater of two lines, each MMI = intercept + slope log10(motion in cm/s² or cm/s).

    The fit is orthogonal, so the same lines serve both ways. `cm_per_unit` is 1 g or 1 cm/s.
    """

    lines: tuple[tuple[float, float], tuple[float, float]]
    cm_per_unit: float
    intensity_sd: float
    ln_motion_sd: float

    def intensity(self, ln_motion: ArrayLike) -> Floats:
        """Return the intensity, from 1 to 10, of a motion in ln g or ln cm/s."""
        log10 = (np.asarray(ln_motion, float) + np.log(self.cm_per_unit)) / _LN_10
        weak, strong = (intercept + slope * log10 for intercept, slope in self.lines)
        return np.asarray(np.clip(np.maximum(weak, strong), *_SCALE))

    def ln_motion(self, intensity: ArrayLike) -> Floats:
        """Return the motion of an intensity, in ln g or ln cm/s."""
        intensity = np.asarray(intensity, float)
        weak, strong = ((intensity - intercept) / slope for intercept, slope in self.lines)
        return np.asarray(_LN_10 * np.minimum(weak, strong) - np.log(self.cm_per_unit))


WORDEN_2012 = {
    "PGA": IntensityRelation(((1.78, 1.55), (-1.60, 3.70)), CM_S2_PER_G, 0.66, 0.35 * _LN_10),
    "PGV": IntensityRelation(((3.78, 1.47), (2.89, 3.16)), 1.0, 0.63, 0.38 * _LN_10),
}
