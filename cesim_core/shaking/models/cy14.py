"""Active crust, from the NGA-West2 records: California's equation, for an inferred Vs30.

The basin and directivity terms stay at their means. The hanging-wall term is a function of its own,
which includes the soil's response to the stronger motion and leaves tau and phi as they are.
A point source takes the mean dip and the mean depth to the top of its plausible faults.

Chiou and Youngs (2014), Update of the Chiou and Youngs NGA model for the average horizontal
component of peak ground motion and response spectra, Earthquake Spectra 30(3), 1117-1153.
"""

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.models.model import Model, Terms, ramp
from cesim_core.shaking.models.table import PGA, Row, Table
from cesim_core.shaking.point_source import plausible_faults
from cesim_core.shaking.rupture import FaultGeometry, Rupture

_TABLE = Table("chiou_youngs_2014.csv", in_pygmm=True)
_ROCK_VS30 = 1130.0
# The term is linear in the top's depth, and holds only this far down.
_DEEPEST_TOP_KM = 20.0
# A smaller hanging-wall term is added as on rock. That errs by under 0.01 ln units, and saves
# evaluating the soil's response over most of a map.
_SMALL_TERM = 0.015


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


def _regression(
    rupture: Rupture, period: float, rrup_km: Floats, vs30: Floats, on_rock: Floats | float = 0.0
) -> Terms:
    """Return the paper's equations 11 to 13, with `on_rock` added to the ln motion on rock."""
    c, vs30 = _TABLE[period], np.minimum(vs30, _ROCK_VS30)
    ln_rock = _source(c, rupture) + _path(c, rupture.magnitude, rrup_km) + on_rock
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


def _has_floor(period: float) -> bool:
    """Return whether the paper's rule (page 1144) keeps this period from falling below the PGA."""
    return PGA < period <= 0.3


def _equation(rupture: Rupture, period: float, rrup_km: Floats, vs30: Floats, region: str) -> Terms:
    ln_median, tau, phi = _regression(rupture, period, rrup_km, vs30)
    if _has_floor(period):
        ln_median = np.maximum(ln_median, _regression(rupture, PGA, rrup_km, vs30)[0])
    return ln_median, tau, phi


def _hanging_wall_on_rock(c: Row, geometry: FaultGeometry) -> Floats:
    """Return c9 cos(dip) (c9a + (1 - c9a) tanh(Rx / c9b)) (1 - hypot(Rjb, Ztor) / (Rrup + 1))."""
    across = c["c_9a"] + (1 - c["c_9a"]) * np.tanh(geometry.rx_km / c["c_9b"])
    taper = 1 - np.sqrt(geometry.rjb_km**2 + geometry.top_km**2) / (geometry.rrup_km + 1)
    term = c["c_9"] * np.cos(np.radians(geometry.dip)) * across * taper
    return np.where(geometry.rx_km >= 0, term, 0)


def _hanging_wall(rupture: Rupture, period: float, geometry: FaultGeometry, vs30: Floats) -> Floats:
    on_rock = _hanging_wall_on_rock(_TABLE[period], geometry)
    on_rock, rrup_km, vs30 = np.broadcast_arrays(on_rock, geometry.rrup_km, vs30)
    near = np.abs(on_rock) > _SMALL_TERM
    rrup_km, vs30 = rrup_km[near], vs30[near]
    raised = _regression(rupture, period, rrup_km, vs30, on_rock[near])[0]
    if _has_floor(period):
        pga_on_rock = np.broadcast_to(_hanging_wall_on_rock(_TABLE[PGA], geometry), near.shape)
        raised = np.maximum(raised, _regression(rupture, PGA, rrup_km, vs30, pga_on_rock[near])[0])
    term = on_rock.copy()
    term[near] = raised - _equation(rupture, period, rrup_km, vs30, "global")[0]
    return term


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
    hanging_wall=_hanging_wall,
)
