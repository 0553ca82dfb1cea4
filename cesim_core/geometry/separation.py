"""How far apart points are, on a plane or on the sphere."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from cesim_core.numerics.arrays import Floats

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180


@dataclass(frozen=True)
class Separation:
    """The east, north and up components of chords in km, as arrays that broadcast."""

    components: Sequence[Floats]
    on_sphere: bool = False

    @classmethod
    def great_circle(
        cls,
        lon_a: Floats,
        lat_a: Floats,
        lon_b: Floats,
        lat_b: Floats,
        precision: DTypeLike = float,
    ) -> "Separation":
        """Return chords whose east and north components are the haversine formula's two terms."""
        width_a, width_b = (np.sqrt(np.abs(np.cos(np.radians(lat)))) for lat in (lat_a, lat_b))
        east = _half_sine(lon_a, lon_b, 2 * EARTH_RADIUS_KM * width_a, width_b, precision)
        north = _half_sine(lat_a, lat_b, 2 * EARTH_RADIUS_KM, 1.0, precision)
        return cls((east, north), on_sphere=True)

    @cached_property
    def km(self) -> Floats:
        return self.length(self.components)

    def length(self, components: Sequence[Floats]) -> Floats:
        """Return the distance along the surface, given the components stretched for anisotropy."""
        length = _norm(components)
        if not self.on_sphere:
            return length
        chord = length if components is self.components else _norm(self.components)
        arc: Floats = np.arcsin((chord * (0.5 / EARTH_RADIUS_KM)).clip(0, 1))
        arc *= 2 * EARTH_RADIUS_KM
        return (
            arc if chord is length else length * arc / np.maximum(chord, np.finfo(chord.dtype).tiny)
        )


def difference(a: Floats, b: Floats, precision: DTypeLike) -> Floats:
    """Return a - b in this precision. Only the result is rounded, so no digits cancel."""
    result: Floats = np.empty(np.broadcast(a, b).shape, precision)
    np.subtract(a, b, out=result)
    return result


def _norm(components: Sequence[Floats]) -> Floats:
    square = np.square(components[0])
    for component in components[1:]:
        more = np.square(component)
        square = np.add(square, more, out=more if more.shape == square.shape else None)
    return np.sqrt(square, out=square)


def _half_sine(
    a: Floats, b: Floats, scale_a: Floats | float, scale_b: Floats | float, precision: DTypeLike
) -> Floats:
    """Return sin((a - b) / 2) times the scales."""
    a, b = np.radians(a) / 2, np.radians(b) / 2
    if precision == np.float32:
        sine: Floats = np.sin(difference(a, b, precision)) * np.asarray(scale_a, precision)
        return np.asarray(sine * np.asarray(scale_b, precision))
    # Sines are slow in float64, so this takes one for each point, not for each pair.
    sine = (np.sin(a) * scale_a) * (np.cos(b) * scale_b)
    sine -= (np.cos(a) * scale_a) * (np.sin(b) * scale_b)
    return sine
