"""Writes a conditioned field's files, either at once or from parts that workers have drawn."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from cesim_core.mapping.conditioned import Conditioned
from cesim_core.mapping.outputs.exports import chosen_exports, component_notices
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.rasters import write_rasters
from cesim_core.mapping.outputs.realizations import write_realizations
from cesim_core.mapping.outputs.room import check_room, output_bytes, part_bytes
from cesim_core.mapping.outputs.sites import write_site_exceedance
from cesim_core.mapping.outputs.tallies import Tallies
from cesim_core.mapping.outputs.towns import has_towns, write_towns
from cesim_core.mapping.outputs.vectors import write_level_sets, write_stations
from cesim_core.mapping.report import Diagnostics
from cesim_core.model.problem import Values
from cesim_core.notices import Notices
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.clock import timed

PART_VERSION = 1

Progress = Callable[[float], object]  # Called with the share of the realizations that is done.


@dataclass(frozen=True)
class Written:
    """The part of a job's report that is known only once the realizations are written."""

    diagnostics: Diagnostics
    notices: Notices
    seconds: dict[str, float]


def write_outputs(
    folder: Path, field: Conditioned, parts: Iterable[IO[bytes]] | None, progress: Progress
) -> Written:
    """Write every file of a job. The realizations are drawn here, unless `parts` holds them."""
    plan, maps = field.plan, Maps.of(field)
    check_room(folder, output_bytes(plan))
    tallies, everything = Tallies(maps), range(plan.options.realizations)
    batches = (
        _drawn(maps, everything, tallies, progress) if parts is None else _merged(parts, tallies)
    )
    (draws, notices), drawing = timed(write_realizations, folder, maps, batches)

    def write_the_rest() -> tuple[Diagnostics, Notices]:
        found, remarks = write_maps(folder, maps, tallies), Notices()
        if draws and plan.sites:
            above, remarks = write_site_exceedance(folder, draws, plan.sites, maps.layers)
            found = found.model_copy(update={"sites_exceedance": above or None})
        for export in chosen_exports(plan):
            if export.write:
                remarks += export.write(folder, maps, draws)
        return found, remarks + component_notices(maps)

    (diagnostics, more), writing = timed(write_the_rest)
    return Written(diagnostics, notices + more, {"realizations": drawing, "outputs": writing})


def write_maps(folder: Path, maps: Maps, tallies: Tallies) -> Diagnostics:
    """Write the GeoJSON, the towns, and every raster but the realizations."""
    write_rasters(folder, maps, tallies)
    write_stations(folder, maps.field)
    if has_towns(maps.plan):
        write_towns(folder, maps)
    return Diagnostics(exceedance_area=write_level_sets(folder, maps, tallies) or None)


def write_part(path: Path, field: Conditioned, numbers: range, progress: Progress) -> None:
    """Write some realizations as arrays: a header, each draw's cells and sites, and the tallies."""
    maps = Maps.of(field)
    check_room(path.parent, part_bytes(field.plan, len(numbers)))
    tallies, kept = Tallies(maps), slice(None if field.plan.options.keep_realizations else 0)
    with path.open("wb") as file:
        np.save(file, [PART_VERSION, len(numbers)])
        for batch in _drawn(maps, numbers, tallies, progress):
            for cells, sites in zip(batch.cells, batch.sites, strict=True):
                np.save(file, cells[kept])
                np.save(file, sites)
        for array in tallies.arrays():
            np.save(file, array)


def _drawn(maps: Maps, numbers: range, tallies: Tallies, progress: Progress) -> Iterator[Values]:
    for batch in maps.realizations(numbers):
        tallies.add(batch.cells)
        yield batch
        progress(tallies.statistics.count / len(numbers))


def _merged(parts: Iterable[IO[bytes]], tallies: Tallies) -> Iterator[Values]:
    for part in parts:
        arrays = _arrays(part)
        version, count = next(arrays).tolist()
        if version != PART_VERSION:
            raise ValueError(f"A part has format {version}. Run one version on all workers.")
        for _ in range(count):
            yield Values(next(arrays)[None], next(arrays)[None])
        tallies.merge(count, arrays)


def _arrays(file: IO[bytes]) -> Iterator[Floats]:
    while True:
        yield np.lib.format.read_array(file)
