"""Stable crust: stochastic finite-fault simulations for eastern North America.

This is the equation for 760 m/s with its soil term, and the stress that the revision of 2011 lets
fall with magnitude. Only a total sigma is published: it is split in BSSA14's ratio of tau to phi.

Atkinson and Boore (2006), Earthquake ground-motion prediction equations for eastern North
America, BSSA 96(6), 2181-2205. Atkinson and Boore (2011), Modifications to existing ground-motion
prediction equations in light of new data, BSSA 101(3), 1121-1135.
"""

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.models import bssa14
from cesim_core.shaking.models.model import LN_10, Model, Terms, from_cm, ramp
from cesim_core.shaking.models.table import PGA, Table
from cesim_core.shaking.rupture import Rupture

_TABLE = Table("atkinson_boore_2006-bc.csv", in_pygmm=True)
_SITE = Table("atkinson_boore_2006-site.csv", in_pygmm=True)
_STRESS = Table("atkinson_boore_2006-sf.csv", in_pygmm=True)
_SIGMA = 0.30 * LN_10
# The simulations start here, and the equation is infinite at the fault.
_NEAREST_KM = 1.0


def _stress_term(magnitude: float, period: float) -> float:
    # This table lists PGA as its shortest period.
    c = _STRESS[_STRESS.spectral_periods[0] if period == PGA else period]
    doublings = np.log2(10 ** (3.45 - 0.2 * max(magnitude, 5)) / 140)
    return float(doublings * (0.05 + c["delta"] * ramp(magnitude, c["m_1"], c["m_h"])))


def _rock(magnitude: float, period: float, rrup_km: Floats) -> Floats:
    """Return the median on ground of 760 m/s, in ln cm/s² or ln cm/s."""
    c, r = _TABLE[period], np.maximum(rrup_km, _NEAREST_KM)
    source = c["c_1"] + c["c_2"] * magnitude + c["c_3"] * magnitude**2
    path = (
        (c["c_4"] + c["c_5"] * magnitude) * np.log10(np.minimum(r, 70))
        + (c["c_6"] + c["c_7"] * magnitude) * np.log10(np.maximum(r / 140, 1))
        + (c["c_8"] + c["c_9"] * magnitude) * np.log10(np.maximum(10 / r, 1))
        + c["c_10"] * r
    )
    return np.asarray(LN_10 * (source + _stress_term(magnitude, period) + path))


def _equation(rupture: Rupture, period: float, rrup_km: Floats, vs30: Floats, region: str) -> Terms:
    c, magnitude = _SITE[period], rupture.magnitude
    softness = np.interp(np.log(vs30), np.log([180, 300, 760]), [c["b_1"], c["b_2"], 0])
    strength = np.maximum(_rock(magnitude, PGA, rrup_km), np.log(60)) - np.log(100)
    site = c["b_lin"] * np.log(vs30 / 760) + softness * strength
    tau, phi = bssa14.tau_and_phi(magnitude, period, rrup_km, vs30)
    scale = _SIGMA / np.hypot(tau, phi)
    return from_cm(_rock(magnitude, period, rrup_km) + site, period), scale * tau, scale * phi


MODEL = Model(
    name="AB06",
    setting="stable",
    component="geometric mean",
    distance="rrup",
    magnitudes=(3.5, 8.0),
    max_distance_km=1000.0,
    vs30_range=(180.0, 1300.0),
    table=_TABLE,
    equation=_equation,
)
