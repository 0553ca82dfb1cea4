"""Active crust, from the NGA-West2 records: California's equation, for an inferred Vs30.

The hanging-wall term is left out, and the basin and directivity terms stay at their means.
A point source takes the mean dip and the mean depth to the top of its plausible faults.

Chiou and Youngs (2014), Update of the Chiou and Youngs NGA model for the average horizontal
component of peak ground motion and response spectra, Earthquake Spectra 30(3), 1117-1153.
"""

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.models.model import Model, Terms, ramp
from cesim_core.shaking.models.table import PGA, Row, Table
from cesim_core.shaking.point_source import plausible_faults
from cesim_core.shaking.rupture import Rupture

_TABLE = Table("chiou_youngs_2014.csv", in_pygmm=True)
_ROCK_VS30 = 1130.0
# The term is linear in the top's depth, and holds only this far down.
_DEEPEST_TOP_KM = 20.0


def _top_and_dip(rupture: Rupture) -> tuple[float, float]:
    if rupture.top_km is not None and rupture.dip is not None:
        return rupture.top_km, np.radians(rupture.dip)
    faults = plausible_faults(rupture, "crustal")
    return float(faults.top_km.mean()), float(faults.dip.mean())


def _source(c: Row, rupture: Rupture) -> float:
    magnitude, (top_km, dip) = rupture.magnitude, _top_and_dip(rupture)
    small = 1 / np.cosh(2 * max(magnitude - 4.5, 0))
    style = {"RS": c["c_1a"] + c["c_1c"] * small, "NS": c["c_1b"] + c["c_1d"] * small}
    root, rate, start = (2.704, 1.226, 5.849) if rupture.mechanism == "RS" else (2.673, 1.136, 4.97)
    usual_top_km = max(root - rate * max(magnitude - start, 0), 0) ** 2
    return float(
        c["c_1"]
        + style.get(rupture.mechanism, 0)
        + c["c_2"] * (magnitude - 6)
        + (c["c_2"] - c["c_3"]) / c["c_n"] * np.logaddexp(0, c["c_n"] * (c["c_m"] - magnitude))
        + (c["c_7"] + c["c_7b"] * small) * (np.clip(top_km, 0, _DEEPEST_TOP_KM) - usual_top_km)
        + (c["c_11"] + c["c_11b"] * small) * np.cos(dip) ** 2
    )


def _path(c: Row, magnitude: float, rrup_km: Floats) -> Floats:
    saturation_km = c["c_5"] * np.cosh(c["c_6"] * max(magnitude - c["c_hm"], 0))
    gamma = c["c_gamma1"] + c["c_gamma2"] / np.cosh(max(magnitude - c["c_gamma3"], 0))
    far = (c["c_4a"] - c["c_4"]) * np.log(np.hypot(rrup_km, c["c_rb"]))
    return np.asarray(c["c_4"] * np.log(rrup_km + saturation_km) + far + gamma * rrup_km)


def _regression(rupture: Rupture, period: float, rrup_km: Floats, vs30: Floats) -> Terms:
    c, vs30 = _TABLE[period], np.minimum(vs30, _ROCK_VS30)
    ln_rock = _source(c, rupture) + _path(c, rupture.magnitude, rrup_km)
    strength = np.exp(ln_rock) / c["phi_4"]
    softness = c["phi_2"] * (
        np.exp(c["phi_3"] * (vs30 - 360)) - np.exp(c["phi_3"] * (_ROCK_VS30 - 360))
    )
    site = c["phi_1"] * np.log(vs30 / _ROCK_VS30) + softness * np.log1p(strength)
    # Soil that yields passes on only this share of the variability of the rock beneath it.
    share = 1 + softness * strength / (1 + strength)
    large = ramp(rupture.magnitude, 5, 6.5)
    tau = (c["tau_1"] + (c["tau_2"] - c["tau_1"]) * large) * np.abs(share)
    phi = (c["sigma_1"] + (c["sigma_2"] - c["sigma_1"]) * large) * np.sqrt(c["sigma_3"] + share**2)
    return ln_rock + site, tau, phi


def _equation(rupture: Rupture, period: float, rrup_km: Floats, vs30: Floats, region: str) -> Terms:
    ln_median, tau, phi = _regression(rupture, period, rrup_km, vs30)
    if PGA < period <= 0.3:
        # The paper's rule (page 1144): a spectrum at these periods never falls below the PGA.
        ln_median = np.maximum(ln_median, _regression(rupture, PGA, rrup_km, vs30)[0])
    return ln_median, tau, phi


MODEL = Model(
    name="CY14",
    setting="crustal",
    component="RotD50",
    distance="rrup",
    magnitudes=(3.5, 8.5),
    max_distance_km=300.0,
    vs30_range=(180.0, 1500.0),
    table=_TABLE,
    equation=_equation,
)
