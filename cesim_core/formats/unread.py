"""Well-known formats that may hold data but are not read, so that they can be refused by name."""

import re
from dataclasses import dataclass

from cesim_core.errors import InputError

_HEAD_BYTES = 4096
_TO_TABLE = "Convert it to CSV, GeoJSON or a GeoPackage"
_UNPACK = "Unpack it, and send its files as they are or in a zip"


@dataclass(frozen=True)
class UnreadFormat:
    name: str
    start: bytes | None  # A regular expression for its first bytes, if they identify it.
    suffixes: tuple[str, ...]  # These identify it in a folder, where it is not even opened.
    advice: str

    @property
    def description(self) -> str:
        return f"{self.name}, a format that is not read. {self.advice}"


_FORMATS = (
    UnreadFormat("KML", rb"[^<]{0,9}(<[?!][^>]*>\s*)*<(\w+:)?kml\b", (".kml",), _TO_TABLE),
    UnreadFormat("KMZ", rb"PK\x03\x04.{26}doc\.kml", (".kmz",), _TO_TABLE),
    UnreadFormat("GPX", rb"[^<]{0,9}(<[?!][^>]*>\s*)*<gpx\b", (".gpx",), _TO_TABLE),
    UnreadFormat("FlatGeobuf", rb"fgb[\0-\x09]fgb", (".fgb",), _TO_TABLE),
    UnreadFormat("Arrow", rb"ARROW1\0", (".feather", ".arrow"), "Convert it to Parquet or CSV"),
    UnreadFormat("MATLAB data", rb"MATLAB \d\.\d MAT-file", (".mat",), "Convert it to CSV"),
    UnreadFormat("R data", rb"RD[AX]\d\n|X\n\0\0\0", (".rds", ".rdata"), "Convert it to CSV"),
    UnreadFormat(
        "an OpenDocument sheet",
        rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis\.opendocument\.spreadsheet",
        (".ods",),
        "Save it as CSV or xlsx",
    ),
    UnreadFormat(
        "an old xls workbook, or one with a password",
        rb"\xd0\xcf\x11\xe0",
        (".xls",),
        "Save it as CSV, xlsx or GeoJSON",
    ),
    UnreadFormat("bz2", rb"BZh[1-9]1AY&SY", (".bz2",), _UNPACK),
    UnreadFormat("xz", rb"\xfd7zXZ\0", (".xz",), _UNPACK),
    UnreadFormat("Zstandard", rb"\x28\xb5\x2f\xfd", (".zst",), _UNPACK),
    UnreadFormat("7z", rb"7z\xbc\xaf", (".7z",), _UNPACK),
    UnreadFormat("RAR", rb"Rar!\x1a", (".rar",), _UNPACK),
    UnreadFormat("tar", rb".{257}ustar[\0 ]", (".tar", ".tgz"), _UNPACK),
    UnreadFormat("an ESRI binary grid", None, (".flt",), "Convert it to GeoTIFF"),
    UnreadFormat(
        "HDF",
        None,  # NetCDF 4 starts in the same way, and is read.
        (".hdf",),
        "In place of shake_result.hdf, send ShakeMap's grid.xml, uncertainty.xml and station list",
    ),
)
# These are read in some roles, but are no use to a reader of text.
_BINARY = {
    b"\x89HDF": "HDF5 or NetCDF 4, which is read only as a raster. In place of shake_result.hdf, "
    "send ShakeMap's grid.xml, uncertainty.xml and stationlist.json",
    b"CDF\1": "NetCDF, which is read only as a raster",
    b"CDF\2": "NetCDF, which is read only as a raster",
    b"CDF\5": "CDF-5, a kind of NetCDF that is not read. Convert it to NetCDF 4",
    b"II*\0": "a TIFF, which is read only as a raster",
    b"MM\0*": "a TIFF, which is read only as a raster",
    b"%PDF": "a PDF. Save its table as CSV, xlsx or GeoJSON",
}


def unread_by_content(data: bytes) -> UnreadFormat | None:
    head = data[:_HEAD_BYTES]
    return next((one for one in _FORMATS if one.start and re.match(one.start, head, re.S)), None)


def unread_by_name(name: str) -> UnreadFormat | None:
    return next((one for one in _FORMATS if name.lower().endswith(one.suffixes)), None)


def refuse_unread(data: bytes, field: str) -> None:
    if found := unread_by_content(data):
        raise InputError(f"The {field} file is {found.description}.", field)


def refuse_binary(data: bytes, field: str) -> None:
    """Refuse by name a binary format that was sent where text is expected."""
    if description := _BINARY.get(data[:4]):
        raise InputError(f"The {field} file is {description}.", field)
