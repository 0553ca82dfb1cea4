"""Rings from surfaces that come as meshes, profiles or clouds of points.

Distances take time in proportion to a fault's vertices, so only those that shape it are kept.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import shapely

from cesim_core.errors import InputError
from cesim_core.formats.rupture.record import FIELD
from cesim_core.formats.rupture.rings import local_km, ordered_ring, resampled
from cesim_core.numerics.arrays import Floats, Ints

# A mesh is simplified by this much, or by more if it would otherwise keep more than so many nodes.
_TOLERANCE_KM, _MOST_NODES = 0.1, 300
# Profiles of unequal lengths are compared at this many even steps.
_PROFILE_STEPS = 40
# A triangle between a cloud's points lies outside the surface if a side spans this many spacings.
_LONGEST_SIDE = 2.5


def mesh_rings(mesh: Floats, tolerance_km: float = _TOLERANCE_KM) -> tuple[Floats, ...]:
    """Return a ring for each strip of a mesh shaped (down dip, along strike, 3)."""
    km = local_km(mesh)
    while True:
        rows, columns = (_bends(lines, tolerance_km) for lines in (km, km.swapaxes(0, 1)))
        if len(rows) * len(columns) <= _MOST_NODES:
            break
        tolerance_km *= 1.5
    edges = mesh[np.ix_(rows, columns)]
    if edges[0, :, 2].mean() > edges[-1, :, 2].mean():
        edges = edges[::-1]
    return tuple(np.concatenate([upper, lower[::-1]]) for upper, lower in pairwise(edges))


def profile_rings(profiles: Sequence[Floats]) -> tuple[Floats, ...]:
    """Return the rings of a surface that is given by lines down its dip, in order along it."""
    if len(profiles) < 2:
        raise InputError("A kite surface needs two profiles or more.", FIELD)
    profiles = [line if line[0, 2] <= line[-1, 2] else line[::-1] for line in profiles]
    if len({len(line) for line in profiles}) > 1:
        profiles = [resampled(line, np.linspace(0, 1, _PROFILE_STEPS + 1)) for line in profiles]
    return mesh_rings(np.stack(profiles, axis=1))


def cloud_rings(points: Floats) -> tuple[Floats, ...]:
    """Return rings that cover points on a fault: one for a plane, and else many triangles."""
    from scipy.spatial import Delaunay, KDTree, QhullError

    points = np.unique(points, axis=0)
    km = local_km(points)
    km -= km.mean(axis=0)
    # Coordinates in the plane that fits best, and the height above it.
    km = km @ np.linalg.svd(km, full_matrices=False)[2].T
    if len(points) < 3 or np.ptp(km[:, 1]) < _TOLERANCE_KM / 10:
        raise InputError("The points of the gridded surface lie on one line.", FIELD)
    flat = km[:, :2]
    # The third neighbour is in the next row, even where the points stand closer within a row.
    spacing = float(np.median(KDTree(flat).query(flat, min(4, len(flat)))[0][:, -1]))
    hull = shapely.convex_hull(shapely.multipoints(flat)).simplify(_TOLERANCE_KM)
    corners = KDTree(flat).query(shapely.get_coordinates(hull))[1]
    kept, spacing = _thinned(flat, spacing)
    kept = np.union1d(kept, corners)
    try:
        triangles = kept[Delaunay(flat[kept]).simplices]
    except QhullError:
        raise InputError("The points of the gridded surface span no area.", FIELD) from None
    sides = np.linalg.norm(flat[triangles] - flat[np.roll(triangles, 1, axis=1)], axis=2)
    usual = max(spacing, float(np.median(sides.max(axis=1))))
    inside = sides.max(axis=1) <= _LONGEST_SIDE * usual
    areas = shapely.area(shapely.polygons(flat[triangles]))
    is_convex = areas[~inside].sum() < 0.02 * areas.sum()
    if is_convex and len(corners) == 5 and np.ptp(km[:, 2]) < _TOLERANCE_KM:
        return (ordered_ring(points[corners], 1),)
    by_depth = (points[own[np.argsort(points[own, 2])]] for own in triangles[inside])
    return tuple(triangle[[0, 1, 2, 2]] for triangle in by_depth)


def _thinned(flat: Floats, spacing: float) -> tuple[Ints, float]:
    """Return the numbers of few enough points, and their spacing. Outer points are preferred."""
    outermost_first = np.argsort(-np.linalg.norm(flat / flat.std(axis=0), axis=1))
    kept = outermost_first
    while len(kept) > _MOST_NODES:
        spacing *= 1.2
        squares = np.floor(flat[outermost_first] / spacing)
        kept = outermost_first[np.unique(squares, axis=0, return_index=True)[1]]
    return kept, spacing


def _bends(lines: Floats, tolerance_km: float) -> list[int]:
    """Return which of (lines, points, 3) to keep, by Douglas and Peucker's algorithm."""
    kept, spans = {0, len(lines) - 1}, [(0, len(lines) - 1)]
    while spans:
        first, last = spans.pop()
        straight = np.linspace(lines[first], lines[last], last - first + 1)
        gaps = np.linalg.norm(lines[first : last + 1] - straight, axis=2).max(axis=1)
        if gaps.max() > tolerance_km:
            kept.add(bend := first + int(gaps.argmax()))
            spans += [(first, bend), (bend, last)]
    return sorted(kept)
