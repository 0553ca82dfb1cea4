"""Stationary covariance structures. A covariance is a tuple of them, meaning their sum."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, kve

from cesim_core.errors import InputError
from cesim_core.geometry.separation import Separation
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.spline import UniformSpline

SAME_PLACE_KM = 1e-6  # A millimetre: far above rounding, far below any survey.
# Stopping exp(-x) here, at 4e-18, keeps slow subnormal numbers out of the linear algebra.
FARTHEST = 40.0
_HALF_INTEGERS = {0.5: (1,), 1.5: (1, 1), 2.5: (1 / 3, 1, 1)}  # Matérn is these times exp(-x).


@dataclass(frozen=True)
class Anisotropy:
    """The range holds along `azimuth` (degrees clockwise from north).

    Across it the range is `ratio` times that, and along z it is `vertical_ratio` times that.
    """

    azimuth: float = 0.0
    ratio: float = 1.0
    vertical_ratio: float = 1.0

    def __post_init__(self) -> None:
        if not (0 < self.ratio <= 1 and 0 < self.vertical_ratio < math.inf):
            raise InputError("An anisotropy ratio is the minor over the major range, in (0, 1].")
        if not math.isfinite(self.azimuth):
            raise InputError("An anisotropy needs a finite azimuth.")

    def matrix(self, dimensions: int) -> Floats:
        """Return the map from (east, north, up) to a space where the structure is isotropic."""
        sin, cos = math.sin(math.radians(self.azimuth)), math.cos(math.radians(self.azimuth))
        rows = [[cos / self.ratio, -sin / self.ratio, 0], [sin, cos, 0]]
        return np.array([*rows, [0, 0, 1 / self.vertical_ratio]])[:dimensions, :dimensions]


@dataclass(frozen=True)
class Structure(ABC):
    """variance * correlation(distance / range_km). The range is the paper's theta."""

    range_km: float
    _: KW_ONLY
    variance: float = 1.0
    anisotropy: Anisotropy | None = None

    def __post_init__(self) -> None:
        if not (0 < self.range_km < math.inf and 0 < self.variance < math.inf):
            raise InputError("A covariance needs a positive, finite range and variance.")

    @abstractmethod
    def correlation(self, r: Floats) -> Floats:
        """Return the correlation at r = distance / range_km. It is valid in up to 3 dimensions."""

    def metric(self, dimensions: int) -> Floats:
        """Return the map from (east, north, up) in km to coordinates in units of the range."""
        return (self.anisotropy or Anisotropy()).matrix(dimensions) / self.range_km

    def ranges(self, separation: Separation) -> Floats:
        if self.anisotropy is None:
            return separation.km * (1 / self.range_km)
        parts = separation.components
        mapped = [
            np.asarray(sum(factor * part for factor, part in zip(row, parts, strict=True)))
            for row in self.metric(len(parts))
        ]
        return separation.length(mapped)

    def reach(self, correlation: float) -> float:
        """Return the distance, in ranges, beyond which the correlation is less than this."""
        r = np.geomspace(1e-2, 1e3, 4096)
        return float(r[np.argmax(self.correlation(r) < correlation)])


Covariance = tuple[Structure, ...]


def covariance_at(covariance: Covariance, separation: Separation) -> Floats:
    total = None
    for structure in covariance:
        term = structure.correlation(structure.ranges(separation))
        if structure.variance != 1:
            term *= structure.variance
        total = term if total is None else total + term
    assert total is not None
    return total


@dataclass(frozen=True)
class Exponential(Structure):
    """exp(-r)."""

    def correlation(self, r: Floats) -> Floats:
        exponent: Floats = r.clip(0, FARTHEST)  # Three times as fast as `np.minimum`.
        exponent *= -1
        return np.exp(exponent, out=exponent)


@dataclass(frozen=True)
class Matern(Structure):
    """2^(1 - nu) / Gamma(nu) * x^nu * K_nu(x), with x = sqrt(2 nu) r and nu the smoothness."""

    smoothness: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0.01 <= self.smoothness <= 1000:
            raise InputError("The Matérn smoothness must lie between 0.01 and 1000.")

    def correlation(self, r: Floats) -> Floats:
        x = r * math.sqrt(2 * self.smoothness)
        if polynomial := _HALF_INTEGERS.get(self.smoothness):
            x = np.minimum(x, FARTHEST)
            return np.asarray(np.polyval(polynomial, x) * np.exp(-x))
        table = _matern_table(self.smoothness)
        return np.where(r > 1e-13, table(np.log(np.maximum(x, 1e-30))), 1.0)


@dataclass(frozen=True)
class Wendland(Structure):
    """(1 - r)^4 (1 + 4r) within the range and 0 beyond: twice differentiable."""

    def correlation(self, r: Floats) -> Floats:
        return np.square(np.square(np.maximum(1 - r, 0))) * (1 + 4 * r)


@dataclass(frozen=True)
class Spherical(Structure):
    """1 - 1.5 r + 0.5 r³ within the range and 0 beyond."""

    def correlation(self, r: Floats) -> Floats:
        return np.square(np.maximum(1 - r, 0)) * (1 + r / 2)


@dataclass(frozen=True)
class White(Structure):
    """1 at the same place and 0 elsewhere: the microscale variation."""

    range_km: float = SAME_PLACE_KM

    def correlation(self, r: Floats) -> Floats:
        return (r < 1).astype(float)


def is_rough_and_isotropic(structures: Iterable[Structure]) -> bool:
    """Return whether all are rough and isotropic, so that near nodes screen off the far ones."""
    return all(isinstance(s, Exponential | White) and not s.anisotropy for s in structures)


@lru_cache(maxsize=8)
def _matern_table(nu: float) -> UniformSpline:
    """Return a spline of the correlation against ln x. It is good to 1e-12, and quick."""
    log_x = np.linspace(-33, math.log(100 + 20 * math.sqrt(nu)), 2**15)
    x = np.exp(log_x)

    def direct(order: float) -> Floats:
        scale = (1 - order) * math.log(2) - gammaln(order)
        return np.asarray(np.exp(scale - x) * x**order * kve(order, x))

    if nu <= 2:
        return UniformSpline(log_x, direct(nu))
    # K_nu overflows for a large nu, but the correlations obey a recurrence of positive terms.
    steps = math.ceil(nu) - 2
    lower, upper = direct(nu - steps - 1), direct(nu - steps)
    for order in nu - np.arange(steps, 0, -1):
        lower, upper = upper, upper + x**2 / (4 * order * (order - 1)) * lower
    return UniformSpline(log_x, upper)
