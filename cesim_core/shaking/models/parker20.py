"""Subduction interface and slab, from the NGA-Subduction records, in the forearc.

Parker, Stewart, Boore, Atkinson and Hassani (2020), NGA-Subduction global ground-motion models
with regional adjustment factors, PEER report 2020/03. The coefficient c6 is that of the authors'
revision of December 2020, in which the largest interface earthquakes grow more slowly.

Of the report's subregions, `japan` is the Pacific plate, `south_america` the south,
`central_america` the north, and `alaska` is without the Aleutians.
The basin term is left at its mean.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.models.model import Model, Terms, ln_ramp
from cesim_core.shaking.models.table import PGA, Table
from cesim_core.shaking.rupture import Rupture

_TABLES = {"interface": Table("parker_interface.csv"), "slab": Table("parker_slab.csv")}
_SITE = Table("parker_site.csv")
_CORNER_MAGNITUDE = {
    "global": {"interface": 7.9, "slab": 7.6},
    "alaska": {"interface": 8.6, "slab": 7.2},
    "cascadia": {"interface": 7.7, "slab": 7.2},
    "central_america": {"interface": 7.4, "slab": 7.4},
    "japan": {"interface": 8.5, "slab": 7.65},
    "south_america": {"interface": 8.6, "slab": 7.25},
    "taiwan": {"interface": 7.1, "slab": 7.7},
}


def _rock(setting: str, rupture: Rupture, period: float, rrup_km: Floats, region: str) -> Floats:
    c, corner = _TABLES[setting][period], _CORNER_MAGNITUDE[region][setting]
    excess = rupture.magnitude - corner
    source = c["c6"] * excess if excess > 0 else c["c4"] * excess + c["c5"] * excess**2
    if setting == "slab":
        saturation_km = 35 * (35 / 3.12) ** (min(excess, 0) / (corner - 4))
        source += c["d"] + c["m"] * (np.clip(rupture.depth_km, 20, 67) - 67)
    else:
        saturation_km = 10 ** (0.252 * rupture.magnitude - 0.82)
    r = np.hypot(rrup_km, saturation_km)
    spreading = c["c1"] * np.log(r) + 0.1 * rupture.magnitude * np.log(
        r / np.hypot(1, saturation_km)
    )
    return np.asarray(c[f"c0_{region}"] + source + spreading + c[f"a0_{region}"] * r)


def _equation(
    setting: str, rupture: Rupture, period: float, rrup_km: Floats, vs30: Floats, region: str
) -> Terms:
    c = _SITE[period]
    stiff_slope = c.get(f"s2_{region}", c["s2_global"])
    soft_slope = c.get(f"s1_{region}", stiff_slope)
    linear = stiff_slope * np.log(np.clip(vs30, 270, c["v2"]) / 760)
    linear += soft_slope * np.log(np.minimum(vs30, 270) / 270)
    softness = np.exp(c["f5"] * (np.minimum(vs30, 760) - 200)) - np.exp(c["f5"] * 560)
    rock_pga = np.exp(_rock(setting, rupture, PGA, rrup_km, region))
    site = linear + c["f4"] * softness * np.log1p(rock_pga / 0.05)

    far, soft = ln_ramp(rrup_km, 200, 500), 1 - ln_ramp(vs30, 200, 500)
    variance = far * c["variance_far"] + (1 - far) * (
        c["variance_near"] + soft * c["variance_soil"]
    )
    return _rock(setting, rupture, period, rrup_km, region) + site, c["tau"], np.sqrt(variance)


INTERFACE = Model(
    name="Parker20-interface",
    setting="interface",
    component="RotD50",
    distance="rrup",
    magnitudes=(4.5, 9.5),
    max_distance_km=1000.0,
    vs30_range=(150.0, 2000.0),
    table=_SITE,
    equation=partial(_equation, "interface"),
    regions=tuple(_CORNER_MAGNITUDE),
)
SLAB = replace(
    INTERFACE,
    name="Parker20-slab",
    setting="slab",
    magnitudes=(4.5, 8.5),
    equation=partial(_equation, "slab"),
)
