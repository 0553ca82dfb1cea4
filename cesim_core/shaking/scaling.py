"""The area of a rupture from its magnitude: log10 km² = intercept + slope M, with a scatter.

Wells and Coppersmith (1994), New empirical relationships among magnitude, rupture length, rupture
width, rupture area, and surface displacement, BSSA 84(4), table 2A, for all slip types. It
serves active crust and volcanic areas.
Strasser, Arango and Bommer (2010), Scaling of the source dimensions of interface and intraslab
subduction-zone earthquakes with moment magnitude, SRL 81(6).
Leonard (2014), Self-consistent earthquake fault-scaling relations: update and extension to stable
continental strike-slip faults, BSSA 104(6), for dip slip. It is given the active crust's scatter.
"""

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.rupture import Setting

_INTERCEPT_SLOPE_SCATTER = {
    "crustal": (-3.49, 0.91, 0.24),
    "interface": (-3.476, 0.952, 0.304),
    "slab": (-3.225, 0.890, 0.184),
    "stable": (-4.19, 1.0, 0.24),
    "volcanic": (-3.49, 0.91, 0.24),
}


def area_km2(magnitude: float, setting: Setting, deviations: Floats | float = 0.0) -> Floats:
    """Return the rupture area that lies `deviations` standard deviations above the median."""
    intercept, slope, scatter = _INTERCEPT_SLOPE_SCATTER[setting]
    return np.asarray(10 ** (intercept + slope * magnitude + scatter * deviations))
