"""Web Mercator tiles and their TileJSON.

Each pixel takes the cell that holds its centre, as the point query does.
"""

import io
import math
from typing import Literal

import numpy as np
from PIL import Image

from cesim_core.errors import NotFoundError
from cesim_core.mapping.pictures.focus import focus_of, whole_map
from cesim_core.mapping.pictures.scales import Scale, in_scale_units, title_of
from cesim_core.mapping.pictures.surfaces import Outputs, Surface
from cesim_core.schema import Documented, optional

PIXELS = 256
MAX_ZOOM = 24
MAX_LATITUDE = 85.051129  # Where Web Mercator ends.
CELL_PIXELS = 32  # The width of a cell at `maxzoom`.
POINTS_A_SIDE = 16  # The outline's sides are curves on a projected grid.


class Plane(Documented):
    """The placing of a local plane. It is drawn at 0°N 0°E, where Web Mercator keeps its shape."""

    centre: tuple[float, float]
    """The x and y that are drawn there."""
    per_degree: float
    """The length, in `units`, that a degree stands for."""
    units: str


class TileJson(Documented):
    """TileJSON 3.0, and keys of our own."""

    tilejson: Literal["3.0.0"] = "3.0.0"
    name: str
    tiles: list[str]
    minzoom: int = 0
    maxzoom: int
    bounds: list[float]
    """TileJSON's bounds cannot wrap, so across the antimeridian they go all around the Earth."""
    center: tuple[float, float, int]
    outline: list[tuple[float, float]]
    """The map's edge as a ring of longitudes and latitudes, which run on past ±180."""
    focus: list[float]
    """West, south, east and north of the part that shook, or else of the whole map."""
    scale: Scale
    plane: Plane | None = optional()


def describe(surface: Surface, scale: Scale, template: str) -> TileJson:
    ring = _outline(surface.outputs, whole_map(surface.outputs))
    shaken = _outline(surface.outputs, focus_of(surface.outputs))
    (west, south), (east, north) = ring.min(axis=0), ring.max(axis=0)
    south, north = np.clip([south, north], -MAX_LATITUDE, MAX_LATITUDE)
    whole = math.log2(360 / (east - west))  # The zoom at which the map is one tile wide.
    finest = whole + math.log2(surface.outputs.grid.shape[1] * CELL_PIXELS / PIXELS)
    maxzoom = int(np.clip(math.ceil(finest), 0, MAX_ZOOM))
    middle = ((west + east) / 2 + 180) % 360 - 180
    west, east = middle - (east - west) / 2, middle + (east - west) / 2
    if west < -180 or east > 180:
        west, east = -180, 180
    return TileJson(
        name=title_of(surface),
        tiles=[template],
        maxzoom=maxzoom,
        bounds=np.round([west, south, east, north], 8).tolist(),
        center=(middle, (south + north) / 2, int(np.clip(whole + 1, 0, maxzoom))),
        outline=ring.round(8).tolist(),
        focus=np.round([*shaken.min(axis=0), *shaken.max(axis=0)], 8).tolist(),
        scale=scale,
        plane=_plane(surface.outputs),
    )


def tile(surface: Surface, scale: Scale, z: int, x: int, y: int) -> bytes:
    """Return a tile as a PNG, which is transparent off the map."""
    if max(x, y) >= 2**z:
        raise NotFoundError(f"At zoom {z}, x and y run from 0 to {2**z - 1}.")
    across, down = (np.array([[x], [y]]) + (np.arange(PIXELS) + 0.5) / PIXELS) / 2**z
    lon, lat = 360 * across - 180, np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * down))))
    if plane := _plane(surface.outputs):
        lon, lat = np.reshape(plane.centre, (2, 1)) + plane.per_degree * np.array([lon, lat])
    values = surface.at(surface.outputs.positions(lon, lat[:, None])).reshape(PIXELS, PIXELS)
    picture = Image.fromarray(scale.indices(in_scale_units(surface, values)))
    picture.putpalette(bytes.fromhex("".join(scale.colors).replace("#", "")))
    colored, png = picture.convert("RGB"), io.BytesIO()
    colored.putalpha(Image.fromarray(np.where(np.isnan(values), 0, 255).astype(np.uint8)))
    colored.save(png, "PNG", compress_level=3)
    return png.getvalue()


def _outline(outputs: Outputs, ends: np.ndarray) -> np.ndarray:
    corners = ends[0] + np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) * (ends[1] - ends[0])
    along = np.linspace(0, 4, 4 * POINTS_A_SIDE + 1)
    rows, columns = (np.interp(along, range(5), axis) for axis in corners.T)
    ring, plane = outputs.lon_lat(rows, columns), _plane(outputs)
    return (ring - plane.centre) / plane.per_degree if plane else ring


def _plane(outputs: Outputs) -> Plane | None:
    if not outputs.is_local:
        return None
    west, south, east, north = outputs.grid.bounds
    return Plane(
        centre=((west + east) / 2, (south + north) / 2),
        per_degree=max(east - west, north - south),
        units=outputs.report.request["grid"]["units"],
    )
