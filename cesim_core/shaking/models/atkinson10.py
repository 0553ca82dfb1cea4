"""Volcanic areas, from records of Hawaii: a factor on the model of Boore and Atkinson (2008).

The factor depends on frequency, distance and depth, and steps at depths of 20 and 35 km.
Only a total sigma is published: it is split in Boore and Atkinson's ratio of tau to phi.

Atkinson (2010), Ground-motion prediction equations for Hawaii from a referenced empirical
approach, BSSA 100(2), 751-761. Boore and Atkinson (2008), Ground-motion prediction equations for
the average horizontal component of PGA, PGV, and 5%-damped PSA at spectral periods between 0.01 s
and 10.0 s, Earthquake Spectra 24(1), 99-138.
"""

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.models.model import LN_10, Model, Terms
from cesim_core.shaking.models.table import PGA, PGV, Row, Table
from cesim_core.shaking.rupture import Rupture

_TABLE = Table("boore_atkinson.csv")
_SIGMA = 0.26 * LN_10
_FREQUENCY_OF_PEAKS_HZ = {PGA: 50.0, PGV: 2.0}


def _rock(c: Row, rupture: Rupture, rjb_km: Floats) -> Floats:
    excess = rupture.magnitude - c["mh"]
    size = c["e7"] * excess if excess > 0 else c["e5"] * excess + c["e6"] * excess**2
    r = np.hypot(rjb_km, c["h"])
    path = (c["c1"] + c["c2"] * (rupture.magnitude - 4.5)) * np.log(r) + c["c3"] * (r - 1)
    return np.asarray(c[rupture.mechanism] + size + path)


def _site(c: Row, vs30: Floats, ln_rock_pga: Floats) -> Floats:
    """Return the ln amplification. Its nonlinear part sets in smoothly from 0.03 to 0.09 g."""
    softness = np.interp(np.log(vs30), np.log([180, 300, 760]), [c["b1"], c["b2"], 0])
    start, end, rise = np.log(0.03), np.log(0.09), np.log(0.09 / 0.06)
    t = np.clip((ln_rock_pga - start) / (end - start), 0, 1)
    # The cubic that leaves the level part with a slope of 0, and meets the line with a slope of 1.
    onset = rise * t**2 * (3 - 2 * t) + (end - start) * t**2 * (t - 1)
    strength = np.log(0.06 / 0.1) + onset + np.maximum(ln_rock_pga - end, 0)
    return np.asarray(c["blin"] * np.log(vs30 / 760) + softness * strength)


def _ln_hawaii_factor(depth_km: float, period: float, rjb_km: Floats) -> Floats:
    log_frequency = np.log10(1 / period if period > 0 else _FREQUENCY_OF_PEAKS_HZ[period])
    if depth_km < 20:
        level = max(0.217 - 0.321 * log_frequency, 0)
    elif depth_km <= 35:
        level = 0.2
    else:
        level = min(0.263 + 0.0924 * log_frequency, 0.35)
    slope = min(-0.18 + 0.17 * log_frequency, 0)
    return np.asarray(LN_10 * level + slope * np.log(np.maximum(rjb_km, 1)))


def _equation(rupture: Rupture, period: float, rjb_km: Floats, vs30: Floats, region: str) -> Terms:
    c = _TABLE[period]
    reference = _rock(c, rupture, rjb_km) + _site(c, vs30, _rock(_TABLE[PGA], rupture, rjb_km))
    scale = _SIGMA / np.hypot(c["tau"], c["phi"])
    ln_median = reference + _ln_hawaii_factor(rupture.depth_km, period, rjb_km)
    return ln_median, scale * c["tau"], scale * c["phi"]


MODEL = Model(
    name="Atkinson10",
    setting="volcanic",
    component="geometric mean",
    distance="rjb",
    magnitudes=(4.0, 7.5),
    max_distance_km=200.0,
    vs30_range=(180.0, 1300.0),
    table=_TABLE,
    equation=_equation,
)
