"""A regular grid in one to three dimensions, and its place on the Earth.

Coordinates run (x, y, z) and array axes run (z, y, x). A position is a fractional array index.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cesim_core.errors import InputError
from cesim_core.geometry.crs import km_per_unit
from cesim_core.geometry.separation import KM_PER_DEGREE, Separation, difference
from cesim_core.numerics.arrays import Floats

# Towards a pole, and around the globe, no torus resembles a lon/lat grid.
MAX_LATITUDE = 85.0
MAX_LONGITUDE_SPAN = 180.0
# A spacing typed with few digits (0.0083 for 1/120) still means the bounds as given.
SPACING_SLACK_CELLS = 0.05


@dataclass(frozen=True)
class Grid:
    """Cell centres at `origin + index * step`, each given for every array axis.

    Make one with `from_bounds` or `cartesian`. Without a CRS the unit is the km.
    """

    shape: tuple[int, ...]
    origin: tuple[float, ...]
    step: tuple[float, ...]
    crs: str | None = None

    @classmethod
    def from_bounds(
        cls,
        bounds: Sequence[float],
        *,
        shape: Sequence[int] | None = None,
        spacing: float | None = None,
        crs: str | None = "EPSG:4326",
    ) -> "Grid":
        """Return a north-up map, given the west, south, east and north of its outermost centres.

        Where `spacing` does not divide the bounds, the map grows east and south to cover them.
        """
        west, south, east, north = _checked_bounds(bounds, geographic=km_per_unit(crs) is None)
        extents = (north - south, east - west)
        if shape is not None and spacing is None:
            if len(shape) != 2 or min(shape) < 2:
                raise InputError("A map needs at least 2 rows and 2 columns.", "grid.shape")
            axes = [(n, extent / (n - 1)) for n, extent in zip(shape, extents, strict=True)]
        elif spacing is not None and shape is None:
            if not max(extents) * 1e-12 < spacing <= max(extents):
                raise InputError(
                    f"A spacing of {spacing:g} does not suit a map {extents[1]:g} wide and "
                    f"{extents[0]:g} high. Give it in the units of the bounds.",
                    "grid.spacing",
                )
            axes = [_covering(extent, spacing) for extent in extents]
        else:
            raise InputError("Give the grid either a shape or a spacing.", "grid")
        (rows, height), (columns, width) = axes
        return cls((int(rows), int(columns)), (north, west), (-height, width), crs)

    @classmethod
    def cartesian(cls, shape: Sequence[int], spacing_km: float | Sequence[float] = 1.0) -> "Grid":
        """Return a line, plane or volume with cell 0 at the origin. The arguments run (z, y, x)."""
        step = np.broadcast_to(np.asarray(spacing_km, float), len(shape))
        if not (1 <= len(shape) <= 3 and min(shape) >= 1 and np.all((step > 0) & (step < np.inf))):
            raise InputError("A grid has 1 to 3 axes, each with cells and a positive spacing.")
        return cls(tuple(map(int, shape)), (0.0,) * len(shape), tuple(step.tolist()))

    @property
    def map_crs(self) -> str:
        """The CRS of a job's map, which always has one."""
        assert self.crs is not None
        return self.crs

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_geographic(self) -> bool:
        return km_per_unit(self.crs) is None

    @property
    def bounds(self) -> tuple[float, ...]:
        """The least, then the greatest coordinates. Past the antimeridian, east exceeds 180."""
        # Not from `axes`: a grid that is about to be refused may have billions of cells a side.
        ends = [
            sorted(axis) for axis in self.coordinates([np.array([0.0, n - 1]) for n in self.shape])
        ]
        return tuple(float(end[side]) for side in (0, 1) for end in ends)

    @cached_property
    def axes(self) -> tuple[Floats, ...]:
        """The x, y and z of the cell centres."""
        return tuple(self.coordinates([np.arange(n, dtype=float) for n in self.shape]))

    def coordinates(self, index: Sequence[Floats]) -> list[Floats]:
        return [o + i * s for o, i, s in zip(self.origin, index, self.step, strict=True)][::-1]

    def positions(self, coordinates: ArrayLike) -> Floats:
        """Return the fractional indices of points, shaped (points, axes)."""
        points = np.array(coordinates, float).reshape(-1, len(self.shape))[:, ::-1]
        if self.is_geographic:
            centre = self.origin[1] + self.step[1] * (self.shape[1] - 1) / 2
            points[:, 1] -= 360 * np.round((points[:, 1] - centre) / 360)
        return np.asarray((points - self.origin) / self.step)

    def separation(
        self, a: Sequence[Floats], b: Sequence[Floats], precision: DTypeLike = float
    ) -> Separation:
        """Return the separation of two sets of positions, given as one array for each axis."""
        if self.is_geographic:
            (lat, _), (height, width) = self.origin, self.step
            return Separation.great_circle(
                a[1] * width, lat + a[0] * height, b[1] * width, lat + b[0] * height, precision
            )
        axes = zip(a, b, self.step_km(), strict=True)
        return Separation([difference(i * km, j * km, precision) for i, j, km in axes][::-1])

    def pairs(self, a: Floats, b: Floats, precision: DTypeLike = float) -> Separation:
        """Return the (..., m, n) separations of positions (..., m, axes) and (..., n, axes)."""
        return self.separation(
            [a[..., :, None, axis] for axis in range(a.shape[-1])],
            [b[..., None, :, axis] for axis in range(b.shape[-1])],
            precision,
        )

    def step_km(self, row: float | None = None) -> Floats:
        """Return the signed step on each axis; on a lon/lat grid at `row`, or else the middle."""
        unit = km_per_unit(self.crs)
        if unit is not None:
            return np.multiply(self.step, unit)
        lat = self.origin[0] + self.step[0] * ((self.shape[0] - 1) / 2 if row is None else row)
        return np.multiply(self.step, (KM_PER_DEGREE, KM_PER_DEGREE * math.cos(math.radians(lat))))

    def cell_areas_km2(self) -> Floats:
        """Return the area of one cell in each row."""
        return np.array([abs(self.step_km(row).prod()) for row in range(self.shape[0])])

    def lattice(self, refine: int, padding: int) -> "Grid":
        """Return the grid `refine` times finer, with `padding` of the new cells on every side."""
        step = tuple(s / refine for s in self.step)
        return replace(
            self,
            shape=tuple((n - 1) * refine + 1 + 2 * padding for n in self.shape),
            origin=tuple(o - padding * s for o, s in zip(self.origin, step, strict=True)),
            step=step,
        )


def _covering(extent: float, spacing: float) -> tuple[int, float]:
    steps = extent / spacing
    if round(steps) >= 1 and abs(steps - round(steps)) <= SPACING_SLACK_CELLS:
        return round(steps) + 1, extent / round(steps)
    return math.ceil(steps) + 1, spacing


def _checked_bounds(bounds: Sequence[float], geographic: bool) -> tuple[float, float, float, float]:
    def refuse(cause: str) -> InputError:
        order = "Bounds run west, south, east, north."
        return InputError(f"The bounds {list(bounds)} {cause} {order}", "grid.bounds")

    if len(bounds) != 4 or not np.isfinite(bounds).all():
        raise refuse("are not four finite numbers.")
    west, south, east, north = map(float, bounds)
    if geographic:
        if max(map(abs, bounds)) > 360:
            raise refuse("are not degrees. If they are metres, name the projected CRS in grid.crs.")
        if max(abs(south), abs(north)) > 90:
            raise refuse("have a latitude beyond 90°. Are longitude and latitude swapped?")
        if max(abs(south), abs(north)) > MAX_LATITUDE:
            raise refuse(f"pass {MAX_LATITUDE:g}° of latitude. Use a polar projected CRS there.")
        if east < west:
            east += 360
        if east - west > MAX_LONGITUDE_SPAN:
            raise refuse(
                f"span {east - west:g}° of longitude, and the most is {MAX_LONGITUDE_SPAN:g}°. "
                "Are west and east swapped?"
            )
    if not (south < north and west < east):
        raise refuse("enclose no area.")
    return west, south, east, north
