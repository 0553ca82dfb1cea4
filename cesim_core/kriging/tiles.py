"""Fast sums f(s) = sum_j a_j C_j(s, x_j) over a whole grid: the paper's prediction step.

The grid is halved again and again. In each box, f is a polynomial through its values at Chebyshev
nodes, plus what that polynomial misses of the few sources near the box:

    f(s) = u(s)' f(nodes) + sum over near j of a_j * (C_j(s, x_j) - u(s)' C_j(nodes, x_j))

A box takes f(nodes) from its parent, so no box but the first sees every source. Quadratic forms
in the covariances, which the SE needs, pass down the same way. They are thus as exact as the sums
and rest on no screening by the nearest stations. Nothing here needs stationarity.

Only the forms need the near sources to be in the polynomial too. A box that is too crowded to get a
form leaves them out of it, and hands them on to its parts as they are.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import DTypeLike

from cesim_core.geometry.grid import Grid
from cesim_core.kriging.boxes import Box, Cells, Patch, interpolate
from cesim_core.model.covariance import Covariance, covariance_at
from cesim_core.numerics import chebyshev
from cesim_core.numerics.arrays import Bools, Floats, Ints
from cesim_core.numerics.threads import half, in_parallel

NODES = {1: 16, 2: 12, 3: 8}  # On each axis, by dimension.
# A source is near while its last Chebyshev coefficients, times its likely coefficient a_j, exceed
# this many standard deviations of the field. Over all sources, errors reach some 25 times that.
# Their errors add up at random, so a box with more sources than this gets a tighter bound.
TOLERANCE, TOLERANCE_SOURCES = 2e-5, 1000
# A box is a tile once its cells times its near sources are this few. Smaller tiles save arithmetic
# but cost more calls.
TILE_WORK = 250_000
TILE_CELLS = (256, 128**2)
# With fewer sources, work on the boxes mostly waits for the GIL, so it takes half of the threads.
MANY_SOURCES = 1000
MOST_NEAR = 400  # A box with more near sources is crowded: its forms would be too large.
# With larger coefficients than this, float32 would round their sums too coarsely.
SINGLE_SIZE = 100.0
PATCH_SITES = 1024  # Their basis stays in the processor's cache.
BLOCK_VALUES = 2**17  # Of covariances at a time, for the same reason.


@dataclass(frozen=True)
class Sources:
    covariance: Covariance
    positions: Floats

    def at(self, grid: Grid, points: Sequence[Floats], precision: DTypeLike) -> Floats:
        """Return the covariances (sources, points), for points given as arrays that broadcast."""
        shape = np.broadcast_shapes(*(axis.shape for axis in points))
        result: Floats = np.empty((len(self.positions), *shape), precision)
        height = max(1, BLOCK_VALUES // math.prod(shape))
        for top in range(0, len(result), height):
            rows = slice(top, top + height)
            sources = [axis.reshape(-1, *[1] * len(shape)) for axis in self.positions[rows].T]
            separation = grid.separation(sources, points, precision)
            result[rows] = covariance_at(self.covariance, separation)
        return result.reshape(len(result), math.prod(shape))


class Tiling:
    """The tree of boxes. `sizes` has each source's likely coefficient, in standard deviations.

    With `local_forms`, forms start at the largest boxes that are not crowded, and `quadratic` is
    not available.
    """

    def __init__(
        self,
        grid: Grid,
        sources: Sequence[Sources],
        sizes: Floats,
        sites: Floats,
        precision: DTypeLike,
        threads: int,
        *,
        local_forms: bool,
    ) -> None:
        self._grid, self._sources, self._sizes, self._sites = grid, sources, sizes, sites
        self._count, self._precision = NODES[len(grid.shape)], precision
        self.most_near = MOST_NEAR if local_forms else math.inf
        self._threads = threads if len(sizes) >= MANY_SOURCES else half(threads)
        self._ends = np.cumsum([len(group.positions) for group in sources])
        self._positions = np.vstack([group.positions for group in sources])
        self._reaches = {s: s.reach(1e-12) for group in sources for s in group.covariance}
        whole = tuple(slice(0, n) for n in grid.shape)
        build = partial(self._box, None, np.arange(len(sizes)), None)
        self._tops = in_parallel(build, self._halves(whole, np.arange(len(sites))), self._threads)
        tiles = (tile for top in self._tops for tile, _ in top.tiles(sizes, lambda _, same: same))
        in_turn = [index for tile in tiles for index, _ in tile.on_sites]
        self._site_order = np.argsort(np.concatenate([np.empty(0, int), *in_turn]))

    def add_sums(self, coefficients: Floats, cells: Floats, sites: Floats) -> None:
        """Add f for each row of coefficients to `cells` (rows, *grid) and to `sites`."""
        coefficients = coefficients.astype(self._precision, copy=False)
        by_tile, done = np.empty_like(sites), 0
        for top in self._tops:
            for tile, own in top.tiles(top.coefficients(coefficients), Box.coefficients):
                assert tile.on_cells
                own, view = own.astype(cells.dtype, copy=False), cells[:, *tile.cells]
                values = tile.on_cells.values(own)
                values += view.reshape(values.shape)  # NumPy copies short rows faster than it adds.
                view[:] = values.reshape(view.shape)
                for index, patch in tile.on_sites:
                    by_tile[:, done : done + len(index)] = patch.values(own)
                    done += len(index)
        # Gathering a row at a time is several times quicker than scattering a tile at a time.
        for row, values in zip(sites, by_tile, strict=True):
            row += values.take(self._site_order)

    def sums(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return f on the cells and at the sites, in float64."""
        rows = len(coefficients)
        cells, sites = np.zeros((rows, *self._grid.shape)), np.zeros((rows, len(self._sites)))
        self.add_sums(coefficients, cells, sites)
        return cells, sites

    def rounded(self, throughout: bool) -> "Tiling":
        """Return a copy with float32 tiles, so that no batch of draws has to convert them.

        The boxes above them are rounded only on request: in a smooth field their sums cancel.
        """
        rounded = copy.copy(self)
        rounded._tops = [top.rounded(throughout) for top in self._tops]
        rounded._precision = np.float32 if throughout else self._precision
        return rounded

    def quadratic(self, form: Floats, times: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Return c(s)' form c(s) on the cells and sites, where c(s) has the sources' covariances.

        `times` multiplies by the form, more exactly than its rounded entries can. The first boxes
        need that, since only there do whole covariances meet it, rather than small remainders.
        """
        (cells,), (sites,) = self.empty(1)
        form = form.astype(self._precision, copy=False)

        def fill(top: Box) -> None:
            first = top.form(form, times(top.from_parent.missed).astype(form.dtype))
            top.fill_quadratic(first, cells, sites)

        in_parallel(fill, self._tops, self._threads)
        return cells, sites

    def empty(self, rows: int) -> tuple[Floats, Floats]:
        return np.empty((rows, *self._grid.shape)), np.empty((rows, len(self._sites)))

    def boxes(self, coefficients: Floats) -> Iterator[tuple[Box, Floats]]:
        """Yield the largest boxes that are tiles or are not crowded, each with its coefficients."""
        rounded = coefficients.astype(self._precision)
        for top in self._tops:
            yield from top.tiles(top.coefficients(rounded), Box.coefficients, self.most_near)

    def nodes(self, cells: Cells) -> Sequence[Floats]:
        """Return a box's Chebyshev nodes, as one array for each axis."""
        return np.ix_(*(chebyshev.nodes(s.start - 0.5, s.stop - 0.5, self._count) for s in cells))

    def positions(self, cells: Cells, sites: Ints) -> Floats:
        """Return the positions of a box's cells, and then of these sites."""
        axes = [np.arange(s.start, s.stop, dtype=float) for s in cells]
        return np.vstack([chebyshev.mesh(axes), self._sites[sites]])

    def covariances(self, index: Ints, points: Sequence[Floats]) -> Floats:
        """Return the covariances (sources, points). `index` ascends, and `points` broadcast."""
        blocks = [own.at(self._grid, points, self._precision) for own in self._groups(index)]
        return blocks[0] if len(blocks) == 1 else np.vstack(blocks)

    def _box(
        self,
        parent: Cells | None,
        candidates: Ints,
        at_parent: Floats | None,
        part: tuple[Cells, Ints],
    ) -> Box:
        """Return a box. `at_parent` has the candidates at the parent's nodes, if they are in it."""
        cells, sites = part
        at_nodes = self.covariances(candidates, self.nodes(cells))
        is_near = self._inside(cells, candidates)
        tails = chebyshev.tails(at_nodes, self._count, len(cells))
        tolerance = TOLERANCE / math.sqrt(max(1, len(candidates) / TOLERANCE_SOURCES))
        is_near |= tails * self._sizes[candidates] > tolerance
        near, size = candidates[is_near], math.prod(s.stop - s.start for s in cells)
        is_split = size > TILE_CELLS[1] or (size > TILE_CELLS[0] and size * len(near) > TILE_WORK)
        weights = _on_axes(parent, self._count, cells, nodes=True) if parent else []
        inherited = at_nodes.shape[1] if parent else 0
        kept = inherited + np.flatnonzero(is_near)
        if is_split and len(near) > self.most_near:
            taken = np.append(np.arange(inherited), inherited + np.flatnonzero(~is_near))
            at_nodes = at_nodes[~is_near]
            parts = [self._box(cells, near, None, p) for p in self._halves(cells, sites)]
            return Box(cells, near, Patch(weights, at_nodes), kept, taken, parts)

        at_own = at_nodes[is_near]
        if at_parent is not None:
            height = BLOCK_VALUES // at_nodes.shape[1]
            for top in range(0, len(at_nodes), height):
                rows = slice(top, top + height)
                at_nodes[rows] -= interpolate(at_parent[rows], weights, False)
        box = Box(cells, near, Patch(weights, at_nodes), kept)
        if is_split:
            box.children = [self._box(cells, near, at_own, p) for p in self._halves(cells, sites)]
        else:
            self._add_patches(box, at_own, sites)
        return box

    def _add_patches(self, tile: Box, at_nodes: Floats, sites: Ints) -> None:
        """Give a tile its basis on its cells and sites. `at_nodes` has its near sources there."""
        cells = tile.cells

        def patch_at(points: Sequence[Floats], weights: list[Floats], scattered: bool) -> Patch:
            missed = self.covariances(tile.near, points)
            missed -= interpolate(at_nodes, weights, scattered)
            return Patch(weights, missed, scattered)

        axes = np.ix_(*(np.arange(s.start, s.stop, dtype=float) for s in cells))
        tile.on_cells = patch_at(axes, _on_axes(cells, self._count, cells, nodes=False), False)
        for start in range(0, len(sites), PATCH_SITES):
            index = sites[start : start + PATCH_SITES]
            points = list(self._sites[index].T)
            weights = [
                chebyshev.weights(s.start - 0.5, s.stop - 0.5, self._count, axis)
                for s, axis in zip(cells, points, strict=True)
            ]
            tile.on_sites.append((index, patch_at(points, weights, True)))

    def _halves(self, cells: Cells, sites: Ints) -> list[tuple[Cells, Ints]]:
        """Return the box's children with their sites. Only long axes are halved, to stay square."""
        counts = np.array([s.stop - s.start for s in cells])
        lengths = np.abs(self._grid.step_km()) * counts * (counts > 1)
        options = [
            [slice(s.start, s.start + n // 2), slice(s.start + n // 2, s.stop)]
            if length > 0.7 * lengths.max()
            else [s]
            for s, n, length in zip(cells, counts.tolist(), lengths, strict=True)
        ]
        owner = np.clip(np.rint(self._sites[sites]), 0, np.subtract(self._grid.shape, 1))
        parts = []
        for part in itertools.product(*options):
            low, high = [s.start for s in part], [s.stop for s in part]
            parts.append((part, sites[np.all((owner >= low) & (owner < high), axis=1)]))
        return parts

    def _groups(self, index: Ints) -> Iterator[Sources]:
        ends = itertools.pairwise([0, *index.searchsorted(self._ends)])
        for group, (start, stop) in zip(self._sources, ends, strict=True):
            yield Sources(group.covariance, self._positions[index[start:stop]])

    def _inside(self, cells: Cells, index: Ints) -> Bools:
        """Return which sources lie in the ball around the box, where nodes may miss their peaks."""
        corners = np.array(list(itertools.product(*((s.start, s.stop) for s in cells)))) - 0.5
        centre, inside = corners.mean(axis=0, keepdims=True), []
        for group in self._groups(index):
            separation = self._grid.pairs(centre, np.vstack([corners, group.positions]))
            close = np.zeros(len(group.positions), bool)
            for structure in group.covariance:
                to_corners, ranges = np.split(structure.ranges(separation)[0], [len(corners)])
                radius = to_corners.max()
                close |= ranges <= radius + min(0.1 * radius, self._reaches[structure])
            inside.append(close)
        return np.concatenate(inside)


def _on_axes(box: Cells, count: int, part: Cells, *, nodes: bool) -> list[Floats]:
    """Return the weights from a box's nodes to the nodes, or else the cells, of a part of it."""
    return [
        _on_axis(s.stop - s.start, count, p.start - s.start, p.stop - s.start, nodes)
        for s, p in zip(box, part, strict=True)
    ]


@lru_cache(maxsize=1024)
def _on_axis(size: int, count: int, start: int, stop: int, nodes: bool) -> Floats:
    points = chebyshev.nodes(start, stop, count) if nodes else np.arange(start, stop) + 0.5
    return chebyshev.weights(0, size, count, points)
