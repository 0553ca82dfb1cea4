"""The roles of tables and rasters, which depend on the job that they come with."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cesim_core.formats.exposure import bears_on_values, is_exposure_column
from cesim_core.formats.preview import Preview
from cesim_core.formats.recognising import RasterSketch, Role, Sent
from cesim_core.formats.stations.amplitudes import parse_units
from cesim_core.formats.stations.measure_columns import ANY_AMPLITUDE
from cesim_core.formats.table.headers import folded, is_named, name_and_units, role
from cesim_core.mapping.inputs.rasters import measure_in
from cesim_core.mapping.request import JobRequest

_VS30_NAME = re.compile(r"vs.?30|site.?(model|param|cond)")
_ASSETS_NAME = re.compile("asset|exposure|portfolio|building|facilit|footprint")
_SITES_NAME = re.compile(f"{_ASSETS_NAME.pattern}|(?<![a-z])(sites|locations)(?![a-z])")
_MASK_NAME = re.compile("mask(?![a-z])")
_ZONES_NAME = re.compile(
    "(?<![a-z])zone|district|post.?code|zip.?code|catchment|watershed|count(y|ies)|municipal|province"
    "|(?<![a-z])(regions|areas|basins|tracts|wards|admin|gadm|nuts)(?![a-z])"
)
_SITE_MODEL_COLUMNS = re.compile("customsiteid|vs30measured|z1pt0|z2pt5|backarc")
_STATION_TABLE_NAME = re.compile("stations?.?(table|facts)")
_STATIONS_NAME = re.compile("^sta$|station|network|record|reading|sensor|monitor")
_READING_WORD = re.compile(
    r"(?<![a-z])(acc(?!.?(no|num|id))|accel[a-z]*|pg[av]|p?sa|peak|amplitude|intensi[a-z]+|mmi|shindo"
    r"|gal|reading|observed|concentration)(?![a-z])"
)
_HEIGHT = re.compile("elev|alt|height|z$")
_PLACE_ROLES = {"id", "name", "lon", "lat", "x", "y"}
# Nearly all Vs30 lies within these m/s, and ln(g) and ln(cm/s) within the next pair.
_USUAL_VS30, _USUAL_LN_MEDIAN = (50, 3600), (-20, 7)
# Two files of one quantity have middle values within this factor.
_SAME_QUANTITY = 100


@dataclass(frozen=True)
class Unclear:
    """The roles that a file could have, and whether leaving the file out could change the map.

    A file that cannot be read has no such roles.
    """

    roles: tuple[Role, ...]
    why: str
    could_change_map: bool = False


@dataclass(frozen=True)
class Doubtful:
    """The role that a file is given, with the reason why its sender may have meant another."""

    role: Role
    reason: str


_ASSETS_OR_READINGS = Unclear(
    ("sites", "stations"), "has a `value`, of either assets or readings", True
)


@dataclass(frozen=True)
class RoleContext:
    """The facts about the rest of the job that decide a table's or a raster's role."""

    request: JobRequest
    shaking: bool
    has_readings: bool  # Stations, or an official map that needs none.
    names_readings: bool  # Stations in their own part or in the request.


def lists_assets(table: Preview) -> bool:
    """Return whether a table has columns of assets. Readings may have an `asset_id` too."""
    others = (header for header in table.headers if name_and_units(header)[0] != "assetid")
    return any(map(is_exposure_column, others))


def holds_readings(file: Sent, table: Preview, request: JobRequest, shaking: bool) -> bool:
    """Return whether a table has what the job maps, and no sign of being a list of assets."""
    if lists_assets(table) or _role_of_polygons(file, table):
        return False
    if table.has_shaking:
        return True
    return not shaking and _has_value(table, request) and not _SITES_NAME.search(file.path.name)


def role_of_table(file: Sent, table: Preview, context: RoleContext) -> Role | Unclear | Doubtful:
    found = _role_of_polygons(file, table) or _role_by_columns(file, table, context)
    if found != "sites":
        return found
    # Readings that are taken for sites would be left out of the map, so that is never silent.
    unknown = [h for h in table.numeric_headers if not (role(h) or bears_on_values(h))]
    is_surely_sites = table.has_assets or _SITES_NAME.search(file.path.name)
    if suspects := [header for header in unknown if _looks_like_readings(header)]:
        if not is_surely_sites:
            why = f"has a column {suspects[0][:60]!r} that looks like readings, but is not known"
            return Unclear(("stations", "sites"), why, True)
    elif not is_surely_sites and (not context.shaking or _names_stations(file, table)):
        covariates = context.request.covariates
        suspects = [h for h in unknown if not (_HEIGHT.match(folded(h)) or h in covariates)]
    if not suspects:
        return "sites"
    return Doubtful(
        "sites",
        f"its column {suspects[0][:60]!r} may hold readings. Name the file as `sites` if it does "
        "not, and else as `stations`",
    )


def is_station_table(file: Sent, table: Preview) -> bool:
    """Return whether a table with places is named as the station table, and has no readings."""
    has_readings = table.has_shaking or "value" in table.roles
    return bool(_STATION_TABLE_NAME.search(file.path.name)) and not has_readings


def role_of_keyed(file: Sent, table: Preview, has_station_table: bool) -> Role | None:
    """Return the role of a table that has ids but no coordinates, if it can have one."""
    if table.has_shaking or "value" in table.roles:
        return "stations" if has_station_table else None
    is_meant = not file.in_folder or all(map(role, table.headers))
    is_meant = is_meant or bool(_STATION_TABLE_NAME.search(file.path.name))
    return "station_table" if is_meant and table.roles & {"vs30", "flag"} else None


def _role_of_polygons(file: Sent, table: Preview) -> Role | None:
    """Return the role that a file of polygons has by its name. Others may be footprints."""
    name = file.path.name
    if not table.has_polygons or table.has_shaking or table.has_assets or _ASSETS_NAME.search(name):
        return None
    if _MASK_NAME.search(name):
        return "mask"
    return "zones" if _ZONES_NAME.search(name) else None


def _role_by_columns(file: Sent, table: Preview, context: RoleContext) -> Role | Unclear:
    if holds_readings(file, table, context.request, context.shaking):
        return (
            _ASSETS_OR_READINGS if context.names_readings and not table.has_shaking else "stations"
        )
    name, roles = file.path.name, table.roles
    if table.has_shaking:
        return Unclear(("stations", "sites"), "has both amplitudes and columns of assets", True)
    if table.has_assets:
        return "sites"
    if is_station_table(file, table):
        return "station_table"
    if "vs30" in roles and "value" not in roles:
        names = [name_and_units(header)[0] for header in table.headers]
        if _VS30_NAME.search(name):
            return "vs30"
        if not _SITES_NAME.search(name) and "name" not in roles:
            if "id" not in roles or any(map(_SITE_MODEL_COLUMNS.fullmatch, names)):
                return "vs30"
            return Unclear(("sites", "vs30", "station_table"), "has places with their Vs30", True)
    # Readings are taken at sites too.
    if "value" in roles and not context.shaking and not _ASSETS_NAME.search(name):
        return _ASSETS_OR_READINGS
    if _SITES_NAME.search(name):
        return "sites"
    if "value" in roles:
        return replace(_ASSETS_OR_READINGS, could_change_map=False)
    only_places = all(role(header) in {*_PLACE_ROLES, "vs30"} for header in table.headers)
    if not file.in_folder and (only_places or context.has_readings):
        return "sites"
    return Unclear(("sites", "stations"), "has places, but no column of readings that is known")


def differs_from(table: Preview, others: Sequence[Preview]) -> Unclear | None:
    """Return a question if the table differs so much from the others that it may list assets."""
    for other in others:
        if table.has_shaking or other.has_shaking:
            continue
        sizes = sorted(map(_usual_value, (table, other)))
        if _columns(table) != _columns(other) or sizes[1] > _SAME_QUANTITY * max(sizes[0], 1):
            why = "has a `value` as another file has, but other columns or far other values"
            return Unclear(("stations", "sites"), why, True)
    return None


def role_of_raster(file: Sent, raster: RasterSketch, context: RoleContext) -> Role | Unclear:
    request, name = context.request, file.path.name
    bands = {band.strip().lower() for band in raster.band_names}
    if request.covariates and bands >= {covariate.lower() for covariate in request.covariates}:
        return "covariates"
    if _MASK_NAME.search(name) and not (_VS30_NAME.search(name) or "prior" in name):
        return "mask"
    if _VS30_NAME.search(name) or "vs30" in bands:
        return "vs30" if context.shaking or not request.covariates else "covariates"
    prior = request.ground_motion.prior if request.ground_motion else None
    wants_prior = prior is not None and (prior.model == "raster" or prior.phi is not None)
    if "prior" in name or (wants_prior and any(map(measure_in, raster.band_names))):
        return "prior"
    if request.covariates and ("covariate" in name or not context.shaking):
        return "covariates"
    low, high = raster.low, raster.high
    if context.shaking and not request.covariates:
        if wants_prior and _USUAL_LN_MEDIAN[0] <= low <= high <= _USUAL_LN_MEDIAN[1]:
            return "prior"
        if len(raster.band_names) == 1 and _USUAL_VS30[0] <= low <= high <= _USUAL_VS30[1]:
            return "vs30"
    return Unclear(("vs30", "prior", "covariates"), f"is a raster of {low:.3g} to {high:.3g}")


def _looks_like_readings(header: str) -> bool:
    units = name_and_units(header)[1]
    has_motion_units = units not in ("", "m/s") and any(
        parse_units(units, m) for m in ANY_AMPLITUDE
    )
    return has_motion_units or bool(_READING_WORD.search(folded(header)))


def _names_stations(file: Sent, table: Preview) -> bool:
    return any(_STATIONS_NAME.search(folded(name)) for name in (file.path.name, *table.headers))


def _has_value(table: Preview, request: JobRequest) -> bool:
    column = request.station_file.value_column
    return any(is_named(h, column) for h in table.headers) if column else "value" in table.roles


def _columns(table: Preview) -> set[str]:
    found = {role(header) or name_and_units(header)[0] for header in table.headers}
    return found - {"id", "sigma", "flag", "units"}


def _usual_value(table: Preview) -> float:
    """Return the median magnitude of the table's first values, or 0."""
    sizes = []
    for row in table.rows:
        cells = dict(zip(map(role, table.headers), row, strict=True))
        with suppress(ValueError):
            sizes.append(abs(float(cells.get("value", "").replace(",", "."))))
    return float(np.median(sizes or [0]))
