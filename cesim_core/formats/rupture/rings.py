"""Outlines of a fault's segments, in whatever order they come, as top and bottom edges."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Geod

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.rupture.record import DEPTHS_KM, FIELD
from cesim_core.geometry.separation import EARTH_RADIUS_KM, KM_PER_DEGREE
from cesim_core.notices import Notice, Notices, warning
from cesim_core.numerics.arrays import Floats

# Distances take time in proportion to the vertices. Ridgecrest's eleven segments have about 100.
_MAX_VERTICES = 5000
_SPHERE = Geod(a=1000 * EARTH_RADIUS_KM, b=1000 * EARTH_RADIUS_KM)


def read_rings(listed: Sequence[Any]) -> tuple[tuple[Floats, ...], Notices]:
    """Return ordered rings from lists of longitude, latitude and depth."""
    rings = [vertices(ring, number) for number, ring in enumerate(listed, 1)]
    check_count(sum(map(len, rings)))
    scale, notices = depth_scale(np.concatenate([[], *(ring[:, 2] for ring in rings)]))
    return tuple(ordered_ring(r * (1, 1, scale), n) for n, r in enumerate(rings, 1)), tuple(notices)


def check_count(count: int) -> None:
    if count > _MAX_VERTICES:
        raise TooLargeError(
            f"The rupture has {count:,} vertices. Simplify it to {_MAX_VERTICES:,} or fewer.", FIELD
        )


def vertices(coordinates: Any, number: int) -> Floats:
    try:
        ring = np.array(coordinates, dtype=float)
    except (TypeError, ValueError, OverflowError):
        ring = np.empty(0)
    # Beyond the radius of the Earth in metres, nothing is a coordinate.
    if ring.ndim != 2 or ring.shape[1] != 3 or not (np.abs(ring) < 1e7).all():
        raise ring_error(number, "is not a list of vertices of three numbers")
    return ring


def depth_scale(depths: Floats) -> tuple[float, list[Notice]]:
    """Return the factor that gives depths in km, since GIS programs write heights in metres."""
    scale, notices = 1.0, []
    if len(depths) and depths.min() < 0 and depths.max() <= 0:
        scale = -1.0
        text = "No depth of the fault is above 0, so they are taken as heights."
        notices.append(warning("rupture_heights", text))
    if len(depths) and (deepest := np.abs(depths).max()) > DEPTHS_KM[1]:
        scale /= 1000
        text = f"The fault's depths reach {deepest:,.0f}, so they are taken as metres."
        notices.append(warning("rupture_metres", text))
    return scale, notices


def ordered_ring(ring: Floats, number: int) -> Floats:
    """Return the top edge, then the bottom edge in reverse with as many vertices."""
    closed = len(ring) > 1 and np.allclose(ring[0], ring[-1], rtol=0)
    ring = ring[:-1] if closed else ring
    if len(ring) < (3 if closed else 4):
        raise ring_error(number, f"has {len(ring)} distinct vertices")
    edges = _equal_edges(ring)
    # An open ring with unequal edges has more likely been cut short.
    if edges is None and closed:
        edges = _unequal_edges(ring)
    if edges is None:
        raise ring_error(number, "has no top edge that lies above a bottom edge")
    return ring_between(*edges)


def ring_between(top: Floats, bottom: Floats) -> Floats:
    """Return the ring between two edges, which may run either way and differ in their vertices."""
    if offset_km(top[0], top[-1])[:2] @ offset_km(bottom[0], bottom[-1])[:2] < 0:
        bottom = bottom[::-1]
    if len(top) != len(bottom):
        shares = np.union1d(_shares(top), _shares(bottom))
        top, bottom = resampled(top, shares), resampled(bottom, shares)
    return np.concatenate([top, bottom[::-1]])


def offset_km(start: Floats, end: Floats) -> Floats:
    """Return the km east, north and down between vertices that are near each other."""
    lon, lat, depth = np.moveaxis(end - start, -1, 0)
    east = ((lon + 180) % 360 - 180) * np.cos(np.radians(start[..., 1]))
    return np.stack([east * KM_PER_DEGREE, lat * KM_PER_DEGREE, depth], axis=-1)


def local_km(points: Floats) -> Floats:
    """Return the km east, north and down of (..., 3) vertices, on a plane around the first."""
    lon, lat, depth = points.reshape(-1, 3).T
    centre = [lon[0]] * len(lon), [lat[0]] * len(lon)
    azimuth, _, metres = np.array(_SPHERE.inv(*centre, lon.tolist(), lat.tolist()))
    east, north = metres / 1000 * [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]
    return np.column_stack([east, north, depth]).reshape(points.shape)


def moved(points: Floats, azimuth: ArrayLike, along_km: ArrayLike, down_km: ArrayLike) -> Floats:
    """Return (n, 3) vertices moved along the ground and down, all alike or each by its own."""
    given = np.broadcast_arrays(points[:, 0], points[:, 1], azimuth, np.multiply(1000, along_km))
    # Lists, since pyproj takes an array of one element for a scalar.
    lon, lat, _ = _SPHERE.fwd(*(values.tolist() for values in given))
    return np.column_stack([lon, lat, np.add(points[:, 2], down_km)])


def shifted(points: Floats, km: Floats) -> Floats:
    """Return (n, 3) vertices moved by (n, 3) km east, north and down."""
    east, north, down = km.T
    return moved(points, np.degrees(np.arctan2(east, north)), np.hypot(east, north), down)


def ring_error(number: int, cause: str) -> InputError:
    return InputError(
        f"Ring {number} of the rupture {cause}. List longitude, latitude and depth in km "
        "along the top edge, then back along the bottom edge.",
        FIELD,
    )


def _equal_edges(ring: Floats) -> tuple[Floats, Floats] | None:
    half, odd = divmod(len(ring), 2)
    if odd:
        return None

    def least_height(start: int) -> float:
        depth = np.roll(ring[:, 2], -start)
        return float((depth[half:][::-1] - depth[:half]).min())

    start = 0 if least_height(0) > 0 else max(range(len(ring)), key=least_height)
    if least_height(start) > 0:
        ring = np.roll(ring, -start, axis=0)
        return ring[:half], ring[half:][::-1]
    by_depth = ring[np.argsort(ring[:, 2], kind="stable")]
    return (by_depth[:2], by_depth[2:]) if half == 2 and by_depth[1, 2] < by_depth[2, 2] else None


def _unequal_edges(ring: Floats) -> tuple[Floats, Floats] | None:
    shallow = ring[:, 2] < (ring[:, 2].min() + ring[:, 2].max()) / 2
    starts = np.flatnonzero(shallow & ~np.roll(shallow, 1))
    if len(starts) != 1:
        return None
    ring = np.roll(ring, -starts[0], axis=0)
    return ring[: shallow.sum()], ring[shallow.sum() :][::-1]


def _shares(edge: Floats) -> Floats:
    """Return how far along the edge each vertex lies, from 0 to 1."""
    lengths = np.cumsum([0, *np.linalg.norm(offset_km(edge[:-1], edge[1:]), axis=1)])
    return np.asarray(lengths / (lengths[-1] or 1))


def resampled(edge: Floats, shares: Floats) -> Floats:
    """Return the points at those shares of the edge's length."""
    columns = np.unwrap(edge[:, 0], period=360), edge[:, 1], edge[:, 2]
    return np.column_stack([np.interp(shares, _shares(edge), column) for column in columns])
