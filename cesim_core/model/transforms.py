"""The function g under which a quantity is Gaussian: g(Y) is what the model describes.

Shaking has the logarithm. A plain job has none, the logarithm, or normal scores.
"""

import math
from dataclasses import dataclass
from typing import Literal, Protocol, Self

import numpy as np
from scipy.special import ndtri

from cesim_core.numerics.arrays import Floats

TransformName = Literal["log", "normal_score"]

MAX_LOG = 80.0  # Its exponential fits float32.
LAST_SCORE, TAIL_KNOTS = 8.0, 24  # The tails of the normal scores are tabulated this far out.
TAIL_SHARE = 0.1  # The share of the values, at each end, whose slope a tail continues.
# Where this share of the values is tied at an end, that end is a bound, such as 0 mm or 100%.
TIED_AT_BOUND = 0.05
# The moments of normal scores are tabulated for this many means and standard deviations.
TABLE_MEANS, TABLE_DEVIATIONS = 2**13, 96


class Transform(Protocol):
    def forward(self, values: Floats) -> Floats:
        """Return g(values)."""

    def inverse(self, scores: Floats) -> Floats:
        """Return the values with these scores, in the scores' precision."""

    def level(self, threshold: float) -> float:
        """Return the score above which the value exceeds the threshold."""

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """Return the mean and standard deviation of the value, given those of its normal score."""

    def error_sd(self, values: Floats, sigma: Floats) -> Floats:
        """Return the error of each value's score, given its error in its own units."""


@dataclass(frozen=True)
class Log:
    """g(y) = ln y."""

    def forward(self, values: Floats) -> Floats:
        return np.log(values)

    def inverse(self, scores: Floats) -> Floats:
        return np.exp(np.minimum(scores, MAX_LOG))

    def level(self, threshold: float) -> float:
        return math.log(threshold)

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        variance = np.minimum(np.square(sd), MAX_LOG)
        own = self.inverse(mean + variance / 2)
        return own, np.minimum(own * np.sqrt(np.expm1(variance)), math.exp(MAX_LOG))

    def error_sd(self, values: Floats, sigma: Floats) -> Floats:
        return np.sqrt(np.log1p(np.square(sigma / values)))


LOG = Log()


@dataclass(frozen=True)
class NormalScores:
    """g(y) = the standard normal quantile of y's rank among the stations, linear in between.

    Tied values share the mean of their scores, and every score in their span gives that value
    back. So a third of dry gauges means a field that is exactly 0 in about a third of the places.
    """

    scores: Floats  # They rise strictly.
    values: Floats  # They rise, or stay level over a tie.

    @classmethod
    def of(cls, readings: Floats) -> Self:
        """Return the transform of these readings, which must not all be equal."""
        values = np.sort(readings)
        scores = ndtri((np.arange(len(values)) + 0.5) / len(values))
        beyond = np.linspace(0, LAST_SCORE - scores[-1], TAIL_KNOTS + 1)[1:]
        upper = values[-1] + beyond * _end_slope(scores, values)
        if values[0] > 0:  # A positive quantity stays positive.
            lower = values[0] * np.exp(-beyond * _end_slope(scores, -np.log(values[::-1])))
        else:
            lower = values[0] - beyond * _end_slope(scores, -values[::-1])
            lower = lower.clip(0 if values[0] == 0 else -np.inf)
        return cls(
            np.concatenate([scores[0] - beyond[::-1], scores, scores[-1] + beyond]),
            np.concatenate([lower[::-1], values, upper]),
        )

    def forward(self, values: Floats) -> Floats:
        ranked = slice(TAIL_KNOTS, -TAIL_KNOTS)
        distinct, tie = np.unique(self.values[ranked], return_inverse=True)
        shared = np.bincount(tie, self.scores[ranked]) / np.bincount(tie)
        return np.asarray(np.interp(values, distinct, shared))

    def inverse(self, scores: Floats) -> Floats:
        return np.asarray(np.interp(scores, self.scores, self.values), scores.dtype)

    def level(self, threshold: float) -> float:
        above = int(np.searchsorted(self.values, threshold, side="right"))
        if above in (0, len(self.values)):
            return math.inf if above else -math.inf
        between = slice(above - 1, above + 1)
        return float(np.interp(threshold, self.values[between], self.scores[between]))

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """Interpolate a table of the inverse and its square, each smoothed by every Gaussian."""
        from scipy.ndimage import map_coordinates

        known = np.isfinite(mean + sd)
        result = np.full((2, *mean.shape), np.nan)
        if not known.any():
            return result[0], result[1]
        mean, sd = mean[known], sd[known]
        widest = max(float(sd.max()), 1e-3)
        # The Fourier transform joins the table's ends, so they lie far from any mean.
        ends = mean.min() - LAST_SCORE * widest, mean.max() + LAST_SCORE * widest
        scores, step = np.linspace(*ends, TABLE_MEANS, retstep=True)
        deviations = widest * np.linspace(0, 1, TABLE_DEVIATIONS)[:, None] ** 2
        gains = np.exp(-2 * (np.pi * deviations * np.fft.rfftfreq(TABLE_MEANS, step)) ** 2)
        centre = np.median(self.values)
        values = self.inverse(scores) - centre
        first, second = (np.fft.irfft(gains * np.fft.rfft(own)) for own in (values, values**2))
        where = [np.sqrt(sd / widest) * (TABLE_DEVIATIONS - 1), (mean - scores[0]) / step]
        tables = (centre + first).clip(*self.values[[0, -1]]), np.sqrt((second - first**2).clip(0))
        result[:, known] = [map_coordinates(t, where, order=1, mode="nearest") for t in tables]
        return result[0], result[1]

    def error_sd(self, values: Floats, sigma: Floats) -> Floats:
        low, high = self.values[[TAIL_KNOTS, -TAIL_KNOTS - 1]]
        below, above = (values - sigma).clip(low), np.minimum(values + sigma, high)
        span = np.where(above > below, above - below, 1.0)
        return np.asarray(sigma * (self.forward(above) - self.forward(below)) / span)


def _end_slope(scores: Floats, values: Floats) -> float:
    """Return how fast the last of these sorted values rise with their scores, or 0 at a bound."""
    if np.count_nonzero(values == values[-1]) >= max(2, TIED_AT_BOUND * len(values)):
        return 0.0
    first = -1 - math.ceil(TAIL_SHARE * len(values))
    return float((values[-1] - values[first]) / (scores[-1] - scores[first]))
