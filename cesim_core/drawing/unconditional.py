"""Z without conditioning, on the grid and off it: step 2 of the algorithm."""

import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Literal

import numpy as np

from cesim_core.drawing.cache import Setups
from cesim_core.drawing.embedding import Embedding, WhiteField
from cesim_core.drawing.nearest_neighbor import surrogate_weights
from cesim_core.drawing.off_grid import OffGridWeights, has_neighbourhood, local_weights
from cesim_core.drawing.outside import outside_weights
from cesim_core.drawing.rounds import Rounds
from cesim_core.drawing.two_scales import TwoScales
from cesim_core.errors import InputError
from cesim_core.geometry.grid import Grid
from cesim_core.model.coregionalization import Latent
from cesim_core.model.covariance import Covariance, Structure, White
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.neighbours import coarse_to_fine
from cesim_core.numerics.noise import Noise

# The earlier points that each point is conditioned on. Sites get fewer, as there can be a million.
STATION_NEIGHBOURS = 48
SITE_NEIGHBOURS, NEIGHBOURS_OF_MANY_SITES, MANY_SITES = 30, 9, 10_000
CROWDED_ORDER = 2  # Among dense sites in an exponential field, the outer nodes tell nothing more.
# Local Kriging needs nodes on all sides, so longer cells than this are cut across. That stops at
# so many cuts, or at a lattice of so many nodes.
LONGEST_CELL, MOST_CUTS, MOST_CUT_NODES = 4, 32, 2**22
MAX_NEIGHBOURHOOD_NODES = 4096
# Each use has its own stream, so that adding sites or a converted layer changes no other draw.
FIELD_NOISE, STATION_NOISE, SITE_NOISE, CELL_SCATTER, SITE_SCATTER, OWN_TERMS = range(6)
LOSS_SCATTER = 6

OnGrid = Embedding | TwoScales | WhiteField


@dataclass(frozen=True)
class Method:
    name: Literal["local", "nearest_neighbor"] = "local"
    order: int = 4
    refine: int = 1
    # Takes the shortcuts that isotropic exponentials on a map allow. They change a seed's draws.
    use_scale_mixture: bool = False

    @property
    def padding(self) -> int:
        """The cells added on each side. Orders up to 4 get the same, and so share one embedding."""
        return max(self.order, 4) + self.refine // 2 + 2

    def lattice(self, grid: Grid) -> Grid:
        """Return the refined and padded grid that is simulated."""
        if self.name not in ("local", "nearest_neighbor"):
            raise InputError('The method is "local" or "nearest_neighbor".', "method")
        if self.refine < 1 or self.refine % 1:
            raise InputError("A grid is refined by a whole number from 1.", "refine")
        if self.order < 1 or (2 * self.order) ** len(grid.shape) > MAX_NEIGHBOURHOOD_NODES:
            raise InputError(
                f"The order starts at 1, and a neighbourhood holds {MAX_NEIGHBOURHOOD_NODES} "
                "nodes at most.",
                "neighborhood_order",
            )
        return grid.lattice(self.refine, self.padding)

    def on_lattice(self, positions: Floats) -> Floats:
        return positions * self.refine + self.padding


@dataclass(frozen=True)
class LatentField:
    covariance: Covariance
    loading: Floats
    on_grid: OnGrid
    at_places: OffGridWeights
    at_sites: Rounds | None


@dataclass(frozen=True)
class Draws:
    cells: Floats  # (draws, components, *grid)
    places: Floats  # (components, places, draws)
    sites: Floats  # (draws, components, sites)


class Unconditional:
    def __init__(
        self,
        grid: Grid,
        latents: Sequence[Latent],
        method: Method,
        places: Floats,
        sites: Floats,
        setups: Setups,
    ) -> None:
        self.grid, self.method = grid, method
        structures = [structure for latent in latents for structure in latent.covariance]
        cuts, self.has_long_cells = _cuts(grid, structures, method)
        self.lattice, self._strides = method.lattice(_cut(grid, cuts)), cuts * method.refine
        self.seconds = {"embedding": 0.0, "weights": 0.0}
        places = self.on_lattice(places)
        inside = has_neighbourhood(self.lattice, places, method.order)
        # The places on the grid are drawn first. `rank` is each place's position in that order.
        self.draw_order: Ints = np.argsort(~inside, kind="stable")
        self.rank: Ints = np.argsort(self.draw_order)
        self._places, self._inside = places[self.draw_order], int(inside.sum())
        # Assets at one address share one value.
        unique, site = _distinct(self.on_lattice(sites))
        order = coarse_to_fine(unique)
        self._sites, self._site = unique[order], np.argsort(order)[site]
        self._crop = tuple(slice(method.padding, -method.padding, k) for k in self._strides)
        setup = cache(partial(self._setup, setups))
        self.latents = [LatentField(u.covariance, u.loading, *setup(u.covariance)) for u in latents]

    def on_lattice(self, positions: Floats) -> Floats:
        return np.asarray(positions * self._strides + self.method.padding)

    def draw(self, seed: int, numbers: range) -> Draws:
        loadings = np.column_stack([u.loading for u in self.latents]).astype(np.float32)
        cells = np.empty((len(numbers), len(loadings), *self.grid.shape), np.float32)
        fields = np.empty((len(self.latents), *self.lattice.shape), np.float32)
        # A row at a time, the product crops as it goes and stays within the processor's cache.
        rows = np.moveaxis(fields[:, *self._crop], 0, -2)
        places, rest = np.zeros((2, len(self.latents), len(self._places), len(numbers)))
        at_nodes: list[list[Floats]] = [[] for _ in self.latents]
        noises = [Noise(seed, number, FIELD_NOISE) for number in numbers]
        # Fields of one covariance are drawn in one call, since threads queue between calls.
        runs = list(self.runs())
        sources = [u.on_grid.draws(noises, same.stop - same.start) for u, same in runs]
        for draw, noise in enumerate(noises):
            for (_, same), source in zip(runs, sources, strict=True):
                fields[same] = next(source)
            rest[..., draw] = noise.normals(rest[..., draw].size).reshape(rest.shape[:2])
            for k, (u, field) in enumerate(zip(self.latents, fields, strict=True)):
                if u.at_places.w1.nnz:
                    places[k, :, draw] = u.at_places.w1 @ field.ravel()
                if u.at_sites:
                    at_nodes[k].append(field.take(u.at_sites.nodes))
            if loadings.size == 1:
                np.multiply(fields[0][self._crop], loadings[0, 0], out=cells[draw, 0])
            else:
                np.matmul(loadings, rows, out=np.moveaxis(cells[draw], 0, -2))
        for latent, same in runs:
            innovations = places[same] + np.sqrt(latent.at_places.gamma)[:, None] * rest[same]
            values = latent.at_places.values(np.hstack(list(innovations)))
            places[same] = np.split(values, len(innovations), axis=1)
        sites = np.empty((len(numbers), len(loadings), len(self._site)), np.float32)
        if len(self._site):
            at_sites = self._at_sites(seed, numbers, at_nodes, places[:, : self._inside])
            for draw, own in enumerate(sites):
                (loadings @ at_sites[:, draw]).take(self._site, axis=1, out=own, mode="wrap")
        return Draws(cells, np.tensordot(loadings, places[:, self.rank], 1), sites)

    def _at_sites(
        self, seed: int, numbers: range, at_nodes: list[list[Floats]], places: Floats
    ) -> Floats:
        """Return the latent fields at the sites, shaped (latents, draws, distinct sites)."""
        values = np.empty((len(self.latents), len(numbers), len(self._sites)), np.float32)
        for draw, number in enumerate(numbers):
            noise = Noise(seed, number, SITE_NOISE)
            for own in values[:, draw]:
                own[:] = noise.normals(len(own))
        for latent, same in self.runs():
            assert latent.at_sites
            latent.at_sites.apply(
                values[same].reshape(-1, values.shape[-1]),
                np.vstack(at_nodes[same]),
                np.vstack(list(places[same].mT)),
            )
        return values

    def runs(self) -> Iterator[tuple[LatentField, slice]]:
        """Yield each run of latent fields that share one covariance, with the first of them."""
        each = range(len(self.latents))
        for _, run in itertools.groupby(each, lambda k: self.latents[k].covariance):
            numbers = list(run)
            yield self.latents[numbers[0]], slice(numbers[0], numbers[-1] + 1)

    def _setup(
        self, setups: Setups, covariance: Covariance
    ) -> tuple[OnGrid, OffGridWeights, Rounds | None]:
        lattice, method, started = self.lattice, self.method, time.perf_counter()
        on_grid: OnGrid = WhiteField(lattice.shape)
        if isinstance(covariance[0], White):
            method = Method(order=1)  # Only the node under a point tells anything about it.
        elif method.use_scale_mixture:
            on_grid = TwoScales.build(lattice, covariance, setups)
        else:
            build = partial(Embedding.build, lattice, covariance)
            on_grid = setups.embedding(lattice, covariance, build)
        embedded = time.perf_counter()

        recipe = (covariance, method, self._inside)
        build_places = partial(self._place_weights, covariance, method)
        at_places, at_sites = setups.weights(lattice, recipe, self._places, build_places), None
        if len(self._sites):
            points = np.vstack([self._places[: self._inside], self._sites])
            are_many = len(self._sites) > MANY_SITES
            build_sites = partial(
                local_weights,
                lattice,
                covariance,
                method.order,
                points,
                given=self._inside,
                max_neighbours=NEIGHBOURS_OF_MANY_SITES if are_many else SITE_NEIGHBOURS,
                crowded_order=CROWDED_ORDER if method.use_scale_mixture else None,
            )
            at_sites = Rounds.of(setups.weights(lattice, (*recipe, "sites"), points, build_sites))
        self.seconds["embedding"] += embedded - started
        self.seconds["weights"] += time.perf_counter() - embedded
        return on_grid, at_places, at_sites

    def _place_weights(self, covariance: Covariance, method: Method) -> OffGridWeights:
        places, inside = self._places, self._inside
        if method.name == "nearest_neighbor":
            return surrogate_weights(self.lattice, covariance, method.order, places, inside)
        weights = local_weights(
            self.lattice,
            covariance,
            method.order,
            places[:inside],
            given=0,
            max_neighbours=STATION_NEIGHBOURS,
        )
        if inside == len(places):
            return weights
        return OffGridWeights.stack(
            weights, outside_weights(self.lattice, covariance, places, inside)
        )


def _cuts(grid: Grid, structures: Sequence[Structure], method: Method) -> tuple[Ints, bool]:
    """Return the parts into which cells are cut on each axis, and whether they are still long."""
    metrics = [s.metric(len(grid.shape)) for s in structures if not isinstance(s, White)]
    sides = np.linalg.norm(max(metrics, key=np.linalg.cond)[:, ::-1] * grid.step_km(), axis=0)
    wanted = np.ceil(sides / sides.min() / LONGEST_CELL - 1e-9).astype(int)
    most = MOST_CUTS if method.name == "local" else 1
    while most > 1 and method.lattice(_cut(grid, wanted.clip(1, most))).size > MOST_CUT_NODES:
        most //= 2
    return wanted.clip(1, most), bool(wanted.max() > most)


def _cut(grid: Grid, cuts: Ints) -> Grid:
    shape, step = (np.subtract(grid.shape, 1) * cuts + 1).tolist(), (grid.step / cuts).tolist()
    return replace(grid, shape=tuple(shape), step=tuple(step))


def _distinct(points: Floats) -> tuple[Floats, Ints]:
    """Return the distinct points and each point's index in them, 4 times as fast as `np.unique`."""
    order, is_new = np.lexsort(points.T[::-1]), np.ones(len(points), bool)
    ordered, which = points[order], np.empty_like(order)
    is_new[1:] = np.any(ordered[1:] != ordered[:-1], axis=1)
    which[order] = np.cumsum(is_new) - 1
    return ordered[is_new], which
