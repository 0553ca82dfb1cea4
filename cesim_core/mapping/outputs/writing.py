"""Writes a conditioned field's files, either at once or from parts that workers have drawn."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from cesim_core.mapping.outputs.exports import chosen_exports, component_notices
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.realizations import write_realizations
from cesim_core.mapping.outputs.room import check_room, output_bytes, part_bytes
from cesim_core.mapping.outputs.sites import write_site_exceedance
from cesim_core.mapping.outputs.tallies import tallies_of
from cesim_core.mapping.outputs.tally import Findings, Tally
from cesim_core.mapping.report import Diagnostics
from cesim_core.model.problem import Values
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.clock import timed

PART_VERSION = 2

Progress = Callable[[float], object]  # Called with the share of the realizations that is done.


def write_outputs(
    folder: Path, maps: Maps, parts: Iterable[IO[bytes]] | None, progress: Progress
) -> tuple[Findings, dict[str, float]]:
    """Write every file of a job, and return what they add to its report, and the seconds taken.

    The realizations are drawn here, unless `parts` holds them.
    """
    plan = maps.plan
    check_room(folder, output_bytes(plan))
    tallies, everything = tallies_of(maps, folder), range(plan.options.realizations)
    batches = (
        _drawn(maps, everything, tallies, progress) if parts is None else _merged(parts, tallies)
    )
    (draws, notices), drawing = timed(write_realizations, folder, maps, batches)

    def write_the_rest() -> Findings:
        found = sum((tally.write(folder) for tally in tallies), Findings(notices=notices))
        if draws and plan.sites:
            above, remarks = write_site_exceedance(folder, draws, plan.sites, maps.layers)
            found += Findings(Diagnostics(sites_exceedance=above or None), remarks)
        for export in chosen_exports(plan):
            if export.write:
                found += Findings(notices=export.write(folder, maps, draws))
        if draws and plan.options.keep_site_realizations is False:
            draws.path.unlink()
        return found + Findings(notices=component_notices(maps))

    found, writing = timed(write_the_rest)
    return found, {"realizations": drawing, "outputs": writing}


def write_part(path: Path, maps: Maps, numbers: range, progress: Progress) -> None:
    """Write some realizations as arrays: a header, each draw's cells and sites, and the tallies."""
    check_room(path.parent, part_bytes(maps.plan, len(numbers)))
    tallies = tallies_of(maps, path.parent)
    kept = slice(None if maps.plan.options.keep_realizations else 0)
    with path.open("wb") as file:
        np.save(file, [PART_VERSION, len(numbers)])
        for batch in _drawn(maps, numbers, tallies, progress):
            for cells, sites in zip(batch.cells, batch.sites, strict=True):
                np.save(file, cells[kept])
                np.save(file, sites)
        for tally in tallies:
            for array in tally.arrays():
                np.save(file, array)


def _drawn(
    maps: Maps, numbers: range, tallies: list[Tally], progress: Progress
) -> Iterator[Values]:
    done = 0
    for batch in maps.realizations(numbers):
        for tally in tallies:
            tally.add(batch, numbers[done : done + len(batch.cells)])
        yield batch
        done += len(batch.cells)
        progress(done / len(numbers))


def _merged(parts: Iterable[IO[bytes]], tallies: list[Tally]) -> Iterator[Values]:
    for part in parts:
        arrays = _arrays(part)
        version, count = next(arrays).tolist()
        if version != PART_VERSION:
            raise ValueError(f"A part has format {version}. Run one version on all workers.")
        for _ in range(count):
            yield Values(next(arrays)[None], next(arrays)[None])
        for tally in tallies:
            tally.merge(count, arrays)


def _arrays(file: IO[bytes]) -> Iterator[Floats]:
    while True:
        yield np.lib.format.read_array(file)
