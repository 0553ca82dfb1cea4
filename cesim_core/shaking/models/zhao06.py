"""Active crust, subduction interface and slab, from records that are mostly Japanese.

The site term is by class, so it steps at 200, 300, 600 and 1,100 m/s.

Zhao, Zhang, Asano, Ohno, Oouchi, Takahashi, Ogawa, Irikura, Thio, Somerville, Fukushima and
Fukushima (2006), Attenuation relations of strong ground motion in Japan using site classification
based on predominant period, BSSA 96(3), 898-913.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.models.model import Model, Terms, from_cm
from cesim_core.shaking.models.table import Table
from cesim_core.shaking.rupture import Rupture

_TABLE = Table("zhao.csv")
_CLASS_LIMITS, _CLASSES = (200, 300, 600, 1100), ("C4", "C3", "C2", "C1", "CH")
# The slab's own path term is infinite at the fault. It is held constant inside this distance,
# which is about the least depth of a slab.
_NEAREST_SLAB_KM = 40.0


def _equation(
    setting: str, rupture: Rupture, period: float, rrup_km: Floats, vs30: Floats, region: str
) -> Terms:
    c, magnitude = _TABLE[period], rupture.magnitude
    excess = magnitude - (6.5 if setting == "slab" else 6.3)
    source = c["a"] * magnitude + c[f"Q_{setting}"] * excess**2 + c[f"W_{setting}"]
    source += c["e"] * (np.clip(rupture.depth_km, 15, 125) - 15)
    path = c["b"] * rrup_km - np.log(rrup_km + c["c"] * np.exp(c["d"] * magnitude))
    if setting == "slab":
        source += c["SS"] + c["PS"] * excess
        path += c["SSL"] * np.log(np.maximum(rrup_km, _NEAREST_SLAB_KM))
    elif setting == "interface":
        source += c["SI"]
    elif rupture.mechanism == "RS":
        source += c["FR"]
    site = np.take([c[name] for name in _CLASSES], np.searchsorted(_CLASS_LIMITS, vs30))
    return from_cm(source + path + site, period), c[f"tau_{setting}"], c["phi"]


CRUSTAL = Model(
    name="Zhao06-crustal",
    setting="crustal",
    component="geometric mean",
    distance="rrup",
    magnitudes=(5.0, 7.4),
    max_distance_km=300.0,
    vs30_range=(150.0, 1500.0),
    table=_TABLE,
    equation=partial(_equation, "crustal"),
)
INTERFACE, SLAB = (
    replace(
        CRUSTAL,
        name=f"Zhao06-{setting}",
        setting=setting,
        magnitudes=(5.0, 8.3),
        equation=partial(_equation, setting),
    )
    for setting in ("interface", "slab")
)
