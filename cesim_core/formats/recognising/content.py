"""What one file is, looked at alone. A damaged file keeps its role, and its reader says why."""

import re
from collections.abc import Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.containers import parse_json
from cesim_core.formats.preview import Preview, preview
from cesim_core.formats.raster_input import is_raster, read_cells
from cesim_core.formats.recognising.folders import Sent, content_of
from cesim_core.formats.roles import Role
from cesim_core.formats.rupture.fault_text import is_fault_text
from cesim_core.formats.rupture.fsp import is_fsp
from cesim_core.formats.rupture.geojson import is_rupture_geojson
from cesim_core.formats.shakemap_info import is_shakemap_info
from cesim_core.formats.table import ReadOptions
from cesim_core.formats.text import first_character, searchable

_FIELD = "files"
_HEAD_BYTES = 2**18
# Larger JSON is a list of stations or sites, which its head shows.
_PARSED_BYTES = 2**23
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"%PDF", b"%!PS")
_NEVER_READ = (
    *(".png", ".jpg", ".jpeg", ".gif", ".svg", ".pdf", ".ps", ".pngw", ".kml", ".kmz", ".covjson"),
    *(".html", ".htm", ".js", ".md", ".doc", ".docx", ".log", ".conf", ".ini", ".py", ".db"),
    *(".hdf", ".sav", ".bak", ".prj", ".shx", ".dbf", ".cpg", ".qmd", ".hdr", ".flt", ".lyr"),
    *(".tfw", ".ovr", ".aux.xml", ".ps.zip"),
)
_NOT_AN_ELEMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.DOTALL)
_ELEMENT = re.compile(r"<(?:[\w.-]{1,40}:)?([A-Za-z][\w.-]{0,60})")
_MEDIANS = re.compile(r"""name\s*=\s*["'](PG[AV]|MMI|PSA\d+)["']""", re.IGNORECASE)
_XML_ROLES: dict[str, Role] = {
    "stationlist": "stations",
    "exposureModel": "sites",
    "siteModel": "vs30",
    "earthquake": "rupture",
    "quakeml": "rupture",
}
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
    what: str = ""
    unreadable: bool = False  # It may well have been meant as an input.


def is_never_read(name: str) -> bool:
    """Return whether a file in a folder can be passed over because of its name alone."""
    last = Sent(name, b"").path.name
    return last.startswith(".") or last.endswith(_NEVER_READ)


def recognise(file: Sent, options: ReadOptions, request_keys: Set[str], max_cells: int) -> Finding:
    if file.in_folder and is_never_read(file.name):
        return Finding(what="not a kind of file that is read")
    content = content_of(file, _FIELD)
    if content.startswith(_PICTURES):
        return Finding(what="a picture or a document")
    if is_raster(content):
        return _of_raster(file, max_cells)
    head, found = searchable(content[:_HEAD_BYTES]).lstrip("\ufeff"), None
    if first_character(content) == "<":
        found = _of_xml(head)
    elif first_character(content) in ("{", "["):
        found = _of_json(content, head, request_keys)
    elif is_fsp(head) or (is_fault_text(head) and not _VS30_NAME.search(file.path.name)):
        found = Finding("rupture")
    return found or _of_table(file, content, options)


def _of_raster(file: Sent, max_cells: int) -> Finding:
    if is_never_read(file.name):
        return Finding(what="not a kind of file that is read")
    try:
        source, values = read_cells(file.data, "input", max_cells)
    except InputError as error:
        if _VS30_NAME.search(file.path.name):
            return Finding("vs30")
        if not file.in_folder:
            raise
        return Finding(what=str(error).rstrip("."), unreadable=True)
    known = values[np.isfinite(values) & (values != 0)]
    low, high = np.quantile(known, (0.01, 0.99)) if known.size else (np.nan, np.nan)
    return Finding(raster=RasterSketch(source.band_names, float(low), float(high)))


def _of_xml(head: str) -> Finding | None:
    elements = _ELEMENT.findall(_NOT_AN_ELEMENT.sub("", head))
    if "shakemap_grid" in elements:
        return Finding("shakemap_grid" if _MEDIANS.search(head) else "shakemap_uncertainty")
    for element, role in _XML_ROLES.items():
        if element in elements:
            return Finding(role)
    if elements[:1] == ["nrml"] and elements[1:] and elements[1].endswith("Rupture"):
        return Finding("rupture")
    return Finding(what=f"XML of another kind, <{'> <'.join(elements[:2])}>") if elements else None


def _of_json(content: bytes, head: str, request_keys: Set[str]) -> Finding | None:
    if re.search(r'"(channels|station_type)"\s*:', head) and '"features"' in head:
        return Finding("stations")
    if len(content) > _PARSED_BYTES:
        if '"slip"' in head and "Polygon" in head:
            return Finding("rupture")
        return Finding("stations") if _OWN_LIST.match(head) else None
    try:
        document = parse_json(content, _FIELD)
    except InputError:
        is_rupture = re.search(r'"(rupture type|mag|slip)"\s*:', head)
        return Finding("rupture") if is_rupture and '"Point"' not in head[2000:] else None
    if is_shakemap_info(document):
        return Finding("shakemap_info")
    if is_rupture_geojson(document):
        return Finding("rupture")
    if not isinstance(document, dict):
        return Finding(what="JSON of another kind")
    if 2 * len(document.keys() & request_keys) >= len(document) and "features" not in document:
        return Finding("stations" if document.keys() == {"stations"} else "request")
    return _of_features(document)


def _of_features(document: dict[str, Any]) -> Finding | None:
    """Return what a JSON object is, or None if its features may form a table."""
    features = [document] if "geometry" in document else document.get("features")
    if not isinstance(features, list):
        return Finding(what="JSON of another kind")
    if not features:
        is_list = not {"crs", "bbox"} & document.keys()  # ShakeMap's empty contours have these.
        return Finding("stations") if is_list else Finding(what="GeoJSON with no features")
    geometry = features[0].get("geometry") if isinstance(features[0], dict) else None
    if isinstance(geometry, dict) and str(geometry.get("type")).endswith("LineString"):
        return Finding(what="contours or other lines")
    return None


def _of_table(file: Sent, content: bytes, options: ReadOptions) -> Finding:
    # The options are those of the stations, and may contradict a file of another role.
    table = preview(file.data, _FIELD, options) or preview(file.data, _FIELD)
    if table and {"PARAMVALUE", "GRID_CODE"} & {*map(str.upper, table.headers)} and file.in_folder:
        return Finding(what="a ShakeMap's contours")
    if table:
        return Finding(table=table)
    if is_never_read(file.name):
        return Finding(what="not a kind of file that is read")
    if "fault" in file.path.name and file.path.suffix == ".txt" and content.strip():
        return Finding("rupture")
    if _VS30_NAME.search(file.path.name) and file.path.suffix in (".xyz", ".txt", ".dat", ".csv"):
        return Finding("vs30")
    meant = file.path.suffix in (".csv", ".tsv", ".xlsx", ".xls", ".json", ".geojson", ".xml")
    if content.startswith(b"PK") and file.path.suffix == ".zip":
        return Finding(what="a zip with nothing that is read", unreadable=not file.in_folder)
    return Finding(what="no table with coordinates", unreadable=meant or not file.in_folder)
