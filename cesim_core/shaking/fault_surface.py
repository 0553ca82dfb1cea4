"""A fault as triangles, and the distances to it from points on the ground."""

from functools import cached_property

import numpy as np

from cesim_core.numerics.arrays import Floats, Ints

# One square metre. A smaller triangle has no reliable normal, so only its edges are used.
_LEAST_AREA_KM2 = 1e-6
# A side is vertical if its corners are within a metre of each other on the map.
_VERTICAL_KM = 1e-3
# A point on the line of a segment is moved this far off it, so that no weight is 0 / 0.
_ON_LINE_KM = 1e-9


class FaultSurface:
    """A fault made of quadrilateral `patches`, shaped (patches, 4 corners, 3 coordinates).

    Two top corners and then two bottom ones form a ring, in km east, north and down. Each quantity
    below is linear in a point on the ground, and is kept as a row that multiplies (east, north, 1).
    """

    def __init__(self, patches: Floats) -> None:
        self._patches = patches
        # A vertical patch below the ground is nearest along its top edge, so it shrinks to that.
        top, bottom = patches[:, [0, 1]], patches[:, [3, 2]]
        steep = np.abs(top - bottom)[..., :2].max(axis=2) < _VERTICAL_KM
        hidden = (steep & (top[..., 2] >= 0) & (top[..., 2] <= bottom[..., 2])).all(axis=1)
        triangles = _triangles(np.where(hidden[:, None, None], patches[:, [0, 1, 1, 0]], patches))
        corners = np.unique(triangles.reshape(-1, 3), axis=0)
        self._to_corners = _squared_distance_rows(corners)

        sides = np.roll(triangles, -1, axis=1) - triangles
        ends = np.stack([triangles, triangles + sides], axis=2).reshape(-1, 2, 3)
        edges = {tuple(sorted(map(tuple, pair))) for pair in ends.round(9).tolist()}
        start, end = np.array(sorted(edges)).transpose(1, 0, 2)
        length = np.linalg.norm(end - start, axis=1)
        start, end, length = start[length > 0], end[length > 0], length[length > 0]
        direction = (end - start) / length[:, None]
        self._to_start = _squared_distance_rows(start)
        self._along = _offset_rows(direction, start)
        # Single precision moves an end by centimetres, and halves the time.
        self._from_middle = _offset_rows(direction, (start + end) / 2).astype(np.float32)
        self._half_length = (length[:, None] / 2).astype(np.float32)

        normals = _area_vectors(triangles)
        areas = np.linalg.norm(normals, axis=1)
        real = areas > _LEAST_AREA_KM2
        normals = normals[real] / areas[real, None]
        self._height = _offset_rows(normals, triangles[real, 0])
        inward = _offset_rows(np.cross(normals[:, None], sides[real]), triangles[real])
        self._inward = inward.transpose(1, 0, 2).astype(np.float32, order="C")

    @property
    def size(self) -> int:
        """The number of rows in the largest work array of `distance_km`."""
        return max(len(self._to_corners), len(self._along), 3 * len(self._height))

    @cached_property
    def dip(self) -> float | None:
        """The mean dip in degrees, weighted by area, or None if the fault has no area."""
        east, north, down = _area_vectors(_triangles(self._patches)).T
        level = np.hypot(east, north)
        areas, dips = np.hypot(level, down), np.degrees(np.arctan2(level, np.abs(down)))
        return float(np.average(dips, weights=areas)) if areas.sum() > _LEAST_AREA_KM2 else None

    def across_strike_km(self, east_km: Floats, north_km: Floats) -> Floats:
        """Return Rx, the distance across the top edge, positive on the side that the fault dips to.

        For a bent fault it is the coordinate T of Spudich and Chiou (2015), USGS Open-File Report
        2015-1028: the mean of the offsets from the top edge's segments, each weighted by the
        integral of 1 / distance² along the segment.
        """
        starts, ends, normals = self._top_segments
        points = np.stack([east_km, north_km, np.ones_like(east_km)])
        offset = _offset_rows(normals, starts) @ points
        if len(offset) <= 1:
            return np.asarray(offset.sum(axis=0))
        offset[np.abs(offset) < _ON_LINE_KM] = _ON_LINE_KM
        length = np.linalg.norm(ends - starts, axis=1, keepdims=True)
        along = _offset_rows((ends - starts) / length, starts) @ points
        # The integral is the angle that the segment subtends, divided by the offset.
        angle = np.arctan2(offset * length, offset**2 + along * (along - length))
        return np.asarray(angle.sum(axis=0) / (angle / offset).sum(axis=0))

    @cached_property
    def _top_segments(self) -> tuple[Floats, Floats, Floats]:
        """The top edge's starts, ends and unit normals towards the dip, as (segments, 2) in km."""
        corners = self._patches[..., :2]
        corners = corners[np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1) > _VERTICAL_KM]
        starts, ends = corners[:, 0], corners[:, 1]
        right = (ends - starts)[:, ::-1] * [1, -1]
        normals = right / np.linalg.norm(right, axis=1, keepdims=True)
        down_dip = (corners[:, 2] + corners[:, 3] - starts - ends) / 2
        lean = np.vecdot(normals, down_dip)
        # A vertical segment takes the side of the fault as a whole, or else the right-hand side.
        lean = np.where(np.abs(lean) > _VERTICAL_KM, lean, normals @ down_dip.sum(axis=0))
        return starts, ends, np.where(lean[:, None] < -_VERTICAL_KM, -normals, normals)

    def distance_km(self, east_km: Floats, north_km: Floats) -> Floats:
        """Return the distance from each point to the nearest corner, edge or face of the fault."""
        points = np.stack([east_km, north_km, np.ones_like(east_km)])
        single = points.astype(np.float32)
        from_origin = east_km**2 + north_km**2
        squared = (self._to_corners @ points).min(axis=0) + from_origin

        def evaluate(rows: Floats, row: Ints, point: Ints) -> Floats:
            return np.asarray(np.einsum("ij,ji->i", rows.take(row, 0), points.take(point, 1)))

        abreast = np.abs(self._from_middle @ single) < self._half_length
        edge, point = np.divmod(np.flatnonzero(abreast), len(squared))
        to_line = from_origin[point] + evaluate(self._to_start, edge, point)
        np.minimum.at(squared, point, to_line - evaluate(self._along, edge, point) ** 2)

        facing = (self._inward @ single > 0).all(axis=0)
        face, point = np.divmod(np.flatnonzero(facing), len(squared))
        np.minimum.at(squared, point, evaluate(self._height, face, point) ** 2)
        return np.asarray(np.sqrt(np.maximum(squared, 0)))


def _triangles(patches: Floats) -> Floats:
    return np.concatenate([patches[:, [0, 1, 2]], patches[:, [2, 3, 0]]])


def _area_vectors(triangles: Floats) -> Floats:
    """Return each triangle's normal vector, whose length is the triangle's area."""
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2


def _offset_rows(direction: Floats, origin: Floats) -> Floats:
    """Return the rows that give direction · (point − origin)."""
    return np.concatenate([direction[..., :2], -np.vecdot(direction, origin)[..., None]], axis=-1)


def _squared_distance_rows(places: Floats) -> Floats:
    """Return the rows that give |point − place|² − |point|²."""
    return np.column_stack([-2 * places[:, :2], np.vecdot(places, places)])
