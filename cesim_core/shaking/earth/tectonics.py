"""The table of tectonic regions and slab depths, which `checks/earth_table.py` writes.

It is derived from the U.S. Geological Survey's tectonic regions for STREC and from Slab2 (Hayes et
al., 2018, Science 362, 58-61). Both are in the public domain. `docs/earth.md` gives the format.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from pathlib import Path

import numpy as np

from cesim_core.numerics.arrays import Floats, Ints

TABLE = Path(__file__).with_name("tectonics.npz")
FORMAT_VERSION = 1
CRUST_STEP, SLAB_STEP = 0.2, 0.1  # The spacing of the grids, in degrees.
NO_SLAB = 0  # The depth that marks a node with no slab beneath it.


class Crust(IntEnum):
    """USGS's kinds of crust. The crust above a subduction zone is active."""

    ACTIVE = 0
    STABLE = 1
    HOT_SPOT = 2


@dataclass(frozen=True, eq=False)
class Slab:
    """The depth of one slab's top beneath some points, which is NaN where it does not reach.

    `interface_ends_km` is the depth below which its plate interface has no earthquakes.
    """

    top_km: Floats
    interface_ends_km: float


def crust_at(lon: Floats, lat: Floats) -> Ints:
    """Return the `Crust` at each point."""
    cells = _array("crust")
    rows = np.clip((lat + 90) // CRUST_STEP, 0, len(cells) - 1).astype(int)
    columns = ((lon + 180) // CRUST_STEP).astype(int) % cells.shape[1]
    return np.asarray(cells[rows, columns])


def slabs_under(lon: Floats, lat: Floats) -> list[Slab]:
    """Return every slab that lies beneath any of a row of points. Slabs can lie over each other."""
    slabs = []
    for zone in _array("zones"):
        rows = np.rint((lat - zone["south"]) / SLAB_STEP).astype(int)
        columns = np.rint((lon - zone["west"]) % 360 / SLAB_STEP).astype(int)
        inside = (rows >= 0) & (rows < zone["rows"]) & (columns < zone["columns"])
        if not inside.any():
            continue
        top_km = np.full(len(lon), float(NO_SLAB))
        top_km[inside] = _array(f"slab_{zone['name']}")[rows[inside], columns[inside]]
        if (reached := top_km != NO_SLAB).any():
            slabs.append(Slab(np.where(reached, top_km, np.nan), float(zone["interface_ends_km"])))
    return slabs


@cache
def _array(name: str) -> np.ndarray:
    """Return one array of the table. Each is compressed on its own, so the rest are not read."""
    with np.load(TABLE) as table:
        if table["format_version"] != FORMAT_VERSION:
            raise RuntimeError(f"{TABLE} has another format than this code. Install cesim again.")
        return np.asarray(table[name])
