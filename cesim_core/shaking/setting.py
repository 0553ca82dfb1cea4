"""The tectonic setting of an earthquake, where nobody has stated it.

No map of plates is at hand, so each setting's odds are a product of soft limits that hold around
the world. They are round values from the anatomy of subduction zones, and are not fitted.
"""

import numpy as np
from scipy.special import expit

from cesim_core.shaking.rupture import Rupture, Setting

Settings = dict[Setting, float]

# Each is where the odds have halved, and the width over which they fall.
CRUST_ENDS_KM = (28, 4)
INTERFACE_BEGINS_KM, INTERFACE_ENDS_KM = (13, 3), (55, 4)
SLAB_BEGINS_KM = (38, 5)
INTERFACE_DIP_ENDS = (35, 4)
CRUST_MAGNITUDE_ENDS, STABLE_MAGNITUDE_ENDS = (8.0, 0.25), (7.3, 0.3)
# Against active crust, where depth allows both. The great earthquakes are mostly megathrusts.
INTERFACE_ODDS_BY_MAGNITUDE = ((5.5, 7, 8), (0.08, 0.3, 0.8))
SLAB_ODDS, STABLE_ODDS = 0.15, 0.03
# A megathrust slips in reverse on a shallow dip, which half of all other faults do not.
FITS_INTERFACE, MISFITS_INTERFACE = 2.0, 0.01


def likely_settings(rupture: Rupture) -> Settings:
    """Return each setting's probability, from depth, magnitude, mechanism and the fault's dip."""
    magnitude, depth = rupture.magnitude, rupture.depth_km
    if rupture.rings:  # Catalogues fix many depths, so the fault's middle counts as much.
        depths = np.concatenate([ring[:, 2] for ring in rupture.rings])
        depth = (depth + (depths.min() + depths.max()) / 2) / 2
    crustal = _below(depth, *CRUST_ENDS_KM) * _below(magnitude, *CRUST_MAGNITUDE_ENDS)
    interface = float(np.interp(magnitude, *INTERFACE_ODDS_BY_MAGNITUDE))
    interface *= (1 - _below(depth, *INTERFACE_BEGINS_KM)) * _below(depth, *INTERFACE_ENDS_KM)
    if rupture.dip is not None:
        interface *= FITS_INTERFACE * _below(rupture.dip, *INTERFACE_DIP_ENDS)
    if rupture.mechanism_known and rupture.mechanism != "U":
        interface *= FITS_INTERFACE if rupture.mechanism == "RS" else MISFITS_INTERFACE
    odds: Settings = {
        "crustal": crustal,
        "interface": interface,
        "slab": SLAB_ODDS * (1 - _below(depth, *SLAB_BEGINS_KM)),
        "stable": STABLE_ODDS * crustal * _below(magnitude, *STABLE_MAGNITUDE_ENDS),
    }
    return {setting: value / sum(odds.values()) for setting, value in odds.items()}


def evidence(rupture: Rupture) -> str:
    """Return the facts that `likely_settings` used, as a phrase for a notice."""
    facts = [f"magnitude {rupture.magnitude:g}", f"a depth of {rupture.depth_km:g} km"]
    if rupture.mechanism_known and rupture.mechanism != "U":
        kind = {"SS": "strike-slip", "NS": "normal", "RS": "reverse"}[rupture.mechanism]
        facts.append(f"a {kind} mechanism")
    if rupture.dip is not None:
        facts.append(f"a fault that dips {rupture.dip:.0f}°")
    return f"{', '.join(facts[:-1])} and {facts[-1]}"


def _below(value: float, limit: float, width: float) -> float:
    return float(expit((limit - value) / width))
