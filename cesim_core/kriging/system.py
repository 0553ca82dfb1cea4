"""The algebra among the stations: universal Kriging, mostly in float64.

With K the covariance of the observations, F the design and L the prior precision of its
coefficients, a prediction from data z is k' alpha + f' beta, where

    beta = S F' K^-1 z,   S = (F' K^-1 F + L)^-1,   alpha = P z,   P = K^-1 - K^-1 F S F' K^-1.

The paper's W2 is the case without F. K holds the error variance alone: gamma belongs to the
synthetic data, not to the predictor.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, get_lapack_funcs

from cesim_core.errors import InputError
from cesim_core.geometry.grid import Grid
from cesim_core.kriging.dense import Dense
from cesim_core.kriging.iterative import Iterative
from cesim_core.kriging.separable import Separable
from cesim_core.kriging.station_covariance import MAX_REDUNDANCY, StationCovariance
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import is_rough_and_isotropic
from cesim_core.model.observations import Observations
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.threads import factoring

# Shares of the variance to add to the diagonal, tried in turn. A smooth field without a nugget
# needs one when some observations all but determine another.
JITTERS = (0.0, 1e-8, 1e-6, 1e-4)
# Up to these sizes a dense inverse is quicker than conjugate gradients. A smooth, compact or
# anisotropic covariance needs far wider neighbourhoods for its SE than an exponential does.
MOST_DENSE_OBSERVATIONS, MOST_DENSE_UNSCREENED, MOST_SEPARABLE_PLACES = 2500, 8000, 2500
SMALL_PIVOT = 1e-3  # As a share of the variance.


@dataclass(frozen=True)
class Kriging:
    projection: Dense | Iterative | Separable  # P
    to_beta: Floats  # S F' K^-1
    beta_covariance: Floats  # S
    alpha: Floats
    beta: Floats
    error_variance: Floats  # With the jitter.
    diagonal: Floats  # Of P.
    jitter: float
    residual_error: float  # Of conjugate gradients, in deviations. It is 0 for a dense inverse.

    @classmethod
    def solve(cls, grid: Grid, z: Coregionalization, data: Observations, threads: int) -> "Kriging":
        # Solving for what a rough trend leaves keeps the digits of values with a large offset.
        rough = np.linalg.lstsq(data.design, data.residual)[0]
        right = np.column_stack([data.residual - data.design @ rough, data.design])
        given = grid, z, data, right, threads
        separable = Separable.solve(*given) if len(data.places) <= MOST_SEPARABLE_PLACES else None
        inverse, solved, jitter = (*separable, 0.0) if separable else _invert(*given)
        information = data.design.T @ solved[:, 1:]
        beta_covariance = np.linalg.inv((information + information.T) / 2 + data.precision)
        to_beta = beta_covariance @ solved[:, 1:].T
        beta = to_beta @ data.residual
        alpha = solved[:, 0] - solved[:, 1:] @ (beta - rough)
        error = data.error_variance + jitter * data.phi**2 * z.variances[data.component]
        projection = inverse.minus(solved[:, 1:], beta_covariance, threads)
        diagonal, missed = projection.entries(*[np.arange(len(alpha))] * 2), 0.0
        if isinstance(projection, Iterative):
            missed = projection.residual_error(alpha, data.residual - data.design @ beta)
        return cls(
            projection, to_beta, beta_covariance, alpha, beta, error, diagonal, jitter, missed
        )


def _invert(
    grid: Grid, z: Coregionalization, data: Observations, columns: Floats, threads: int
) -> tuple[Dense | Iterative, Floats, float]:
    """Return K^-1, its product with the columns, and the jitter that it took."""
    exact = StationCovariance(grid, z, data)
    screens = is_rough_and_isotropic(structure for _, structure in z.parts)
    is_small = len(columns) <= (MOST_DENSE_OBSERVATIONS if screens else MOST_DENSE_UNSCREENED)
    precision = exact.precision_for(inverting=is_small)
    for jitter in JITTERS:
        error = data.error_variance + jitter * exact.field_variances
        covariance = StationCovariance(grid, z, replace(data, error_variance=error), precision)
        with suppress(LinAlgError):
            if is_small:
                return *_solve_densely(covariance, columns, threads), jitter
            return *Iterative.solve(covariance, columns, threads), jitter
    raise InputError(
        "The covariance is not positive definite at these stations. Over such distances "
        "on a sphere, use the exponential model or a shorter range, or add a nugget.",
        "covariance",
    )


def _solve_densely(
    covariance: StationCovariance, columns: Floats, threads: int
) -> tuple[Dense, Floats]:
    """Return K^-1 and K^-1 @ columns. Raise LinAlgError if K is too nearly singular."""
    variance, each = covariance.field_variances, np.arange(len(columns))
    lower, solved = covariance.among(each, threads), columns
    if len(lower):
        with factoring(len(lower), threads):
            if get_lapack_funcs("potrf", (lower,))(lower.T, overwrite_a=True, clean=False)[1]:
                raise LinAlgError("The covariance is not positive definite.")
            solved = cho_solve((lower.T, False), columns.astype(lower.dtype), check_finite=False)
    has_small_pivot = bool(np.any(np.diag(lower) ** 2 < SMALL_PIVOT * variance))
    inverse = Dense.of(lower, threads, loses_digits=has_small_pivot)
    if np.any(inverse.entries(each, each) * variance > MAX_REDUNDANCY):
        raise LinAlgError("Some observations all but determine another.")
    return inverse, solved.astype(float)
