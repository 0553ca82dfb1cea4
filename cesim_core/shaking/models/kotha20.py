"""Active crust, from records of Europe and the Middle East: the backbone model of ESHM20.

This is the central branch, with Europe's mean attenuation. Its site term and variability are
ESHM20's for an inferred Vs30. The model has no term for the mechanism.

Kotha, Weatherill, Bindi and Cotton (2020), A regionally-adaptable ground-motion model for shallow
crustal earthquakes in Europe, Bull. Earthquake Eng. 18, 4091-4125, with the hinge at magnitude 5.7
of its later update. Weatherill, Kotha and Cotton (2020), A regionally-adaptable "scaled backbone"
ground motion logic tree for shallow seismicity in Europe, Bull. Earthquake Eng. 18, 5087-5117.
"""

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.models.model import Model, Terms, from_cm, ramp
from cesim_core.shaking.models.table import PGV, Table
from cesim_core.shaking.rupture import Rupture

_TABLE = Table("kotha.csv")
# The global model of tau in Al Atik (2015), PEER report 2015/07, table 5.1.
_TAU_MAGNITUDES = (4.5, 5.0, 5.5, 6.5)
_TAU_OF_PGV, _TAU_OF_SA = (0.3733, 0.3639, 0.3434, 0.3236), (0.4518, 0.4270, 0.3863, 0.3508)


def _effective_depth_km(depth_km: float) -> float:
    if depth_km <= 10:
        return 4.0
    return 8.0 if depth_km <= 20 else 12.0


def _equation(rupture: Rupture, period: float, rjb_km: Floats, vs30: Floats, region: str) -> Terms:
    c, magnitude = _TABLE[period], rupture.magnitude
    excess = magnitude - 5.7
    size = c["b3"] * excess if excess > 0 else c["b1"] * excess + c["b2"] * excess**2
    depth_km = _effective_depth_km(rupture.depth_km)
    r, reference_km = np.hypot(rjb_km, depth_km), np.hypot(30, depth_km)
    spreading = (c["c1"] + c["c2"] * (magnitude - 4.5)) * np.log(r / reference_km)
    anelastic = c["c3"] * (r - reference_km) / 100
    site = c["d0"] + c["d1"] * np.log(np.minimum(vs30, 1100))
    tau = np.interp(magnitude, _TAU_MAGNITUDES, _TAU_OF_PGV if period == PGV else _TAU_OF_SA)
    single_station = c["phi_small"] + (c["phi_large"] - c["phi_small"]) * ramp(magnitude, 5, 6.5)
    ln_median = from_cm(c["e1"] + size + spreading + anelastic + site, period)
    return ln_median, tau, np.hypot(single_station, c["phi_site"])


MODEL = Model(
    name="Kotha20",
    setting="crustal",
    component="RotD50",
    distance="rjb",
    magnitudes=(3.0, 7.4),
    max_distance_km=545.0,
    vs30_range=(150.0, 1500.0),
    table=_TABLE,
    equation=_equation,
)
