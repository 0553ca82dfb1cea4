"""The variances that need K^-1, without it: the SE, and those of leaving one out.

A neighbourhood N gives most of each, and what the other observations add is itself a variance. For
data z of covariance K,

    k' K^-1 k = k_N' K_NN^-1 k_N + Var(k' K^-1 z - k_N' K_NN^-1 z_N).

Random data sets z, the probes, estimate the last term at every place. It is added, and where it is
large a wider neighbourhood is taken, so screening is never assumed. `system.py` has the symbols.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cesim_core.kriging.blocks import neighbour_blocks
from cesim_core.kriging.boxes import Box
from cesim_core.kriging.neighbourhoods import Neighbourhood, Neighbourhoods, Region
from cesim_core.kriging.station_covariance import StationCovariance
from cesim_core.kriging.tiles import Tiling
from cesim_core.model.problem import Values
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.cholesky import whiten
from cesim_core.numerics.threads import in_any_order, in_parallel

# Probes for each component, and the most in all. With m of them, the remainder has a relative
# standard error of sqrt(2 / m). An error is taken to be at most so many of those.
PROBES, MOST_PROBES, STANDARD_ERRORS = 32, 96, 4
# Bounds on the error: of the SE, in deviations, and of P's diagonal, as a share.
SE_ERROR, DIAGONAL_ERROR = 1.4e-3, 0.015
SE_LAYERS, DIAGONAL_LAYERS = 3.0, 2.0  # Of stations, around a region's first neighbourhood.
AROUND_MISSING = 4  # Places, with the one that lacks a component.
OWN_CHOICES = 2  # A component tries so many neighbourhoods of its own before those of all.
REGION_STATIONS = 256  # The most in a region that is not a box of the tiles.


@dataclass(frozen=True)
class _Local:
    """One neighbourhood, with L^-1 of its averages' covariance, and the probes whitened by that."""

    averaging: sparse.csr_array
    whitening: Floats
    probes: Floats


@dataclass(frozen=True)
class ProbedVariances:
    covariance: StationCovariance
    neighbourhoods: Neighbourhoods
    probes: Floats  # z over the root of their number, shaped (observations, probes)
    solved: Floats  # K^-1 times those.

    @property
    def uncertainty(self) -> float:
        """The bound on the error of a remainder, as a share of it."""
        return float(STANDARD_ERRORS * np.sqrt(2 / self.probes.shape[1]))

    def within_groups(self, groups: Ints, threads: int) -> sparse.csr_array:
        """Return K^-1 between the observations of each group, which lie at one place."""
        data, each = self.covariance.data, np.arange(len(groups))
        _, first, group = np.unique(groups, return_index=True, return_inverse=True)
        members = sparse.csr_array((each, (group, each)))

        # The shares of a group's components add up.
        bound = DIAGONAL_ERROR * len(np.unique(data.component)) / self.uncertainty

        def entries(block: Ints) -> tuple[Floats, Ints, Ints]:
            core = members[block].indices
            together = np.equal.outer(group[core], group[core])
            region = Region.around(data.places[data.place[core]])
            for local in map(
                self.local, self.neighbourhoods.choices(region, core, DIAGONAL_LAYERS)
            ):
                root = local.whitening[-len(core) :, -len(core) :]
                rest = self.solved[core] - root.T @ local.probes[-len(core) :]
                near, more = root.T @ root, rest @ rest.T
                if _largest_share(near, rest, group[core]) < bound:
                    break
            rows, columns = np.nonzero(together)
            return (near + more)[rows, columns].astype(float), core[rows], core[columns]

        size = max(1, REGION_STATIONS * len(first) // len(groups))
        blocks = neighbour_blocks(self.covariance.isotropic_points[first], size)
        values, *index = map(
            np.concatenate, zip(*in_parallel(entries, blocks, threads), strict=True)
        )
        return sparse.csr_array((values, index), shape=(len(groups),) * 2)

    def explained(
        self,
        tiling: Tiling,
        maps: Sequence[sparse.csr_array],
        variances: Floats,
        low_rank: Floats,
        threads: int,
    ) -> tuple[Values, float]:
        """Return k' (K^-1 - low_rank low_rank') k for each map, and a bound on the SE's error.

        A map takes the sources' covariances to k, for a quantity that has one of the `variances`.
        """
        columns, values = np.hstack([self.solved, low_rank]), Values(*tiling.empty(len(maps)))
        coefficients = np.vstack([(own.T @ columns).T for own in maps])
        rounded = [own.astype(self.covariance.precision) for own in maps]
        task = _Explaining(self, tiling, rounded, variances, self._own_neighbourhoods(), values)
        errors = in_any_order(task.fill, tiling.boxes(coefficients), threads)
        return values, max(errors)

    def local(self, choice: Neighbourhood) -> _Local:
        averaging = choice.averaging(len(self.probes)).astype(self.covariance.precision)
        whitening = whiten(self.covariance.of_averages(averaging))
        return _Local(averaging, whitening, whitening @ (averaging @ self.probes))

    def _own_neighbourhoods(self) -> dict[int, Neighbourhoods]:
        """Return the choices of each component that needs under half of the observations.

        Where a component was read, the others mostly add little. So its choices have only its own
        readings, and all readings at and around the places that lack it.
        """
        data, found = self.covariance.data, {}
        if len(self.covariance.z.variances) == 1:
            return {}
        points = data.places @ self.covariance.metric.T
        tree, count = KDTree(points), min(AROUND_MISSING, len(points))
        for c in range(len(self.covariance.z.variances)):
            is_own = data.component == c
            around = tree.query(np.delete(points, data.place[is_own], axis=0), count)[1]
            subset = np.flatnonzero(is_own | np.isin(data.place, around))
            if len(subset) <= len(is_own) / 2:
                found[c] = Neighbourhoods(self.covariance, subset)
        return found


@dataclass(frozen=True)
class _Fit:
    """One component's prediction at some points from a neighbourhood."""

    local: _Local
    weights: sparse.csr_array  # From the sources' covariances to those of the averages, k.
    root: Floats  # L^-1 k, shaped (averages, points)
    error: float  # The bound on that of the SE.


@dataclass(frozen=True)
class _Explaining:
    """The work of `ProbedVariances.explained`, which writes into `values` a box at a time."""

    probed: ProbedVariances
    tiling: Tiling
    maps: list[sparse.csr_array]
    variances: Floats
    own_neighbourhoods: dict[int, Neighbourhoods]
    values: Values

    def fill(self, task: tuple[Box, Floats]) -> float:
        """Fill in a box, given its coefficients of the probes and low rank. Return the error."""
        box, coefficients = task
        if len(box.near) > self.tiling.most_near:
            return self._fill_crowded(box, coefficients)
        by_map = np.split(coefficients, len(self.maps))
        nodes, count = coefficients.shape[1] - len(box.near), self.probed.probes.shape[1]
        region = Region(*(np.array([(s.start, s.stop) for s in box.cells]).T - 0.5))
        at_nodes = np.array([own[:count, :nodes] for own in by_map])
        fits = self._fits(region, self.tiling.nodes(box.cells), at_nodes)
        for k, (own, fit) in enumerate(zip(by_map, fits, strict=True)):
            near = fit.weights[:, box.near].T @ fit.local.whitening.T
            root = np.hstack([fit.root, near.T])
            rest, low_rank = own[:count] - fit.local.probes.T @ root, own[count:]
            root = np.vstack([root, rest])
            form = root.T @ root
            form -= low_rank.T @ low_rank
            box.fill_quadratic(form, self.values.cells[k], self.values.sites[k])
        return max(fit.error for fit in fits)

    def _fill_crowded(self, tile: Box, coefficients: Floats) -> float:
        """Fill in a tile that has too many stations for one neighbourhood, a part at a time."""
        assert tile.on_cells
        patches = [tile.on_cells, *(patch for _, patch in tile.on_sites)]
        sums = np.hstack([patch.values(coefficients) for patch in patches])
        sums = sums.reshape(len(self.maps), -1, sums.shape[1])
        sites = np.concatenate([np.empty(0, int), *(index for index, _ in tile.on_sites)])
        points = self.tiling.positions(tile.cells, sites)
        count = self.probed.probes.shape[1]
        found, errors = -np.square(sums[:, count:]).sum(axis=1), []
        for part in self._parts(points, np.arange(len(points))):
            whole, own = sums[:, :count, part], points[part]
            for k, fit in enumerate(self._fits(Region.around(own), list(own.T), whole)):
                rest = whole[k] - fit.local.probes.T @ fit.root
                found[k, part] += _squares(fit.root) + _squares(rest)
                errors.append(fit.error)
        cells = self.values.cells[:, *tile.cells]
        on_cells, self.values.sites[:, sites] = np.split(found, [cells[0].size], axis=1)
        cells[:] = on_cells.reshape(cells.shape)
        return max(errors)

    def _parts(self, points: Floats, index: Ints) -> Iterator[Ints]:
        region = Region.around(points[index])
        is_small = len(index) <= 8 * REGION_STATIONS
        if len(index) == 1 or (
            is_small and self.probed.neighbourhoods.stations_in(region) <= REGION_STATIONS
        ):
            yield index
            return
        for half in neighbour_blocks(points[index], (len(index) + 1) // 2):
            yield from self._parts(points, index[half])

    def _fits(self, region: Region, points: Sequence[Floats], whole: Floats) -> list[_Fit]:
        """Return each component's first fit with a small error at the points, or else its widest.

        `whole` has the probes' predictions from all observations, (components, probes, points).
        """
        fits: dict[int, _Fit] = {}

        def widen(components: Sequence[int], among: Neighbourhoods, most: int | None) -> None:
            choices = itertools.islice(among.choices(region, np.empty(0, int), SE_LAYERS), most)
            while lacking := [c for c in components if c not in fits or fits[c].error > SE_ERROR]:
                if (choice := next(choices, None)) is None:
                    return
                local = self.probed.local(choice)
                fits.update({c: self._fit(c, local, points, whole[c]) for c in lacking})

        for c, own in self.own_neighbourhoods.items():
            widen([c], own, OWN_CHOICES)
        widen(range(len(whole)), self.probed.neighbourhoods, None)
        return [fits[c] for c in range(len(whole))]

    def _fit(self, c: int, local: _Local, points: Sequence[Floats], whole: Floats) -> _Fit:
        weights = local.averaging @ self.maps[c]
        sources = np.unique(weights.indices)
        root = local.whitening @ (weights[:, sources] @ self.tiling.covariances(sources, points))
        left = np.maximum(1 - _squares(root) / self.variances[c], 0)
        more = _squares(whole - local.probes.T @ root) / self.variances[c]
        effect = float(np.max(np.sqrt(left + more) - np.sqrt(left)))
        return _Fit(local, weights, root, effect * self.probed.uncertainty)


def _squares(columns: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", columns, columns))


def _largest_share(near: Floats, rest: Floats, groups: Ints) -> float:
    """Return the most that `rest` adds to `near` as a share, in any sum within one group."""
    _, starts, counts = np.unique(groups, return_index=True, return_counts=True)
    shares = []
    for count in np.unique(counts):
        rows = starts[counts == count, None] + np.arange(count)
        solved = np.linalg.solve(near[rows[:, :, None], rows[:, None]], rest[rows])
        shares.append(np.sum(solved * rest[rows], axis=(1, 2)).max())
    return float(max(shares))
