"""The roles that a job's files can have.

A role is also a part of a multipart request, a flag of `cesim run`, a keyword of `make_map` and
an entry in the page's menu. All of those are made from `ROLES`.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal


@dataclass(frozen=True)
class FileRole:
    name: str
    title: str
    description: str
    repeatable: bool = False
    implies_shaking: bool = False  # A job with such a file maps shaking.
    is_table: bool = False  # `make_map` takes a DataFrame for it.


_ROLES = (
    FileRole(
        "stations",
        "Stations",
        "Readings: a table (CSV, xlsx, GeoJSON) with `lon`, `lat` and either `value` or columns "
        "such as `PGA (%g)`, ShakeMap's stationlist.json or station XML, RRSM's peak motions or a "
        "ground-motion packet. It may repeat, and a later reading replaces an earlier one of "
        "its station.",
        repeatable=True,
        is_table=True,
    ),
    FileRole(
        "rupture",
        "Rupture or origin",
        "The earthquake: ShakeMap's rupture.json, event.xml or fault.txt, NRML, QuakeML or a slip "
        "model. It may repeat, or come beside `origin`: one gives the fault, one the origin.",
        repeatable=True,
        implies_shaking=True,
    ),
    FileRole(
        "shakemap_grid",
        "ShakeMap grid",
        "ShakeMap's grid.xml, plain or zipped. Alone it gives only the extent, origin and Vs30.",
        implies_shaking=True,
    ),
    FileRole(
        "shakemap_uncertainty",
        "ShakeMap uncertainty",
        "ShakeMap's uncertainty.xml, plain or zipped. With `shakemap_grid` it selects the "
        "`shakemap` prior, which keeps the official map.",
        implies_shaking=True,
    ),
    FileRole("shakemap_info", "ShakeMap info", "ShakeMap's info.json, for the tectonic setting."),
    FileRole(
        "sites",
        "Assets or sites",
        "The places at which to give values: a table with `lon` and `lat`, and optionally `id`, "
        "`name`, `vs30` and `value`, or an Oasis, OpenQuake or SimCenter exposure.",
        is_table=True,
    ),
    FileRole(
        "zones",
        "Zones",
        "Polygons to answer for, such as districts, with an `id` and a `name`: GeoJSON, a zipped "
        "shapefile, a GeoPackage, GeoParquet, or a table with a column `wkt`.",
        is_table=True,
    ),
    FileRole(
        "mask",
        "Mask",
        "The part of the map to keep: polygons, or a raster that is 0 or nodata elsewhere. Cells "
        "whose centres lie outside it are nodata.",
        is_table=True,
    ),
    FileRole(
        "vs30",
        "Vs30",
        "Vs30 in m/s: a raster (GeoTIFF, NetCDF, ESRI ASCII, Surfer), or a table of points.",
        implies_shaking=True,
        is_table=True,
    ),
    FileRole(
        "prior",
        "Prior raster",
        "A raster of the natural log of the median, in g or cm/s, with a band for each measure, "
        "by name or in order. It selects the `raster` prior.",
        implies_shaking=True,
    ),
    FileRole(
        "station_table",
        "Station table",
        "Standing facts by station `id`: a table with any of `vs30`, `lon` and `lat`, and `flag`. "
        "They override those in the station files.",
        is_table=True,
    ),
    FileRole(
        "calibration",
        "Calibration",
        "The file that `cesim calibrate` writes: what earlier earthquakes taught about the region "
        "and its stations.",
        implies_shaking=True,
    ),
    FileRole("covariates", "Covariates raster", "A raster with a band for each of `covariates`."),
    FileRole(
        "vulnerability",
        "Vulnerability curves",
        "OpenQuake's NRML, which gives the `sites` their losses. It may repeat, once for each "
        "loss type.",
        repeatable=True,
        implies_shaking=True,
    ),
    FileRole(
        "fragility",
        "Fragility curves",
        "OpenQuake's NRML, which gives the `sites` their damage. It may repeat, once for each "
        "loss type.",
        repeatable=True,
        implies_shaking=True,
    ),
    FileRole(
        "taxonomy_mapping",
        "Taxonomy mapping",
        "OpenQuake's CSV of `taxonomy`, `risk_id` and `weight`: the curves that each taxonomy "
        "takes. Without it, a taxonomy is the id of its curve.",
        is_table=True,
    ),
    FileRole("request", "Request options", "The request, as JSON. Every key has a default."),
)
ROLES = {role.name: role for role in _ROLES}

# Pydantic and OpenAPI get the names, which a type checker cannot take from a table.
if TYPE_CHECKING:
    Role = str
else:
    Role = Literal[*ROLES]
SHAKING_ROLES = {name for name, role in ROLES.items() if role.implies_shaking}
