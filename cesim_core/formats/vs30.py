"""Vs30 from a raster or from a table of points, to be sampled alike."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.containers import unzipped
from cesim_core.formats.raster_input import Raster, is_raster, read_raster
from cesim_core.formats.table.nrml import is_nrml
from cesim_core.formats.text import first_character, searchable
from cesim_core.formats.vs30_points import read_vs30_points
from cesim_core.geometry.crs import WGS84, transform
from cesim_core.geometry.separation import EARTH_RADIUS_KM
from cesim_core.notices import Notices, info, warning
from cesim_core.numerics.arrays import Floats

_FIELD = "vs30"
_LEAST, _MOST = 10, 5000
# A point speaks for the ground this far away, or as far as the points usually lie apart.
_LEAST_REACH_KM = 5.0
# Enough points to tell how far they lie apart.
_SPACING_SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class ScatteredVs30:
    """Vs30 in m/s, at points given as (n, 3) vectors in km from the centre of the Earth."""

    positions: Floats
    values: Floats
    notices: Notices = ()

    @cached_property
    def reach_km(self) -> float:
        some = self.positions[:: 1 + len(self.positions) // _SPACING_SAMPLE]
        apart = self._tree.query(some, k=[2])[0] if len(self.positions) > 1 else 0
        return max(_LEAST_REACH_KM, float(np.median(apart)))

    def sample(self, x: ArrayLike, y: ArrayLike, crs: str) -> Floats:
        """Return the nearest point's value, or NaN beyond `reach_km`, shaped as `Raster.sample`."""
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        # Nothing is near the centre of the Earth, where a point with no place is put.
        positions = np.nan_to_num(_positions(*transform(x, y, crs, WGS84)))
        nearest = self._tree.query(positions, distance_upper_bound=self.reach_km)[1]
        return np.asarray(np.append(self.values, np.nan)[nearest])[None]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.positions)


Vs30 = Raster | ScatteredVs30


def read_vs30(data: bytes, crs: str, max_cells: int) -> Vs30:
    """Return the Vs30 in a raster or a table. A file with x and y but no CRS is in `crs`."""
    try:
        content = unzipped(data, _FIELD)
    except TooLargeError:
        raise
    except InputError:
        content = data  # A grid with its .prj, or a shapefile.
    # XML that is no site model is a VRT or the like, which the reader of rasters turns down.
    if is_raster(content) or (first_character(content) == "<" and not is_nrml(content)):
        return _plausible(read_raster(data, _FIELD, max_cells, crs))
    return _scattered(_with_header(content), crs)


def _plausible(raster: Raster) -> Raster:
    """Return the raster's Vs30 band. Grids mark the sea with 0 or -9999, often undeclared."""
    names = [name.lower().replace("_", "") for name in raster.band_names]
    if len(names) > 1 and "vs30" not in names:
        raise InputError(
            f"The vs30 raster has the bands {list(raster.band_names)[:20]}. "
            "Give it one band, or name one of them vs30.",
            _FIELD,
        )
    values = raster.values[[names.index("vs30") if len(names) > 1 else 0]]
    wrong, notices = (values < _LEAST) | (values > _MOST), raster.notices
    if wrong.any():
        if wrong.sum() == np.isfinite(values).sum():
            raise InputError(
                f"The vs30 raster runs from {np.nanmin(values):g} to {np.nanmax(values):g}. "
                f"Give Vs30 in m/s, from {_LEAST} to {_MOST}.",
                _FIELD,
            )
        text = (
            f"{wrong.sum():,} of the {wrong.size:,} cells of the vs30 raster hold no Vs30 from "
            f"{_LEAST} to {_MOST} m/s, but such as {values[wrong][0]:g}. They count as unknown."
        )
        values, notices = np.where(wrong, np.nan, values), (*notices, warning("vs30_cells", text))
    return replace(raster, values=values, band_names=("vs30",), notices=notices)


def _with_header(content: bytes) -> bytes:
    """GMT's grd2xyz writes longitude, latitude and the value, and no names."""
    first = searchable(content[:200]).lstrip("\ufeff").splitlines()[:1]
    for separator in (",", "\t", None):
        try:
            if first and np.array(first[0].split(separator), float).shape == (3,):
                header = (separator or " ").join(("lon", "lat", "vs30"))
                return f"{header}\n{searchable(content).lstrip(chr(0xFEFF))}".encode()
        except ValueError:
            continue
    return content


def _scattered(content: bytes, crs: str) -> ScatteredVs30:
    table = read_vs30_points(content, _FIELD, crs)
    lon, lat = (table.x, table.y) if table.geographic else transform(table.x, table.y, crs, WGS84)
    if not (np.abs(lat) <= 90).all():
        raise InputError(
            "The x and y of the vs30 file are no places in the grid's CRS. Name that in grid.crs, "
            "or give lon and lat.",
            _FIELD,
        )
    # Exposure often has many rows at one place.
    positions, first = np.unique(_positions(lon, lat), axis=0, return_index=True)
    points = ScatteredVs30(positions, table.vs30[first])
    text = (
        f"Vs30 is that of the nearest of the vs30 file's {len(first):,} points, as far as "
        f"{points.reach_km:.3g} km from one."
    )
    return replace(points, notices=(*table.notices, info("vs30_nearest", text)))


def _positions(lon: Floats, lat: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        lon, lat = np.radians(lon), np.radians(lat)
        directions = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return np.asarray(EARTH_RADIUS_KM * np.stack(directions, axis=-1))
