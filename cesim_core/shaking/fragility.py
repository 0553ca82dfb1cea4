"""Fragility curves: the chance that a building reaches each limit state at a level of shaking.

They follow OpenQuake's rules beyond their levels. Shaking is in g, cm/s or intensity.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from cesim_core.numerics.arrays import Floats

NO_DAMAGE = "no_damage"  # The state below the first limit state.
LEAST_LEVEL = 1e-10  # It stands for 0, which has no logarithm.


@dataclass(frozen=True)
class LognormalFragility:
    """P(state k is reached) = Phi((ln x - mu_k) / sigma_k), with x held within `levels`."""

    id: str
    imt: str
    levels: Floats  # The least and the greatest.
    no_damage_limit: float
    means: Floats  # Of each limit state's capacity itself, and not of its logarithm.
    deviations: Floats

    def scaled(self, factor: float) -> Self:
        """Return the same curve for shaking that reads `factor` times as high."""
        return replace(
            self,
            levels=self.levels * factor,
            no_damage_limit=self.no_damage_limit * factor,
            means=self.means * factor,
            deviations=self.deviations * factor,
        )

    def exceedance(self, shaking: Floats) -> Floats:
        """Return the probabilities with the limit states along a new first axis."""
        held = np.clip(shaking.astype(float), max(self.levels[0], LEAST_LEVEL), self.levels[1])
        variances = np.log1p((self.deviations / self.means) ** 2)
        ln_medians, ln_shaking = np.log(self.means) - variances / 2, np.log(held)
        states = zip(ln_medians, np.sqrt(variances), strict=True)
        reached = np.array([ndtr((ln_shaking - mu) / sigma) for mu, sigma in states])
        return np.where(held > self.no_damage_limit, reached, 0.0)


@dataclass(frozen=True)
class TabulatedFragility:
    """Probabilities that are linear between the levels, and fall to 0 at `no_damage_limit`."""

    id: str
    imt: str
    levels: Floats
    no_damage_limit: float
    probabilities: Floats  # Shaped (limit states, levels).

    def scaled(self, factor: float) -> Self:
        """Return the same curve for shaking that reads `factor` times as high."""
        limit = self.no_damage_limit * factor
        return replace(self, levels=self.levels * factor, no_damage_limit=limit)

    def exceedance(self, shaking: Floats) -> Floats:
        """Return the probabilities with the limit states along a new first axis."""
        levels, rows = self.levels, self.probabilities
        if self.no_damage_limit < levels[0]:
            levels, rows = np.insert(levels, 0, self.no_damage_limit), np.insert(rows, 0, 0, axis=1)
        reached = np.array([np.interp(shaking, levels, row) for row in rows])
        return np.where(shaking >= np.float64(self.no_damage_limit), reached, 0.0)


Fragility = LognormalFragility | TabulatedFragility


def state_shares(curve: Fragility, shaking: Floats) -> Floats:
    """Return the probability of each damage state, from no damage up, along a new first axis.

    A building that reaches a state has reached the lighter ones, even where their curves cross.
    The probabilities therefore always sum to 1.
    """
    reached = curve.exceedance(shaking)
    for state in reversed(range(len(reached) - 1)):
        np.maximum(reached[state], reached[state + 1], out=reached[state])
    return np.concatenate([1 - reached[:1], reached[:-1] - reached[1:], reached[-1:]])


def crossing(curve: Fragility) -> float:
    """Return the most by which a limit state is likelier than the lighter one before it."""
    top = curve.levels[-1]
    levels = np.union1d(curve.levels, np.geomspace(top / 1e4, top, 200))
    return float(np.diff(curve.exceedance(levels), axis=0).max(initial=0))
