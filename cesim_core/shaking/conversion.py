"""The distribution of intensity, given that of the ground motion.

With U the log of PGA or PGV, and e a standard normal number,

    intensity = max(a1 + b1 U, a2 + b2 U) + offset + scatter * e,   clipped to 1 to 10.

U is Gaussian, so the two lines with their e are a bivariate normal pair, and P(intensity <= t) is
the chance that both are at most t. Owen (1956) gives that by his T function.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy.special import ndtr, ndtri, owens_t

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.intensity import HIGHEST, LOWEST, IntensityRelation
from cesim_core.summaries.marginals import MAX_SCORE, WithMoments

# The answers are smooth in U's mean, its SE and the offset, so they are worked out on a lattice of
# nodes and interpolated to within 0.003. The nodes are so far apart in each of the three.
_STEPS = np.array([[0.04], [0.04], [0.1]])
# They thin out beyond this distance from the bend in the relation, from an SE of 0 and from 0.
_EVEN_WITHIN = np.array([[4.0], [1.0], [4.0]])
_TAIL = 1e-12  # Owen's sum of terms near 1 resolves no smaller probability.
_HALVINGS = 16  # A quantile is found by so many steps of bisection, to within 0.0001.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True)
class Intensity(WithMoments):
    """The `Marginal` of intensity at places where U has the mean `motion` and the SE `motion_se`.

    `offset` has the relation's terms in magnitude and distance: at each place, or one for all.
    """

    relation: IntensityRelation
    motion: Floats
    motion_se: Floats
    offset: Floats | float
    _quantiles: dict[float, Floats] = field(default_factory=dict, init=False, repr=False)

    def quantile(self, share: float) -> Floats:
        if share not in self._quantiles:  # The summary, the rasters and the contours all ask.
            self._quantiles[share] = self._bisected(share)
        return self._quantiles[share]

    def margins(self, level: float) -> Floats:
        if not LOWEST <= level < HIGHEST:
            return np.asarray(0 * self.motion + (MAX_SCORE if level < LOWEST else -MAX_SCORE))
        return self._lattice[1](-ndtri(self._below(level).clip(_TAIL, 1 - _TAIL)))

    def at(self, index: Any) -> "Intensity":
        offset = self.offset[index] if isinstance(self.offset, np.ndarray) else self.offset
        return Intensity(self.relation, self.motion[index], self.motion_se[index], offset)

    def _bisected(self, share: float) -> Floats:
        # The search runs past the ends of the scale, so they put no kink in what is interpolated.
        nodes, at_places = self._lattice
        level, step = np.full(nodes.shape[1], (LOWEST + HIGHEST) / 2), (HIGHEST - LOWEST + 2) / 4
        for _ in range(_HALVINGS):
            level += np.where(self._below(level) < share, step, -step)
            step /= 2
        return at_places(level).clip(LOWEST, HIGHEST)

    def _below(self, level: Floats | float) -> Floats:
        """Return P(intensity <= level) at the lattice's nodes, before it is clipped."""
        (mean, se, *offsets), scatter = self._lattice[0], self.relation.intensity_sd
        offset = offsets[0] if offsets else self.offset
        se = np.maximum(se, 1e-4)  # At 0 the pair is degenerate.
        lines = self.relation.ln_lines
        sds = [np.hypot(slope * se, scatter) for slope in lines[:, 1]]
        scores = [
            (level - offset - a - b * mean) / sd for (a, b), sd in zip(lines, sds, strict=True)
        ]
        if len(lines) == 1:
            return np.asarray(ndtr(scores[0]))
        (b1, b2), (sd1, sd2) = lines[:, 1], sds
        h, k = (np.where(score == 0, _TAIL, score) for score in scores)
        rho = (b1 * b2 * se**2 + scatter**2) / (sd1 * sd2)
        root = (b2 - b1) * se * scatter / (sd1 * sd2)  # sqrt(1 - rho²), without cancellation.
        owen = owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
        return np.asarray((ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - owen)

    @property
    def _bend(self) -> float:
        """The U at which the two lines cross, which needs a node of its own. 0 for one line."""
        if len(self.relation.lines) == 1:
            return 0.0
        (a1, b1), (a2, b2) = self.relation.ln_lines
        return float((a1 - a2) / (b2 - b1))

    def _moments(self) -> tuple[Floats, Floats]:
        """Return the mean and SE. For X >= 0, E X and E X² integrate P(X > x) times 1 and 2x."""
        half, at_places = (HIGHEST - LOWEST) / 2, self._lattice[1]
        x, weights = half * (_POINTS + 1), half * _WEIGHTS
        above = 1 - self._below(LOWEST + x[:, None])
        mean, square = weights @ above, (2 * x * weights) @ above
        return at_places(LOWEST + mean), at_places(np.sqrt(np.maximum(square - mean**2, 0)))

    @cached_property
    def _lattice(self) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The nodes around the places, shaped (axes, nodes), and a function to interpolate them.

        The axes are U's mean, its SE and, if it varies, the offset. The nodes are the same for any
        places, so one place's answer does not depend on others.
        """
        known = np.isfinite(self.motion)
        axes = [self.motion - self._bend, self.motion_se]
        if isinstance(self.offset, np.ndarray):
            axes.append(self.offset)
        steps, even_within = _STEPS[: len(axes)], _EVEN_WITHIN[: len(axes)]
        places = np.array([axis[known] for axis in axes])
        positions = np.arcsinh(places / even_within) * (even_within / steps)
        first = np.floor(positions.min(axis=1, keepdims=True, initial=0))
        positions -= first
        corners = positions.astype(int)
        needed = np.zeros(corners.max(axis=1, initial=0) + 2, bool)
        needed[tuple(corners)] = True
        for axis in range(needed.ndim):
            needed |= np.roll(needed, 1, axis)
        nodes = np.sinh((np.argwhere(needed).T + first) * (steps / even_within)) * even_within
        nodes[0] += self._bend

        def at_places(values: Floats) -> Floats:
            table, result = np.zeros(needed.shape), np.full(known.shape, np.nan)
            table[needed] = values
            result[known] = scipy.ndimage.map_coordinates(table, positions, order=1)
            return result

        return nodes, at_places
