"""The distribution of intensity, given that of the ground motion.

With U the log of PGA or of PGV, or the mean of both logs, and e a standard normal number,

    MMI = max(a1 + b1 U, a2 + b2 U) + scatter * e,   held within 1 and 10.

U is Gaussian, so the two lines with their e are a bivariate normal pair, and P(MMI <= t) is the
chance that both are at most t. Owen (1956) gives that by his T function.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy.special import ndtr, ndtri, owens_t

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.intensity import WORDEN_2012
from cesim_core.summaries.marginals import MAX_SCORE

LOWEST, HIGHEST = 1.0, 10.0
# The answers are smooth in U's mean and SE, so they are worked out on nodes this far apart in ln
# units, and interpolated to within 0.003. Nodes thin out far from the lines' crossing.
_STEP = 0.04
_EVEN_WITHIN = np.array([[4.0], [1.0]])
_TAIL = 1e-12  # Owen's sum of terms near 1 resolves no smaller probability.
_HALVINGS = 20  # A quantile is found by so many steps of bisection.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True)
class Conversion:
    lines: tuple[tuple[float, float], tuple[float, float]]  # Each an intercept and a slope.
    scatter: float

    @classmethod
    def of(cls, shifts: Mapping[str, float]) -> "Conversion":
        """Return the conversion from PGA, PGV or both, as the keys of `shifts` name them.

        A shift is the ln of the greater horizontal over the measure's component. For two measures
        the lines are averaged at equal intensity, so motions that agree on an intensity give it.
        """
        weak, strong = (
            np.mean([_inverse(name, k) - [shift, 0] for name, shift in shifts.items()], axis=0)
            for k in range(2)
        )
        scatter = np.mean([WORDEN_2012[name].intensity_sd for name in shifts])
        return cls((_inverted(*weak), _inverted(*strong)), float(scatter))

    def intensity(self, motion: Floats, normals: Floats | float = 0.0) -> Floats:
        weak, strong = (intercept + slope * motion for intercept, slope in self.lines)
        return np.asarray(
            np.clip(np.maximum(weak, strong) + self.scatter * normals, LOWEST, HIGHEST)
        )

    @property
    def crossing(self) -> float:
        (a1, b1), (a2, b2) = self.lines
        return (a1 - a2) / (b2 - b1)

    def below(self, level: Floats | float, mean: Floats, se: Floats) -> Floats:
        """Return P(MMI <= level) for a U of that mean and SE, before MMI is clipped to 1 to 10."""
        (a1, b1), (a2, b2), scatter = *self.lines, self.scatter
        se = np.maximum(se, 1e-4)  # At 0 the pair is degenerate.
        sd1, sd2 = np.hypot(b1 * se, scatter), np.hypot(b2 * se, scatter)
        h, k = (level - a1 - b1 * mean) / sd1, (level - a2 - b2 * mean) / sd2
        h, k = (np.where(score == 0, _TAIL, score) for score in (h, k))
        rho = (b1 * b2 * se**2 + scatter**2) / (sd1 * sd2)
        root = (b2 - b1) * se * scatter / (sd1 * sd2)  # sqrt(1 - rho²), without cancellation.
        owen = owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
        return np.asarray((ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - owen)


@dataclass(frozen=True)
class Intensity:
    """The `Marginal` of MMI at places where U has `motion` as its mean, and `motion_se`."""

    conversion: Conversion
    motion: Floats
    motion_se: Floats

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def se(self) -> Floats:
        return self._moments[1]

    def quantile(self, share: float) -> Floats:
        # Past the ends of the scale, so that they put no kink in what is interpolated.
        level, step = (
            np.full(self._nodes[0].shape, (LOWEST + HIGHEST) / 2),
            (HIGHEST - LOWEST + 2) / 4,
        )
        for _ in range(_HALVINGS):
            level += np.where(self.conversion.below(level, *self._nodes) < share, step, -step)
            step /= 2
        return self._at_places(level).clip(LOWEST, HIGHEST)

    def margins(self, level: float) -> Floats:
        if not LOWEST <= level < HIGHEST:
            return np.asarray(0 * self.motion + (MAX_SCORE if level < LOWEST else -MAX_SCORE))
        below = self.conversion.below(level, *self._nodes)
        return self._at_places(-ndtri(below.clip(_TAIL, 1 - _TAIL)))

    def at(self, index: Any) -> "Intensity":
        return Intensity(self.conversion, self.motion[index], self.motion_se[index])

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The mean and SE. For X >= 0, E X integrates P(X > x), and E X² integrates 2x P(X > x)."""
        half = (HIGHEST - LOWEST) / 2
        x, weights = half * (_POINTS + 1), half * _WEIGHTS
        above = 1 - self.conversion.below(LOWEST + x[:, None], *self._nodes)
        mean, square = weights @ above, (2 * x * weights) @ above
        se = np.sqrt(np.maximum(square - mean**2, 0))
        return self._at_places(LOWEST + mean), self._at_places(se)

    @property
    def _nodes(self) -> Floats:
        return self._lattice[0]

    @property
    def _at_places(self) -> Callable[[Floats], Floats]:
        return self._lattice[1]

    @cached_property
    def _lattice(self) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The means and SEs of the nodes around the places, and a function to interpolate them.

        The nodes are the same for any places, so one place's answer does not depend on others.
        """
        centre, known = np.array([[self.conversion.crossing], [0]]), np.isfinite(self.motion)
        moments = np.array([self.motion[known], self.motion_se[known]]) - centre
        positions = np.arcsinh(moments / _EVEN_WITHIN) * (_EVEN_WITHIN / _STEP)
        first = np.floor(positions.min(axis=1, keepdims=True, initial=0))
        positions -= first
        rows, columns = corner = positions.astype(int)
        needed = np.zeros(corner.max(axis=1, initial=0) + 2, bool)
        needed[rows, columns] = True
        needed |= np.roll(needed, 1, axis=0)
        needed |= np.roll(needed, 1, axis=1)
        nodes = np.sinh((np.argwhere(needed).T + first) * (_STEP / _EVEN_WITHIN)) * _EVEN_WITHIN

        def at_places(values: Floats) -> Floats:
            table, result = np.zeros(needed.shape), np.full(known.shape, np.nan)
            table[needed] = values
            result[known] = scipy.ndimage.map_coordinates(table, positions, order=1)
            return result

        return nodes + centre, at_places


def _inverse(name: str, line: int) -> Floats:
    """Return the intercept and slope of the ln motion as a function of the intensity."""
    relation = WORDEN_2012[name]
    intercept, slope = relation.lines[line]
    per_degree = np.log(10) / slope
    return np.array([-intercept * per_degree - np.log(relation.cm_per_unit), per_degree])


def _inverted(intercept: float, slope: float) -> tuple[float, float]:
    return float(-intercept / slope), float(1 / slope)
