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
        cls, lon_a: Floats, lat_a: Floats, lon_b: Floats, lat_b: Floats
    ) -> "Separation":
        """Return chords whose east and north components are the haversine formula's two terms."""
        width_a, width_b = (np.sqrt(np.abs(np.cos(np.radians(lat)))) for lat in (lat_a, lat_b))
        east = _half_sine(lon_a, lon_b, width_a, width_b)
        return cls((east, _half_sine(lat_a, lat_b, 1.0, 1.0)), on_sphere=True)

    def rounded(self, precision: DTypeLike) -> "Separation":
        """Return it in another precision. It holds differences, so no digits cancel later."""
        parts = [part.astype(precision, copy=False) for part in self.components]
        return Separation(parts, self.on_sphere)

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


def _norm(components: Sequence[Floats]) -> Floats:
    square = np.square(components[0])
    for component in components[1:]:
        more = np.square(component)
        square = np.add(square, more, out=more if more.shape == square.shape else None)
    return np.sqrt(square, out=square)


def _half_sine(a: Floats, b: Floats, scale_a: Floats | float, scale_b: Floats | float) -> Floats:
    """Return 2R sin((a - b) / 2) times the scales, with a sine for each point, not each pair."""
    a, b = np.radians(a) / 2, np.radians(b) / 2
    scale_a, scale_b = (scale * np.sqrt(2 * EARTH_RADIUS_KM) for scale in (scale_a, scale_b))
    sine: Floats = (np.sin(a) * scale_a) * (np.cos(b) * scale_b)
    sine -= (np.cos(a) * scale_a) * (np.sin(b) * scale_b)
    return sine
