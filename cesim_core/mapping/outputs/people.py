"""How many people of the towns on a map feel each intensity.

It counts the inhabitants of the gazetteer's towns, each at the intensity of the cell that holds
the town's centre. People who live elsewhere are not counted.
"""

import csv
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from cesim_core.drawing.unconditional import CELL_SCATTER
from cesim_core.mapping.outputs.converted import Converted
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.spool import SpooledTally
from cesim_core.mapping.outputs.tally import Findings
from cesim_core.mapping.outputs.towns import has_towns, towns_on
from cesim_core.mapping.places.gazetteer import gazetteer
from cesim_core.mapping.report import Diagnostics, People, Spread
from cesim_core.model.problem import Values
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.noise import Noise
from cesim_core.priors.places import Places
from cesim_core.shaking.intensity import gmice_named

INTENSITIES = range(1, 11)  # The last stands for X and above.


@dataclass(frozen=True)
class TownIntensities:
    """The towns that have values, and the layer that gives their intensity."""

    maps: Maps
    source: str  # MMI, or else PGV or PGA, which is converted at the towns alone.
    places: Places
    cells: tuple[Ints, ...]  # Their rows and columns.
    population: Floats

    @classmethod
    def of(cls, maps: Maps) -> "TownIntensities | None":
        """Return the towns, or None if the map has none or has no measure that gives intensity."""
        names = [layer.name for layer in maps.layers]
        source = next((name for name in ("MMI", "PGV", "PGA") if name in names), None)
        if not (source and has_towns(maps.plan)):
            return None
        rows, places, cells = towns_on(maps.plan.grid)
        kept = np.isfinite(maps.field.simulation.mean.cells[0][cells])
        cells = tuple(axis[kept] for axis in cells)
        population = gazetteer().population[rows[kept]].astype(float)
        return cls(maps, source, places.subset(kept), cells, population)

    def classes(self, cells: Floats, number: int) -> Ints:
        """Return each town's index in INTENSITIES, in one realization shaped (layers, *grid)."""
        layer = [layer.name for layer in self.maps.layers].index(self.source)
        intensity = cells[layer][self.cells]
        if self.source != "MMI":
            seed = self.maps.plan.options.seed
            assert seed is not None
            normals = Noise(seed, number, CELL_SCATTER).normals(len(intensity))
            intensity = self._converted.scattered(intensity, self._offset, normals)
        return np.asarray(np.floor(intensity + 0.5).clip(1, len(INTENSITIES)) - 1, np.int64)

    @cached_property
    def _converted(self) -> Converted:
        motion = self.maps.plan.options.ground_motion
        assert motion
        return Converted(self.maps.field, gmice_named(motion.gmice), self.source)

    @cached_property
    def _offset(self) -> Floats | float:
        return self._converted.offset_at(self.places)


class PeopleTally(SpooledTally):
    """The people at each intensity on the whole map."""

    def __init__(self, towns: TownIntensities, scratch: Path) -> None:
        super().__init__(scratch, len(INTENSITIES))
        self._towns = towns

    @classmethod
    def of(cls, maps: Maps, scratch: Path) -> "PeopleTally | None":
        towns = TownIntensities.of(maps) if maps.plan.options.realizations else None
        return cls(towns, scratch) if towns else None

    def add(self, batch: Values, numbers: range) -> None:
        for cells, number in zip(batch.cells, numbers, strict=True):
            classes = self._towns.classes(cells, number)
            self.spool.append(self._towns.population @ np.eye(len(INTENSITIES))[classes])

    def write(self, folder: Path) -> Findings:
        summary = self.spool.summary()
        columns = {key: getattr(summary, key).round(1).tolist() for key in Spread.model_fields}
        rows = [
            People(intensity=intensity, **{key: column[k] for key, column in columns.items()})
            for k, intensity in enumerate(INTENSITIES)
        ]
        with (folder / "people.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, ["intensity", *columns], lineterminator="\n")
            writer.writeheader()
            writer.writerows(row.model_dump() for row in rows)
        return Findings(Diagnostics(people_in_towns=rows))
