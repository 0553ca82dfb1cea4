"""The likelihood of a covariance: exact, or by Vecchia's approximation for many stations."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg

from cesim_core.geometry.grid import Grid
from cesim_core.model.covariance import Anisotropy, Exponential, Structure
from cesim_core.model.observations import Observations
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.neighbours import earlier_neighbours
from cesim_core.numerics.threads import in_parallel

VECCHIA_NEIGHBOURS = 30
# More observations than this hardly move a fit, and so only this many have their terms summed.
MAX_SCORED = 20_000
OUT_OF_REACH_KM = 1e12


class Likelihood(ABC):
    """The deviance of some observations, as a function of their covariance."""

    approximation: str | None = None

    def __init__(self, grid: Grid, data: Observations, scored: Ints) -> None:
        self._grid, self._data, self._scored = grid, data, scored
        self._points = data.places[data.place]
        self._columns = np.column_stack([data.residual, data.design]) / data.phi[:, None]
        self._measured: dict[Anisotropy | None, Floats] = {}

    @property
    def count(self) -> int:
        """The number of observations whose terms are summed."""
        return len(self._scored)

    def distances_km(self, anisotropy: Anisotropy | None) -> Floats:
        """Return the distances of the pairs that count, which are kept for one anisotropy."""
        if anisotropy not in self._measured:
            self._measured = {anisotropy: self._distances(Exponential(1.0, anisotropy=anisotropy))}
        return self._measured[anisotropy]

    def spacings_km(self, anisotropy: Anisotropy | None) -> Floats:
        """Return distances between stations, from which to tell what ranges they can show."""
        distances = self.distances_km(anisotropy)
        own = distances if distances.ndim == 1 else distances[:, -1]
        return own[(own > 0) & (own < OUT_OF_REACH_KM)]

    def deviance(self, structure: Structure, diagonal: Floats, reml: bool) -> float:
        """Return -2 ln likelihood. H is integrated out. So is beta under REML; ML maximizes it."""
        data, (log_determinant, whitened) = self._data, self._whiten(structure, diagonal)
        residual, design = whitened[:, 0], whitened[:, 1:]
        information = design.T @ design + data.precision
        beta = np.linalg.solve(information, design.T @ residual)
        squares = np.sum((residual - design @ beta) ** 2) + beta @ data.precision @ beta
        flat = np.diag(data.precision) == 0
        integrated = ~flat | reml
        log_determinant += np.linalg.slogdet(information[np.ix_(integrated, integrated)])[1]
        log_determinant += 2 * np.log(data.phi[self._scored]).sum()
        count = len(residual) - (flat.sum() if reml else 0)
        return float(squares + log_determinant + count * math.log(math.tau))

    @abstractmethod
    def _distances(self, unit: Structure) -> Floats:
        """Return the pairs' distances, as a structure with a range of 1 km measures them."""

    @abstractmethod
    def _whiten(self, structure: Structure, diagonal: Floats) -> tuple[float, Floats]:
        """Return the covariance's log determinant, and the whitened residual and design."""


class ExactLikelihood(Likelihood):
    def __init__(self, grid: Grid, data: Observations) -> None:
        super().__init__(grid, data, np.arange(len(data.residual)))
        self._below = np.tri(self.count, dtype=bool)

    def _distances(self, unit: Structure) -> Floats:
        return np.asarray(unit.ranges(self._grid.pairs(self._points, self._points))[self._below])

    def _whiten(self, structure: Structure, diagonal: Floats) -> tuple[float, Floats]:
        ranges = self.distances_km(structure.anisotropy) / structure.range_km
        matrix = np.zeros(self._below.shape)
        matrix[self._below] = structure.variance * structure.correlation(ranges)
        matrix[np.diag_indices_from(matrix)] += diagonal
        factor, _ = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        whitened = linalg.solve_triangular(factor, self._columns, trans="T", check_finite=False)
        return 2 * float(np.log(np.diag(factor)).sum()), whitened


class VecchiaLikelihood(Likelihood):
    """Each observation given its nearest predecessors (Vecchia 1988).

    They come in random order, so the first speak for long distances and the last for short ones.
    """

    def __init__(self, grid: Grid, data: Observations, threads: int) -> None:
        total, half = len(data.residual), MAX_SCORED // 2
        first, last = min(total, half), max(min(total, half), total - half)
        super().__init__(grid, data, np.r_[:first, last:total])
        km = self._points * np.abs(grid.step_km())
        before = [
            earlier_neighbours(km[:first], VECCHIA_NEIGHBOURS),
            earlier_neighbours(km, VECCHIA_NEIGHBOURS, first=last),
        ]
        self._groups, self._threads = np.column_stack([np.vstack(before), self._scored]), threads
        self._blocks = [slice(start, start + 128) for start in range(0, self.count, 128)]
        self.approximation = f"Vecchia, {VECCHIA_NEIGHBOURS} neighbours"
        if self.count < total:
            self.approximation += f", of {self.count:,} of the observations"

    def _distances(self, unit: Structure) -> Floats:
        size = VECCHIA_NEIGHBOURS + 1
        result = np.empty((self.count, size, size))
        for block in self._blocks:
            # A missing neighbour is put out of reach, where it tells nothing.
            points, missing = self._points[self._groups[block]], self._groups[block] < 0
            apart = (missing[:, :, None] | missing[:, None]) & ~np.eye(size, dtype=bool)
            km = unit.ranges(self._grid.pairs(points, points))
            result[block] = np.where(apart, OUT_OF_REACH_KM, km)
        return result

    def _whiten(self, structure: Structure, diagonal: Floats) -> tuple[float, Floats]:
        distances, size = self.distances_km(structure.anisotropy), VECCHIA_NEIGHBOURS + 1

        def rows(block: slice) -> Floats:
            group = self._groups[block]
            matrix = structure.variance * structure.correlation(
                distances[block] / structure.range_km
            )
            matrix[:, range(size), range(size)] += diagonal[group]
            # The last row of the inverse, over the root of its last entry, is the regression.
            last = np.linalg.solve(matrix, np.eye(size)[-1])
            if np.any(last[:, -1] <= 0):
                raise linalg.LinAlgError
            whitened = (last[:, None] @ self._columns[group])[:, 0] / np.sqrt(last[:, -1:])
            return np.column_stack([-np.log(last[:, -1]), whitened])

        result = np.vstack(in_parallel(rows, self._blocks, self._threads))
        return float(result[:, 0].sum()), result[:, 1:]
