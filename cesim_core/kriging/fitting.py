"""The covariance by maximum likelihood, or restricted maximum likelihood (REML)."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import linalg
from scipy.special import chdtri

from cesim_core.errors import InputError
from cesim_core.model.covariance import Structure
from cesim_core.model.observations import Observations
from cesim_core.model.problem import Problem
from cesim_core.notices import Notices, texts, warning
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.neighbours import earlier_neighbours
from cesim_core.numerics.threads import available_threads, blas_threads, in_parallel

MIN_PLACES = 10  # Beyond the trend's coefficients. Fewer say next to nothing about a range.
EXACT_UP_TO = 1200  # Observations. Beyond it, Vecchia's approximation is the quicker.
VECCHIA_NEIGHBOURS = 30
# As shares of the data's variance. The least nugget keeps smooth models factorable.
VARIANCE_BOUNDS = (1e-4, 1e4)
NUGGET_BOUNDS = (1e-6, 1e2)
LONGEST_RANGE = 10  # Times the network's width, past which the range hardly changes a map.

# (structure of unit variance, variance, diagonal) -> (log determinant, whitened columns)
Whitener = Callable[[Structure, float, Floats], tuple[float, Floats]]


@dataclass(frozen=True)
class Fit:
    covariance: Structure
    nugget: float
    log_likelihood: float
    approximation: str | None
    notices: Notices

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(texts(self.notices))


def maximize_likelihood(
    problem: Problem,
    family: Structure,
    *,
    reml: bool = False,
    white: bool = False,
    threads: int | None = None,
) -> Fit:
    """Return the fitted range, variance and nugget of one component. The rest is from `family`.

    With `white`, the nugget is the field's own microscale part, so phi scales it too.
    """
    data = Observations.of(problem, nugget=0.0 if white else 1.0)
    data = replace(data, error_variance=data.error_variance - (0.0 if white else 1.0))
    data, repeats = _without_repeats(data)
    known, scale = data.error_variance, _variance_left(data)
    points, threads = data.places[data.place], threads or available_threads()
    columns = np.column_stack([data.residual, data.design]) / data.phi[:, None]
    exact = len(points) <= EXACT_UP_TO
    if exact:
        whiten, ranges = _exact(problem, family, points, columns)
    else:
        whiten, ranges = _vecchia(problem, family, points, columns, threads)

    def parameters(x: Floats) -> tuple[Structure, float, float]:
        range_km, variance, nugget = np.exp(x).tolist()
        return replace(family, range_km=range_km, variance=1.0), variance * scale, nugget * scale

    def deviance(x: Floats) -> float:
        structure, variance, nugget = parameters(x)
        diagonal = known / data.phi**2 + (nugget if white else nugget / data.phi**2)
        try:
            log_determinant, whitened = whiten(structure, variance, diagonal)
        except linalg.LinAlgError:
            return 1e12
        return _deviance(data, log_determinant, whitened, reml)

    low, high = float(np.quantile(ranges, 0.001)) / 10, float(ranges.max()) * LONGEST_RANGE
    bounds = np.log([(low, high), VARIANCE_BOUNDS, NUGGET_BOUNDS])
    # The likelihood can have several peaks in the range, so start from the best of a coarse search.
    tried = itertools.product(np.geomspace(low * 10, high / 20, 7), (0.1, 0.6))
    with blas_threads(1):
        start = min((np.log([r, 1 - share, share]) for r, share in tried), key=deviance)
        # Per observation, so that the first step is modest, and from 0, since ftol is relative.
        count, first = len(points), deviance(start)
        best = scipy.optimize.minimize(
            lambda x: (deviance(x) - first) / count,
            start,
            method="L-BFGS-B",
            bounds=bounds,
            options={"eps": 1e-6, "ftol": 1e-5 / count, "gtol": 0.01 / count, "maxfun": 400},
        )
        least = first + best.fun * count
        total = np.log(np.exp(best.x[1:]).sum())
        uncorrelated = deviance(np.array([bounds[0, 0], bounds[1, 0], min(total, 0.0)]))

    structure, variance, nugget = parameters(best.x)
    notices = []
    if repeats:
        text = f"The fit leaves out {repeats:,} exact repeats of a station."
        notices.append(warning("fit_repeats", text))
    if uncorrelated - least < chdtri(2, 0.05):
        text = (
            "The stations show no clear spatial correlation, so the fit cannot tell the field's "
            "variance from the nugget, and the SE may be far off. Give a covariance if you can."
        )
        notices.append(warning("fit_uncorrelated", text))
    elif structure.range_km > high / 2:
        text = (
            "The fitted range is far longer than the network is wide. A linear trend may suit "
            "these data better."
        )
        notices.append(warning("fit_long_range", text))
    approximation = None if exact else f"Vecchia, {VECCHIA_NEIGHBOURS} neighbours"
    fitted = replace(structure, variance=variance)
    return Fit(fitted, nugget, -float(least) / 2, approximation, tuple(notices))


def check_enough(data: Observations) -> None:
    needed = MIN_PLACES + int(np.sum(np.diag(data.precision) == 0))
    if len(data.places) < needed:
        raise InputError(
            f"Fitting a covariance takes stations at {needed} places or more, and these are at "
            f"{len(data.places)}. Send more, or give one, such as "
            '"covariance": {"model": "exponential", "range_km": 15, "variance": 1, "nugget": 0.1}.',
            "covariance",
        )


def _without_repeats(data: Observations) -> tuple[Observations, int]:
    """Return the data without exact repeats, which would imply a nugget of 0, and their count."""
    rows = np.column_stack([data.place, data.residual, data.error_variance])
    kept = np.ones(len(rows), bool)
    kept[1:] = np.any(np.diff(rows, axis=0) != 0, axis=1) | (data.error_variance[1:] > 0)
    return data.subset(np.flatnonzero(kept)), int(np.sum(~kept))


def _variance_left(data: Observations) -> float:
    check_enough(data)
    left = data.residual - data.design @ np.linalg.lstsq(data.design, data.residual)[0]
    if np.std(left) <= 1e-10 * np.abs(data.residual).max():
        raise InputError(
            "The values do not vary about their trend, so no covariance can be fitted. Give one.",
            "covariance",
        )
    # Stations with a large error of their own say little about the field's variance.
    return float(
        np.mean((left / data.phi)[data.error_variance <= np.median(data.error_variance)] ** 2)
    )


def _deviance(data: Observations, log_determinant: float, whitened: Floats, reml: bool) -> float:
    """Return -2 ln likelihood. H is integrated out, and beta is too (REML) or is maximized (ML)."""
    residual, design = whitened[:, 0], whitened[:, 1:]
    information = design.T @ design + data.precision
    beta = np.linalg.solve(information, design.T @ residual)
    squares = np.sum((residual - design @ beta) ** 2) + beta @ data.precision @ beta
    flat = np.diag(data.precision) == 0
    integrated = ~flat | reml
    log_determinant += np.linalg.slogdet(information[np.ix_(integrated, integrated)])[1]
    count = len(residual) - (flat.sum() if reml else 0)
    return float(
        squares + log_determinant + 2 * np.log(data.phi).sum() + count * math.log(math.tau)
    )


def _exact(
    problem: Problem, family: Structure, points: Floats, columns: Floats
) -> tuple[Whitener, Floats]:
    """Return the exact whitener, and the distances between the stations."""
    below = np.tri(len(points), dtype=bool)
    distances = replace(family, range_km=1.0).ranges(problem.grid.pairs(points, points))[below]

    def whiten(structure: Structure, variance: float, diagonal: Floats) -> tuple[float, Floats]:
        matrix = np.zeros(below.shape)
        matrix[below] = variance * structure.correlation(distances / structure.range_km)
        matrix[np.diag_indices_from(matrix)] += diagonal
        factor, _ = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        whitened = linalg.solve_triangular(factor, columns, trans="T", check_finite=False)
        return 2 * float(np.log(np.diag(factor)).sum()), whitened

    return whiten, distances[distances > 0]


def _vecchia(
    problem: Problem, family: Structure, points: Floats, columns: Floats, threads: int
) -> tuple[Whitener, Floats]:
    """Return the same as `_exact`, given each observation's nearest predecessors (Vecchia 1988)."""
    size = VECCHIA_NEIGHBOURS + 1
    before = earlier_neighbours(points * np.abs(problem.grid.step_km()), size - 1)
    groups = np.column_stack([before, np.arange(len(points))])
    parts = np.array_split(groups, len(groups) // 128)
    unit = replace(family, range_km=1.0)
    # A missing neighbour is put out of reach, where it tells nothing.
    distances = [
        np.where(
            ((part[:, :, None] < 0) | (part[:, None] < 0)) & ~np.eye(size, dtype=bool),
            1e12,
            unit.ranges(problem.grid.pairs(points[part], points[part])),
        )
        for part in parts
    ]

    def whiten(structure: Structure, variance: float, diagonal: Floats) -> tuple[float, Floats]:
        def rows(k: int) -> Floats:
            matrix = variance * structure.correlation(distances[k] / structure.range_km)
            matrix[:, range(size), range(size)] += diagonal[parts[k]]
            # The last row of the inverse, over the root of its last entry, is the regression.
            last = np.linalg.solve(matrix, np.eye(size)[-1])
            if np.any(last[:, -1] <= 0):
                raise linalg.LinAlgError
            whitened = (last[:, None] @ columns[parts[k]])[:, 0] / np.sqrt(last[:, -1:])
            return np.column_stack([-np.log(last[:, -1]), whitened])

        result = np.vstack(in_parallel(rows, range(len(parts)), threads))
        return float(result[:, 0].sum()), result[:, 1:]

    apart = np.concatenate([block[:, -1].ravel() for block in distances])
    return whiten, apart[(apart > 0) & (apart < 1e12)]
