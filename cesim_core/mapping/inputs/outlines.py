"""A file's polygons on a job's grid: where they lie, and which cells and points they hold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from cesim_core.errors import InputError
from cesim_core.formats.polygons import PolygonTable, fit_degrees, polygons_in
from cesim_core.geometry.areas import STRAIGHT_DEGREES, polygon_areas_km2, with_short_edges
from cesim_core.geometry.crs import WGS84, is_local, km_per_unit, transform
from cesim_core.geometry.grid import Grid
from cesim_core.geometry.separation import KM_PER_DEGREE
from cesim_core.mapping.places.frames import box_of
from cesim_core.numerics.arrays import Bools, Floats, Ints

# Points are moved by these shares of a cell, so that one on a shared border is in just one polygon.
NUDGE = np.array([1e-7, 0.618e-7])


@dataclass(frozen=True)
class Outlines:
    """Polygons in units of cells: the cell in row r and column c spans x from c, and y from r.

    Parts that lie off the map are left out.
    """

    grid: Grid
    parts: Any
    owners: Ints  # Each part's feature, in rising order.
    areas_km2: Floats  # Of each whole feature, on the map or not.
    are_within: Bools  # Whether each feature lies wholly within the grid.

    @classmethod
    def on(cls, grid: Grid, table: PolygonTable) -> "Outlines":
        parts, owners, crs = table.parts, table.owners, crs_of(table, grid.map_crs)
        areas = np.bincount(owners, polygon_areas_km2(parts, crs))
        if crs != grid.map_crs or grid.is_geographic:
            parts, index = _near(grid, _reprojected(parts, crs, WGS84))
            parts, owners = _reprojected(parts, WGS84, grid.map_crs), owners[index]
        origin, step = np.flip(grid.origin), np.flip(grid.step)
        parts = shapely.transform(parts, lambda points: (points - origin) / step + 0.5)
        low, high = np.hsplit(shapely.bounds(parts), 2)
        kept = np.all(np.isfinite(low + high) & (high > 0) & (low < np.flip(grid.shape)), axis=1)
        is_inside = np.all((low >= 0) & (high <= np.flip(grid.shape)), axis=1)
        pieces = np.bincount(owners, minlength=len(areas))
        within = pieces == np.bincount(table.owners)
        within[owners[~is_inside]] = False
        return cls(grid, parts[kept], owners[kept], areas.astype(float), within)

    def holding(self, x: Floats, y: Floats) -> Any:
        """Return a sparse array, (features, points), with 1 where the feature holds the point."""
        row, column = (self.grid.positions(np.column_stack([x, y])) + 0.5 + NUDGE).T
        order = np.argsort(column)
        row, column = row[order], column[order]
        left, top, right, bottom = shapely.bounds(self.parts).T
        starts, ends = np.searchsorted(column, left), np.searchsorted(column, right)
        owners, points = [np.empty(0, int)], [np.empty(0, int)]
        for k in np.flatnonzero(ends > starts).tolist():
            strip = row[starts[k] : ends[k]]
            near = starts[k] + np.flatnonzero((strip >= top[k]) & (strip <= bottom[k]))
            if len(near):
                points.append(
                    order[near[shapely.contains_xy(self.parts[k], column[near], row[near])]]
                )
                owners.append(np.full(len(points[-1]), self.owners[k]))
        pairs = np.concatenate(owners), np.concatenate(points)
        return sparse.csr_array((np.ones(len(pairs[0])), pairs), (len(self.areas_km2), len(x)))


def crs_of(table: PolygonTable, grid_crs: str) -> str:
    """Return the CRS of the polygons. A file that states none is in the grid's."""
    field = table.field
    if table.crs and is_local(grid_crs):
        raise InputError(
            f"The {field} file has a place on Earth, but the map is on a local plane. Name the CRS "
            "of the stations' x and y in grid.crs.",
            field,
        )
    if not (table.crs or km_per_unit(grid_crs) or fit_degrees(table.parts)):
        raise InputError(
            f"The {field} file states no CRS, and is not in longitude and latitude as the map is. "
            "Export it with its CRS, or name that in grid.crs.",
            field,
        )
    return table.crs or grid_crs


def _reprojected(parts: Any, source: str, target: str) -> Any:
    if source == target:
        return parts
    unit = km_per_unit(source)
    longest = STRAIGHT_DEGREES if unit is None else STRAIGHT_DEGREES * KM_PER_DEGREE / unit

    def carried(points: Floats) -> Floats:
        return np.column_stack(transform(points[:, 0], points[:, 1], source, target))

    parts = shapely.transform(with_short_edges(parts, longest), carried)
    if km_per_unit(target) is not None:
        return parts
    # PROJ wraps longitudes at ±180, which would tear a polygon that crosses there.
    points, part = shapely.get_coordinates(parts, return_index=True)
    with np.errstate(invalid="ignore"):
        first = points[np.searchsorted(part, part), 0]
        points[:, 0] -= 360 * np.nan_to_num(
            np.round((points[:, 0] - first) / 360), posinf=0, neginf=0
        )
    return shapely.set_coordinates(parts, points)


def _near(grid: Grid, parts: Any) -> tuple[Any, Ints]:
    """Return what lies near the map of polygons in lon/lat, and the index of each piece's polygon.

    The pieces take the map's own longitudes. The rest goes, since a projection may not hold it.
    """
    box = west, south, east, north = box_of(grid)
    left, bottom, right, top = bounds = shapely.bounds(parts).T
    is_level = np.isfinite(bounds).all(axis=0) & (bottom < north) & (top > south)
    pieces, indices = [], []
    for turn in (-360, 0, 360):
        index = np.flatnonzero(is_level & (left + turn < east) & (right + turn > west))
        moved = shapely.transform(parts[index], lambda points, by=(turn, 0): points + by)
        reach = shapely.bounds(moved)
        crosses = np.any(reach[:, :2] < box[:2], axis=1) | np.any(reach[:, 2:] > box[2:], axis=1)
        cut = shapely.intersection(shapely.make_valid(moved[crosses]), shapely.box(*box))
        inside, source = polygons_in(cut)
        pieces += [moved[~crosses], inside]
        indices += [index[~crosses], index[crosses][source]]
    order = np.argsort(index := np.concatenate(indices), kind="stable")
    return np.concatenate(pieces)[order], index[order]
