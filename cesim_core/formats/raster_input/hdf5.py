"""The variables of a NetCDF-4 file, which is HDF5.

A damaged file can crash or stall the HDF5 library. The service reads in a watched process.
"""

from typing import Any, NamedTuple

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.raster_input.source import refers_elsewhere

# Deflate, shuffle, Fletcher-32, szip, n-bit and scale-offset. Others are looked for on disk.
_BUILT_IN_FILTERS = range(1, 7)
_ATTRIBUTES = (
    *("_FillValue", "missing_value", "scale_factor", "add_offset", "node_offset"),
    *("units", "axis", "standard_name", "grid_mapping", "crs_wkt", "spatial_ref"),
)


class Variable(NamedTuple):
    """A NetCDF variable. `values` is an array, or can be sliced like one."""

    dimensions: tuple[str, ...]
    attributes: dict[str, Any]
    values: Any


def plain_attributes(found: Any) -> dict[str, Any]:
    """Return the attributes that matter to a raster, each as one text or number."""
    firsts = {key: np.ravel(found[key])[:1].tolist() for key in _ATTRIBUTES if key in found}
    return {
        key: first.decode(errors="replace") if isinstance(first, bytes) else first
        for key, listed in firsts.items()
        for first in listed
        if isinstance(first, bytes | str | int | float)
    }


def variables(file: Any, field: str) -> dict[str, Variable]:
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
        name: Variable(dimensions(name, dataset), plain_attributes(dataset.attrs), dataset)
        for name, dataset in datasets.items()
        # The format stores a dimension with no coordinates as an empty dataset.
        if "but not a netCDF variable" not in str(dataset.attrs.get("NAME"))
    }
