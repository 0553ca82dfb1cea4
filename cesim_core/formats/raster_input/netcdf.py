"""NetCDF 3 and 4 grids: CF's layout, which GMT's `.grd` follows, and GMT's older one.

GDAL's driver is not used, since it follows HDF5's references to other files. A damaged file can
crash or stall the HDF5 library, which is one reason why the service reads in a watched process.
"""

import io
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS
from rasterio.transform import Affine

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.raster_input.source import Source, damaged, refers_elsewhere
from cesim_core.geometry.crs import WGS84
from cesim_core.numerics.arrays import Floats

CLASSIC, CDF5, HDF5 = (b"CDF\x01", b"CDF\x02"), b"CDF\x05", b"\x89HDF"
SIGNATURES = (*CLASSIC, CDF5, HDF5)
# Coordinates in single precision are uneven by less than this many cells.
_UNEVEN_CELLS = 0.1
# What NetCDF leaves in a cell that was never written.
_UNWRITTEN = 9.9e36
_Y_NAMES = ("y", "lat", "latitude", "northing", "degrees_north", "projection_y_coordinate")
# What the libraries raise for a header or an attribute that makes no sense.
_FAULTS = (ArithmeticError, LookupError, MemoryError, OSError, RuntimeError, TypeError, ValueError)
# Deflate, shuffle, Fletcher-32, szip, n-bit and scale-offset. Others are looked for on disk.
_BUILT_IN_FILTERS = range(1, 7)
_ATTRIBUTES = (
    *("_FillValue", "missing_value", "scale_factor", "add_offset", "node_offset", "_Unsigned"),
    *("units", "axis", "standard_name", "grid_mapping", "crs_wkt", "spatial_ref"),
)


class Variable(NamedTuple):
    """A NetCDF variable. `values` is an array, or can be sliced like one."""

    dimensions: tuple[str, ...]
    attributes: dict[str, Any]
    values: Any


@contextmanager
def opened(file: bytes | Path, head: bytes, field: str, max_cells: int) -> Iterator[Source]:
    """Open a grid. `max_cells` bounds what an upload may inflate to; a path is read in parts."""
    if head.startswith(CDF5):
        cause = "is NetCDF in its CDF-5 form, which is not read. Convert it with nccopy -k nc4"
        raise InputError(f"The {field} file {cause}.", field)
    stream = file if isinstance(file, Path) else io.BytesIO(file)
    try:
        if head.startswith(CLASSIC):
            from scipy.io import netcdf_file

            # SciPy warns that the mapped file stays open while an array refers to it.
            with (
                warnings.catch_warnings(action="ignore", category=RuntimeWarning),
                netcdf_file(stream) as classic,
            ):
                found = {
                    name: Variable(v.dimensions, _plain_attributes(v._attributes), v.data)
                    for name, v in classic.variables.items()
                }
                yield _source(found, field)
        else:
            import h5py

            with h5py.File(stream, locking=False) as source:
                found = _hdf5_variables(source, field)
                if {"arrays", "dictionaries"} <= set(source):
                    raise InputError(
                        f"The {field} file is ShakeMap's shake_result.hdf, which is not read. "
                        "Send the grid.xml and uncertainty.xml that `shake gridxml` makes of it.",
                        field,
                    )
                if isinstance(file, bytes):
                    _check_inflation(found, field, max_cells)
                yield _source(found, field)
    except InputError:
        raise
    except _FAULTS:
        raise damaged(field) from None


def _plain_attributes(found: Any) -> dict[str, Any]:
    """Return the attributes that matter to a raster, each as one text or number."""
    firsts = {key: np.ravel(found[key])[:1].tolist() for key in _ATTRIBUTES if key in found}
    return {
        key: first.decode(errors="replace") if isinstance(first, bytes) else first
        for key, listed in firsts.items()
        for first in listed
        if isinstance(first, bytes | str | int | float)
    }


def _hdf5_variables(file: Any, field: str) -> dict[str, Variable]:
    """Return the variables of an `h5py.File`, unread. Refuse any that would open another file."""
    import h5py

    datasets = {}
    for name in file:
        if not isinstance(file.get(name, getlink=True), h5py.HardLink):
            raise refers_elsewhere(field)
        item = h5py.h5o.open(file.id, name.encode())
        if isinstance(item, h5py.h5d.DatasetID):
            storage = item.get_create_plist()
            if storage.get_layout() == h5py.h5d.VIRTUAL or storage.get_external_count():
                raise refers_elsewhere(field)
            filters = [storage.get_filter(n)[0] for n in range(storage.get_nfilters())]
            if not all(code in _BUILT_IN_FILTERS for code in filters):
                cause = "is compressed in an unusual way. Rewrite it with nccopy -d 4"
                raise InputError(f"The {field} raster {cause}.", field)
            datasets[name] = h5py.Dataset(item)

    def dimensions(name: str, dataset: Any) -> tuple[str, ...]:
        if "DIMENSION_LIST" not in dataset.attrs:
            return (name,) * int(dataset.ndim)
        scales = dataset.attrs["DIMENSION_LIST"]
        return tuple(h5py.h5r.get_name(s[0], file.id).decode().lstrip("/") for s in scales)

    return {
        name: Variable(dimensions(name, dataset), _plain_attributes(dataset.attrs), dataset)
        for name, dataset in datasets.items()
        # The format stores a dimension with no coordinates as an empty dataset.
        if "but not a netCDF variable" not in str(dataset.attrs.get("NAME"))
    }


def _check_inflation(found: Mapping[str, Variable], field: str, max_cells: int) -> None:
    """HDF5 inflates whole chunks, and the coordinates come on top of the cells."""
    sizes = (max(v.values.size or 0, math.prod(v.values.chunks or ())) for v in found.values())
    if sum(sizes) > 2 * max_cells + 2**20:
        raise TooLargeError(
            f"The {field} raster has more than {max_cells:,} cells. "
            "Crop it to the map with gmt grdcut or gdal_translate -projwin.",
            field,
        )


def _source(found: Mapping[str, Variable], field: str) -> Source:
    if {"x_range", "y_range", "dimension", "z"} <= found.keys():
        found = _from_old_gmt(found)
    numeric = {name: v for name, v in found.items() if v.values.dtype.kind in "fiu"}
    axes = {name for name, v in numeric.items() if v.dimensions == (name,) and v.values.size > 1}
    # A leading axis of one time or depth does no harm.
    bands = {
        name: v
        for name, v in numeric.items()
        if len(set(v.dimensions[-2:]) & axes) == 2 and set(v.values.shape[:-2]) <= {1}
    }
    if len({band.dimensions[-2:] for band in bands.values()}) != 1:
        raise InputError(
            f"The {field} NetCDF file holds no single grid over two coordinates, but "
            f"{', '.join(found)[:200] or 'nothing'}. Extract one with gdal_translate.",
            field,
        )
    first = next(iter(bands.values()))
    y, x = first.dimensions[-2:]
    if swapped := _is_northward(x, found[x]):
        x, y = y, x
    (west, width, columns), (north, height, rows) = (_axis(found[a], a, field) for a in (x, y))
    if first.values.shape[-2:] != ((columns, rows) if swapped else (rows, columns)):
        raise damaged(field)

    def read(down: slice, across: slice) -> Floats:
        # Most files start in the south; rasters here start in the north.
        if height > 0:
            down = slice(rows - down.stop, rows - down.start)
        window = (..., across, down) if swapped else (..., down, across)
        values = np.array([_unpacked(band, window) for band in bands.values()])
        return (values.swapaxes(1, 2) if swapped else values)[:, :: -1 if height > 0 else 1]

    north = max(north, north + height * (rows - 1)) + abs(height) / 2
    mapping = found.get(str(first.attributes.get("grid_mapping")), first).attributes
    wkt = str(mapping.get("crs_wkt") or mapping.get("spatial_ref") or "")
    if not wkt and str(found[x].attributes.get("units")).startswith("degree"):
        wkt = CRS(WGS84).to_wkt()
    return Source(
        (len(bands), rows, columns),
        Affine(width, 0, west - width / 2, 0, -abs(height), north),
        wkt,
        tuple("" if name == "z" or name.startswith("Band") else name for name in bands),
        read,
    )


def _from_old_gmt(found: Mapping[str, Variable]) -> dict[str, Variable]:
    """Return CF variables for GMT's old layout: one long `z` from the north-west, and ranges."""
    columns, rows = map(int, found["dimension"].values)
    z = found["z"]
    values = z.values.reshape(rows, columns)
    margin = 0.5 if z.attributes.get("node_offset") else 0.0

    def nodes(name: str, count: int) -> Floats:
        low, high = found[f"{name}_range"].values
        return np.asarray(
            low + (np.arange(count) + margin) * (high - low) / (count - 1 + 2 * margin)
        )

    return {
        "x": Variable(("x",), {}, nodes("x", columns)),
        "y": Variable(("y",), {}, nodes("y", rows)[::-1]),
        "z": Variable(("y", "x"), z.attributes, values),
    }


def _is_northward(name: str, axis: Variable) -> bool:
    words = [name, *(axis.attributes.get(key) for key in ("axis", "units", "standard_name"))]
    return any(str(word).lower() in _Y_NAMES for word in words)


def _axis(axis: Variable, name: str, field: str) -> tuple[float, float, int]:
    """Return the first node, the step and the count."""
    with np.errstate(all="ignore"):
        nodes = np.array(axis.values[:], float)
        even, step = np.linspace(nodes[0], nodes[-1], len(nodes), retstep=True)
        if not np.abs(nodes - even).max() < _UNEVEN_CELLS * abs(step):
            raise InputError(
                f"The {name[:60]!r} of the {field} raster is not evenly spaced. "
                "Resample it with gmt grdsample or gdalwarp.",
                field,
            )
    return float(nodes[0]), float(step), len(nodes)


def _unpacked(band: Variable, window: tuple[object, ...]) -> Floats:
    stored, attributes = np.asarray(band.values[window]), band.attributes
    stored = stored.reshape(stored.shape[-2:])
    # NetCDF 3 has no unsigned integers, so an attribute says how to take the bits.
    kind = {"true": "u", "false": "i"}.get(str(attributes.get("_Unsigned")).lower())
    meant = stored
    if kind and stored.dtype.kind in "iu":
        meant = stored.astype(f"{kind}{stored.dtype.itemsize}")
    with np.errstate(all="ignore"):
        values: Floats = meant.astype(np.result_type(np.float32, meant.dtype))
        blank = ~(np.abs(values) < _UNWRITTEN)
        for key in {"_FillValue", "missing_value"} & attributes.keys():
            blank |= (stored == float(attributes[key])) | (meant == float(attributes[key]))
        values *= float(attributes.get("scale_factor", 1))
        values += float(attributes.get("add_offset", 0))
    values[blank | np.isinf(values)] = np.nan
    return values
