"""Which of the files for other tools a job writes, and which it cannot."""

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.loss_exports.simcenter import MAX_SITES
from cesim_core.formats.shakemap_export import has_column
from cesim_core.geometry.crs import WGS84, is_local, transform
from cesim_core.geometry.grid import Grid
from cesim_core.mapping.inputs import Inputs
from cesim_core.mapping.request import Export, Options
from cesim_core.shaking.measures import Measure

AT_SITES = ("openquake", "oasis", "simcenter")
SAME_DEGREES = 1e-4  # About 10 m, and the last digit of a ShakeMap's own coordinates.


def chosen(options: Options, has_sites: bool) -> set[Export]:
    if options.exports is not None:
        return set(options.exports)
    on_earth = not (options.grid and is_local(options.grid.definition))
    drawn = options.ground_motion and options.realizations
    return {"openquake"} if drawn and has_sites and on_earth else set()


def asked_measures(options: Options) -> list[Measure]:
    """None in a plain job."""
    return list(map(Measure.parse, options.ground_motion.imts if options.ground_motion else ()))


def check_exports(inputs: Inputs, grid: Grid, sites: int) -> None:
    for name in inputs.options.exports or ():
        if cause := _obstacle(name, inputs, grid, sites):
            raise InputError(f'The "{name}" export {cause}, or leave it out.', "exports")


def _obstacle(name: Export, inputs: Inputs, grid: Grid, sites: int) -> str | None:
    options = inputs.options
    if name != "netcdf" and not options.ground_motion:
        return "holds shaking, and this job maps plain values. Add an earthquake or `ground_motion`"
    if name != "netcdf" and is_local(grid.crs):
        return "holds longitudes and latitudes, which a local plane lacks. Map in a real CRS"
    if name in AT_SITES and not sites:
        return "holds values at sites, and the job has none. Send `sites`"
    if name in AT_SITES and not options.realizations:
        return "holds realizations, and the job has none. Ask for some"
    if name == "simcenter" and sites > MAX_SITES:
        return f"has a file for each site, and at most {MAX_SITES:,}, not {sites:,}. Send fewer"
    if name != "shakemap":
        return None
    if not (grid.is_geographic and _datum_shift(grid) < SAME_DEGREES):
        return "is a grid of WGS84 longitudes and latitudes, and this is not. Leave out grid.crs"
    if not inputs.rupture:
        return "states the earthquake, and the job has none. Send a `rupture` or an `origin`"
    if odd := [measure.name for measure in asked_measures(options) if not has_column(measure)]:
        return f"has no column for {odd[0]}. Ask for periods in whole tenths of a second"
    return None


def _datum_shift(grid: Grid) -> float:
    lon, lat = (axis[:1] for axis in grid.axes)
    moved = np.subtract(transform(lon, lat, grid.map_crs, WGS84), (lon, lat))
    return float(np.abs((moved + 180) % 360 - 180).max())
