"""What the x and y of a job's files are: in the grid's CRS, on a local plane, or degrees."""

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.raster_input import Raster
from cesim_core.formats.sites import SiteTable
from cesim_core.formats.stations import StationTable
from cesim_core.formats.table.points import KM_PER_UNIT, TO_PLANE, check_unit
from cesim_core.mapping.request import LOCAL, GridSpec
from cesim_core.notices import Notices, info, warning

# The unit of the request's own lists, whose x and y are in the grid's CRS by definition.
OF_THE_GRID = "the grid's"

Tables = dict[str, StationTable | SiteTable]


def settled(
    given: GridSpec | None, stations: StationTable, sites: SiteTable | None, on_earth: bool
) -> tuple[GridSpec | None, Notices]:
    """Return the request's grid, on a local plane if the files call for one.

    `on_earth` is whether an earthquake or a raster fixes the map's place.
    """
    every: dict[str, StationTable | SiteTable | None] = {"stations": stations, "sites": sites}
    used = {field: table for field, table in every.items() if table and table.ids}
    planar = {field: table for field, table in used.items() if not table.geographic}
    units = [table.unit for table in planar.values() if table.unit in KM_PER_UNIT]
    spec = given or GridSpec()
    stated = "crs" in spec.model_fields_set
    free = planar and len(planar) == len(used) and not (on_earth or stated)
    from_files = all(table.unit != OF_THE_GRID for table in planar.values())
    notices: Notices = ()
    if spec.crs == LOCAL:
        if on_earth or len(planar) < len(used):
            raise InputError(
                "A local plane has no place on Earth, so it takes no earthquake and no longitudes "
                "and latitudes. Give every point an x and a y, or leave out grid.crs.",
                "grid.crs",
            )
        if spec.units is None:
            given, notices = _on_plane(spec, units)
    elif free and (units or (from_files and not spec.bounds and _look_planar(planar))):
        given, notices = _on_plane(spec, units)
    elif not stated:
        notices = tuple(
            warning(
                "degrees_assumed",
                f"The x and y of the {field} are taken as longitude and latitude. If they are, "
                f'name them lon and lat, or set grid.crs to "EPSG:4326". If not, name their CRS '
                f"there, or {TO_PLANE}.",
            )
            for field, table in planar.items()
            if table.unit is None
        )
    for field, table in planar.items():
        check_unit(table.unit, (given or spec).definition, field)
    return given, notices


def in_crs_of(raster: Raster, given: GridSpec | None) -> GridSpec | None:
    """Return the request's grid in the raster's CRS, unless it says anything of its own."""
    return given if given and given.model_fields_set else GridSpec(crs=raster.crs.to_string())


def _on_plane(spec: GridSpec, stated: list[str]) -> tuple[GridSpec, Notices]:
    units = "km" if stated[:1] == ["km"] else "m"
    notice = info("local_plane", f"The map is on a local plane in {units}, with no place on Earth.")
    if not stated:
        notice = warning(
            "plane_units_assumed",
            "Nothing says what x and y are, so they are mapped as metres on a local plane. If they "
            'are km, set grid.crs to "local" and grid.units to "km". If they are degrees or in a '
            "map projection, name it in grid.crs, such as EPSG:4326.",
        )
    return spec.model_copy(update={"crs": LOCAL, "units": units}), (notice,)


def _look_planar(tables: Tables) -> bool:
    """Return whether x and y exceed the range of degrees, or start near 0, 0 as a plot's do."""
    x, y = np.hstack([[table.x, table.y] for table in tables.values()])
    if np.abs(x).max() > 360 or np.abs(y).max() > 90:
        return True
    from_origin = max(x.min(), -x.max(), y.min(), -y.max())
    return bool(from_origin <= max(np.ptp(x), np.ptp(y)) / 2)
