"""The statistics of the realizations in each cell, and their level sets."""

from collections.abc import Iterator

import numpy as np

from cesim_core.mapping.outputs.maps import Maps, levels_of
from cesim_core.model.problem import Values
from cesim_core.numerics.arrays import Floats
from cesim_core.summaries.ensemble import RunningStatistics
from cesim_core.summaries.level_sets import LevelSets


class CellStatistics:
    def __init__(self, maps: Maps) -> None:
        self.maps = maps
        self.statistics = RunningStatistics(np.array([m.mean for m in maps.cells], np.float32))
        self.level_sets = [
            LevelSets(maps.plan.grid, marginal, levels_of(layer))
            for layer, marginal in zip(maps.layers, maps.cells, strict=True)
        ]

    def add(self, batch: Values, numbers: range) -> None:
        self.statistics.add(batch.cells)
        for c, sets in enumerate(self.level_sets):
            sets.add(batch.cells[:, c])

    def arrays(self) -> Iterator[Floats]:
        yield self.statistics.sums
        for sets in self.level_sets:
            yield from (sets.counts.astype(np.float32), sets.areas_km2, sets.strays)

    def merge(self, count: int, arrays: Iterator[Floats]) -> None:
        self.statistics.count += count
        self.statistics.sums += next(arrays)
        for sets in self.level_sets:
            sets.counts += next(arrays).astype(np.int32)
            sets.extend(next(arrays), next(arrays))
