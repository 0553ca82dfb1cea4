"""IOOS's checker holds `fields.nc` to the CF conventions, and UDUNITS converts its units."""

from collections.abc import Iterator

import numpy as np

from checks.exports.peers import Export, Gap, Peer

PACKAGE = "compliance-checker"
CONVERT = """
import sys, cf_units, netCDF4, numpy
file = netCDF4.Dataset(sys.argv[1])
found = [file[name] for name in ("pga_median", "pga_mean")]
numpy.save("si.npy", [cf_units.Unit(v.units).convert(v[:].data, "m s-2") for v in found])
"""


def install(peer: Peer) -> None:
    peer.pip(PACKAGE)


def check(export: Export, peer: Peer) -> Iterator[Gap]:
    # With strict criteria, any finding ends the program with an error.
    peer.run(PACKAGE, "--test", "cf:1.8", "--criteria", "strict", export.folder / "fields.nc")
    peer.python(CONVERT, export.folder / "fields.nc")
    expected = np.repeat(9.80665 * export.raster("pga_median"), 2, axis=0)
    what = "`fields.nc` has no finding; PGA and its log, converted to m/s²"
    yield Gap.of(what, np.load(peer.work / "si.npy"), expected, 1e-5)
