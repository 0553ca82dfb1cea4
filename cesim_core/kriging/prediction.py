"""The mean and the SE of Y on every cell and site: step 1 of the algorithm.

In the symbols of `system.py`, with k the covariances of Z(s) with the data and f its regressors,

    mean = prior + phi k' alpha + f' beta
    SE² = phi² (C(0) - k' P k) - 2 phi f' S F' K^-1 k + f' S f

The covariance of two components at one place is the same form, with one of them on each side.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cesim_core.kriging.predictor import CrossCovariance, Predictor
from cesim_core.kriging.system import Kriging
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.observations import Observations
from cesim_core.model.problem import Problem, Target, Values, part_of
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.clock import timed
from cesim_core.numerics.threads import available_threads, blas_threads

# The number of cells plus pairs of stations. With fewer, threads would only wait for the GIL.
THREADED_FROM = 10_000


@dataclass(frozen=True)
class System:
    """A problem with its Kriging system solved. Every step of the algorithm starts from it."""

    problem: Problem
    z: Coregionalization
    data: Observations
    kriging: Kriging
    cross: CrossCovariance
    threads: int

    @classmethod
    def solve(
        cls, problem: Problem, z: Coregionalization, nugget: float = 0.0, threads: int | None = None
    ) -> "System":
        small = problem.grid.size + problem.values.size**2 < THREADED_FROM and not problem.sites
        threads = threads or (1 if small else available_threads())
        data = Observations.of(problem, nugget)
        kriging = Kriging.solve(problem.grid, z, data, threads)
        cross = CrossCovariance.exact(problem.grid, z, data, problem.site_positions)
        return cls(problem, z, data, kriging, cross, threads)

    def predictor(self, cross: CrossCovariance, *, rough: bool = False) -> Predictor:
        problem, deviations = self.problem, np.sqrt(self.z.variances).tolist()
        sites = problem.site_positions
        return Predictor(problem.grid, cross, self.kriging, deviations, sites, self.threads, rough)


@dataclass(frozen=True)
class Prediction:
    mean: Values
    se: Values
    predictor: Predictor  # In float32, as step 4 wants it.
    seconds: dict[str, float]
    covariance: Values | None  # Of the `pair` of components that was asked for, at each place.

    @classmethod
    def of(cls, system: System, pair: Sequence[int] = (), *, rough: bool = False) -> "Prediction":
        predictor, tiling = timed(system.predictor, system.cross, rough=rough)
        (mean, se, covariance), moments = timed(_moments, system, predictor, pair)
        seconds = {"tiles": tiling, "mean_and_se": moments}
        return cls(mean, se, predictor.rounded(), seconds, covariance)


def _moments(
    system: System, predictor: Predictor, pair: Sequence[int]
) -> tuple[Values, Values, Values | None]:
    problem, kriging = system.problem, system.kriging
    cells, sites = problem.targets()
    mean, se = (Values.empty(problem.components, cells, sites) for _ in range(2))
    of_pair = []
    for c in range(problem.components):
        alphas = np.column_stack([kriging.alpha, kriging.to_beta[system.data.coefficients(c)].T])
        with blas_threads(1):
            kriged = predictor.sums(alphas, c)
        explained = predictor.explained(c)
        mean.cells[c], se.cells[c] = _combined(system, cells, c, kriged.cells, explained.cells)
        mean.sites[c], se.sites[c] = _combined(system, sites, c, kriged.sites, explained.sites)
        if c in pair:
            of_pair.append(explained)
    return mean, se, _covariance(system, predictor, pair, of_pair) if pair else None


def _combined(
    system: System, target: Target, c: int, kriged: Floats, explained: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and SE. `kriged` has k' alpha, then S F' K^-1 k. `explained` is k' P k."""
    kriging, own = system.kriging, system.data.coefficients(c)
    beta, covariance = kriging.beta[own], kriging.beta_covariance[own, own]
    mean, se = np.empty((2, *target.shape))
    priors, phis = (
        np.broadcast_to(part_of(term, c), target.shape)
        for term in (target.prior.mean, target.prior.phi)
    )
    for rows, f in system.problem.design(target, c):
        phi = phis[rows]
        mean[rows] = priors[rows] + phi * kriged[0, rows] + np.tensordot(beta, f, 1)
        shared = np.tensordot(covariance, f, 1) - 2 * phi * kriged[1:, rows]
        variance = phi**2 * (system.z.variances[c] - explained[rows])
        variance += np.einsum("k...,k...->...", f, shared)
        se[rows] = np.sqrt(np.maximum(variance, 0))  # On a station, rounding can pass 0.
    return mean, se


def _covariance(
    system: System, predictor: Predictor, pair: Sequence[int], explained: list[Values]
) -> Values:
    problem, kriging, (a, b) = system.problem, system.kriging, pair
    of_a, of_b = system.data.coefficients(a), system.data.coefficients(b)
    at_zero = sum(matrix[a, b] * part.variance for matrix, part in system.z.parts)
    difference = predictor.explained(a, minus=b)
    with blas_threads(1):
        from_a = predictor.sums(kriging.to_beta[of_b].T, a)
        from_b = predictor.sums(kriging.to_beta[of_a].T, b)

    def at(target: Target, where: Callable[[Values], Floats]) -> Floats:
        phi_a, phi_b = (part_of(target.prior.phi, c) * np.ones(target.shape) for c in pair)
        both = (where(explained[0]) + where(explained[1]) - where(difference)) / 2  # k_a' P k_b
        result = phi_a * phi_b * (at_zero - both)
        for (rows, f_a), (_, f_b) in zip(*(problem.design(target, c) for c in pair), strict=True):
            shared = np.tensordot(kriging.beta_covariance[of_a, of_b], f_b, 1)
            shared -= phi_b[rows] * where(from_b)[:, rows]
            result[rows] += np.sum(f_a * shared - phi_a[rows] * f_b * where(from_a)[:, rows], 0)
        return np.asarray(result)

    cells, sites = problem.targets()
    return Values(at(cells, lambda values: values.cells), at(sites, lambda values: values.sites))
