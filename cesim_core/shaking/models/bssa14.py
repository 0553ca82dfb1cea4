"""Active crust, from the NGA-West2 records. The basin term is left at its mean.

Boore, Stewart, Seyhan and Atkinson (2014), NGA-West2 equations for predicting PGA, PGV, and 5%
damped PSA for shallow crustal earthquakes, Earthquake Spectra 30(3), 1057-1085.
"""

from collections.abc import Sequence

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.models.model import Model, Terms, ln_ramp, ramp
from cesim_core.shaking.models.table import PGA, Row, Table
from cesim_core.shaking.rupture import Rupture

_TABLE = Table("boore_stewart_seyhan_atkinson-2014.csv", in_pygmm=True)
_CONSTANT = {"U": "e_0", "SS": "e_1", "NS": "e_2", "RS": "e_3"}
_ATTENUATION = {
    "global": "dc_3global",
    "california": "dc_3global",
    "china": "dc_3ct",
    "italy": "dc_3ij",
    "japan": "dc_3ij",
    "new_zealand": "dc_3global",
    "taiwan": "dc_3global",
    "turkey": "dc_3ct",
}


def site_term(period: float, vs30: Floats, rock_pga_g: Floats) -> Floats:
    """Return the ln amplification relative to ground of 760 m/s."""
    c = _TABLE[period]
    linear = c["c"] * np.log(np.minimum(vs30, c["V_c"]) / c["V_ref"])
    softness = np.exp(c["f_5"] * (np.minimum(vs30, 760) - 360)) - np.exp(c["f_5"] * 400)
    return np.asarray(linear + c["f_4"] * softness * np.log1p(rock_pga_g / c["f_3"]))


def tau_and_phi(
    magnitude: float, period: float, rjb_km: Floats, vs30: Floats
) -> tuple[Floats, Floats]:
    c, large = _TABLE[period], ramp(magnitude, 4.5, 5.5)
    phi = (
        c["phi_1"]
        + (c["phi_2"] - c["phi_1"]) * large
        + c["dphi_R"] * ln_ramp(rjb_km, c["R_1"], c["R_2"])
        - c["dphi_V"] * (1 - ln_ramp(vs30, c["V_1"], c["V_2"]))
    )
    return c["tau_1"] + (c["tau_2"] - c["tau_1"]) * large, phi


def kinks(measures: Sequence[Measure]) -> tuple[Floats, Floats]:
    """Return the distances and the Vs30s at which the model's terms change slope."""
    rows = [_TABLE[period] for measure in measures for period in MODEL.period_weights(measure)]
    distances, vs30 = (
        np.array([row[name] for row in rows for name in names])
        for names in (("R_1", "R_2"), ("V_1", "V_2", "V_c"))
    )
    return distances, vs30


def _rock(c: Row, rupture: Rupture, rjb_km: Floats, region: str) -> Floats:
    excess = rupture.magnitude - c["M_h"]
    source = c["e_6"] * excess if excess > 0 else c["e_4"] * excess + c["e_5"] * excess**2
    r = np.hypot(rjb_km, c["h"])
    spreading = (c["c_1"] + c["c_2"] * (rupture.magnitude - c["M_ref"])) * np.log(r)
    anelastic = (c["c_3"] + c[_ATTENUATION[region]]) * (r - 1)
    return np.asarray(c[_CONSTANT[rupture.mechanism]] + source + spreading + anelastic)


def _equation(rupture: Rupture, period: float, rjb_km: Floats, vs30: Floats, region: str) -> Terms:
    rock_pga = np.exp(_rock(_TABLE[PGA], rupture, rjb_km, region))
    ln_median = _rock(_TABLE[period], rupture, rjb_km, region) + site_term(period, vs30, rock_pga)
    return ln_median, *tau_and_phi(rupture.magnitude, period, rjb_km, vs30)


MODEL = Model(
    name="BSSA14",
    setting="crustal",
    component="RotD50",
    distance="rjb",
    magnitudes=(3.0, 8.5),
    max_distance_km=400.0,
    vs30_range=(150.0, 1500.0),
    table=_TABLE,
    equation=_equation,
    regions=tuple(_ATTENUATION),
)
