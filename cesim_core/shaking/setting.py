"""The tectonic setting of an earthquake, where nobody has stated it.

Each setting has a rate of earthquakes at each place and depth, relative to that of shallow crust.
Its probability is proportional to that rate, averaged over where the hypocentre could really be.
The constants are round values from the anatomy of subduction zones, and are not fitted.
"""

import numpy as np
from scipy.special import expit, ndtri

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.earth import Crust, crust_at, slabs_under
from cesim_core.shaking.rupture import Rupture, Setting

Settings = dict[Setting, float]

# The standard deviations of the epicentre against a slab, and against USGS's coarse outlines.
EPICENTRE_SD_KM, OUTLINE_SD_KM = 12.0, 50.0
# The standard deviation of a depth is so many km, plus this share of the depth.
DEPTH_SD_KM, DEPTH_SD_SHARE = 4.0, 0.05
# Catalogues give one of these depths when the data do not constrain it.
FIXED_DEPTHS_KM, FIXED_DEPTH_SD_KM = (10, 33, 35), 12.0

# Each pair is the value at which a rate has halved, and the width over which it falls.
CRUST_ENDS_KM = (25, 5)
SLAB_BEGINS_KM = (30, 5)
MANTLE_BEGINS_KM = (45, 5)
INTERFACE_DIP_ENDS = (35, 4)
# The rate on the plate interface, by magnitude: the great earthquakes are mostly megathrusts.
INTERFACE_RATE = ((5.5, 7, 8), (1, 4, 12))
INTERFACE_SD_KM = 6.0  # The error of Slab2's depth.
# The rate halves this far above the interface's greatest depth, and falls over this width.
INTERFACE_TAPER_KM = 3.0
# A megathrust slips in reverse on a shallow dip, which half of all other faults do not.
FITS_INTERFACE, MISFITS_INTERFACE = 2.0, 0.01
# The rate within a slab, and that at mantle depths under active crust where none is mapped, as
# in Vrancea. The slab models serve both.
SLAB_RATE, MANTLE_RATE = 0.5, 0.03
# The share that active crust keeps everywhere, so that stations can overrule the outlines.
LEAST_ACTIVE = 0.1

# USGS's volcanic regions are hot spots alone. These are the Italian volcanoes whose earthquakes
# are known to fade fast, each with its longitude, latitude and radius in km.
VOLCANOES = {
    "Etna": (15.0, 37.73, 22),
    "Lipari and Vulcano": (14.95, 38.45, 12),
    "Stromboli": (15.21, 38.79, 8),
    "Vesuvius": (14.43, 40.82, 8),
    "Campi Flegrei": (14.13, 40.83, 10),
    "Ischia": (13.9, 40.73, 10),
}
VOLCANO_EDGE_KM = 2.0
VOLCANO_ENDS_KM = (12, 3)

# Evenly spaced quantiles of the standard normal distribution, for a row and for a square.
_DEPTH_SCORES = ndtri((np.arange(41) + 0.5) / 41)
_EAST_SCORES, _NORTH_SCORES = ndtri((np.indices((7, 7)).reshape(2, -1) + 0.5) / 7)


def likely_settings(rupture: Rupture, dip: float | None = None) -> Settings:
    """Return each setting's probability, from the hypocentre, magnitude, mechanism and dip.

    `dip` is in degrees, and stands in for that of a fault that has not been drawn.
    """
    depths_km = _possible_depths_km(rupture)
    shares = _shares_of_crust(rupture, depths_km)
    crust = _below(depths_km, *CRUST_ENDS_KM).mean()
    mantle = MANTLE_RATE * (1 - _below(depths_km, *MANTLE_BEGINS_KM)).mean()
    interface, slab = _subduction_rates(rupture, depths_km)
    rates = {setting: share * crust for setting, share in shares.items()}
    rates["interface"] = interface * _interface_factor(rupture, dip or rupture.dip)
    rates["slab"] = slab + shares["crustal"] * mantle
    return {setting: float(rate / sum(rates.values())) for setting, rate in rates.items()}


def evidence(rupture: Rupture) -> str:
    """Return the facts that `likely_settings` used, as a phrase for a notice."""
    facts = ["the place", f"magnitude {rupture.magnitude:g}", f"a depth of {rupture.depth_km:g} km"]
    if rupture.mechanism_known and rupture.mechanism != "U":
        kind = {"SS": "strike-slip", "NS": "normal", "RS": "reverse"}[rupture.mechanism]
        facts.append(f"a {kind} mechanism")
    if rupture.dip is not None:
        facts.append(f"a fault that dips {rupture.dip:.0f}°")
    return f"{', '.join(facts[:-1])} and {facts[-1]}"


def _possible_depths_km(rupture: Rupture) -> Floats:
    """Return equally likely depths of the source."""
    depth_km = max(rupture.depth_km, 0)
    sd_km = DEPTH_SD_KM + DEPTH_SD_SHARE * depth_km
    if depth_km in FIXED_DEPTHS_KM:
        sd_km = FIXED_DEPTH_SD_KM
    if rupture.rings:  # The middle of the fault counts as much as the catalogue's depth.
        depths = np.concatenate([ring[:, 2] for ring in rupture.rings])
        depth_km = (depth_km + (depths.min() + depths.max()) / 2) / 2
    return np.asarray(np.abs(depth_km + sd_km * _DEPTH_SCORES))


def _shares_of_crust(rupture: Rupture, depths_km: Floats) -> Settings:
    """Return the shares of active, stable and volcanic crust around the epicentre."""
    kinds = crust_at(*_around(rupture, OUTLINE_SD_KM))
    lon, lat, radius_km = np.transpose(list(VOLCANOES.values()))
    on_volcano = _below(rupture.epicentral_km(lon, lat), radius_km, VOLCANO_EDGE_KM).max()
    in_volcano = on_volcano * _below(depths_km, *VOLCANO_ENDS_KM).mean()
    stable = (1 - LEAST_ACTIVE) * np.mean(kinds == Crust.STABLE)
    volcanic = (1 - LEAST_ACTIVE) * max(np.mean(kinds == Crust.HOT_SPOT), in_volcano)
    return {"crustal": 1 - stable - volcanic, "stable": stable, "volcanic": volcanic}


def _subduction_rates(rupture: Rupture, depths_km: Floats) -> tuple[float, float]:
    """Return the mean rates on the plate interface and within the slab."""
    interface = slab = 0.0
    for found in slabs_under(*_around(rupture, EPICENTRE_SD_KM)):
        top_km = found.top_km[:, None]
        under_top = (depths_km - top_km) / INTERFACE_SD_KM
        halved_km = found.interface_ends_km - INTERFACE_TAPER_KM
        seismogenic = _below(np.maximum(depths_km, top_km), halved_km, INTERFACE_TAPER_KM)
        interface += np.nan_to_num(np.exp(-(under_top**2) / 2) * seismogenic).mean()
        within = expit(2 * under_top) * (1 - _below(depths_km, *SLAB_BEGINS_KM))
        slab += SLAB_RATE * np.nan_to_num(within).mean()
    return interface, slab


def _interface_factor(rupture: Rupture, dip: float | None) -> float:
    """Return how well the magnitude, the dip and the mechanism suit a megathrust."""
    factor = float(np.interp(rupture.magnitude, *INTERFACE_RATE))
    if dip is not None:
        factor *= FITS_INTERFACE * float(_below(dip, *INTERFACE_DIP_ENDS))
    if rupture.mechanism_known and rupture.mechanism != "U":
        factor *= FITS_INTERFACE if rupture.mechanism == "RS" else MISFITS_INTERFACE
    return factor


def _around(rupture: Rupture, sd_km: float) -> tuple[Floats, Floats]:
    """Return the longitudes and latitudes of equally likely places around the epicentre."""
    return rupture.place_at(sd_km * _EAST_SCORES, sd_km * _NORTH_SCORES)


def _below(value: Floats | float, limit: Floats | float, width: float) -> Floats:
    """Return a soft step, which is near 1 well below the limit and near 0 well above it."""
    return np.asarray(expit((limit - value) / width))
