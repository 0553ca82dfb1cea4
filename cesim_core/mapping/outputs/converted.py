"""MMI from a conditioned field of PGA or PGV: its distribution, its draws and its stations."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cesim_core.drawing.unconditional import CELL_SCATTER, SITE_SCATTER
from cesim_core.mapping.conditioned import Conditioned
from cesim_core.mapping.intensity import conversion_from
from cesim_core.model.problem import Values
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.noise import Noise
from cesim_core.shaking.conversion import Conversion, Intensity


@dataclass(frozen=True)
class Converted:
    field: Conditioned
    sources: list[int]  # One or two of the field's components.
    conversion: Conversion

    @classmethod
    def of(cls, field: Conditioned) -> "Converted | None":
        sources, layers = field.plan.mmi_sources, field.plan.conditioned_layers
        return (
            cls(field, sources, conversion_from([layers[c] for c in sources])) if sources else None
        )

    def marginals(self) -> tuple[Intensity, Intensity]:
        """On the cells and at the sites."""
        prediction, sources = self.field.simulation.prediction, self.sources
        mean, se, pair = prediction.mean, prediction.se, prediction.covariance

        def marginal(mean: Floats, se: Floats, covariance: Floats | float) -> Intensity:
            of_sum = np.maximum(np.sum(se[sources] ** 2, axis=0) + 2 * covariance, 0)
            spread = np.sqrt(of_sum) / len(sources)
            return Intensity(self.conversion, mean[sources].mean(axis=0), spread)

        return (
            marginal(mean.cells, se.cells, pair.cells if pair else 0.0),
            marginal(mean.sites, se.sites, pair.sites if pair else 0.0),
        )

    def realizations(
        self, batches: Iterable[Values], numbers: range, seed: int
    ) -> Iterator[Values]:
        """The field's batches, with the layers that are written instead of its components."""
        # Assets at one address share their scatter, as they do their shaking.
        positions = self.field.system.problem.site_positions
        addresses = np.unique(positions, axis=0, return_inverse=True)[1].ravel()
        for batch in batches:
            own, numbers = numbers[: len(batch.cells)], numbers[len(batch.cells) :]
            yield Values(
                self._written(
                    batch.cells, [Noise(seed, k, CELL_SCATTER) for k in own], slice(None)
                ),
                self._written(batch.sites, [Noise(seed, k, SITE_SCATTER) for k in own], addresses),
            )

    def at_stations(self) -> Floats:
        """What each station's own amplitudes convert to, without scatter."""
        plan = self.field.plan
        layers, values = (
            [plan.conditioned_layers[c] for c in self.sources],
            self.field.readings.table.values,
        )
        logs = np.log([values[layer.name] for layer in layers])
        result = self.conversion.intensity(logs.mean(axis=0))
        for layer, own in zip(layers, logs, strict=True):
            result = np.where(np.isnan(result), conversion_from([layer]).intensity(own), result)
        return result

    def _written(self, draws: Floats, noises: list[Noise], which: Ints | slice) -> Floats:
        plan, shape = self.field.plan, draws.shape[2:]
        components = {layer.name: c for c, layer in enumerate(plan.conditioned_layers)}
        result = draws.take([components.get(layer.name, 0) for layer in plan.layers], axis=1)
        mmi = result[:, [layer.name for layer in plan.layers].index("MMI")]
        for k, noise in enumerate(noises):
            normals = noise.normals(math.prod(shape))[which].reshape(shape)
            mmi[k] = self.conversion.intensity(draws[k, self.sources].mean(axis=0), normals)
        return result
