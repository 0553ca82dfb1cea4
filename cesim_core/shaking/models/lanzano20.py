"""Volcanic areas, from records of Etna, the Aeolian Islands and Ischia.

Earthquakes down to 5 km have an equation of their own: they shake hard nearby, and fade fast.
They are small, so the hypocentral distance is taken from the Joyner-Boore distance and the depth.
The site term is by Eurocode 8's ground types, so it steps at 360 and 800 m/s.

Lanzano and Luzi (2020), A ground motion model for volcanic areas in Italy, Bull. Earthquake Eng.
18(1), 57-76.
"""

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.models.model import LN_10, Model, Terms, from_cm
from cesim_core.shaking.models.table import Table
from cesim_core.shaking.rupture import Rupture

_TABLE = Table("lanzano_luzi.csv")
_SHALLOW_KM = 5.0


def _equation(rupture: Rupture, period: float, rjb_km: Floats, vs30: Floats, region: str) -> Terms:
    c, hypocentral_km = _TABLE[period], np.hypot(rjb_km, max(rupture.depth_km, 0))
    if rupture.depth_km <= _SHALLOW_KM:
        path = c["c1"] * np.log10(np.hypot(hypocentral_km, 2))
    else:
        r = np.hypot(hypocentral_km, 5)
        path = c["c2"] * np.log10(r) + c["c3"] * r
    site = np.take([c["C"], c["B"], 0], np.digitize(vs30, (360, 800)))
    log10 = c["a"] + c["b"] * rupture.magnitude + path + site
    return from_cm(LN_10 * log10, period), LN_10 * c["tau"], LN_10 * c["phi"]


MODEL = Model(
    name="Lanzano20",
    setting="volcanic",
    component="geometric mean",
    distance="rjb",
    magnitudes=(3.0, 4.9),
    max_distance_km=200.0,
    vs30_range=(150.0, 1500.0),
    table=_TABLE,
    equation=_equation,
)
