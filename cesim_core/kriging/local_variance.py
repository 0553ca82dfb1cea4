"""Thousands of observations of one quantity, without the inverse of their covariance.

The mean and the draws only solve with K's Cholesky factor. The inverse would take twice as long
again, and serves only variances: the SE, and those of leaving one out. A neighbourhood N gives most
of each, and what the other observations add is itself a variance. For data z of covariance K,

    k' K^-1 k = k_N' K_NN^-1 k_N + Var(k' K^-1 z - k_N' K_NN^-1 z_N).

Random data sets z, the probes, estimate the last term at every place. It is added, and where it is
large the neighbourhood is doubled, so screening is never assumed. `system.py` has the symbols.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError
from scipy.spatial import KDTree

from cesim_core.geometry.grid import Grid
from cesim_core.kriging.blocks import neighbour_blocks
from cesim_core.kriging.dense import Dense
from cesim_core.kriging.station_covariance import covariance_of
from cesim_core.kriging.tiles import Tiling
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.observations import Observations
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.cholesky import Triangle, whiten
from cesim_core.numerics.noise import Noise
from cesim_core.numerics.threads import blas_threads, in_parallel

MIN_OBSERVATIONS = 3000
PROBES = 32  # They estimate the remainder with a relative error of a quarter.
# Bounds on the remainder's effect: on the SE, in deviations, and on P's diagonal, as a share.
SE_REMAINDER, DIAGONAL_REMAINDER = 4e-4, 2e-3
SPACING_RANK = 16  # The neighbour whose distance is the network's spacing at a place.
MOST_NEAR = 450  # A box with more near sources than this is split before it gets a neighbourhood.
# The observations first taken around the near ones of a box, and around a block of stations.
BOX_RING, BLOCK_RING = 120, 200
# Inverting K is as quick once the neighbourhoods' cubed sizes sum to this share of K's cubed size.
BUDGET = 0.2


@dataclass(frozen=True)
class _Region:
    """A box from `low` to `high`, whose neighbourhood has `size` observations, `core` included."""

    core: Ints
    low: Floats
    high: Floats
    size: int


@dataclass(frozen=True)
class _Probed:
    """The observations, with probes z shaped (observations, probes) and K^-1 z."""

    grid: Grid
    z: Coregionalization
    data: Observations
    probes: Floats
    solved: Floats
    spacings_km: Floats  # Of the network, at each place.

    def grow(
        self, regions: Sequence[_Region], take: Callable[[int, Ints, Floats], bool], threads: int
    ) -> bool:
        """Return whether `take` accepted a neighbourhood (index, L^-1) of each region in budget."""

        def offer(k: int) -> bool:
            index = self._around(regions[k], sizes[k])
            among = covariance_of(self.grid, self.z, self.data.subset(index), 1, self.probes.dtype)
            try:
                return take(k, index, whiten(among))
            except LinAlgError:
                return False

        sizes, budget = dict(enumerate(r.size for r in regions)), BUDGET * len(self.probes) ** 3
        while sizes:
            if (budget := budget - sum(size**3 for size in sizes.values())) < 0:
                return False
            taken = in_parallel(offer, sizes, threads)
            sizes = {k: 2 * sizes[k] for k, done in zip(sizes, taken, strict=True) if not done}
        return True

    def _around(self, region: _Region, size: int) -> Ints:
        """Return the region's nearest observations, measured in units of the local spacing."""
        axes = np.ascontiguousarray(self.data.places.T)
        outside = axes - axes.clip(region.low[:, None], region.high[:, None])
        gaps_km = np.sqrt(np.square(self.grid.step_km()) @ np.square(outside))
        gaps = (gaps_km / self.spacings_km)[self.data.place]
        gaps[region.core] = -1
        return np.sort(np.argpartition(gaps, min(size, len(gaps) - 1))[:size])


@dataclass(frozen=True)
class LocalVarianceSolver:
    """K^-1 - left @ right. It has the methods of `Dense`, with `explained` for `between`."""

    factor: Triangle
    probed: _Probed
    within: sparse.csr_array  # K^-1 between observations at one place.
    left: Floats
    right: Floats

    @classmethod
    def of(
        cls, grid: Grid, z: Coregionalization, data: Observations, lower: Floats, threads: int
    ) -> "LocalVarianceSolver | None":
        """Return the solver, given K's factor, or None if the data are few or screen too little."""
        if len(lower) < MIN_OBSERVATIONS or len(z.variances) > 1:
            return None
        noise = Noise(0, 0, 0).normals(len(lower) * PROBES).reshape(-1, PROBES)
        with blas_threads(1):
            factor = Triangle.of(lower)
            probes = factor.times(noise.astype(lower.dtype)), factor.solve_transposed(noise)
        flat = data.places * np.abs(grid.step_km())
        probed = _Probed(grid, z, data, *probes, KDTree(flat).query(flat, [SPACING_RANK])[0][:, 0])
        within, none = _within_places(probed, threads), np.empty((len(lower), 0))
        return None if within is None else cls(factor, probed, within, none, none.T)

    def minus(self, left: Floats, right: Floats, threads: int) -> "LocalVarianceSolver":
        return replace(self, left=left, right=right)

    @property
    def precision(self) -> np.dtype[np.floating]:
        return self.factor.matrix.dtype

    def times(self, columns: Floats) -> Floats:
        solved = self.factor.solve_transposed(self.factor.solve(columns))
        return solved - self.left @ (self.right @ columns)

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        """Return entries of the matrix. They must lie between observations at one place."""
        rows, columns = np.broadcast_arrays(rows, columns)
        own = self.within[rows.ravel(), columns.ravel()].reshape(rows.shape)
        return np.asarray(own - np.einsum("...k,...k->...", self.left[rows], self.right.T[columns]))

    def explained(
        self, tiling: Tiling, weights: sparse.csr_array, threads: int
    ) -> tuple[Floats, Floats] | None:
        """Return k' P k on the cells and sites, or None if inverting K would be quicker."""
        probed, by_source, values = self.probed, weights.T.tocsr(), tiling.empty()
        columns = np.hstack([probed.solved, self.left, self.right.T])
        boxes, regions = tiling.boxes((by_source @ columns).T, MOST_NEAR), []
        for box, _ in boxes:
            core = np.unique(by_source[box.near].indices)
            low, high = np.array([(s.start, s.stop) for s in box.cells]).T - 0.5
            regions.append(_Region(core, low, high, len(core) + BOX_RING))

        def take(k: int, index: Ints, whitening: Floats) -> bool:
            (box, coefficients), own = boxes[k], weights[index].astype(self.precision)
            sources = np.union1d(own.indices, box.near)
            whitened = (own.T.tocsr()[sources] @ whitening.T).T
            at_nodes = whitened @ tiling.at_nodes(box.cells, sources)
            root = np.hstack([at_nodes, whitened.take(sources.searchsorted(box.near), axis=1)])
            whole, left, right = np.split(coefficients, [PROBES, PROBES + len(self.right)])
            rest = (whole - (whitening @ probed.probes[index]).T @ root) / PROBES**0.5
            nodes, variance = slice(at_nodes.shape[1]), probed.z.variances[0]
            explained, more = (_squares(a[:, nodes]) / variance for a in (root, rest))
            if np.any(more > 2 * SE_REMAINDER * np.sqrt(np.maximum(1 - explained, 0))):
                return False
            form = root.T @ root
            form += np.vstack([rest, left]).T @ np.vstack([rest, -right])
            box.fill_quadratic(form, *values)
            return True

        return values if probed.grow(regions, take, threads) else None

    def inverted(self, threads: int) -> Dense:
        dense = Dense.of(self.factor.matrix.copy(), threads, loses_digits=True)
        return dense.minus(self.left, self.right, threads)


def _within_places(probed: _Probed, threads: int) -> sparse.csr_array | None:
    data, regions, found = probed.data, [], {}
    for block in neighbour_blocks(data.places * np.abs(probed.grid.step_km())):
        core, places = np.flatnonzero(np.isin(data.place, block)), data.places[block]
        regions.append(
            _Region(core, places.min(axis=0), places.max(axis=0), len(core) + BLOCK_RING)
        )

    def take(k: int, index: Ints, whitening: Floats) -> bool:
        core = regions[k].core
        root = whitening[:, index.searchsorted(core)]
        rest = (probed.solved[core].T - (whitening @ probed.probes[index]).T @ root) / PROBES**0.5
        # A place may be left out whole, so every sum of its observations must pass.
        together = np.equal.outer(data.place[core], data.place[core])
        near = np.where(together, root.T @ root, 0).astype(float)
        shares = np.einsum("ij,ji->i", np.linalg.solve(near, rest.T), rest)
        if np.any(together @ shares > DIAGONAL_REMAINDER):
            return False
        rows, columns = np.nonzero(together)
        found[k] = (near + rest.T @ rest)[rows, columns], core[rows], core[columns]
        return True

    if not probed.grow(regions, take, threads):
        return None
    entries, *index = map(np.concatenate, zip(*found.values(), strict=True))
    return sparse.csr_array((entries, index), shape=(len(data.place),) * 2)


def _squares(columns: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", columns, columns))
