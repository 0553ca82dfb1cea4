"""Conditional simulation in the five steps of Bailey, Bandyopadhyay and Nychka.

1. Predict the field from the data.
2. Draw the field without conditioning, on the grid and at the stations.
3. Add observation error, to make synthetic data.
4. Predict the field from the synthetic data.
5. Add the error of that prediction to the mean.

Step 1 is a `Prediction`, and what the draws need is a `Sampler`. Each is built from the solved
`System` alone, so the two can be built side by side.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cesim_core.drawing.cache import Cache, Setups
from cesim_core.drawing.own_terms import OwnTerms
from cesim_core.drawing.unconditional import STATION_NOISE, Draws, Method, Unconditional
from cesim_core.kriging.prediction import Prediction, System
from cesim_core.kriging.predictor import CrossCovariance, Predictor
from cesim_core.kriging.separable import Separable
from cesim_core.model.problem import Target, Values, part_of
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.noise import Noise
from cesim_core.numerics.threads import factoring, in_order

# Large batches save time, since each reads P and walks the tiles once. But several batches are in
# memory at once, and the processor is idle while the last one is written.
BATCH_DRAWS, BATCH_MAPS, BATCH_DRAWS_OF_MANY, MANY_STATIONS = 25, 60, 50, 1000
BATCH_BYTES = 2**29
OBSERVATION_BYTES = 160  # For each draw: the synthetic data, and the work arrays that solve for it.
MANY_BATCHES, LARGE_BATCH_BYTES = 10, 48 * 2**20  # With so many, each may grow to this size.
BLOCK_DRAWS, BLOCK_POINTS = 13, 2**13  # At a time, so that step 5 works in the processor's cache.


@dataclass(frozen=True)
class Sampler:
    system: System
    field: Unconditional  # What step 2 draws.
    update: CrossCovariance  # What step 4 predicts with.
    cached: dict[str, bool]  # Whether the embedding and the weights were found.

    @classmethod
    def build(
        cls, system: System, method: Method, cache: Cache | None = None, *, drawing: bool = True
    ) -> "Sampler":
        """Return the sampler. Without `drawing` it omits the sites, which the SE check allows."""
        problem, z, data, setups = system.problem, system.z, system.data, Setups(cache)
        local = method.name == "local"
        assert local or not problem.sites
        # Nearest neighbour Kriging factors at most this many nodes and stations together.
        dense = len(data.places) * (1 + (2 * method.order) ** data.places.shape[1])
        with factoring(0 if local else dense, system.threads):
            sites = problem.site_positions if drawing else problem.site_positions[:0]
            field = Unconditional(problem.grid, z.latents(), method, data.places, sites, setups)
        update = system.cross if local else CrossCovariance.through_surrogates(field, data)
        return cls(system, field, update, setups.hits)


@dataclass(frozen=True)
class Simulation:
    """The distribution of Y given the data. `cesim_core.condition` is its public interface.

    With `moments`, the draws take that mean and SE instead, and keep their correlation.
    `own_terms` add to the SE and to the draws.
    """

    prediction: Prediction
    sampler: Sampler
    moments: tuple[Values, Values] | None = None
    own_terms: OwnTerms | None = None

    @property
    def mean(self) -> Values:
        return self.moments[0] if self.moments else self.prediction.mean

    @cached_property
    def se(self) -> Values:
        if self.own_terms:
            return self.own_terms.widened(self.prediction.se)
        return self.moments[1] if self.moments else self.prediction.se

    def realizations(
        self,
        numbers: range,
        seed: int,
        batch_size: int | None = None,
        convert: Callable[[Values, range], Values] | None = None,
    ) -> Iterator[Values]:
        """Yield float32 batches shaped (draws, components, ...). The seed and k fix draw k.

        `convert` is given each batch and its numbers in the thread that drew it.
        """
        if not numbers:
            return
        system, size = self.sampler.system, batch_size or self._batch_size(len(numbers))
        predictor, (on_cells, on_sites) = self._predictor(), self._assemblies()
        field = self.sampler.field

        def batch(start: int) -> Values:
            part = numbers[start : start + size]
            draws = field.draw(seed, part)  # Step 2.
            noises = [Noise(seed, k, STATION_NOISE) for k in part]
            synthetic, beta = _synthetic_data(system, draws, noises)  # Step 3.
            # Step 4, which turns the draws of Z and of beta into the errors of their predictions.
            predictor.add(system.kriging.projection.times(-synthetic), draws.cells, draws.sites)
            beta_error = beta - system.kriging.to_beta @ synthetic
            cells = on_cells.apply(draws.cells, beta_error)  # Step 5.
            values = Values(cells, on_sites.apply(draws.sites, beta_error))
            if self.own_terms:
                self.own_terms.add_to(values, seed, part)
            return convert(values, part) if convert else values

        yield from in_order(batch, range(0, len(numbers), size), system.threads)

    def _predictor(self) -> Predictor:
        system, update = self.sampler.system, self.sampler.update
        if update is system.cross:
            return self.prediction.predictor.rounded(
                throughout=self.sampler.field.method.use_scale_mixture
            )
        return system.predictor(update).rounded()

    def _assemblies(self) -> tuple["_Assembly", "_Assembly"]:
        system, mean, new, old = self.sampler.system, self.mean, self.se, self.prediction.se
        cells, sites = system.problem.targets()
        rescaled = self.moments is not None
        return (
            _Assembly.of(system, cells, mean.cells, new.cells / old.cells if rescaled else 1.0),
            _Assembly.of(system, sites, mean.sites, new.sites / old.sites if rescaled else 1.0),
        )

    def _batch_size(self, draws: int) -> int:
        """Return the largest batch that memory allows and that gives each thread equal work."""
        system, latents = self.sampler.system, len(self.sampler.field.latents)
        per_draw = 4 * (self.mean.cells.size + latents * 4 * self.mean.sites.shape[-1])
        per_draw += OBSERVATION_BYTES * len(system.data.place)
        most = min(BATCH_DRAWS, BATCH_MAPS // system.problem.components)
        is_separable = isinstance(system.kriging.projection, Separable)
        if len(system.data.places) >= MANY_STATIONS and not is_separable:
            most = BATCH_DRAWS_OF_MANY
        most = max(most, min(draws // MANY_BATCHES, LARGE_BATCH_BYTES // per_draw, 4 * most))
        most = max(1, min(most, BATCH_BYTES // per_draw))
        rounds = math.ceil(draws / most / system.threads)
        return math.ceil(draws / rounds / system.threads)


def _synthetic_data(system: System, draws: Draws, noises: list[Noise]) -> tuple[Floats, Floats]:
    """Return the data (observations, draws) and the coefficients (regressors, draws) behind it."""
    data = system.data
    gaussian = np.flatnonzero(np.diag(data.precision))
    count = len(gaussian) + len(data.residual)
    noise = np.column_stack([own.normals(count) for own in noises])
    factor = np.linalg.cholesky(np.linalg.inv(data.precision[np.ix_(gaussian, gaussian)]))
    # The flat prior's beta is left at 0, since the prediction error does not depend on it.
    beta = np.zeros((len(data.precision), len(noises)))
    beta[gaussian] = factor @ noise[: len(gaussian)]
    synthetic = data.phi[:, None] * draws.places[data.component, data.place] + data.design @ beta
    synthetic += np.sqrt(system.kriging.error_variance)[:, None] * noise[len(gaussian) :]
    return synthetic, beta


@dataclass(frozen=True)
class _Assembly:
    """Y = mean + gain * (phi * the error of Z + f' the error of beta), in float32."""

    scales: Floats | None  # (components, points): gain * phi, unless that is 1 throughout.
    designs: Floats  # (components, regressors, points): gain * f, and then the mean.
    used: Ints  # The regressors that are not 0 throughout.

    @classmethod
    def of(cls, system: System, target: Target, mean: Floats, gain: Floats | float) -> "_Assembly":
        components, points, count = len(mean), math.prod(target.shape), len(system.data.regressors)
        scales = np.empty(mean.shape, np.float32)
        designs = np.empty((components, count + 1, *target.shape), np.float32)
        for c in range(components):
            gains = np.broadcast_to(part_of(gain, c), target.shape)
            scales[c], designs[c, -1] = gains * part_of(target.prior.phi, c), mean[c]
            for rows, f in system.problem.design(target, c):
                designs[c, :-1, rows] = gains[rows] * f
        designs = designs.reshape(components, count + 1, points)
        used = np.flatnonzero(designs[:, :-1].any(axis=(0, 2)))
        designs = designs[:, [*used, -1]] if len(used) < count else designs
        return cls(None if np.all(scales == 1) else scales.reshape(-1, points), designs, used)

    def apply(self, errors: Floats, beta_error: Floats) -> Floats:
        """Return realizations, written over the errors of Z, shaped (draws, components, ...)."""
        draws, (components, regressors, points) = len(errors), self.designs.shape
        flat = errors.reshape(draws, components, points)
        coefficients = np.ones((components, draws, regressors), np.float32)
        coefficients[..., :-1] = beta_error.reshape(components, -1, draws)[:, self.used].mT
        for c, start, first in itertools.product(
            range(components), range(0, points, BLOCK_POINTS), range(0, draws, BLOCK_DRAWS)
        ):
            own, part = slice(first, first + BLOCK_DRAWS), slice(start, start + BLOCK_POINTS)
            block = flat[own, c, part]
            if self.scales is not None:
                block *= self.scales[c, part]
            # np.dot, since `@` leaves BLAS for a slow loop when there is one regressor.
            block += np.dot(coefficients[c, own], self.designs[c, :, part])
        return flat.reshape(errors.shape)
