"""Plausible faults for an earthquake of which only the hypocentre is known, and their distances.

The idea is that of Thompson and Worden (2018), Estimating rupture distances without a rupture,
BSSA 108(1). Areas come from `scaling`. The ranges below are round values for each kind of fault.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from cesim_core.errors import InputError
from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.rupture import FaultGeometry, Rupture, Setting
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
# Ruptures seldom start at an edge, and more often in the lower half: Mai, Spudich and Boatwright
# (2005), Hypocenter locations in finite-source rupture models, BSSA 95(3).
_ALONG_STRIKE, _DOWN_DIP = (0.1, 0.9), (0.25, 0.95)
_LONGEST_KM = 3000  # About twice the longest rupture on record.


@dataclass(frozen=True)
class _Layer:
    """The depths that can break in a setting, and the shape of the faults there."""

    top_km: float
    bottom_km: float
    # A hypocentre deeper than the layer shows that the layer reaches at least this far below it.
    below_hypocentre_km: float = 5
    # Length over width runs from 1 to this, until the fault fills the layer.
    greatest_aspect: float = 2


_LAYERS: dict[Setting, _Layer] = {
    "crustal": _Layer(0, 20),
    "interface": _Layer(5, 55, greatest_aspect=3),
    "slab": _Layer(20, 100, below_hypocentre_km=30),
    "stable": _Layer(0, 30),
    "volcanic": _Layer(0, 15),
}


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
    dips = _SUBDUCTION_DIPS.get(setting, _CRUSTAL_DIPS[rupture.mechanism])
    return _fitted_in_layer(
        rupture,
        setting,
        dip=np.radians(_at_quantile(_DIP, dips)),
        area=area_km2(rupture.magnitude, setting, _AREA_DEVIATIONS),
        quantiles=(_SHAPE, _ALONG, _DOWN),
    )


def with_scenario_fault(rupture: Rupture, setting: Setting, strike: float, dip: float) -> Rupture:
    """Return the rupture with the median fault of that strike and dip, both in degrees.

    The fault dips to the right of the strike, and reaches equally far each way along it.
    """
    median = np.array([0.5])
    area = area_km2(rupture.magnitude, setting)
    fault = _fitted_in_layer(rupture, setting, np.radians([dip]), area, (median, median, median))
    if max(fault.length_km[0], fault.width_km[0]) > _LONGEST_KM:
        raise InputError(
            f"The {setting} fault of magnitude {rupture.magnitude:g} and this dip would be over "
            f"{_LONGEST_KM:,} km long. Check the magnitude, the dip and the setting.",
            "origin",
        )
    along = np.array([0, 1, 1, 0]) * fault.length_km - fault.behind_km
    down = np.array([0, 0, 1, 1]) * fault.width_km - fault.above_km
    across, depth_km = down * np.cos(fault.dip), fault.depth_km + down * np.sin(fault.dip)
    sine, cosine = np.sin(np.radians(strike)), np.cos(np.radians(strike))
    lon, lat = rupture.place_at(along * sine + across * cosine, along * cosine - across * sine)
    return replace(rupture, rings=(np.column_stack([lon, lat, np.maximum(depth_km, 0)]),))


def plausible_geometry(
    rupture: Rupture, setting: Setting, epicentral_km: ArrayLike, azimuth: ArrayLike
) -> FaultGeometry:
    """Return where points lie relative to each plausible fault, shaped (faults, *points).

    `azimuth` is in radians, clockwise from the strike. The faults dip to one side, so a mean over
    unknown strikes needs the whole circle.
    """
    radius, azimuth = np.asarray(epicentral_km, float), np.asarray(azimuth, float)
    north, east = radius * np.cos(azimuth), radius * np.sin(azimuth)
    faults = plausible_faults(rupture, setting)
    shapes = (faults.dip, faults.length_km, faults.width_km, faults.behind_km, faults.above_km)
    dip, length, width, behind, above = np.reshape(shapes, (len(shapes), -1, *[1] * north.ndim))
    cosine, sine = np.cos(dip), np.sin(dip)
    rx_km = east + above * cosine
    past_end = _outside(north + behind, length)
    past_edge = _outside(east * cosine - faults.depth_km * sine + above, width)
    off_plane = east * sine + faults.depth_km * cosine
    return FaultGeometry(
        rjb_km=np.sqrt(past_end**2 + _outside(rx_km, width * cosine) ** 2),
        rrup_km=np.sqrt(past_end**2 + past_edge**2 + off_plane**2),
        rx_km=rx_km,
        top_km=faults.top_km.reshape(dip.shape),
        dip=np.degrees(dip),
    )


def plausible_distances(
    rupture: Rupture, setting: Setting, epicentral_km: ArrayLike, azimuth: ArrayLike
) -> tuple[Floats, Floats]:
    """Return the Joyner-Boore and rupture distances of `plausible_geometry`."""
    geometry = plausible_geometry(rupture, setting, epicentral_km, azimuth)
    return geometry.rjb_km, geometry.rrup_km


def _fitted_in_layer(
    rupture: Rupture,
    setting: Setting,
    dip: Floats,
    area: Floats,
    quantiles: tuple[Floats, Floats, Floats],
) -> Faults:
    """Return faults through the hypocentre that stay within the layer that can break.

    `quantiles` choose the aspect ratio, and the hypocentre's place along strike and down dip.
    """
    layer, depth_km, (shape, along, down) = _LAYERS[setting], max(rupture.depth_km, 0), quantiles
    top_km = min(layer.top_km, depth_km)
    bottom_km = max(layer.bottom_km, depth_km + layer.below_hypocentre_km)
    room_above, room_below = np.outer([depth_km - top_km, bottom_km - depth_km], 1 / np.sin(dip))
    aspect = _at_quantile(shape, (1, layer.greatest_aspect))
    width = np.minimum(np.sqrt(area / aspect), room_above + room_below)
    # A fault that would leave the layer slides along its dip, and keeps its area.
    above = np.clip(width * _at_quantile(down, _DOWN_DIP), width - room_below, room_above)
    length = area / width
    return Faults(depth_km, dip, length, width, length * _at_quantile(along, _ALONG_STRIKE), above)


def _at_quantile(quantile: Floats, values: tuple[float, ...]) -> Floats:
    return np.asarray(np.interp(quantile, np.linspace(0, 1, len(values)), values))


def _outside(position: Floats, size: Floats) -> Floats:
    """Return how far a position lies beyond the interval from 0 to `size`."""
    return position - np.clip(position, 0, size)
