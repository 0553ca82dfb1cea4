"""xarray, over the NetCDF library, and rioxarray open `fields.nc`."""

from collections.abc import Iterator

import numpy as np
import rasterio

from checks.exports.peers import Export, Gap, Peer

PACKAGE = "xarray"
READ = """
import sys, numpy, rioxarray, xarray
data = xarray.open_dataset(sys.argv[1], engine="netcdf4", decode_coords="all")
assert data.pga_realizations.dims[0] == "realization" and data.pga_median.cesim_units == "g"
numpy.savez("fields.npz", x=data[data.rio.x_dim], y=data[data.rio.y_dim], **data.data_vars)
print(data.rio.crs.to_wkt())
"""


def install(peer: Peer) -> None:
    peer.pip("xarray", "netcdf4", "rioxarray")


def check(export: Export, peer: Peer) -> Iterator[Gap]:
    crs = peer.python(READ, export.folder / "fields.nc")
    with rasterio.open(export.folder / "pga_mean.tif") as file:
        assert rasterio.CRS.from_wkt(crs.strip()) == file.crs, crs
    found = dict(np.load(peer.work / "fields.npz"))
    centres = np.reshape(np.meshgrid(found.pop("x"), found.pop("y")), (2, -1))
    yield Gap.of("`fields.nc`: coordinates", centres, export.centres(), 1e-12)
    values = np.concatenate([values.ravel() for values in found.values()])
    expected = np.concatenate([export.raster(name).ravel() for name in found])
    yield Gap.of(f"`fields.nc`: {len(found)} variables", values, expected, 0)
