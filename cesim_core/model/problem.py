"""The one model behind every job, for components c = 1..p:

    Y_c(s) = mean_c(s) + x(s)' beta_c + tau_c(s) H_c + g_c(s)' B_c + phi_c(s) Z_c(s)
    z = Y_c(s) + error

Z is stationary and beta has a flat prior. H (an earthquake's event term) and each of B (the
coefficients of further corrections g) are standard normal, and correlate between components alike.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from cesim_core.geometry.grid import Grid
from cesim_core.numerics.arrays import Floats

Trend = Literal["none", "constant", "linear"]
BLOCK_POINTS = 2**14  # Their regressors stay in the processor's cache.


@dataclass(frozen=True)
class Prior:
    """The terms that vary in space, each broadcasting to (components, *points)."""

    mean: Floats | float = 0.0
    phi: Floats | float = 1.0
    tau: Floats | float = 0.0
    covariates: dict[str, Floats] = field(default_factory=dict)  # Each shaped like the points.
    corrections: dict[str, Floats] = field(default_factory=dict)  # g. They are used only with H.


@dataclass(frozen=True)
class Points:
    positions: Floats  # (points, axes), as fractional indices of the grid
    prior: Prior = field(default_factory=Prior)


@dataclass(frozen=True)
class Target:
    """The places where Y is wanted, cells or sites, as one array of positions for each axis."""

    index: list[Floats]
    prior: Prior

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(axis.shape for axis in self.index))


@dataclass(frozen=True)
class Values:
    """A quantity on the cells, shaped (..., *grid), and at the sites, shaped (..., sites)."""

    cells: Floats
    sites: Floats

    @classmethod
    def empty(cls, rows: int, cells: Target, sites: Target) -> "Values":
        return cls(np.empty((rows, *cells.shape)), np.empty((rows, *sites.shape)))


@dataclass(frozen=True)
class Problem:
    """The grid, the stations and the prior: all of the model but the covariance of Z."""

    grid: Grid
    stations: Points
    values: Floats  # (components, stations); NaN where a station lacks a component
    error_variance: Floats | float = 0.0  # Broadcasts to the values.
    trend: Trend = "constant"
    on_grid: Prior = field(default_factory=Prior)
    sites: Points | None = None
    event_correlation: Floats | None = None  # Of H, (components, components); None without H.

    @property
    def components(self) -> int:
        return len(self.values)

    @property
    def site_positions(self) -> Floats:
        return self.sites.positions if self.sites else np.empty((0, len(self.grid.shape)))

    def targets(self) -> tuple[Target, Target]:
        """Return the cells and the sites."""
        axes = np.ix_(*(np.arange(n, dtype=float) for n in self.grid.shape))
        nowhere = Prior(
            covariates=dict.fromkeys(self.on_grid.covariates, np.empty(0)),
            corrections=dict.fromkeys(self.on_grid.corrections, np.zeros(())),
        )
        at_sites = self.sites.prior if self.sites else nowhere
        return Target(list(axes), self.on_grid), Target(list(self.site_positions.T), at_sites)

    def component(self, c: int) -> "Problem":
        """Return the problem of component c alone, with its stations but no sites or prior grid."""
        prior = self.stations.prior
        mean, phi, tau, error = (
            np.broadcast_to(term, self.values.shape)[c : c + 1]
            for term in (prior.mean, prior.phi, prior.tau, self.error_variance)
        )
        corrections = {name: part_of(g, c)[None] for name, g in prior.corrections.items()}
        stations = replace(
            self.stations, prior=Prior(mean, phi, tau, prior.covariates, corrections)
        )
        event = None if self.event_correlation is None else np.ones((1, 1))
        own = Problem(self.grid, stations, self.values[c : c + 1], error, self.trend)
        return replace(own, event_correlation=event)

    def regressors(self, index: list[Floats], prior: Prior, component: int) -> dict[str, Floats]:
        """Return x(s), tau(s) and g(s) by name, at positions given as one array for each axis."""
        columns: dict[str, Floats] = {}
        if self.trend != "none":
            columns["constant"] = np.ones(())
        if self.trend == "linear":
            axes = zip(index, self.grid.shape, self.grid.step, strict=True)
            centred = [(i - (n - 1) / 2) * step for i, n, step in axes]
            columns |= dict(zip("xyz", centred[::-1], strict=False))
        columns |= {f"covariate {name}": column for name, column in prior.covariates.items()}
        if self.event_correlation is not None:
            columns["event"] = part_of(prior.tau, component)
            columns |= {name: part_of(g, component) for name, g in prior.corrections.items()}
        return columns

    def design(self, target: Target, component: int) -> Iterator[tuple[slice, Floats]]:
        """Yield a slice of the target's rows at a time, with its x(s), tau(s) and g(s) stacked."""
        count, *rest = target.shape
        named = self.regressors(target.index, target.prior, component)
        columns = [np.broadcast_to(column, target.shape) for column in named.values()]
        step = max(1, BLOCK_POINTS // math.prod(rest))
        for start in range(0, count, step):
            rows = slice(start, min(start + step, count))
            block = np.array([column[rows] for column in columns], float)
            yield rows, block.reshape(len(columns), rows.stop - start, *rest)


def part_of(term: Floats | float, component: int) -> Floats:
    """Return one component's values of a term of the prior."""
    array = np.asarray(term)
    return array[component % len(array)] if array.ndim else array
