"""The point at which a feature stands, or else its polygons, and the CRS that its file states."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.table.columns import Column, Outlines, Query, Rings, Table
from cesim_core.formats.table.headers import role
from cesim_core.geometry.crs import WGS84, names_a_file, transform
from cesim_core.notices import Notice, info

Point = tuple[float, float] | tuple[None, None]
NOWHERE = (None, None)
AS_POINTS = "shapes_as_points"  # The code of the notice that a table with shapes has.
_WHERE = {
    "polygon": "a point inside it. For averages over polygons, send them as `zones`",
    "line": "the point halfway along it",
    "set of points": "the point nearest to its middle",
}
_OWN_CODE = re.compile(r'(?:AUTHORITY|ID)\["EPSG",\s*"?(\d{4,6})"?\]\s*\]\s*$')
_MAX_WKT_CHARACTERS = 20_000


class Shapes:
    """A reducer of polygons and lines to points, which counts them for a notice.

    Where the query asks for outlines, it keeps the polygons instead.
    """

    def __init__(self, query: Query) -> None:
        self._field = query.field
        self._counts: Counter[str] = Counter()
        self.keeps_outlines = query.outlines
        self._outlines: dict[int, list[Rings]] = {}  # By the feature's number.

    def polygons(self, polygons: Sequence[Sequence[Any]], number: int) -> Point:
        """Return the point that stands for polygons, each given as its outline and its holes."""
        if not self.keeps_outlines:
            return self.point("polygon", [ring for rings in polygons for ring in rings], number)
        try:
            self._outlines[number] = [paths for rings in polygons if (paths := _paths(rings))]
        except (ValueError, TypeError, LookupError, OverflowError):
            raise self._invalid("polygon", number) from None
        return NOWHERE

    def point(self, kind: str, parts: Sequence[Any], number: int) -> Point:
        """Return the point that stands for a shape. `parts` are its rings, lines or points."""
        import shapely

        try:
            if not (paths := _paths(parts)):
                return NOWHERE
            if len(paths) == len(paths[0]) == 1:
                x, y = paths[0][0].tolist()
                return x, y
            if kind == "polygon":
                # A line across all the rings enters and leaves in turn, whichever are holes.
                shell, *holes = (shapely.linearrings(path) for path in paths)
                with np.errstate(all="ignore"):
                    point = shapely.point_on_surface(shapely.polygons(shell, holes or None))
            elif kind == "line":
                line = shapely.multilinestrings([shapely.linestrings(path) for path in paths])
                point = shapely.line_interpolate_point(line, 0.5, normalized=True)
            else:
                point = shapely.point_on_surface(shapely.multipoints(np.concatenate(paths)))
            [[x, y]] = shapely.get_coordinates(point).tolist()
        except (ValueError, TypeError, LookupError, OverflowError, shapely.errors.ShapelyError):
            raise self._invalid(kind, number) from None
        self._counts[kind] += 1
        return x, y

    def point_of(self, shape: Any, number: int) -> Point:
        """Return the point for a Shapely geometry, using its parts of the highest dimension."""
        import shapely

        if shape.is_empty:
            return NOWHERE
        parts, dimension = (
            shapely.get_parts(shapely.get_parts(shape)),
            shapely.get_dimensions(shape),
        )
        parts = parts[shapely.get_dimensions(parts) == dimension]
        if dimension == 2:
            rings = [list(map(shapely.get_coordinates, shapely.get_rings(part))) for part in parts]
            return self.polygons(rings, number)
        kind = "line" if dimension == 1 else "set of points"
        return self.point(kind, [shapely.get_coordinates(part) for part in parts], number)

    def place(self, table: Table, crs: str | None, numbers: Sequence[int] | None = None) -> Table:
        """Return the table of these shapes, which are in `crs`. `numbers` are its features."""
        if self.keeps_outlines:
            rows = range(1, len(table) + 1) if numbers is None else numbers
            return replace(table, outlines=Outlines([self._outlines.get(n, []) for n in rows], crs))
        notices = table.notices + self._notices()
        return _placed(replace(table, notices=notices, has_polygons="polygon" in self._counts), crs)

    def _invalid(self, kind: str, number: int) -> InputError:
        return InputError(
            f"Feature {number} of the {self._field} file is not a valid {kind}. "
            "Repair its coordinates, or remove it.",
            self._field,
        )

    def _notices(self) -> list[Notice]:
        return [
            info(
                AS_POINTS,
                f"Each {kind} of the {self._field} file ({count:,}) stands at {_WHERE[kind]}.",
            )
            for kind, count in self._counts.items()
        ]


def _paths(parts: Sequence[Any]) -> Rings:
    """Return rings or lines as arrays shaped (points, 2). Raise an error if they are none."""
    paths = [np.asarray(part, float)[:, :2] for part in parts if len(part)]
    if not all(path.shape[1:] == (2,) and np.abs(path).max() < 1e30 for path in paths):
        raise ValueError
    return paths


def _placed(table: Table, crs: str | None) -> Table:
    """Return the table with `lon` and `lat` converted to WGS84 from `crs`, a code or WKT.

    Without a CRS of the Earth they become `x` and `y`.
    """
    if crs == WGS84 or table.query.top is not None:
        return table
    lon, lat = table.column("lon"), table.column("lat")
    assert lon and lat
    source, unit = understood(crs, table.query.field) if crs else (None, "")
    if source is None:
        new = [Column(f"x{unit}", lon.cells), Column(f"y{unit}", lat.cells)]
    else:
        x, y = table.numbers(lon), table.numbers(lat)
        east, north = transform(x, y, source, WGS84)
        lost = ~np.isnan(x + y) & ~((np.abs(east) <= 360) & (np.abs(north) <= 90))
        if lost.any():
            row = int(lost.argmax())
            raise InputError(
                f"{table.place(row)} is at {x[row]:g}, {y[row]:g}, which is no place in the CRS "
                f"that the {table.query.field} file states. Export it with the right one.",
                table.query.field,
            )
        blank = np.isnan(x + y).tolist()
        new = [
            Column(name, ["" if no else v for no, v in zip(blank, values.tolist(), strict=True)])
            for name, values in (("lon", east), ("lat", north))
        ]
    others = [c for c in table.columns if role(c.header) not in ("lon", "lat", "x", "y")]
    return replace(table, columns=new + others)


def understood(text: str, field: str) -> tuple[str | None, str]:
    """Return the CRS and "", or for a local CRS None and its unit, such as ` (metre)`."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    if len(text) > _MAX_WKT_CHARACTERS:
        raise InputError(f"The CRS of the {field} file is too long to be one.", field)
    if names_a_file(text):
        if not (code := _OWN_CODE.search(text)):
            raise InputError(
                f"The CRS of the {field} file refers to other files, which are never opened. "
                "Export it in a CRS that has an EPSG code.",
                field,
            )
        text = f"EPSG:{code[1]}"
    try:
        coded = re.fullmatch(r"([A-Za-z]+):(\w+)", text)
        crs = CRS.from_authority(coded[1], coded[2]) if coded else CRS.from_wkt(text)
        if crs.is_engineering:
            return None, f" ({crs.axis_info[0].unit_name})"
        if crs.is_geographic or crs.is_projected:
            Transformer.from_crs(crs, WGS84)
            return text, ""
    except (ProjError, ValueError):
        pass
    raise InputError(
        f"The {field} file has the CRS {text[:80]!r}, which is not a known one for maps. "
        "Export it in WGS84 longitude and latitude (EPSG:4326).",
        field,
    )


def with_places(table: Table, points: Sequence[Point], shapes: Shapes, crs: str | None) -> Table:
    """Return the table placed at `points`, which stand for its shapes and are in `crs`."""
    for axis, name in enumerate(("lon", "lat")):
        cells = [
            "" if (cell := point[axis]) is None or math.isnan(cell) else cell for point in points
        ]
        table = table.with_column(name, cells)
    return shapes.place(table, crs)
