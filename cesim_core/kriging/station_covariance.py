"""K, the covariance among the observations, and the precision that it needs."""

import numpy as np
from numpy.typing import DTypeLike

from cesim_core.geometry.grid import Grid
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import covariance_at
from cesim_core.model.observations import Observations
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.threads import in_parallel

# float32 halves the time and memory of many stations. The mean's rounding error grows with K's
# condition number, and the SE's with that times the number of stations within a range. Up to these
# bounds both stay within the tiles' error, 3e-4 of the field's deviation.
SINGLE_FROM = 300
SINGLE_CONDITION, SINGLE_SE_CONDITION, SINGLE_DESIGN_CONDITION = 2500, 1e5, 10
# Solving with the factor loses far fewer digits than multiplying by the inverse does.
SINGLE_FACTOR_FROM, SINGLE_FACTOR_CONDITION = 2000, 20_000
SINGLE_SCALE = 1e12  # Of the variance: products of K and P then stay within float32's exponents.
BLOCK_VALUES = 2**16  # The work arrays stay in the processor's cache.


def precision_of(grid: Grid, z: Coregionalization, data: Observations) -> tuple[type, bool]:
    """Return the float type for K, and whether only solving with its factor is accurate enough.

    A large K is float32 if its condition number allows. That number is at most the greatest row
    sum, which is estimated from a sample of rows, over the least error variance.
    """
    count, variance, error = len(data.place), z.variances[0], data.error_variance
    if count < SINGLE_FROM or len(z.variances) > 1 or not error.all():
        return np.float64, False
    design = data.design / np.maximum(np.linalg.norm(data.design, axis=0), np.finfo(float).tiny)
    if not 1 / SINGLE_SCALE < variance < SINGLE_SCALE or (
        design.size and np.linalg.cond(design) >= SINGLE_DESIGN_CONDITION
    ):
        return np.float64, False
    places = data.places[data.place]
    separation = grid.pairs(places[:: count // 64], places)
    row_sum = np.max(sum(covariance_at(term, separation).sum(axis=1) for _, term in z.terms()))
    repeats = np.bincount(data.place).max()
    row_sum += variance * (repeats**1.5 - repeats)  # Equal rows round alike: their errors add up.
    condition = row_sum * np.max(data.phi) ** 2 / error.min()
    if condition < min(SINGLE_CONDITION, SINGLE_SE_CONDITION * variance / row_sum):
        return np.float32, False
    if count >= SINGLE_FACTOR_FROM and condition < SINGLE_FACTOR_CONDITION:
        return np.float32, True
    return np.float64, False


def covariance_of(
    grid: Grid, z: Coregionalization, data: Observations, threads: int, precision: DTypeLike
) -> Floats:
    """Return K, of which only the lower triangle is valid."""
    matrix: Floats = np.zeros((len(data.place),) * 2, precision)
    terms, phi = z.terms(), data.phi.astype(matrix.dtype)
    # Far below float32's rounding, yet it keeps the factors' entries from turning subnormal.
    floor = 1e-9 * z.variances[0] if matrix.dtype == np.float32 else 0.0
    height = max(16, BLOCK_VALUES // max(len(matrix), 1))

    def fill(top: int) -> None:
        rows, columns = slice(top, top + height), slice(top + height)
        # Observations are sorted by place, and the components at one place share its distances.
        low, high = data.place[rows][[0, -1]]
        separation = grid.pairs(data.places[low : high + 1], data.places[: high + 1])
        separation = separation.rounded(precision)
        total: Floats | float = floor
        for between, covariance in terms:
            block = covariance_at(covariance, separation)
            if len(data.place) > len(data.places) or len(between) > 1:
                block = block[data.place[rows] - low].take(data.place[columns], axis=1)
                block *= between[data.component[rows]].take(data.component[columns], axis=1)
            total = np.add(block, total, out=block)
        total *= phi[rows, None]
        np.multiply(total, phi[columns], out=matrix[rows, columns])

    in_parallel(fill, range(0, len(matrix), height), threads)
    matrix[np.diag_indices_from(matrix)] += data.error_variance
    return matrix
