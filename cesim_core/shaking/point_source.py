"""Plausible faults for an earthquake of which only the hypocentre is known, and their distances.

The idea is that of Thompson and Worden (2018), Estimating rupture distances without a rupture,
BSSA 108(1). Areas come from `scaling`. The ranges below are round values for each kind of fault.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.rupture import Rupture, Setting
from cesim_core.shaking.scaling import area_km2

# The faults are a quasi-random sample (a rank-1 lattice). Each of the five unknowns takes the same
# evenly spaced quantiles, in an order that was chosen to minimise the centred discrepancy.
_FAULTS = 47
_RANKS = (np.outer([1, 6, 10, 11, 13], range(_FAULTS)) + _FAULTS // 2) % _FAULTS
_AREA, _DIP, _SHAPE, _ALONG, _DOWN = (_RANKS + 0.5) / _FAULTS
_AREA_DEVIATIONS = np.array([NormalDist().inv_cdf(quantile) for quantile in _AREA])

# Evenly spaced quantiles, in degrees. Of unspecified mechanisms, half are taken as strike-slip.
_CRUSTAL_DIPS = {"SS": (75, 90), "NS": (40, 65), "RS": (25, 60), "U": (25, 50, 70, 83, 90)}
_SUBDUCTION_DIPS = {"interface": (10, 28), "slab": (30, 90)}
# Length over width, until the fault fills the layer that can break.
_ASPECTS = {"crustal": (1, 2), "stable": (1, 2), "interface": (1, 3), "slab": (1, 2)}
_LAYER_KM = {"crustal": (0, 20), "stable": (0, 30), "interface": (5, 55), "slab": (20, 100)}
# A hypocentre deeper than its layer shows that the layer reaches at least this far below it.
_BELOW_KM = {"crustal": 5, "stable": 5, "interface": 5, "slab": 30}
# Ruptures seldom start at an edge, and more often in the lower half: Mai, Spudich and Boatwright
# (2005), Hypocenter locations in finite-source rupture models, BSSA 95(3).
_ALONG_STRIKE, _DOWN_DIP = (0.1, 0.9), (0.25, 0.95)


@dataclass(frozen=True)
class Faults:
    """Rectangles that strike north and dip east, as arrays with one value for each.

    `dip` is in radians. The hypocentre is `behind_km` along strike from the south end, and
    `above_km` down dip from the top edge.
    """

    depth_km: float
    dip: Floats
    length_km: Floats
    width_km: Floats
    behind_km: Floats
    above_km: Floats

    @property
    def top_km(self) -> Floats:
        return np.asarray(self.depth_km - self.above_km * np.sin(self.dip))


def plausible_faults(rupture: Rupture, setting: Setting) -> Faults:
    """Return a fixed sample of equally likely faults that pass through the hypocentre."""
    depth_km = max(rupture.depth_km, 0)
    top_km = min(_LAYER_KM[setting][0], depth_km)
    bottom_km = max(_LAYER_KM[setting][1], depth_km + _BELOW_KM[setting])
    dips = _SUBDUCTION_DIPS.get(setting, _CRUSTAL_DIPS[rupture.mechanism])
    dip = np.radians(_at_quantile(_DIP, dips))
    room_above, room_below = np.outer([depth_km - top_km, bottom_km - depth_km], 1 / np.sin(dip))
    area = area_km2(rupture.magnitude, setting, _AREA_DEVIATIONS)
    aspect = _at_quantile(_SHAPE, _ASPECTS[setting])
    width = np.minimum(np.sqrt(area / aspect), room_above + room_below)
    # A fault that would leave the layer slides along its dip, and keeps its area.
    above = np.clip(width * _at_quantile(_DOWN, _DOWN_DIP), width - room_below, room_above)
    length = area / width
    return Faults(depth_km, dip, length, width, length * _at_quantile(_ALONG, _ALONG_STRIKE), above)


def plausible_distances(
    rupture: Rupture, setting: Setting, epicentral_km: ArrayLike, azimuth: ArrayLike
) -> tuple[Floats, Floats]:
    """Return the Joyner-Boore and rupture distances to each fault, shaped (faults, *points).

    `azimuth` is in radians, clockwise from the strike. The faults dip to one side, so a mean over
    unknown strikes needs the whole circle.
    """
    radius, azimuth = np.asarray(epicentral_km, float), np.asarray(azimuth, float)
    north, east = radius * np.cos(azimuth), radius * np.sin(azimuth)
    faults = plausible_faults(rupture, setting)
    shapes = (faults.dip, faults.length_km, faults.width_km, faults.behind_km, faults.above_km)
    dip, length, width, behind, above = np.reshape(shapes, (len(shapes), -1, *[1] * north.ndim))
    cosine, sine = np.cos(dip), np.sin(dip)
    past_end = _outside(north + behind, length)
    past_outline = _outside(east + above * cosine, width * cosine)
    past_edge = _outside(east * cosine - faults.depth_km * sine + above, width)
    off_plane = east * sine + faults.depth_km * cosine
    joyner_boore_km = np.sqrt(past_end**2 + past_outline**2)
    return joyner_boore_km, np.sqrt(past_end**2 + past_edge**2 + off_plane**2)


def _at_quantile(quantile: Floats, values: tuple[float, ...]) -> Floats:
    return np.asarray(np.interp(quantile, np.linspace(0, 1, len(values)), values))


def _outside(position: Floats, size: Floats) -> Floats:
    """Return how far a position lies beyond the interval from 0 to `size`."""
    return position - np.clip(position, 0, size)
