"""The corners of a slip model's cells, from one point of each and the header's size and angles.

The header and the points can contradict each other. Published files list cells in any order, give
a curved fault one mean dip, and give all cells one place. Only cells that fit together are taken.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.rupture.record import FIELD
from cesim_core.formats.rupture.rings import local_km, moved, offset_km, shifted
from cesim_core.formats.rupture.slip import planes_of
from cesim_core.notices import Notices, warning
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.shaking.rupture import Rupture

# The spacing of the points may give a cell's area up to this factor more or less than the header.
_SAME_AREA = 1.5


@dataclass(frozen=True)
class CellShape:
    """What a segment's header says of its cells. Angles are in degrees."""

    strike: float
    dip: float
    length_km: float
    width_km: float
    from_top: bool  # Whether a cell's point is the middle of its top edge, and not its centre.

    @property
    def area_km2(self) -> float:
        return self.length_km * self.width_km

    def corners(self, points: Floats) -> Floats:
        """Return the cells at `points`, shaped (cells, 4 corners, 3)."""
        dip, width = np.radians(self.dip), self.width_km
        top, bottom = (
            moved(points, self.strike + 90, down * np.cos(dip), down * np.sin(dip))
            for down in ((0, width) if self.from_top else (-width / 2, width / 2))
        )
        half = self.length_km / 2
        corners = ((top, -half), (top, half), (bottom, half), (bottom, -half))
        return np.stack([moved(edge, self.strike, along, 0) for edge, along in corners], axis=1)


def place_cells(
    table: Mapping[str, Floats], shape: CellShape, epicentre: Rupture
) -> tuple[Floats, Ints, Notices]:
    """Return a segment's cells along strike and then down dip, and the table's rows so ordered."""
    points = np.column_stack([table["LON"], table["LAT"], table["Z"]])
    cells, order, planes = _best_fit(points, shape)
    if planes == 1 or _are_spread(points, shape):
        return cells, order, ()
    if {"X", "Y"} <= table.keys():
        origin = np.tile([epicentre.lon, epicentre.lat, 0], (len(points), 1))
        local = shifted(origin, np.column_stack([table["X"], table["Y"], table["Z"]]))
        cells, order, planes = _best_fit(local, shape)
        if planes == 1:
            text = (
                "The LAT and LON of the slip model's cells do not span its fault, so their X and "
                "Y from the epicentre are taken. Check the fault on the map."
            )
            return cells, order, (warning("slip_cells_from_xy", text),)
    places = len(np.unique(points[:, :2], axis=0))
    raise InputError(
        f"The slip model's {len(points):,} cells of {shape.length_km:g} by {shape.width_km:g} km "
        f"do not span the {len(points) * shape.area_km2:,.0f} km² that they add up to: their LAT "
        f"and LON give {'one place' if places == 1 else f'{places:,} places'}. Send another model "
        "of the fault, or only the `origin`.",
        FIELD,
    )


def _best_fit(points: Floats, shape: CellShape) -> tuple[Floats, Ints, int]:
    """Return the first candidate whose cells join into the fewest planes, and their number."""
    fits = [(cells, order, len([*planes_of(cells)])) for cells, order in _candidates(points, shape)]
    return min(fits, key=lambda fit: fit[2])


def _candidates(points: Floats, shape: CellShape) -> Iterator[tuple[Floats, Ints]]:
    """Yield the header's cells as listed and as sorted, then cells shaped by their neighbours."""
    cells, km = shape.corners(points), local_km(points)
    yield cells, np.arange(len(points))
    yield cells[:, [1, 0, 3, 2]], np.arange(len(points))  # Each row runs against the strike.
    strike = np.radians(shape.strike)
    order = np.lexsort((km[:, :2] @ [np.sin(strike), np.cos(strike)], points[:, 2]))
    yield cells[order], order
    # Rows are the points of one depth, as they are listed.
    order = np.argsort(points[:, 2], kind="stable")
    counts = np.unique(points[:, 2], return_counts=True)[1]
    if len(counts) > 1 and counts.min() == counts.max() > 1:
        along, down = _steps_km(points[order].reshape(len(counts), -1, 3))
        ratios = np.linalg.norm(np.cross(along, down), axis=1) / shape.area_km2
        if ratios.min() > 1 / _SAME_AREA and ratios.max() < _SAME_AREA:
            top = 0.0 if shape.from_top else -0.5
            corners = ((-0.5, top), (0.5, top), (0.5, top + 1), (-0.5, top + 1))
            own = [shifted(points[order], a * along + d * down) for a, d in corners]
            yield np.stack(own, axis=1), order


def _steps_km(mesh: Floats) -> tuple[Floats, Floats]:
    """Return each point's step to the next in its row and column. The last repeat their step."""
    along, down = offset_km(mesh[:, :-1], mesh[:, 1:]), offset_km(mesh[:-1], mesh[1:])
    along, down = np.hstack([along, along[:, -1:]]), np.vstack([down, down[-1:]])
    return along.reshape(-1, 3), down.reshape(-1, 3)


def _are_spread(points: Floats, shape: CellShape) -> bool:
    """Return whether nine in ten cells are about a cell away from their nearest neighbour."""
    from scipy.spatial import KDTree

    km = local_km(points)
    nearest = KDTree(km).query(km, 2)[0][:, 1]
    shorter, longer = sorted((shape.length_km, shape.width_km))
    return bool(np.mean((nearest > shorter / 2) & (nearest < 2 * longer)) >= 0.9)
