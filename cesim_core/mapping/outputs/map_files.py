"""The tally that every job has, which writes the map itself."""

from pathlib import Path
from typing import Self

from cesim_core.mapping.outputs.cells import CellStatistics
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.rasters import write_closed_forms, write_tallied
from cesim_core.mapping.outputs.tally import Findings
from cesim_core.mapping.outputs.towns import has_towns, write_towns
from cesim_core.mapping.outputs.variograms import write_variograms
from cesim_core.mapping.outputs.vectors import write_level_sets, write_stations
from cesim_core.mapping.outputs.zone_files import write_zone_outlines
from cesim_core.mapping.report import Diagnostics


def write_map(folder: Path, maps: Maps) -> None:
    """Write the files that need no realizations: most rasters, the stations and the places."""
    write_closed_forms(folder, maps)
    write_stations(folder, maps.field)
    write_variograms(folder, maps.field)
    if has_towns(maps.plan):
        write_towns(folder, maps)
    if maps.plan.zones:
        write_zone_outlines(folder, maps.plan.zones)


class MapTally(CellStatistics):
    @classmethod
    def of(cls, maps: Maps, scratch: Path) -> Self:
        return cls(maps)

    def write(self, folder: Path) -> Findings:
        """Write the map's files that need the realizations: their statistics and the level sets."""
        write_tallied(folder, self.maps, self)
        areas = write_level_sets(folder, self.maps, self)
        return Findings(Diagnostics(exceedance_area=areas or None))
