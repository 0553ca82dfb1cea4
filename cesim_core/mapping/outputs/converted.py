"""Intensity from a conditioned field of PGV or PGA: its distribution, draws and stations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cesim_core.drawing.unconditional import CELL_SCATTER, SITE_SCATTER
from cesim_core.mapping.conditioned import Conditioned
from cesim_core.mapping.intensity import MMI, intensity_source
from cesim_core.model.problem import Values
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.noise import Noise
from cesim_core.priors.base import as_component
from cesim_core.priors.places import Places
from cesim_core.shaking.components import Component, ln_ratio
from cesim_core.shaking.conversion import Intensity
from cesim_core.shaking.intensity import Gmice, IntensityRelation, gmice_named
from cesim_core.shaking.measures import Measure


@dataclass(frozen=True)
class Converted:
    """The intensity of a field, converted from its measure `source` by the relations `gmice`."""

    field: Conditioned
    gmice: Gmice
    source: str

    @classmethod
    def of(cls, field: Conditioned) -> "Converted | None":
        """Return the field's intensity, or None if the job converts none."""
        motion = field.plan.options.ground_motion
        if motion and (source := intensity_source(motion)):
            return cls(field, gmice_named(motion.gmice), source)
        return None

    def marginals(self) -> tuple[Intensity, Intensity]:
        """Return the distributions of intensity on the cells and at the sites."""
        mean, se = self.field.simulation.mean, self.field.simulation.se
        k, shift = self._components[self.source], self._shift
        cell_offsets, site_offsets = self._offsets
        return (
            Intensity(self._relation, mean.cells[k] + shift, se.cells[k], cell_offsets),
            Intensity(self._relation, mean.sites[k] + shift, se.sites[k], site_offsets),
        )

    def with_intensity(self, seed: int, batch: Values, numbers: range) -> Values:
        """Return a batch of draws with the written layers in place of the field's components."""
        cell_offsets, site_offsets = self._offsets
        on_cells = [Noise(seed, k, CELL_SCATTER) for k in numbers]
        at_sites = [Noise(seed, k, SITE_SCATTER) for k in numbers]
        return Values(
            self._written(batch.cells, cell_offsets, on_cells, slice(None)),
            self._written(batch.sites, site_offsets, at_sites, self._addresses),
        )

    def offset_at(self, places: Places) -> Floats | float:
        """Return the relation's terms in magnitude and distance."""
        return self._offset(self._relation, places)

    def scattered(self, ln_motion: Floats, offset: Floats | float, normals: Floats) -> Floats:
        """Return a draw of intensity, given one of the source measure and standard normal noise."""
        scatter = self._relation.intensity_sd * normals
        return self._relation.intensity(ln_motion + self._shift, offset + scatter)

    def at_stations(self) -> Floats:
        """Return the intensity of each station's own PGV, or else its PGA, without scatter."""
        table = self.field.readings.table
        places = Places.stations(table, self.field.plan.grid.map_crs)
        intensity = np.full(len(table.ids), np.nan)
        for name in ("PGA", "PGV"):
            if name in table.values:
                relation = self.gmice.relations[name]
                shifts = [_to_greater(name, as_component(own)) for own in table.components]
                ln_motion = np.log(table.values[name]) + shifts
                own = relation.intensity(ln_motion, self._offset(relation, places))
                intensity = np.where(np.isnan(own), intensity, own)
        return intensity

    @property
    def _relation(self) -> IntensityRelation:
        return self.gmice.relations[self.source]

    @property
    def _shift(self) -> float:
        return _to_greater(self.source, self.field.prior.component)

    @property
    def _components(self) -> dict[str, int]:
        return {layer.name: k for k, layer in enumerate(self.field.plan.conditioned_layers)}

    def _offset(self, relation: IntensityRelation, places: Places) -> Floats | float:
        """Return the terms in magnitude and distance, as one number if they do not vary."""
        rupture = self.field.plan.rupture
        if rupture and relation.per_log_distance:
            return relation.offset(rupture, *places.lon_lat)
        return float(relation.offset(rupture, 0, 0))

    @cached_property
    def _addresses(self) -> Ints:
        """Each site's address. Assets at one share their scatter, as they do their shaking."""
        positions = self.field.system.problem.site_positions
        return np.unique(positions, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def _offsets(self) -> list[Floats | float]:
        """The offsets on the cells and at the sites."""
        plan = self.field.plan
        sites = plan.sites.places if plan.sites else Places.nowhere(plan.grid.map_crs)
        return [self.offset_at(at) for at in (Places.cells(plan.grid), sites)]

    def _written(
        self, draws: Floats, offset: Floats | float, noises: list[Noise], addresses: Ints | slice
    ) -> Floats:
        """Return draws of the written layers. Places with one of `addresses` share their noise."""
        names = [layer.name for layer in self.field.plan.layers]
        components = self._components | {MMI.name: self._components[self.source]}
        result = draws.take([components[name] for name in names], axis=1)
        for layer, noise in zip(result[:, names.index(MMI.name)], noises, strict=True):
            normals = noise.normals(layer.size)[addresses].reshape(layer.shape)
            layer[...] = self.scattered(layer, offset, normals)
        return result


def _to_greater(name: str, component: Component | None) -> float:
    """Return the ln of the greater horizontal over `component`. An unknown one is taken for it."""
    if component is None:
        return 0.0
    measure = Measure.parse(name)
    return ln_ratio(measure, "greater of two horizontal") - ln_ratio(measure, component)
