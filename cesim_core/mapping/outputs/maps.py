"""The layers that a job writes, each with its distribution on the cells and at the sites."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

from cesim_core.mapping.conditioned import Conditioned
from cesim_core.mapping.outputs.converted import Converted
from cesim_core.mapping.plan import Plan
from cesim_core.mapping.report import Layer
from cesim_core.model.problem import Values
from cesim_core.model.transforms import LOG, Transform
from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.measures import Measure
from cesim_core.summaries.marginals import Marginal, Normal, Transformed

INTERVAL_90 = {"p05": 0.05, "p95": 0.95}


def levels_of(layer: Layer) -> list[float]:
    """Return the thresholds in the units of the field."""
    return [LOG.level(t) if layer.logarithmic else t for t in layer.thresholds]


def linear(layer: Layer, values: Floats) -> Floats:
    """Return values of the field in the layer's own units, undoing any logarithm."""
    return LOG.inverse(values) if layer.logarithmic else values


def threshold_label(threshold: float) -> str:
    """Return a threshold as it stands in the name of a column."""
    return repr(threshold).removesuffix(".0")


@dataclass(frozen=True)
class Maps:
    """A job's layers and their distributions, in the order of the realizations' second axis."""

    field: Conditioned
    layers: list[Layer]
    cells: list[Marginal]
    sites: list[Marginal]

    @classmethod
    def of(cls, field: Conditioned) -> "Maps":
        mean, se, layers = field.simulation.mean, field.simulation.se, field.plan.layers
        names = [layer.name for layer in field.plan.conditioned_layers]
        cells: dict[str, Marginal] = dict(
            zip(names, map(Normal, mean.cells, se.cells), strict=True)
        )
        sites: dict[str, Marginal] = dict(
            zip(names, map(Normal, mean.sites, se.sites), strict=True)
        )
        if transform := field.prior.transforms.get("value"):
            cells["value"] = Transformed(Normal(mean.cells[0], se.cells[0]), transform)
            sites["value"] = Transformed(Normal(mean.sites[0], se.sites[0]), transform)
        if converted := Converted.of(field):
            cells["MMI"], sites["MMI"] = converted.marginals()
        return cls(field, layers, *([own[x.name] for x in layers] for own in (cells, sites)))

    @property
    def plan(self) -> Plan:
        return self.field.plan

    @property
    def measures(self) -> list[Measure]:
        return self.plan.options.written_measures

    @cached_property
    def site_ids(self) -> list[str]:
        sites = self.plan.sites
        return list(itertools.compress(sites.table.ids, sites.rows)) if sites else []

    @property
    def site_places(self) -> tuple[list[str], Floats, Floats]:
        """The ids, longitudes and latitudes of the sites on the map."""
        assert self.plan.sites
        return self.site_ids, self.plan.sites.lon, self.plan.sites.lat

    @property
    def component(self) -> str:
        """The horizontal component of the amplitudes. Where it is not one known kind, its label."""
        prior = self.field.prior
        return prior.component or prior.component_label

    @property
    def legend(self) -> dict[str, list[str]]:
        """A table of what each layer is, for the files whose format has no place for that."""
        return {
            "measure": [layer.name for layer in self.layers],
            "quantity": [layer.description for layer in self.layers],
            "units": [layer.units for layer in self.layers],
            "component": [self.component_of(layer) for layer in self.layers],
        }

    def component_of(self, layer: Layer) -> str:
        return self.component if layer.logarithmic else layer.component

    def linear_mean(self, layer: int) -> Floats:
        """Return the mean of each cell in the layer's own units, undoing any logarithm."""
        marginal = self.cells[layer]
        if self.layers[layer].logarithmic:
            return LOG.moments(marginal.mean, marginal.se)[0]
        return marginal.mean

    def realizations(self, numbers: range, batch_size: int | None = None) -> Iterator[Values]:
        """Return float32 batches shaped (draws, layers, ...). Draw k depends on the seed and k."""
        seed, convert = self.plan.options.seed, None
        assert seed is not None
        if transform := self.field.prior.transforms.get("value"):
            convert = partial(_in_own_units, transform)
        elif converted := Converted.of(self.field):
            convert = partial(converted.with_intensity, seed)
        return self.field.simulation.realizations(numbers, seed, batch_size, convert)


def _in_own_units(transform: Transform, batch: Values, numbers: range) -> Values:
    return Values(transform.inverse(batch.cells), transform.inverse(batch.sites))
