"""Active crust, from Italian records. The model is also known as ITA10.

The site term is by Eurocode 8's ground types, so it steps at 180, 360 and 800 m/s.

Bindi, Pacor, Luzi, Puglia, Massa, Ameri and Paolucci (2011), Ground motion prediction equations
derived from the Italian strong motion database, Bull. Earthquake Eng. 9(6), 1899-1920.
"""

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.models.model import LN_10, Model, Terms, from_cm
from cesim_core.shaking.models.table import Table
from cesim_core.shaking.rupture import Rupture

_TABLE = Table("bindi_italy.csv")


def _equation(rupture: Rupture, period: float, rjb_km: Floats, vs30: Floats, region: str) -> Terms:
    c, shortfall = _TABLE[period], min(rupture.magnitude - 6.75, 0)
    source = c["e1"] + c["b1"] * shortfall + c["b2"] * shortfall**2 + c.get(rupture.mechanism, 0)
    r = np.hypot(rjb_km, c["h"])
    path = (c["c1"] + c["c2"] * (rupture.magnitude - 5)) * np.log10(r) - c["c3"] * (r - 1)
    site = np.take([c["D"], c["C"], c["B"], 0], np.digitize(vs30, (180, 360, 800)))
    return from_cm(LN_10 * (source + path + site), period), LN_10 * c["tau"], LN_10 * c["phi"]


MODEL = Model(
    name="Bindi11",
    setting="crustal",
    component="geometric mean",
    distance="rjb",
    magnitudes=(4.0, 6.9),
    max_distance_km=200.0,
    vs30_range=(150.0, 1500.0),
    table=_TABLE,
    equation=_equation,
)
