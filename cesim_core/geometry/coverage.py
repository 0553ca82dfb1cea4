"""The exact share of each cell that polygons cover, for all polygons at once.

The edges are cut at the cells' borders. A piece that descends by dy in a cell covers dy times the
width to its right in that cell, and dy in every later cell of the row. A piece that ascends takes
as much away. So a running sum along each row gives the coverage, as in the rendering of fonts.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from cesim_core.numerics.arrays import Floats, Ints

# The running sum leaves rounding errors below this share of a cell, where nothing is covered.
LEAST_SHARE = 1e-11


@dataclass(frozen=True)
class Coverage:
    """One entry for each owner and each cell that it touches, sorted by owner and then by cell."""

    owners: Ints
    cells: Ints  # As indices into the flattened grid.
    shares: Floats


def coverage(polygons: Any, owners: Ints, shape: tuple[int, ...]) -> Coverage:
    """Return what valid polygons cover of a grid whose cell (r, c) spans x from c and y from r.

    The polygons of one owner are added up, so they must not overlap.
    """
    rows, columns = shape
    oriented = shapely.orient_polygons(polygons, exterior_cw=True)
    rings, polygon = shapely.get_rings(oriented, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    x, y = np.ascontiguousarray(points.T)
    edge = np.flatnonzero((ring[1:] == ring[:-1]) & (y[1:] != y[:-1]))
    owner = owners[polygon[ring[edge]]]

    source, row, (y0, y1), (x0, x1) = _cut((y[edge], y[edge + 1]), (x[edge], x[edge + 1]), rows)
    kept = (row >= 0) & (row < rows)
    line = (owner[source] * rows + row)[kept]
    source, column, (x0, x1), (y0, y1) = _cut((x0[kept], x1[kept]), (y0[kept], y1[kept]), columns)

    # What lies left of the grid covers whole rows. What lies right of it goes to a spare column.
    descent, width = y1 - y0, columns + 1
    left = np.where(column < 0, 0.0, (x0 + x1) / 2 - column)
    key = line[source] * width + column.clip(0)
    order = np.argsort(key, kind="stable")  # It is quick on the runs that an outline makes.
    firsts = np.flatnonzero(np.diff(key[order], prepend=-1))
    line, column = np.divmod(key[order[firsts]], width)
    after = np.cumsum(np.add.reduceat(descent[order], firsts))
    within = after - np.add.reduceat((descent * left)[order], firsts)

    # A cell with an edge has the share `within`. Those up to the row's next such cell have `after`.
    is_filled = (after >= LEAST_SHARE) & (np.diff(line, append=-1) == 0)
    lengths = np.where(is_filled, np.diff(column, append=0), column < columns)
    run, step = _repeated(lengths)
    shares = np.where(step == 0, within[run], after[run])
    owner, row = np.divmod(line, rows)
    cells, kept = (row * columns + column)[run] + step, shares >= LEAST_SHARE
    return Coverage(owner[run[kept]], cells[kept], shares[kept])


Ends = tuple[Floats, Floats]


def _cut(along: Ends, across: Ends, count: int) -> tuple[Ints, Ints, Ends, Ends]:
    """Cut segments where `along` passes a whole number from 0 to `count`.

    Return each piece's segment, its cell from -1 to `count`, and its ends along and across.
    """
    (a0, a1), (b0, b1) = along, across
    low, high = np.minimum(a0, a1), np.maximum(a0, a1)
    first, last = (np.floor(end).clip(-1, count).astype(np.int64) for end in (low, high))
    segment, step = _repeated(last - first + 1)
    cell = first[segment] + step
    start, end = np.where(cell < 0, -np.inf, cell), np.where(cell == count, np.inf, cell + 1)
    a0, a1, b0, b1 = a0[segment], a1[segment], b0[segment], b1[segment]
    slope = np.divide(b1 - b0, a1 - a0, out=np.zeros(len(cell)), where=a1 != a0)
    new0, new1 = a0.clip(start, end), a1.clip(start, end)
    return segment, cell, (new0, new1), (b0 + slope * (new0 - a0), b1 + slope * (new1 - a1))


def _repeated(counts: Ints) -> tuple[Ints, Ints]:
    """Return each index as often as it counts, and beside it 0, 1, 2 and so on."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]
