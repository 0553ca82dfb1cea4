"""An open raster file of any format: its header, checked alike, and a way to read its cells."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from rasterio.transform import Affine

from cesim_core.errors import InputError
from cesim_core.geometry.crs import WGS84, is_local, km_per_unit, names_a_file
from cesim_core.notices import Notices, info, warning
from cesim_core.numerics.arrays import Floats

# The others are sampled by longitude and latitude.
_MAY_BE_LOCAL = ("prior", "covariates", "mask")


@dataclass(frozen=True)
class Source:
    """An open raster. `shape` is (bands, rows, columns); `wkt` is "" if it states no CRS.

    `read` takes a slice of rows and one of columns, and gives every band, with NaN for no data.
    `block` is the rows and columns that the format must inflate to reach one cell.
    """

    shape: tuple[int, int, int]
    transform: Affine
    wkt: str
    band_names: tuple[str, ...]
    read: Callable[[slice, slice], Floats]
    block: tuple[int, ...] = (1, 1)


def placed(source: Source, field: str, grid_crs: str = WGS84) -> tuple[CRS, Notices]:
    """Return the file's CRS, or else the one that its coordinates are taken to be in."""
    if names_a_file(source.wkt):
        raise refers_elsewhere(field)
    transform = source.transform
    if (
        transform.is_identity
        or not np.isfinite(transform[:6]).all()
        or not 0 < abs(transform.determinant) < math.inf
    ):
        raise InputError(
            f"The {field} raster has no position on the Earth. "
            "Set one with gdal_translate -a_srs and -a_ullr.",
            field,
        )
    if not source.wkt:
        return _assumed(source, field, grid_crs)
    try:
        crs = CRS.from_wkt(source.wkt)
        if not (crs.is_engineering and field in _MAY_BE_LOCAL):
            Transformer.from_crs(WGS84, crs)
    except (ProjError, ValueError):
        raise InputError(
            f"The CRS of the {field} raster is not tied to the Earth. "
            "Set the right one with gdal_translate -a_srs.",
            field,
        ) from None
    return crs, ()


def _assumed(source: Source, field: str, grid_crs: str) -> tuple[CRS, Notices]:
    _, rows, columns = source.shape
    corners = [source.transform @ at for at in ((0.5, 0.5), (columns - 0.5, rows - 0.5))]
    x, y = np.sort(corners, axis=0).T
    extent = f"x from {x[0]:.8g} to {x[1]:.8g} and y from {y[0]:.8g} to {y[1]:.8g}"
    if is_local(grid_crs) or np.abs(x).max() > 360.001 or np.abs(y).max() > 90.001:
        if km_per_unit(grid_crs) is not None:
            text = f"The {field} raster states no CRS, so {extent} are taken to be in the grid's."
            return CRS(grid_crs), (warning("raster_crs_assumed", text),)
        raise InputError(
            f"The {field} raster has no CRS, and {extent} are not longitude and latitude. "
            "Zip it with its .prj file, name its CRS in grid.crs, or use gdal_translate -a_srs.",
            field,
        )
    text = f"The {field} raster states no CRS, so {extent} are taken as longitude and latitude."
    return CRS(WGS84), (info("raster_crs_assumed", text),)


def refers_elsewhere(field: str) -> InputError:
    return InputError(
        f"The {field} raster refers to another file, for its cells, overviews or datum. "
        "Rewrite it with gdalwarp -t_srs EPSG:4326.",
        field,
    )


def damaged(field: str, cause: str = "") -> InputError:
    cause = f" ({cause[:200]})" if cause else ""
    return InputError(f"The {field} raster is damaged or cut short{cause}. Export it again.", field)
