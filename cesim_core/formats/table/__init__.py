"""Tables of points as people save them: CSV, xlsx, Parquet, GeoJSON, shapefiles and others."""

from cesim_core.errors import InputError
from cesim_core.formats.containers import is_workbook, member_names, unzipped
from cesim_core.formats.table import nrml, shapefile
from cesim_core.formats.table.columns import Query, Table
from cesim_core.formats.table.delimited import read_delimited
from cesim_core.formats.table.geojson import read_features
from cesim_core.formats.table.options import ReadOptions
from cesim_core.formats.text import first_character

__all__ = ["Query", "ReadOptions", "Table", "opened", "read_table"]

_SQLITE = b"SQLite format 3\0"


def opened(data: bytes, query: Query) -> bytes:
    """Return the bytes to read, out of their archive."""
    content = unzipped(data, query.field)
    if content is not data and member_names(content, query.field):
        content = unzipped(content, query.field)  # A zipped workbook has its own size to check.
    if content.startswith(shapefile.SIGNATURE):
        raise InputError(
            f"The {query.field} file is one part of a shapefile. "
            "Zip the .shp with its .shx, .dbf and .prj.",
            query.field,
        )
    layered = content.startswith(_SQLITE) or member_names(content, query.field)
    if query.options.sheet is not None and not layered:
        key = query.option("sheet")
        raise InputError(f"The {query.field} file has no sheets or layers. Leave out {key}.", key)
    return content


def read_table(content: bytes, query: Query) -> Table:
    """Return the table in `content`, the result of `opened`, whatever its format."""
    names, start = member_names(content, query.field), first_character(content)
    # openpyxl, SQLite, Arrow and GEOS take longer to import than most CSV files take to read.
    if is_workbook(names):
        from cesim_core.formats.table.workbook import read_workbook

        return read_workbook(content, query)
    if content.startswith(_SQLITE):
        from cesim_core.formats.table.geopackage import read_geopackage

        return read_geopackage(content, query)
    if content.startswith(b"PAR1"):
        from cesim_core.formats.table.parquet import read_parquet

        return read_parquet(content, query)
    if any(name.lower().endswith(".shp") for name in names):
        return shapefile.read_shapefile(content, names, query)
    if names:
        return nrml.read_zipped_exposure(content, names, query)
    if start == "<" and nrml.is_nrml(content):
        return nrml.read_nrml(content, query)
    if start in ("{", "["):
        return read_features(content, query)[0]
    return read_delimited(content, query)
