"""The record of a published model: its ranges, and a prediction at any period that it covers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cesim_core.errors import InputError
from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.measures import CM_S2_PER_G, Measure
from cesim_core.shaking.models.table import PGA, PGV, Table
from cesim_core.shaking.rupture import FaultGeometry, Rupture, Setting

# The ln median, tau and phi. Each need only broadcast against the points.
Terms = tuple[Floats, Floats | float, Floats | float]
# The arguments are the rupture, a period of the table, distance in km, Vs30 in m/s and the region.
Equation = Callable[[Rupture, float, Floats, Floats, str], Terms]
# The arguments are the rupture, a period of the table, the points' geometry and Vs30 in m/s.
HangingWall = Callable[[Rupture, float, FaultGeometry, Floats], Floats]

LN_10 = float(np.log(10))
# An oscillator this stiff moves with the ground, so PGA stands in where a table starts later.
_RIGID_PERIOD_S = 0.01


@dataclass(frozen=True)
class Model:
    """A ground-motion model (GMM): for one earthquake, a function of Vs30 and one `distance`.

    The ranges are those that the authors state, and `predict` extrapolates beyond them.
    The first of `regions` is the default. A model with a `hanging_wall` predicts for the footwall,
    and `hanging_wall_term` gives what to add on the other side.
    """

    name: str
    setting: Setting
    component: Literal["RotD50", "geometric mean"]
    distance: Literal["rjb", "rrup"]
    magnitudes: tuple[float, float]
    max_distance_km: float
    vs30_range: tuple[float, float]
    table: Table = field(repr=False)
    equation: Equation = field(repr=False)
    regions: tuple[str, ...] = ("global",)
    hanging_wall: HangingWall | None = field(default=None, repr=False)

    def supports(self, measure: Measure) -> bool:
        if measure.is_spectral:
            return bool(measure.period_s <= self.table.spectral_periods[-1])
        return measure.name == "PGA" or (measure.name == "PGV" and PGV in self.table.rows)

    def predict(
        self,
        rupture: Rupture,
        measure: Measure,
        distance_km: ArrayLike,
        vs30: ArrayLike,
        region: str | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Return the ln median in g or cm/s, tau and phi. Distance and Vs30 broadcast."""
        region = region or self.regions[0]
        if region not in self.regions:
            raise InputError(
                f"{self.name} has no region {region!r}. Use one of {', '.join(self.regions)}."
            )
        if not self.supports(measure):
            raise InputError(f"{self.name} does not predict {measure.name}.")
        distance_km, vs30 = np.asarray(distance_km, float), np.asarray(vs30, float)
        zero = np.zeros(np.broadcast_shapes(distance_km.shape, vs30.shape))
        weights = self.period_weights(measure)
        at_periods = [self.equation(rupture, p, distance_km, vs30, region) for p in weights]
        ln_median, tau, phi = (
            sum((w * term for w, term in zip(weights.values(), terms, strict=True)), zero)
            for terms in zip(*at_periods, strict=True)
        )
        return ln_median, tau, phi

    def hanging_wall_term(
        self, rupture: Rupture, measure: Measure, geometry: FaultGeometry, vs30: ArrayLike
    ) -> Floats:
        """Return what the hanging wall adds to the ln median. Geometry and Vs30 broadcast."""
        vs30 = np.asarray(vs30, float)
        term = np.zeros(np.broadcast_shapes(geometry.rx_km.shape, vs30.shape))
        if self.hanging_wall:
            for period, weight in self.period_weights(measure).items():
                term += weight * self.hanging_wall(rupture, period, geometry, vs30)
        return term

    def period_weights(self, measure: Measure) -> dict[float, float]:
        """Return the weights of the table's periods that interpolate the measure in log period."""
        if not measure.is_spectral:
            return {PGA if measure.name == "PGA" else PGV: 1.0}
        periods = np.union1d(_RIGID_PERIOD_S, self.table.spectral_periods)
        position = np.interp(np.log(measure.period_s), np.log(periods), np.arange(len(periods)))
        weights = 1 - np.abs(np.arange(len(periods)) - position)
        return {
            period if period in self.table.rows else PGA: weight
            for period, weight in zip(periods.tolist(), weights.tolist(), strict=True)
            if weight > 0
        }


def from_cm(ln_value: Floats, period: float) -> Floats:
    """Return an acceleration in ln cm/s² as ln g. A velocity stays in ln cm/s."""
    return ln_value if period == PGV else np.asarray(ln_value - np.log(CM_S2_PER_G))


def ramp(x: Floats | float, start: float, end: float) -> Floats:
    """Return 0 up to `start`, 1 from `end`, and a straight line between them."""
    return np.asarray(np.clip((x - start) / (end - start), 0, 1))


def ln_ramp(x: Floats, start: float, end: float) -> Floats:
    """Return a ramp that is linear in ln x, where x may be 0."""
    return np.asarray(np.log(np.clip(x, start, end) / start) / np.log(end / start))
