"""Kriging from the stations to every cell and site: steps 1 and 4 of the algorithm."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cesim_core.drawing.nearest_neighbor import regression
from cesim_core.drawing.unconditional import Unconditional
from cesim_core.geometry.grid import Grid
from cesim_core.kriging.dense import Dense
from cesim_core.kriging.iterative import Iterative
from cesim_core.kriging.separable import Separable
from cesim_core.kriging.system import Kriging
from cesim_core.kriging.tiles import SINGLE_SIZE, Sources, Tiling
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import SAME_PLACE_KM, White, covariance_at
from cesim_core.model.observations import Observations
from cesim_core.model.problem import Values
from cesim_core.numerics.arrays import Floats

# Up to this norm of the coefficients, in deviations of the field, float32 rounds their sum by 1e-4.
SINGLE_SIZES = 1000


@dataclass(frozen=True)
class CrossCovariance:
    """Cov(observations, Z_c(s)) = maps[c] @ (the covariances of the sources with s)."""

    sources: list[Sources]
    maps: list[sparse.csr_array]

    @classmethod
    def exact(
        cls, grid: Grid, z: Coregionalization, data: Observations, sites: Floats
    ) -> "CrossCovariance":
        sources, blocks = [], []
        for matrix, covariance in z.terms():
            kept = np.arange(len(data.places))
            if isinstance(covariance[0], White):
                kept = kept[_gaps_km(grid, data.places, sites) < 2 * SAME_PLACE_KM]
            sources.append(Sources(covariance, data.places[kept]))
            blocks.append([data.spread(row)[:, kept] for row in matrix])
        return cls(sources, [sparse.hstack(b, format="csr") for b in zip(*blocks, strict=True)])

    @classmethod
    def through_surrogates(cls, field: Unconditional, data: Observations) -> "CrossCovariance":
        """Return the covariance of nearest neighbour Kriging, which goes through the surrogates."""
        sources, blocks = [], []
        for latent in field.latents:
            nodes, weights = regression(field.lattice, latent.at_places)
            positions = (nodes - field.method.padding) / field.method.refine
            sources.append(Sources(latent.covariance, positions))
            through = sparse.csr_array(data.spread(latent.loading) @ weights[field.rank])
            blocks.append([share * through for share in latent.loading])
        return cls(sources, [sparse.hstack(b, format="csr") for b in zip(*blocks, strict=True)])

    def at(self, grid: Grid, component: int, points: Floats) -> Floats:
        """Return the exact covariances with the points, shaped (observations, points)."""
        blocks = [
            covariance_at(s.covariance, grid.pairs(s.positions, points)) for s in self.sources
        ]
        return np.asarray(self.maps[component] @ np.vstack(blocks))


class Predictor:
    def __init__(
        self,
        grid: Grid,
        cross: CrossCovariance,
        kriging: Kriging,
        deviations: Sequence[float],
        sites: Floats,
        threads: int,
        rough: bool,
    ) -> None:
        """Build the tiles. They may be float32 for a `rough` field, whose sums cancel little."""
        self._maps, self._kriging, self._threads = cross.maps, kriging, threads
        # Over the draws, alpha has covariance P. Data that defy the model can make it larger.
        alpha = np.maximum(np.sqrt(np.abs(kriging.diagonal)), np.abs(kriging.alpha))
        sizes = [abs(m).T @ alpha / sd for m, sd in zip(cross.maps, deviations, strict=True)]
        largest = np.max(sizes, axis=0)
        single = rough and bool(np.linalg.norm(largest) < SINGLE_SIZES)
        single = single or kriging.projection.precision == np.float32
        precision = np.float32 if single and largest.max(initial=0) < SINGLE_SIZE else np.float64
        local = isinstance(kriging.projection, Iterative)
        self._tiling = Tiling(
            grid, cross.sources, largest, sites, precision, threads, local_forms=local
        )

    def add(self, alpha: Floats, cells: Floats, sites: Floats) -> None:
        """Add k(s)' alpha, for each column, to `cells` (columns, components, *grid) and `sites`."""
        coefficients = np.stack([(m.T @ alpha).T for m in self._maps], axis=1)
        rows = len(cells) * len(self._maps)
        self._tiling.add_sums(
            coefficients.reshape(rows, coefficients.shape[-1]),
            cells.reshape(rows, *cells.shape[2:]),
            sites.reshape(rows, sites.shape[-1]),
        )

    def sums(self, alpha: Floats, component: int) -> Values:
        """Return k(s)' alpha of one component, with a row for each column of alpha."""
        return Values(*self._tiling.sums((self._maps[component].T @ alpha).T))

    def rounded(self, *, throughout: bool = False) -> "Predictor":
        """Return a float32 copy, which is accurate enough for draws but not for the SE."""
        rounded = copy.copy(self)
        rounded._tiling = self._tiling.rounded(throughout)
        return rounded

    def explained(self, variances: Floats) -> tuple[Values, float]:
        """Return k(s)' P k(s) of each component, and a bound on the resulting error in the SE."""
        maps, projection = self._maps, self._kriging.projection
        if isinstance(projection, Iterative):
            return projection.explained(self._tiling, maps, variances, self._threads)
        values = Values(*self._tiling.empty(len(maps)))
        for k, weights in enumerate(maps):
            values.cells[k], values.sites[k] = self._quadratic(projection, weights)
        return values, 0.0

    def _quadratic(
        self, projection: Dense | Separable, weights: sparse.csr_array
    ) -> tuple[Floats, Floats]:
        form = projection.between(weights, self._threads)

        def times(columns: Floats) -> Floats:
            if projection.has_lost_digits:
                return np.asarray(weights.T @ projection.times(weights @ columns))
            return form @ columns

        return self._tiling.quadratic(form, times)


def _gaps_km(grid: Grid, places: Floats, sites: Floats) -> Floats:
    """Return the distance from each place to the nearest cell centre or site, on a flat grid."""
    step = np.abs(grid.step_km())
    gaps = np.linalg.norm((places - np.rint(places)) * step, axis=1)
    return np.asarray(np.minimum(gaps, KDTree(sites * step).query(places * step)[0]))
