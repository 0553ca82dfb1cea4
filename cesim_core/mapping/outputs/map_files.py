"""The tally that every job has, which writes the map itself."""

from pathlib import Path
from typing import Self

from cesim_core.mapping.outputs.cells import CellStatistics
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.rasters import write_rasters
from cesim_core.mapping.outputs.tally import Findings
from cesim_core.mapping.outputs.towns import has_towns, write_towns
from cesim_core.mapping.outputs.variograms import write_variograms
from cesim_core.mapping.outputs.vectors import write_level_sets, write_stations
from cesim_core.mapping.report import Diagnostics


class MapTally(CellStatistics):
    @classmethod
    def of(cls, maps: Maps, scratch: Path) -> Self:
        return cls(maps)

    def write(self, folder: Path) -> Findings:
        """Write the GeoJSON, the towns, the variograms, and every raster but the realizations."""
        write_rasters(folder, self.maps, self)
        write_stations(folder, self.maps.field)
        write_variograms(folder, self.maps.field)
        if has_towns(self.maps.plan):
            write_towns(folder, self.maps)
        areas = write_level_sets(folder, self.maps, self)
        return Findings(Diagnostics(exceedance_area=areas or None))
