"""What each realization gives for each zone: its average, and what lies above each threshold."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cesim_core.mapping.inputs.zones import Zones
from cesim_core.mapping.outputs.maps import Maps, levels_of, linear, threshold_label
from cesim_core.mapping.outputs.people import INTENSITIES, TownIntensities
from cesim_core.mapping.outputs.spool import SpooledTally
from cesim_core.mapping.outputs.tally import Findings
from cesim_core.mapping.outputs.zone_files import Quantity, write_zone_draws, write_zone_summary
from cesim_core.model.problem import Values
from cesim_core.notices import info
from cesim_core.numerics.arrays import Floats
from cesim_core.summaries.marginals import exceedance


class ZoneTally(SpooledTally):
    """The zones' totals and statistics: a row shaped (quantities, zones) for each realization."""

    def __init__(self, maps: Maps, zones: Zones, scratch: Path) -> None:
        self._maps, self._zones, self._towns = maps, zones, TownIntensities.of(maps)
        self.quantities = list(self._quantities())
        super().__init__(scratch, len(self.quantities) * len(zones.ids))

    @classmethod
    def of(cls, maps: Maps, scratch: Path) -> "ZoneTally | None":
        return cls(maps, maps.plan.zones, scratch) if maps.plan.zones else None

    def add(self, batch: Values, numbers: range) -> None:
        for cells, sites, number in zip(batch.cells, batch.sites, numbers, strict=True):
            row = np.array(list(self._measured(cells, sites, number)))
            row[:, self._zones.shares_on_map == 0] = np.nan
            self.spool.append(row)

    def write(self, folder: Path) -> Findings:
        write_zone_summary(folder, self._zones, self.columns())
        if self.spool.count:
            write_zone_draws(folder, self._zones, self.quantities, self.spool)
            return Findings()
        text = "With no realizations, zones.csv has the zones' means but no SE or interval."
        return Findings(notices=(info("zones_without_draws", text),))

    def columns(self) -> dict[str, Any]:
        """Return the columns of `zones.csv` that follow the id and the name."""
        zones, summary = self._zones, self.spool.summary()
        shape = len(self.quantities), len(zones.ids)
        mean, sd, p05, p95 = (
            values.reshape(shape) for values in (summary.mean, summary.sd, summary.p05, summary.p95)
        )
        columns: dict[str, Any] = {"area_km2": zones.areas_km2}
        for k, quantity in enumerate(self.quantities):
            columns[quantity.name] = mean[k]
            if not self.spool.count and quantity.expected:
                expected = zones.weights @ quantity.expected().ravel()
                columns[quantity.name] = np.where(zones.shares_on_map > 0, expected, np.nan)
            if quantity.has_se:
                columns[f"{quantity.stem}se"] = sd[k]
            columns |= {f"{quantity.stem}p05": p05[k], f"{quantity.stem}p95": p95[k]}
        columns["share_on_map"] = zones.shares_on_map
        return columns | {name: np.asarray(own.sum(axis=1)) for name, own in self._totals.items()}

    def _quantities(self) -> Iterator[Quantity]:
        """Yield what `_measured` gives, in the same order."""
        maps = self._maps
        for c, (layer, marginal) in enumerate(zip(maps.layers, maps.cells, strict=True)):
            yield Quantity.average(layer, lambda c=c: maps.linear_mean(c))
            for threshold, level in zip(layer.thresholds, levels_of(layer), strict=True):
                above = f"above_{threshold_label(threshold)}"
                yield Quantity.amount(
                    f"{layer.prefix}share_{above}",
                    "share of the area",
                    lambda marginal=marginal, level=level: exceedance(marginal, level),
                )
                for name in self._assets:
                    yield Quantity.amount(f"{layer.prefix}{name}_{above}", name)
        if self._towns:
            yield from (Quantity.amount(f"people_intensity_{k}", "people") for k in INTENSITIES)

    def _measured(self, cells: Floats, sites: Floats, number: int) -> Iterator[Floats]:
        """Yield each quantity of one realization, with a value for each zone."""
        weights = self._zones.weights
        for layer, field, at_sites in zip(self._maps.layers, cells, sites, strict=True):
            yield weights @ linear(layer, field).ravel()
            for threshold, level in zip(layer.thresholds, levels_of(layer), strict=True):
                yield np.minimum(weights @ (field > level).ravel(), 1)
                # In float32 and the layer's units, to agree with sites_exceedance.csv.
                above = linear(layer, at_sites) > np.float32(threshold)
                yield from (assets @ above for assets in self._assets.values())
        if self._towns:
            classes = self._towns.classes(cells, number)
            yield from (self._totals["people"] @ np.eye(len(INTENSITIES))[classes]).T

    @cached_property
    def _assets(self) -> dict[str, Any]:
        """The sites in each zone and their values, as sparse arrays shaped (zones, sites)."""
        if not (sites := self._maps.plan.sites):
            return {}
        holding = self._zones.holding(sites.places.x, sites.places.y)
        if sites.table.values is None:
            return {"sites": holding}
        worth = np.nan_to_num(sites.table.values[sites.rows])
        return {"sites": holding, "value": (holding * worth).tocsr()}

    @cached_property
    def _totals(self) -> dict[str, Any]:
        """The same, and the people of each town."""
        if not (towns := self._towns):
            return self._assets
        holding = self._zones.holding(towns.places.x, towns.places.y)
        return self._assets | {"people": (holding * towns.population).tocsr()}
