"""The covariance by maximum likelihood, or restricted maximum likelihood (REML)."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import linalg
from scipy.special import chdtri

from cesim_core.errors import InputError
from cesim_core.kriging.likelihood import ExactLikelihood, Likelihood, VecchiaLikelihood
from cesim_core.model.covariance import Anisotropy, Matern, Spherical, Structure
from cesim_core.model.observations import Observations
from cesim_core.model.problem import Problem
from cesim_core.notices import Notice, Notices, info, texts, warning
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.threads import available_threads, blas_threads

MIN_PLACES = 10  # Beyond the trend's coefficients. Fewer say next to nothing about a range.
EXACT_UP_TO = 1200  # Observations. Beyond it, Vecchia's approximation is the quicker.
# As shares of the data's variance. The least nugget keeps smooth models factorable.
VARIANCE_BOUNDS = (1e-4, 1e4)
NUGGET_BOUNDS = (1e-6, 1e2)
LONGEST_RANGE = 10  # Times the network's width, past which the range hardly changes a map.
SMOOTHNESS_BOUNDS = (0.1, 8.0)  # Data cannot tell a smoother field from one of 8.
MAX_STRETCH = 3.0  # For each of its two terms, so the ranges differ by a factor of 20 to 70.
RESTARTS = 3  # Where the likelihood has many peaks, this many of the best trials are climbed.
# Two more parameters lower the deviance by this much by chance, one time in 20.
BY_CHANCE = float(chdtri(2, 0.05))

# The search is over one vector. It has the logs of the range, the variance, the nugget and the
# smoothness, and the stretch ln(major / minor) (cos 2a, sin 2a) of an anisotropy of azimuth a,
# which is smooth through isotropy. With a stretch, the range is the two ranges' geometric mean.
RANGE, VARIANCE, NUGGET, SMOOTHNESS, STRETCH = 0, 1, 2, 3, slice(4, 6)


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


@dataclass(frozen=True)
class _Search:
    """The deviance as a function of the covariance's parameters, and its minimization."""

    likelihood: Likelihood
    data: Observations
    family: Structure
    scale: float  # The data's variance.
    reml: bool
    white: bool
    bounds: Floats  # (parameters, 2)

    def parameters(self, x: Floats) -> tuple[Structure, float]:
        """Return the structure and the nugget."""
        range_km, variance, nugget, smoothness = np.exp(x[:4]).tolist()
        structure = replace(self.family, range_km=range_km, variance=variance * self.scale)
        if isinstance(structure, Matern) and x[SMOOTHNESS] != math.log(structure.smoothness):
            structure = replace(structure, smoothness=smoothness)
        if stretch := math.hypot(*x[STRETCH]):
            azimuth = math.degrees(math.atan2(*x[STRETCH][::-1])) / 2 % 180
            anisotropy = Anisotropy(azimuth, math.exp(-stretch))
            major = range_km * math.exp(stretch / 2)
            structure = replace(structure, range_km=major, anisotropy=anisotropy)
        return structure, nugget * self.scale

    def deviance(self, x: Floats) -> float:
        (structure, nugget), data = self.parameters(x), self.data
        diagonal = data.error_variance / data.phi**2 + (
            nugget if self.white else nugget / data.phi**2
        )
        try:
            return self.likelihood.deviance(structure, diagonal, self.reml)
        except linalg.LinAlgError:
            return 1e12

    def best(self, trials: Iterable[Floats], free: list[int], climbs: int = 1) -> Floats:
        """Return the best point that is reached from the best trials by moving those `free`."""
        starts = sorted(trials, key=self.deviance)[:climbs]
        return min((self._descend(start, free) for start in starts), key=lambda end: end[0])[1]

    def _descend(self, start: Floats, free: list[int]) -> tuple[float, Floats]:
        def whole(values: Floats) -> Floats:
            x = start.copy()
            x[free] = values
            return x

        # Per observation, so that the first step is modest, and from 0, since ftol is relative.
        count, first = self.likelihood.count, self.deviance(start)
        found = scipy.optimize.minimize(
            lambda values: (self.deviance(whole(values)) - first) / count,
            start[free],
            method="L-BFGS-B",
            bounds=self.bounds[free],
            options={
                "eps": 1e-6,
                "ftol": 1e-5 / count,
                "gtol": 0.01 / count,
                "maxfun": 100 * (len(free) + 1),
            },
        )
        return first + found.fun * count, whole(found.x)


def maximize_likelihood(
    problem: Problem,
    family: Structure,
    *,
    reml: bool = False,
    white: bool = False,
    smoothness: bool = False,
    anisotropy: bool = False,
    threads: int | None = None,
) -> Fit:
    """Return the fitted range, variance and nugget of one component. The rest is from `family`.

    With `white`, the nugget is the field's own microscale part, so phi scales it too. With
    `smoothness`, that of a Matérn is fitted too, and with `anisotropy`, the azimuth and the ratio.
    """
    data = Observations.of(problem, nugget=0.0 if white else 1.0)
    data = replace(data, error_variance=data.error_variance - (0.0 if white else 1.0))
    data, repeats = _without_repeats(data)
    scale = _variance_left(data)
    likelihood = (
        ExactLikelihood(problem.grid, data)
        if len(data.residual) <= EXACT_UP_TO
        else VecchiaLikelihood(problem.grid, data, threads or available_threads())
    )
    spacings = likelihood.spacings_km(family.anisotropy)
    low, high = float(np.quantile(spacings, 0.001)) / 10, float(spacings.max()) * LONGEST_RANGE
    logs = np.log([(low, high), VARIANCE_BOUNDS, NUGGET_BOUNDS, SMOOTHNESS_BOUNDS])
    bounds = np.vstack([logs, np.tile([-MAX_STRETCH, MAX_STRETCH], (2, 1))])
    search = _Search(likelihood, data, family, scale, reml, white, bounds)

    # The likelihood can have several peaks in the range, so start from the best of a coarse search.
    given = family.smoothness if isinstance(family, Matern) else 1.0
    tried = itertools.product(np.geomspace(low * 10, high / 20, 7), (0.1, 0.6))
    trials = [np.array([*np.log([r, 1 - s, s]), math.log(given), 0, 0]) for r, s in tried]
    free, notices = [RANGE, VARIANCE, NUGGET], list[Notice]()
    if smoothness:
        free.append(SMOOTHNESS)
    with blas_threads(1):
        x = search.best(trials, free)
        if isinstance(family, Spherical):  # Its kink gives a peak at many a distance of a pair.
            x = search.best(_other_ranges(x), free, RESTARTS)
        least = search.deviance(x)
        if anisotropy:
            free += range(STRETCH.start, STRETCH.stop)
            x, isotropic = search.best([x, *_stretched(x)], free, RESTARTS), least
            if isinstance(family, Spherical):
                x = search.best(_other_ranges(x), free, RESTARTS)
            least = search.deviance(x)
            notices += _anisotropy_notices(isotropic - least)
        noise = x.copy()
        total = np.logaddexp(x[VARIANCE], x[NUGGET])
        noise[:3] = bounds[RANGE, 0], bounds[VARIANCE, 0], min(total, 0.0)
        uncorrelated = search.deviance(noise)

    notices += _notices(repeats, uncorrelated - least, math.exp(x[RANGE]) > high / 2)
    structure, nugget = search.parameters(x)
    return Fit(structure, nugget, -least / 2, likelihood.approximation, tuple(notices))


def _other_ranges(x: Floats) -> Iterator[Floats]:
    """Yield trials with the same slope of the variogram at the origin, which the data fix best."""
    for step in np.linspace(-1, 1, 21):
        trial = x.copy()
        trial[[RANGE, VARIANCE]] += step
        yield trial


def _stretched(x: Floats) -> Iterator[Floats]:
    for angle, stretch in itertools.product(
        np.linspace(0, math.tau, 8, endpoint=False), (0.5, 1.2)
    ):
        trial = x.copy()
        trial[STRETCH] = stretch * math.cos(angle), stretch * math.sin(angle)
        yield trial


def _anisotropy_notices(gain: float) -> Iterator[Notice]:
    if gain < BY_CHANCE:
        yield info(
            "fit_isotropic",
            f"The fitted anisotropy raises the log-likelihood by only {gain / 2:.1f}, which chance "
            "would explain. The stations do not show its direction.",
        )


def _notices(repeats: int, gain: float, is_long: bool) -> Iterator[Notice]:
    """Yield what is doubtful. `gain` is how far the deviance lies below that of pure noise."""
    if repeats:
        yield warning("fit_repeats", f"The fit leaves out {repeats:,} exact repeats of a station.")
    if gain < BY_CHANCE:
        yield warning(
            "fit_uncorrelated",
            "The stations show no clear spatial correlation, so the fit cannot tell the field's "
            "variance from the nugget, and the SE may be far off. Give a covariance if you can.",
        )
    elif is_long:
        yield warning(
            "fit_long_range",
            "The fitted range is far longer than the network is wide. A linear trend may suit "
            "these data better.",
        )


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
