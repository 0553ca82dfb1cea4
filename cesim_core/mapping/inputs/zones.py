"""The zones of a job, and the weight of each cell in each zone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from cesim_core.errors import TooLargeError
from cesim_core.formats.polygons import PolygonTable
from cesim_core.formats.table.columns import listed
from cesim_core.geometry.areas import cell_areas_km2
from cesim_core.geometry.coverage import coverage
from cesim_core.geometry.grid import Grid
from cesim_core.mapping.inputs.outlines import Outlines
from cesim_core.notices import Notice, Notices, warning
from cesim_core.numerics.arrays import Bools, Floats

# A mask that follows a zone's outline takes a little off its edge, which is no cause for alarm.
NEARLY_WHOLE = 0.95
# The weights take some 60 bytes for each pair of a zone and a cell while they are made.
MAX_PAIRS = 2**26
SAME_AREA = 1e-6  # The relative rounding error in the area of a zone's cells.


@dataclass(frozen=True)
class _Weighed:
    weights: Any
    areas_km2: Floats
    shares_on_map: Floats


@dataclass(frozen=True)
class Zones:
    """Every zone of the file, in its order. Their weights are made when they are first used."""

    ids: list[str]
    names: list[str]
    outlines: Outlines
    masked: Bools | None

    @classmethod
    def on(cls, grid: Grid, table: PolygonTable, masked: Bools | None) -> "Zones":
        outlines = Outlines.on(grid, table)
        _check_size(outlines)
        return cls(table.ids, table.names, outlines, masked)

    @property
    def weights(self) -> Any:
        """A sparse array, (zones, cells). A row sums to 1, or is empty for a zone off the map."""
        return self._weighed.weights

    @property
    def areas_km2(self) -> Floats:
        return self._weighed.areas_km2

    @property
    def shares_on_map(self) -> Floats:
        """The share of each zone's area that has values."""
        return self._weighed.shares_on_map

    @cached_property
    def _weighed(self) -> _Weighed:
        return self._weigh(np.ones(len(self.ids), bool))

    def _weigh(self, which: Bools) -> _Weighed:
        """Weigh each cell by the true area that a zone covers of it, for some of the zones."""
        outlines, grid, count = self.outlines, self.outlines.grid, len(self.ids)
        taken = which[outlines.owners]
        covered = coverage(outlines.parts[taken], outlines.owners[taken], grid.shape)
        owners, cells, shares = covered.owners, covered.cells, covered.shares
        if self.masked is not None:
            kept = ~self.masked.ravel()[cells]
            owners, cells, shares = owners[kept], cells[kept], shares[kept]
        km2 = shares * np.broadcast_to(cell_areas_km2(grid), grid.shape).ravel()[cells]
        mapped = np.bincount(owners, km2, count)
        starts = np.searchsorted(owners, np.arange(count + 1))
        weights = sparse.csr_array(
            (km2 / mapped[owners], cells.astype(np.int32), starts.astype(np.int32)),
            (count, grid.size),
        )
        # A zone's own area and that of its cells are measured in two ways, which differ slightly.
        in_cells = np.bincount(outlines.owners, shapely.area(outlines.parts), count)
        is_whole = np.bincount(owners, shares, count) > (1 - SAME_AREA) * in_cells
        is_whole &= mapped > NEARLY_WHOLE * outlines.areas_km2
        areas = np.where(is_whole, mapped, np.maximum(outlines.areas_km2, mapped))
        on_map = np.divide(mapped, areas, out=np.zeros(count), where=mapped > 0)
        return _Weighed(weights, areas, on_map)

    def holding(self, x: Floats, y: Floats) -> Any:
        """Return `Outlines.holding` for points in the grid's CRS, shaped (zones, points)."""
        return self.outlines.holding(x, y)

    @property
    def notices(self) -> Notices:
        if self.masked is None:  # The plan need not weigh those that are plainly on the map.
            within = self.outlines.are_within
            shares = np.where(within, 1.0, self._weigh(~within).shares_on_map)
        else:
            shares = self.shares_on_map
        notices: list[Notice] = []
        if (off := shares == 0).any():
            text = (
                f"{self._named(off)} lie off the map or under its mask. They are listed in "
                "zones.csv with no values. Check their CRS, or give a grid that holds them."
            )
            notices.append(warning("zones_off_map", text))
        if (partly := ~off & (shares < NEARLY_WHOLE)).any():
            text = (
                f"{self._named(partly)} lie partly off the map or under its mask. Their values "
                "are those of the rest: see share_on_map in zones.csv."
            )
            notices.append(warning("zones_partly_off_map", text))
        return tuple(notices)

    def _named(self, which: Bools) -> str:
        ids = listed(self.ids[row] for row in np.flatnonzero(which))
        return f"{which.sum():,} of the {len(which):,} zones ({ids})"


def _check_size(outlines: Outlines) -> None:
    """Refuse zones that overlap so much, or have such long edges, that their weights cannot fit."""
    rows, columns = outlines.grid.shape
    parts, last = outlines.parts, (columns, rows)
    low, high = np.hsplit(shapely.bounds(parts), 2)
    boxes = np.prod(high.clip(0, last) - low.clip(0, last), axis=1)
    # An edge is cut at the borders of the map's own cells only, however far it runs.
    edges = np.minimum(shapely.length(parts), shapely.get_num_coordinates(parts) * sum(last))
    pairs = int(np.minimum(shapely.area(parts), boxes).sum() + edges.sum())
    if pairs > MAX_PAIRS:
        raise TooLargeError(
            f"The zones together touch about {pairs:,} cells, counting each overlap, and the most "
            f"is {MAX_PAIRS:,}. Send fewer, or use a coarser grid.",
            "zones",
        )
