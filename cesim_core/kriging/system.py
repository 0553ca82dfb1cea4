"""The algebra among the stations: universal Kriging, mostly in float64.

With K the covariance of the observations, F the design and L the prior precision of its
coefficients, a prediction from data z is k' alpha + f' beta, where

    beta = S F' K^-1 z,   S = (F' K^-1 F + L)^-1,   alpha = P z,   P = K^-1 - K^-1 F S F' K^-1.

The paper's W2 is the case without F. K holds the error variance alone: gamma belongs to the
synthetic data, not to the predictor.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve, get_lapack_funcs

from cesim_core.errors import InputError
from cesim_core.geometry.grid import Grid
from cesim_core.kriging.dense import Dense
from cesim_core.kriging.local_variance import LocalVarianceSolver
from cesim_core.kriging.separable import Separable
from cesim_core.kriging.station_covariance import covariance_of, precision_of
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.observations import Observations
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.threads import factoring

# Shares of the variance to add to the diagonal, tried in turn. A smooth field without a nugget
# needs one when some observations all but determine another.
JITTERS = (0.0, 1e-8, 1e-6, 1e-4)
# Beyond this ratio of an observation's variance to its variance given the others, rounding errors
# reach the fourth digit of the SE.
MAX_REDUNDANCY = 2e8
SMALL_PIVOT = 1e-3  # As a share of the variance.


@dataclass(frozen=True)
class Kriging:
    projection: Dense | LocalVarianceSolver | Separable  # P
    to_beta: Floats  # S F' K^-1
    beta_covariance: Floats  # S
    alpha: Floats
    beta: Floats
    error_variance: Floats  # With the jitter.
    diagonal: Floats  # Of P.
    jitter: float

    @classmethod
    def solve(cls, grid: Grid, z: Coregionalization, data: Observations, threads: int) -> "Kriging":
        # Solving for what a rough trend leaves keeps the digits of values with a large offset.
        rough = np.linalg.lstsq(data.design, data.residual)[0]
        right = np.column_stack([data.residual - data.design @ rough, data.design])
        given = grid, z, data, right, threads
        separable = Separable.solve(*given)
        inverse, solved, jitter = (*separable, 0.0) if separable else _invert(*given)
        beta_covariance = np.linalg.inv(data.design.T @ solved[:, 1:] + data.precision)
        to_beta = beta_covariance @ solved[:, 1:].T
        beta = to_beta @ data.residual
        alpha = solved[:, 0] - solved[:, 1:] @ (beta - rough)
        error = data.error_variance + jitter * data.phi**2 * z.variances[data.component]
        projection, each = inverse.minus(solved[:, 1:], to_beta, threads), np.arange(len(alpha))
        diagonal = projection.entries(each, each)
        return cls(projection, to_beta, beta_covariance, alpha, beta, error, diagonal, jitter)


def _invert(
    grid: Grid, z: Coregionalization, data: Observations, columns: Floats, threads: int
) -> tuple[Dense | LocalVarianceSolver, Floats, float]:
    """Return K^-1, its product with the columns, and the jitter that it took."""
    variance, each = data.phi**2 * z.variances[data.component], np.arange(len(columns))
    precision, needs_factor = precision_of(grid, z, data)
    for jitter in JITTERS:
        jittered = replace(data, error_variance=data.error_variance + jitter * variance)
        lower, solved = covariance_of(grid, z, jittered, threads, precision), columns
        if len(lower):
            with factoring(len(lower), threads):
                potrf = get_lapack_funcs("potrf", (lower,))
                if potrf(lower.T, overwrite_a=True, clean=False)[1]:
                    continue
                solved = cho_solve((lower.T, False), columns.astype(precision), check_finite=False)
        small = needs_factor or bool(np.any(np.diag(lower) ** 2 < SMALL_PIVOT * variance))
        local = LocalVarianceSolver.of(grid, z, jittered, lower, threads)
        inverse = local or Dense.of(lower, threads, loses_digits=small)
        if np.all(inverse.entries(each, each) * variance <= MAX_REDUNDANCY):
            return inverse, solved.astype(float), jitter
    raise InputError(
        "The covariance is not positive definite at these stations. Over such distances "
        "on a sphere, use the exponential model or a shorter range, or add a nugget.",
        "covariance",
    )
