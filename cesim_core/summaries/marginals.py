"""What is known of a quantity at each place on its own, in closed form."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from cesim_core.model.transforms import Transform
from cesim_core.numerics.arrays import Floats

MAX_SCORE = 30.0  # Standard errors: stands for infinity where the SE is 0.


class Marginal(Protocol):
    """A distribution at each place. Every answer is shaped like the places."""

    @property
    def mean(self) -> Floats: ...

    @property
    def se(self) -> Floats: ...

    def quantile(self, share: float) -> Floats: ...

    def margins(self, level: float) -> Floats:
        """Return the normal score of the probability of exceeding the level."""

    def at(self, index: Any) -> "Marginal":
        """Return the distributions at some of the places, chosen by any NumPy index."""


@dataclass(frozen=True)
class Normal:
    mean: Floats
    se: Floats

    def quantile(self, share: float) -> Floats:
        return np.asarray(self.mean + ndtri(share) * self.se)

    def margins(self, level: float) -> Floats:
        """Return how many standard errors the mean lies above the level."""
        with np.errstate(over="ignore"):
            margin: Floats = (self.mean - level) / np.maximum(self.se, np.finfo(float).tiny)
        return margin.clip(-MAX_SCORE, MAX_SCORE)

    def at(self, index: Any) -> "Normal":
        return Normal(self.mean[index], self.se[index])


class WithMoments(ABC):
    """A distribution whose mean and SE are worked out together, when one is first needed."""

    @property
    def mean(self) -> Floats:
        return self._kept_moments[0]

    @property
    def se(self) -> Floats:
        return self._kept_moments[1]

    @abstractmethod
    def _moments(self) -> tuple[Floats, Floats]: ...

    @cached_property
    def _kept_moments(self) -> tuple[Floats, Floats]:
        return self._moments()


@dataclass(frozen=True)
class Transformed(WithMoments):
    """A quantity whose transform is normal, such as a lognormal one."""

    scores: Normal
    transform: Transform

    def _moments(self) -> tuple[Floats, Floats]:
        return self.transform.moments(self.scores.mean, self.scores.se)

    def quantile(self, share: float) -> Floats:
        return self.transform.inverse(self.scores.quantile(share))

    def margins(self, level: float) -> Floats:
        return self.scores.margins(self.transform.level(level))

    def at(self, index: Any) -> "Transformed":
        return Transformed(self.scores.at(index), self.transform)


def exceedance(marginal: Marginal, level: float) -> Floats:
    """Return the probability of exceeding the level at each place, in closed form."""
    return np.asarray(ndtr(marginal.margins(level)))
