"""The library's interface to one quantity, observed at stations and mapped on a grid."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cesim_core.drawing.cache import Cache
from cesim_core.drawing.unconditional import Method
from cesim_core.errors import InputError
from cesim_core.geometry.grid import Grid
from cesim_core.kriging.fitting import Fit, maximize_likelihood
from cesim_core.kriging.prediction import Prediction, System
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import Exponential, Structure
from cesim_core.model.problem import Points, Prior, Problem, Trend
from cesim_core.numerics.arrays import Floats
from cesim_core.simulation import Sampler, Simulation
from cesim_core.summaries.accuracy import approximate_se
from cesim_core.summaries.cross_validation import CrossValidation, cross_validate


@dataclass(frozen=True)
class Stations:
    """The observations. `coordinates` is shaped (stations, axes): x, y, z in the grid's CRS.

    `sigma` is each station's own error standard deviation. `covariates` holds named trend columns.
    """

    coordinates: ArrayLike
    values: ArrayLike
    sigma: ArrayLike = 0.0
    covariates: Mapping[str, ArrayLike] = field(default_factory=dict)


class Field:
    """A field given the data, from `condition`. Its arrays have the grid's shape."""

    def __init__(
        self, system: System, prediction: Prediction, method: Method, cache: Cache | None
    ) -> None:
        self._system, self._prediction = system, prediction
        self._method, self._cache = method, cache

    @cached_property
    def _sampler(self) -> Sampler:
        """The sampler, which is built on first use, since the mean and SE do not need it."""
        return Sampler.build(self._system, self._method, self._cache)

    @property
    def mean(self) -> Floats:
        return np.asarray(self._prediction.mean.cells[0])

    @property
    def se(self) -> Floats:
        return np.asarray(self._prediction.se.cells[0])

    @property
    def jitter(self) -> float:
        """The share of the variance that was added to the nugget to make Kriging solvable."""
        return self._system.kriging.jitter

    def realizations(
        self, count: int, *, seed: int | None = None, first: int = 0, batch_size: int | None = None
    ) -> Iterator[Floats]:
        """Yield float32 batches shaped (draws, *grid). The inputs, the seed and k fix draw k."""
        if min(count, first, seed or 0) < 0 or (batch_size is not None and batch_size < 1):
            raise InputError("count, seed and first start at 0, and batch_size at 1.")
        seed = secrets.randbits(53) if seed is None else seed
        simulation = Simulation(self._prediction, self._sampler)
        batches = simulation.realizations(range(first, first + count), seed, batch_size)
        return (batch.cells[:, 0] for batch in batches)

    def approximate_se(self, cells: ArrayLike | None = None) -> Floats:
        """Return the SE that the realizations really have, everywhere or at `cells` (n, axes)."""
        shape = self.mean.shape
        if cells is not None:
            index = np.asarray(cells, int).reshape(-1, len(shape))
            if np.any((index < 0) | (index >= shape)):
                raise InputError(f"A cell's indices start at 0 and stay below {shape}.")
            return approximate_se(
                self._sampler, index, np.zeros(len(index), int), self._system.threads
            )
        return self.approximate_se(np.indices(shape).reshape(len(shape), -1).T).reshape(shape)

    def cross_validate(self) -> CrossValidation | None:
        """Return the leave-one-out errors, or None if there are too few stations."""
        return cross_validate(self._system)[0]


def condition(
    stations: Stations,
    grid: Grid,
    covariance: Structure | Sequence[Structure],
    *,
    nugget: float = 0.0,
    microscale: float = 0.0,
    trend: Trend = "constant",
    covariates: Mapping[str, ArrayLike] | None = None,
    method: Literal["local", "nearest_neighbor"] = "local",
    neighborhood_order: int = 4,
    refine: int = 1,
    cache: Cache | None = None,
    threads: int | None = None,
) -> Field:
    """Return a Gaussian field conditioned on the stations. Several structures mean their sum.

    `nugget` is observation error variance, and `microscale` white variance that is part of the
    field. `covariates` has the stations' covariates on the grid. `refine` simulates on a grid that
    many times finer. A dict as `cache` keeps the embedding and W1 for later calls.
    """
    structures = (covariance,) if isinstance(covariance, Structure) else tuple(covariance)
    if not structures or not (0 <= nugget < np.inf and 0 <= microscale < np.inf):
        raise InputError("Give a structure, and a nugget and microscale that are not negative.")
    covariates = covariates or {}
    if set(covariates) != set(stations.covariates):
        raise InputError("The stations and the grid must have the same covariates.")
    on_grid = {name: _finite(name, covariates[name], grid.shape) for name in stations.covariates}
    problem = _problem(stations, grid, trend, Prior(covariates=on_grid))
    drawing = Method(method, neighborhood_order, refine)
    drawing.lattice(grid)  # Refuses a bad method now, rather than at the first draw.
    if len(grid.shape) == 1 and any(structure.anisotropy for structure in structures):
        raise InputError("A line has no anisotropy.", "covariance")
    system = System.solve(
        problem, Coregionalization.scalar(structures, microscale), nugget, threads
    )
    return Field(system, Prediction.of(system), drawing, cache)


def fit(
    stations: Stations,
    grid: Grid,
    family: Structure | None = None,
    *,
    trend: Trend = "constant",
    reml: bool = False,
) -> Fit:
    """Return the range, variance and nugget of maximum likelihood. The grid gives the distances.

    `family` is any structure of the wanted kind, smoothness and anisotropy; exponential by default.
    """
    problem = _problem(stations, grid, trend, Prior())
    return maximize_likelihood(problem, family or Exponential(1.0), reml=reml)


def _problem(stations: Stations, grid: Grid, trend: Trend, on_grid: Prior) -> Problem:
    if trend not in ("none", "constant", "linear"):
        raise InputError('The trend is "none", "constant" or "linear".', "trend")
    count, axes = np.size(stations.values), len(grid.shape)
    coordinates = np.asarray(stations.coordinates, float)
    if coordinates.size != count * axes or coordinates.shape[1:] not in ((), (axes,)):
        raise InputError(f"{count} values on this grid need coordinates shaped ({count}, {axes}).")
    coordinates = _finite("coordinates", coordinates.reshape(count, axes), (count, axes))
    if grid.is_geographic and np.any(np.abs(coordinates) > (360, 90)):
        raise InputError("Coordinates run (lon, lat) in degrees. Are they swapped, or in metres?")
    sigma = _finite("sigma", stations.sigma, (count,))
    if np.any(sigma < 0):
        raise InputError("A station's sigma cannot be negative.")
    covariates = {name: _finite(name, c, (count,)) for name, c in stations.covariates.items()}
    points = Points(grid.positions(coordinates), Prior(covariates=covariates))
    values = _finite("values", stations.values, (count,))
    return Problem(grid, points, values[None], sigma**2, trend, on_grid)


def _finite(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = np.asarray(values, float)
    if array.shape not in ((), shape):
        raise InputError(f"{name} is shaped {array.shape}, and must be shaped {shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} is not finite at index {np.argwhere(~np.isfinite(array))[0]}.")
    return np.broadcast_to(array, shape)
