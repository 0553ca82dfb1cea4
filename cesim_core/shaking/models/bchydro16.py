"""Subduction interface and slab in the forearc, on the central branch of magnitude scaling.

The slab's equation takes hypocentral distance, which `hypocentral_km` estimates.

Abrahamson, Gregor and Addo (2016), BC Hydro ground motion prediction equations for subduction
earthquakes, Earthquake Spectra 32(1), 23-44.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.models.model import Model, Terms
from cesim_core.shaking.models.table import PGA, Row, Table
from cesim_core.shaking.rupture import Rupture
from cesim_core.shaking.scaling import area_km2

_TABLE = Table("abrahamson_gregor_addo_2016.csv", in_pygmm=True)
_ROCK_VS30 = 1000.0


def hypocentral_km(magnitude: float, rrup_km: Floats) -> Floats:
    """Return the mean hypocentral distance of the sites at `rrup_km` from a rupture in the slab.

    Averaged over directions, a square reaches half its side nearer to a site than its centre.
    """
    return np.asarray(rrup_km + np.sqrt(area_km2(magnitude, "slab")) / 2)


def _source_and_path(setting: str, rupture: Rupture, period: float, rrup_km: Floats) -> Floats:
    c, magnitude = _TABLE[period], rupture.magnitude
    slope = c["t_2"] + c["t_3"] * (magnitude - 7.8)
    source = c["t_1"] + c["t_13"] * (10 - magnitude) ** 2
    if setting == "slab":
        r, shift = hypocentral_km(magnitude, rrup_km), -0.3
        slope += c["t_14"]
        source += c["t_10"] + c["t_11"] * (min(rupture.depth_km, 120) - 60)
    else:
        nodes, shifts = np.log([0.3, 0.5, 1, 2, 3]), [0.2, 0.1, 0, -0.1, -0.2]
        r, shift = rrup_km, float(np.interp(np.log(max(period, 0.3)), nodes, shifts))
    excess = magnitude - (7.8 + shift)
    source += c["t_4"] * shift + (c["t_5"] if excess > 0 else c["t_4"]) * excess
    saturation_km = c["c_4"] * np.exp(c["t_9"] * (magnitude - 6))
    return np.asarray(source + slope * np.log(r + saturation_km) + c["t_6"] * r)


def _linear_site(c: Row, vs30: Floats | float) -> Floats:
    ratio = np.minimum(vs30, _ROCK_VS30) / c["v_lin"]
    return np.asarray((c["t_12"] + c["b"] * c["n"]) * np.log(ratio))


def _equation(
    setting: str, rupture: Rupture, period: float, rrup_km: Floats, vs30: Floats, region: str
) -> Terms:
    c = _TABLE[period]
    rock_pga = np.exp(
        _source_and_path(setting, rupture, PGA, rrup_km) + _linear_site(_TABLE[PGA], _ROCK_VS30)
    )
    ratio = np.minimum(vs30, _ROCK_VS30) / c["v_lin"]
    yielding = np.log((rock_pga + c["c"] * ratio ** c["n"]) / (rock_pga + c["c"]))
    soil = c["t_12"] * np.log(ratio) + c["b"] * yielding
    site = np.where(vs30 < c["v_lin"], soil, _linear_site(c, vs30))
    return _source_and_path(setting, rupture, period, rrup_km) + site, c["tau"], c["phi"]


INTERFACE = Model(
    name="BCHydro16-interface",
    setting="interface",
    component="geometric mean",
    distance="rrup",
    magnitudes=(6.0, 9.0),
    max_distance_km=300.0,
    vs30_range=(150.0, 1500.0),
    table=_TABLE,
    equation=partial(_equation, "interface"),
)
SLAB = replace(
    INTERFACE,
    name="BCHydro16-slab",
    setting="slab",
    magnitudes=(5.0, 7.9),
    equation=partial(_equation, "slab"),
)
