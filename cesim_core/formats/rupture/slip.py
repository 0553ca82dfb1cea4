"""Slip models: planes of cells that reach well beyond the slip, trimmed to it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.rupture.meshes import mesh_rings
from cesim_core.formats.rupture.record import FIELD
from cesim_core.formats.rupture.rings import check_count, offset_km
from cesim_core.notices import Notice, info
from cesim_core.numerics.arrays import Floats, Ints

# An outer row or column goes if its mean slip is under this share of the fault's.
_LEAST_SLIP = 0.3
# Neighbouring cells share a corner to within this share of a cell's shorter side.
_GAP = 0.3
# Published models have hundreds, or a few thousand.
_MAX_CELLS = 20_000


def check_cells(count: int) -> None:
    if count > _MAX_CELLS:
        raise TooLargeError(
            f"The slip model has {count:,} cells. Coarsen it to {_MAX_CELLS:,} or fewer.", FIELD
        )


def trimmed(cells: Floats, slip: Floats) -> tuple[tuple[Floats, ...], Notice]:
    """Return rings for the part of each plane that slipped. `cells` is (n, 4 corners, 3)."""
    if not (np.isfinite(slip).all() and 0 < (slip := np.abs(slip)).max() < 1e9):
        raise InputError("The slip model needs a slip for each cell, and some above 0.", FIELD)
    sides = offset_km(cells[:, :1], cells[:, [1, 3]])
    area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    if not area.all():
        raise InputError("A cell of the slip model has no area. Send the file unchanged.", FIELD)
    gap_km, planes = _gaps_km(cells), list(planes_of(cells))
    check_count(4 * len(planes))

    def share(some: Ints) -> float:
        return float(slip[some].ravel() @ area[some].ravel() / (slip @ area))

    # Each removal raises the mean, so what is too weak now stays so.
    while True:
        kept = np.concatenate([plane.ravel() for plane in planes])
        least = _LEAST_SLIP * np.average(slip[kept], weights=area[kept])
        planes = [rest for plane in planes if (rest := _inner(plane, slip, least)).size]
        if sum(plane.size for plane in planes) == len(kept):
            break
    rings = tuple(r for p in planes for r in mesh_rings(_corners(cells[p]), gap_km[p].min()))
    check_count(sum(map(len, rings)))
    return rings, info(
        "rupture_trimmed",
        f"The slip model is trimmed to {area[kept].sum():,.0f} of its {area.sum():,.0f} km², "
        f"which hold {share(kept):.0%} of the slip.",
    )


def mean_rake(rakes: Floats, slip: Floats) -> float:
    return float(np.degrees(np.angle(np.abs(slip) @ np.exp(1j * np.radians(rakes)))))


def planes_of(cells: Floats) -> Iterator[Ints]:
    """Yield each plane's cell numbers as (rows, columns). Cells run along strike, then down dip."""
    gap_km = _gaps_km(cells)

    def meet(first: Ints, second: Ints, corners: list[int], others: list[int]) -> NDArray[np.bool_]:
        apart = offset_km(cells[first][:, corners], cells[second][:, others])
        return np.asarray(np.linalg.norm(apart, axis=2).max(axis=1) < gap_km[first])

    numbers = np.arange(len(cells))
    rows = np.split(numbers, np.flatnonzero(~meet(numbers[:-1], numbers[1:], [1, 2], [0, 3])) + 1)
    plane = rows[:1]
    for row in rows[1:]:
        if len(row) != len(plane[-1]) or not meet(plane[-1], row, [3, 2], [0, 1]).all():
            yield np.array(plane)
            plane = []
        plane.append(row)
    yield np.array(plane)


def _gaps_km(cells: Floats) -> Floats:
    sides = offset_km(cells[:, :1], cells[:, [1, 3]])
    return np.asarray(_GAP * np.linalg.norm(sides, axis=2).min(axis=1))


def _corners(plane: Floats) -> Floats:
    """Return the mesh of the corners of (rows, columns, 4, 3) cells."""
    tops = np.concatenate([plane[:, :, 0], plane[:, -1:, 1]], axis=1)
    bottom = np.concatenate([plane[-1:, :, 3], plane[-1:, -1:, 2]], axis=1)
    return np.concatenate([tops, bottom])


def _inner(plane: Ints, slip: Floats, least: float) -> Ints:
    """Return the plane without the outer rows and columns of little slip, weakest first."""
    while plane.size:
        edges = [slip[edge].mean() for edge in (plane[0], plane[-1], plane[:, 0], plane[:, -1])]
        if min(edges) >= least:
            break
        plane = (plane[1:], plane[:-1], plane[:, 1:], plane[:, :-1])[int(np.argmin(edges))]
    return plane
