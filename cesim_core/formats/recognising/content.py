"""What one file is, looked at alone. A damaged file keeps its role, and its reader says why."""

import re
from collections.abc import Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.calibration import is_calibration
from cesim_core.formats.containers import parse_json
from cesim_core.formats.curves.model import NOT_MONEY
from cesim_core.formats.curves.taxonomy_mapping import is_taxonomy_mapping
from cesim_core.formats.preview import Preview, preview, why_no_table
from cesim_core.formats.raster_input import is_raster, read_cells
from cesim_core.formats.recognising.folders import Sent, content_of
from cesim_core.formats.recognising.names import has_no_data, is_never_read
from cesim_core.formats.roles import Role
from cesim_core.formats.rupture import is_rupture
from cesim_core.formats.rupture.geojson import is_rupture_geojson
from cesim_core.formats.shakemap_info import is_shakemap_info
from cesim_core.formats.table import ReadOptions
from cesim_core.formats.table.columns import listed
from cesim_core.formats.text import first_character, searchable
from cesim_core.formats.unread import unread_by_content, unread_by_name

_FIELD = "files"
_HEAD_BYTES = 2**18
# Larger JSON is a list of stations or sites, which its head shows.
_PARSED_BYTES = 2**23
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"%PDF", b"%!PS")
_NOT_AN_ELEMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.DOTALL)
_ELEMENT = re.compile(r"<(?:[\w.-]{1,40}:)?([A-Za-z][\w.-]{0,60})")
_MEDIANS = re.compile(r"""name\s*=\s*["'](PG[AV]|MMI|PSA\d+)["']""", re.IGNORECASE)
_XML_ROLES: dict[str, Role] = {
    "stationlist": "stations",
    "exposureModel": "sites",
    "siteModel": "vs30",
    "vulnerabilityModel": "vulnerability",
    "fragilityModel": "fragility",
}
_CURVES_NOT_OF_MONEY = re.compile(rf"""lossCategory\s*=\s*["']({"|".join(NOT_MONEY)})["']""")
_XML_WITHOUT_DATA = ("contents", "product", "html", "svg", "metadata")  # By their root element.
_TABLE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".dat",
    ".xlsx",
    ".parquet",
    ".gpkg",
    ".shp",
    ".json",
    ".geojson",
    ".xml",
)
_VS30_NAME = re.compile("vs.?30")
_OWN_LIST = re.compile(r'\s*\{\s*"stations"\s*:\s*\[')


@dataclass(frozen=True)
class RasterSketch:
    """A raster's band names, and the 1st and 99th percentiles of its values other than 0."""

    band_names: tuple[str, ...]
    low: float
    high: float


@dataclass(frozen=True)
class Finding:
    """What a file is: a role, a table or raster whose role depends on the job, or else `what`."""

    role: Role | None = None
    table: Preview | None = None
    raster: RasterSketch | None = None
    keyed: Preview | None = None  # A table with ids but no coordinates. `what` describes it too.
    what: str = ""
    may_hold_data: bool = False  # It cannot be read, but may well have been meant as an input.
    was_decoded: bool = False  # It is a raster, good or bad, and was read whole.


def recognise(file: Sent, options: ReadOptions, request_keys: Set[str], max_cells: int) -> Finding:
    if file.in_folder and is_never_read(file.name):
        return _of_name(file)
    if is_calibration(file.data):
        return Finding("calibration")
    content = content_of(file, _FIELD)
    if content.startswith(_PICTURES):
        return Finding(what="a picture or a document")
    if (unread := unread_by_content(content)) and not has_no_data(file.name):
        return _unreadable(unread.description)
    if is_raster(content):
        return _of_name(file) if is_never_read(file.name) else _of_raster(file, max_cells)
    head, found = searchable(content[:_HEAD_BYTES]).lstrip("\ufeff"), None
    if first_character(content) == "<":
        found = _of_xml(head)
    elif first_character(content) in ("{", "["):
        found = _of_json(content, head, request_keys)
    elif is_taxonomy_mapping(head):
        found = Finding("taxonomy_mapping")
    elif is_rupture(head) and not _VS30_NAME.search(file.path.name):
        found = Finding("rupture")
    found = found or _of_table(file, content, options)
    return _of_name(file) if found.what and is_never_read(file.name) else found


def _unreadable(what: str) -> Finding:
    return Finding(what=what, may_hold_data=True)


def _of_name(file: Sent) -> Finding:
    if unread := unread_by_name(file.name):
        return _unreadable(unread.description)
    if has_no_data(file.name):
        return Finding(what="not a kind of file that is read")
    return _unreadable("a database, which is not read. Export its table as CSV")


def _of_raster(file: Sent, max_cells: int) -> Finding:
    try:
        source, values = read_cells(file.data, "input", max_cells)
    except InputError as error:
        if _VS30_NAME.search(file.path.name):
            return Finding("vs30", was_decoded=True)
        if not file.in_folder:
            raise
        return Finding(
            what=f"not readable. {error}".rstrip("."), may_hold_data=True, was_decoded=True
        )
    known = values[np.isfinite(values) & (values != 0)]
    low, high = np.quantile(known, (0.01, 0.99)) if known.size else (np.nan, np.nan)
    return Finding(
        raster=RasterSketch(source.band_names, float(low), float(high)), was_decoded=True
    )


def _of_xml(head: str) -> Finding | None:
    elements = _ELEMENT.findall(_NOT_AN_ELEMENT.sub("", head))
    if "shakemap_grid" in elements:
        return Finding("shakemap_grid" if _MEDIANS.search(head) else "shakemap_uncertainty")
    if other := _CURVES_NOT_OF_MONEY.search(head):
        return _unreadable(f"a model for {other[1]}, and cesim computes only losses of money")
    for element, role in _XML_ROLES.items():
        if element in elements:
            return Finding(role)
    if is_rupture(head):
        return Finding("rupture")
    if not elements:
        return None
    what = f"XML of a kind that is not read, <{'> <'.join(elements[:2])}>"
    return Finding(what=what, may_hold_data=elements[0].lower() not in _XML_WITHOUT_DATA)


def _of_json(content: bytes, head: str, request_keys: Set[str]) -> Finding | None:
    is_list = re.search(r'"(channels|station_type|traces)"\s*:', head) and '"features"' in head
    if is_list or '"sensor-channels"' in head:
        return Finding("stations")
    if len(content) > _PARSED_BYTES:
        if '"slip"' in head and "Polygon" in head:
            return Finding("rupture")
        return Finding("stations") if _OWN_LIST.match(head) else None
    try:
        document = parse_json(content, _FIELD)
    except InputError:
        has_origin = re.search(r'"(rupture type|mag|slip)"\s*:', head)
        return Finding("rupture") if has_origin and '"Point"' not in head[2000:] else None
    if is_shakemap_info(document):
        return Finding("shakemap_info")
    if is_rupture_geojson(document):
        return Finding("rupture")
    if not isinstance(document, dict):
        return None
    if 2 * len(document.keys() & request_keys) >= len(document) and "features" not in document:
        return Finding("stations" if document.keys() == {"stations"} else "request")
    return _of_features(document)


def _of_features(document: dict[str, Any]) -> Finding | None:
    """Return what a JSON object is, or None if its features may form a table."""
    features = [document] if "geometry" in document else document.get("features")
    if not isinstance(features, list):
        return _unreadable(f"JSON of a kind that is not read, with the keys {listed(document)}")
    if not features:
        is_list = not {"crs", "bbox"} & document.keys()  # ShakeMap's empty contours have these.
        return Finding("stations") if is_list else Finding(what="GeoJSON with no features")
    match features[0]:
        case {"geometry": {"type": "LineString" | "MultiLineString"}} as line:
            about = line.get("properties")
            is_contour = isinstance(about, dict) and about.keys() & {"value", "threshold", "level"}
            if is_contour or not line["geometry"].get("coordinates"):
                return Finding(what="contours")
            return _unreadable("GeoJSON with lines. To give values along them, send it as `sites`")
    return None


def _of_table(file: Sent, content: bytes, options: ReadOptions) -> Finding:
    # The options are those of the stations, and may contradict a file of another role.
    table = preview(file.data, _FIELD, options) or preview(file.data, _FIELD)
    if table and {"PARAMVALUE", "GRID_CODE"} & {*map(str.upper, table.headers)} and file.in_folder:
        return Finding(what="a ShakeMap's contours")
    if table:
        return Finding(table=table)
    if "fault" in file.path.name and file.path.suffix == ".txt" and content.strip():
        return Finding("rupture")
    keyed = preview(file.data, _FIELD, keyed=True)
    is_text = file.path.suffix in (".xyz", ".txt", ".dat", ".csv")
    if _VS30_NAME.search(file.path.name) and is_text and not keyed:
        return Finding("vs30")
    if content.startswith(b"PK") and file.path.suffix == ".zip":
        return Finding(what="a zip with nothing that is read", may_hold_data=not file.in_folder)
    if file.in_folder:
        is_table = file.path.suffix in _TABLE_SUFFIXES
        return Finding(keyed=keyed, what="not a table with coordinates", may_hold_data=is_table)
    what = f"not readable. {why_no_table(file.data, options)}".rstrip(".")
    return Finding(keyed=keyed, what=what, may_hold_data=True)
