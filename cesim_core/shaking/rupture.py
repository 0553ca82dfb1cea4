"""The earthquake source, and the Joyner-Boore and rupture distances to it on a sphere."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import shapely
from numpy.typing import ArrayLike

from cesim_core.geometry.separation import EARTH_RADIUS_KM
from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.fault_surface import FaultSurface

Mechanism = Literal["SS", "NS", "RS", "U"]
# Active crust, a subduction zone's plate interface and its sinking slab, stable crust, and the
# crust of a volcano or hot spot.
Setting = Literal["crustal", "interface", "slab", "stable", "volcanic"]
MagnitudeScale = Literal["moment", "local", "body wave", "surface wave", "duration"]

# The first two letters of a type name its scale. The agencies add more for the method, as in Mww.
_MAGNITUDE_SCALES: dict[str, MagnitudeScale] = {
    "mw": "moment",
    "ml": "local",
    "mb": "body wave",
    "ms": "surface wave",
    "md": "duration",
}
# About 0.1 m. The edges of a vertical fault differ in their last digits and must coincide.
_VERTEX_DECIMALS = 6
# With this many pairs of a point and an edge, the work arrays stay in the processor's cache.
_BLOCK_PAIRS = 2**18


def mechanism_of(rake: float) -> Mechanism:
    """Return the mechanism for a rake in degrees, with the limits of Boore et al. (2014).

    Within 30 degrees of horizontal is strike-slip; the rest is reverse or normal.
    """
    rake = (rake + 180) % 360 - 180
    if not 30 < abs(rake) < 150:
        return "SS"
    return "RS" if rake > 0 else "NS"


@dataclass(frozen=True, eq=False)
class FaultGeometry:
    """Where some points lie relative to a fault. All the arrays broadcast against `rx_km`.

    The distances are Rjb, Rrup and Rx. `top_km` is the depth to the top of the fault (Ztor), and
    `dip` is in degrees.
    """

    rjb_km: Floats
    rrup_km: Floats
    rx_km: Floats
    top_km: Floats | float
    dip: Floats | float


@dataclass(frozen=True, eq=False)
class Rupture:
    """A hypocentre and, if it is known, the fault surface.

    `mechanism` is strike-slip, normal, reverse or unspecified. Each of `rings` is a (k, 3) array
    of longitude, latitude and depth in km: a top edge, then a bottom edge of as many vertices
    in reverse order. The first vertex may be repeated at the end. `setting` is the tectonic
    setting and `time` the origin time in ISO 8601, where the source states them.
    `mechanism_known` is false where strike-slip only stands for ShakeMap's default rake of 0.
    `magnitude_type` is as the source spells it, such as "Mww" or "ML", or empty if none is given.
    """

    magnitude: float
    lon: float
    lat: float
    depth_km: float
    mechanism: Mechanism
    rings: tuple[Floats, ...] = ()
    id: str = ""
    description: str = ""
    setting: Setting | None = None
    time: str = ""
    mechanism_known: bool = True
    magnitude_type: str = ""

    @property
    def magnitude_scale(self) -> MagnitudeScale | None:
        """The scale that `magnitude_type` belongs to, or None if it names none that is known."""
        return _MAGNITUDE_SCALES.get(self.magnitude_type.strip().lower()[:2])

    def epicentral_km(self, lon: ArrayLike, lat: ArrayLike) -> Floats:
        """Return the great-circle distance to the epicentre."""
        point = Rupture(self.magnitude, self.lon, self.lat, self.depth_km, self.mechanism)
        return point.joyner_boore_km(lon, lat)

    def joyner_boore_km(self, lon: ArrayLike, lat: ArrayLike) -> Floats:
        """Return Rjb, the distance to the fault's surface projection or else to the epicentre.

        The arguments broadcast. The result is 0 above the fault, and good to a metre.
        """
        return _in_blocks(self._to_projection_km, len(self._projection.vertices), lon, lat)

    def rupture_km(self, lon: ArrayLike, lat: ArrayLike) -> Floats:
        """Return Rrup, the closest distance to the fault surface or else to the hypocentre.

        The arguments broadcast. Distance along the ground and depth are taken at right angles,
        as in the models' own data.
        """
        if not self.rings:
            return np.asarray(np.hypot(self.joyner_boore_km(lon, lat), self.depth_km))
        return _in_blocks(self._to_surface_km, self._surface.size, lon, lat)

    def across_strike_km(self, lon: ArrayLike, lat: ArrayLike) -> Floats:
        """Return Rx, the distance across the fault's top edge. The rupture must have a fault.

        The arguments broadcast. The result is positive on the hanging wall.
        """
        return _in_blocks(self._across_strike_km, self._surface.size, lon, lat)

    def geometry(self, lon: ArrayLike, lat: ArrayLike) -> FaultGeometry:
        """Return where the points lie relative to the fault. The rupture must have one."""
        distances = (self.joyner_boore_km, self.rupture_km, self.across_strike_km)
        rjb_km, rrup_km, rx_km = (distance(lon, lat) for distance in distances)
        # A fault that is drawn as a line has no dip, and counts as vertical.
        dip = 90.0 if self.dip is None else self.dip
        return FaultGeometry(rjb_km, rrup_km, rx_km, self.top_km or 0.0, dip)

    def place_at(self, east_km: Floats, north_km: Floats) -> tuple[Floats, Floats]:
        """Return the longitudes and latitudes of a row of offsets from the epicentre."""
        angle = np.hypot(east_km, north_km) / EARTH_RADIUS_KM
        scale = np.sinc(angle / np.pi) / np.cos(angle) / EARTH_RADIUS_KM
        lon, lat = self._degrees(np.column_stack([east_km * scale, north_km * scale])).T
        return lon, lat

    def offset_km(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        """Return how far a row of points lies east and north of the epicentre."""
        return self._east_north_km(_unit_vectors(lon, lat))

    @property
    def top_km(self) -> float | None:
        """The depth of the fault's shallowest point."""
        return min((float(ring[:, 2].min()) for ring in self.rings), default=None)

    @property
    def dip(self) -> float | None:
        """The fault's mean dip in degrees, weighted by area."""
        return self._surface.dip if self.rings else None

    def geojson(self) -> dict[str, Any]:
        """Return the epicentre and, for a fault, its surface projection, as features to draw.

        Longitudes run on past 180, so that a fault across the antimeridian stays in one piece.
        Exterior rings run counter-clockwise, as RFC 7946 asks.
        """
        parts = {"epicentre": shapely.Point(self.lon, self.lat)}
        if self.rings:
            outline = shapely.transform(self._projection.shape, self._degrees)
            parts["surface projection"] = shapely.orient_polygons(outline)
        return {
            "type": "FeatureCollection",
            "features": [
                {"type": "Feature", "properties": {"part": name}, "geometry": g.__geo_interface__}
                for name, g in parts.items()
            ],
        }

    def _to_projection_km(self, directions: Floats) -> Floats:
        cosine = self._projection.nearest_cosine(self._axes @ directions)
        return np.asarray(EARTH_RADIUS_KM * np.arccos(np.clip(cosine, -1, 1)))

    def _to_surface_km(self, directions: Floats) -> Floats:
        return self._surface.distance_km(*self._east_north_km(directions))

    def _across_strike_km(self, directions: Floats) -> Floats:
        return self._surface.across_strike_km(*self._east_north_km(directions))

    def _east_north_km(self, directions: Floats) -> tuple[Floats, Floats]:
        """Return azimuthal equidistant coordinates, which stretch a fault by 0.1% at 500 km."""
        east, north, up = self._axes @ directions
        sine = np.sqrt(east**2 + north**2)
        # The epicentre and its antipode have no azimuth, and any will do.
        east[sine == 0], length = 1, np.where(sine == 0, 1, sine)
        scale = EARTH_RADIUS_KM * np.arctan2(sine, up) / length
        return east * scale, north * scale

    @cached_property
    def _axes(self) -> Floats:
        """The unit vectors east, north and up at the epicentre, as rows."""
        lons = np.array([self.lon + 90, self.lon, self.lon])
        return _unit_vectors(lons, np.array([0, self.lat + 90, self.lat])).T

    @cached_property
    def _projection(self) -> "_SurfaceProjection":
        patches = []
        for ring in self.rings:
            east, north, up = self._axes @ _unit_vectors(*ring[:, :2].round(_VERTEX_DECIMALS).T)
            # Patch by patch, since the outline of a bent or twisted fault can cross itself.
            corners = _patches(np.column_stack([east / up, north / up]))
            patches.extend(shapely.convex_hull(shapely.multipoints(corners)))
        return _SurfaceProjection(shapely.union_all(patches) if patches else shapely.Point(0, 0))

    @cached_property
    def _surface(self) -> FaultSurface:
        places = [
            np.column_stack([*self._east_north_km(_unit_vectors(*ring[:, :2].T)), ring[:, 2]])
            for ring in self.rings
        ]
        return FaultSurface(np.concatenate([_patches(ring) for ring in places]))

    def _degrees(self, plane: Floats) -> Floats:
        x, y, z = self._axes.T @ _on_sphere(plane).T
        lon = self.lon + (np.degrees(np.arctan2(y, x)) - self.lon + 180) % 360 - 180
        return np.column_stack([lon, np.degrees(np.arcsin(z))]).round(_VERTEX_DECIMALS)


class _SurfaceProjection:
    """A shape in the gnomonic plane at the epicentre, where great circles are straight lines."""

    def __init__(self, shape: Any) -> None:
        self.shape = shape
        parts = shapely.get_parts(shape)
        areas = parts[shapely.get_dimensions(parts) == 2]
        lines = [*parts[shapely.get_dimensions(parts) < 2], *shapely.get_rings(areas)]
        plane, line = shapely.get_coordinates(lines, return_index=True)
        vertices = _on_sphere(plane)
        normals = np.cross(vertices[:-1], vertices[1:] - vertices[:-1])
        lengths = np.linalg.norm(normals, axis=1)
        is_edge = (line[:-1] == line[1:]) & (lengths > 0)
        self.vertices = np.unique(vertices, axis=0)
        self._normals = normals[is_edge] / lengths[is_edge, None]
        # Each edge's inward directions at its two ends. Single precision moves an end by
        # centimetres, and halves the time.
        self._from_start = np.cross(self._normals, vertices[:-1][is_edge]).astype(np.float32)
        self._from_end = np.cross(vertices[1:][is_edge], self._normals).astype(np.float32)
        self._area = shapely.multipolygons(areas) if len(areas) else None
        self._cap_cosine = vertices[:, 2].min()
        shapely.prepare(self._area)

    def nearest_cosine(self, points: Floats) -> Floats:
        """Return the cosine of the angle from each unit vector in (3, n) to the shape."""
        cosine: Floats = (self.vertices @ points).max(axis=0)
        # An edge is nearer than its ends only for the few points that lie abreast of it.
        single = points.astype(np.float32)
        abreast = (self._from_start @ single > 0) & (self._from_end @ single > 0)
        edge, point = np.divmod(np.flatnonzero(abreast), len(cosine))
        sine = np.einsum("ij,ji->i", self._normals.take(edge, 0), points.take(point, 1))
        np.maximum.at(cosine, point, np.sqrt(np.maximum(1 - sine**2, 0)))
        if self._area is not None:
            near = np.flatnonzero(points[2] >= self._cap_cosine)
            east, north, up = points[:, near]
            cosine[near[shapely.contains_xy(self._area, east / up, north / up)]] = 1
        return cosine


def _patches(ring: Floats) -> Floats:
    """Return the quadrilaterals between a ring's two edges, shaped (n, 4 corners, coordinates)."""
    half = len(ring) // 2
    top, bottom = ring[:half], ring[half : 2 * half][::-1]
    return np.stack([top[:-1], top[1:], bottom[1:], bottom[:-1]], axis=1)


def _in_blocks(
    distance_to: Callable[[Floats], Floats], parts: int, lon: ArrayLike, lat: ArrayLike
) -> Floats:
    """Return `distance_to` of the points' (3, n) unit vectors, in blocks that fit the cache.

    A grid's axes stay unbroadcast, since sines and cosines would take a third of the time.
    """

    def fill(distance: Floats, lon: Floats, lat: Floats) -> None:
        if distance.size <= max(1, _BLOCK_PAIRS // max(8, parts)):
            directions = _unit_vectors(lon, lat).reshape(3, -1)
            distance[...] = distance_to(directions).reshape(distance.shape)
            return
        axis = int(np.argmax(distance.shape))
        middle = distance.shape[axis] // 2
        for half in (slice(middle), slice(middle, None)):
            part = (slice(None),) * axis + (half,)
            fill(*(a[part] if a.shape[axis] > 1 else a for a in (distance, lon, lat)))

    lon, lat = np.asarray(lon, float), np.asarray(lat, float)
    distance = np.empty(np.broadcast_shapes(lon.shape, lat.shape))
    fill(distance, *(np.array(a, ndmin=distance.ndim, copy=None) for a in (lon, lat)))
    return distance


def _unit_vectors(lon: Floats, lat: Floats) -> Floats:
    lon, lat = np.radians(lon), np.radians(lat)
    across = np.cos(lat)
    return np.stack(np.broadcast_arrays(across * np.cos(lon), across * np.sin(lon), np.sin(lat)))


def _on_sphere(plane: Floats) -> Floats:
    """Return the (n, 3) unit vectors, in east, north and up, of points in the gnomonic plane."""
    vectors = np.column_stack([plane, np.ones(len(plane))])
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
