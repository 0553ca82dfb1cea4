"""USGS's mapio, with which PAGER reads ShakeMaps, opens `grid.xml` and `uncertainty.xml`."""

from collections.abc import Iterator

import numpy as np

from checks.exports.peers import Export, Gap, Peer

PACKAGE = "mapio"
READ = """
import sys, numpy
from mapio.shake import ShakeGrid
grid, sigmas = (ShakeGrid.load(name, adjust="res") for name in sys.argv[1:])
where = grid.getGeoDict()
numpy.savez(
    "read.npz",
    corners=[[where.xmin, where.xmax], [where.ymax, where.ymin]],
    pga=grid.getLayer("pga").getData(),
    sigma=sigmas.getLayer("stdpga").getData(),
)
"""


def install(peer: Peer) -> None:
    peer.pip(PACKAGE)


def check(export: Export, peer: Peer) -> Iterator[Gap]:
    peer.python(READ, export.folder / "grid.xml", export.folder / "uncertainty.xml")
    found = np.load(peer.work / "read.npz")
    yield Gap.of("`grid.xml`: corners", found["corners"], export.centres()[:, [0, -1]], 1e-6)
    expected = [100 * export.raster("pga_median")[0], export.raster("pga_se")[0]]
    yield Gap.of("PGA and its standard error", [found["pga"], found["sigma"]], expected, 1e-4)
