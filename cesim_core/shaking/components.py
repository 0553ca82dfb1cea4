"""Ratios between the ways of making one value from two horizontal records.

They are the medians at magnitude 5.5 and 50 km of Boore and Kishida (2017), Relations between some
horizontal-component ground-motion intensity measures used in practice, BSSA 107(1), 334-343.
These periods give the paper's full table within 0.004 ln units. Its terms in magnitude and
distance are left out: they move a ratio by about 0.01 for each factor of e in distance.
"""

from typing import Literal

import numpy as np

from cesim_core.shaking.measures import Measure

Component = Literal["RotD50", "geometric mean", "greater of two horizontal", "RotD100"]

_PERIODS_S = (0.01, 0.05, 0.1, 0.2, 0.5, 1, 3, 10)
_SPECTRAL = {
    "geometric mean": (-0.013, -0.012, -0.016, -0.026, -0.034, -0.036, -0.042, -0.065),
    "greater of two horizontal": (0.112, 0.109, 0.112, 0.123, 0.134, 0.137, 0.140, 0.156),
    "RotD100": (0.186, 0.180, 0.185, 0.199, 0.214, 0.217, 0.224, 0.243),
}
_PEAKS = {
    "geometric mean": {"PGA": -0.013, "PGV": -0.022},
    "greater of two horizontal": {"PGA": 0.113, "PGV": 0.125},
    "RotD100": {"PGA": 0.186, "PGV": 0.205},
}


def ln_ratio(measure: Measure, component: Component) -> float:
    """Return the ln of `component` over RotD50. Intensity has no components, and gives 0."""
    if component == "RotD50" or not measure.is_logarithmic:
        return 0.0
    if measure.is_spectral:
        return float(np.interp(np.log(measure.period_s), np.log(_PERIODS_S), _SPECTRAL[component]))
    return _PEAKS[component][measure.name]
