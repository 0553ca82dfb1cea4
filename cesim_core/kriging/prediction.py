"""The mean and the SE of Y on every cell and site: step 1 of the algorithm.

In the symbols of `system.py`, with k the covariances of Z(s) with the data and f its regressors,

    mean = prior + phi k' alpha + f' beta
    SE² = phi² (C(0) - k' P k) - 2 phi f' S F' K^-1 k + f' S f
"""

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
CHECKED_CELLS = 32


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
        with blas_threads(1):  # Waking BLAS's own threads can take longer than these small steps.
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
    error: float  # The largest measured error of the mean or SE, in deviations of the field.

    @classmethod
    def of(cls, system: System, *, rough: bool = False) -> "Prediction":
        predictor, tiling = timed(system.predictor, system.cross, rough=rough)
        (mean, se, error), moments = timed(_moments, system, predictor)
        seconds = {"tiles": tiling, "mean_and_se": moments}
        return cls(mean, se, predictor.rounded(), seconds, error)


def _moments(system: System, predictor: Predictor) -> tuple[Values, Values, float]:
    problem, kriging = system.problem, system.kriging
    cells, sites = problem.targets()
    mean, se = (Values.empty(problem.components, cells, sites) for _ in range(2))
    explained, se_error = predictor.explained(system.z.variances)
    errors = [kriging.residual_error, se_error]
    for c in range(problem.components):
        alphas = np.column_stack([kriging.alpha, kriging.to_beta[system.data.coefficients(c)].T])
        with blas_threads(1):
            kriged = predictor.sums(alphas, c)
            errors.append(_error_of_sums(system, c, kriged.cells[0]))
        mean.cells[c], se.cells[c] = _combined(system, cells, c, kriged.cells, explained.cells[c])
        mean.sites[c], se.sites[c] = _combined(system, sites, c, kriged.sites, explained.sites[c])
    return mean, se, max(errors)


def _error_of_sums(system: System, c: int, sums: Floats) -> float:
    """Return the tiles' largest error in k' alpha on a sample of cells, in deviations."""
    cells = np.random.RandomState(c).randint(sums.shape, size=(CHECKED_CELLS, sums.ndim))
    # The errors are greatest on the edges of the largest boxes, which halve the grid.
    axes = np.arange(CHECKED_CELLS) % sums.ndim
    cells[np.arange(CHECKED_CELLS), axes] = np.take(sums.shape, axes) // 2
    exact = system.kriging.alpha @ system.cross.at(system.problem.grid, c, cells.astype(float))
    return float(np.abs(sums[tuple(cells.T)] - exact).max() / system.z.variances[c] ** 0.5)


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
