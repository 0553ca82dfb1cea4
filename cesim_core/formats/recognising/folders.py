"""Zips of whole folders, and the files in a folder that are one thing together."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats import ceilings
from cesim_core.formats.calibration import is_calibration
from cesim_core.formats.containers import member, member_names, unzipped
from cesim_core.formats.text import searchable

# A ShakeMap's folder has about a hundred, with those in its own zips.
MAX_FILES = 1000
# Up to here a folder may inflate at any ratio, as its rasters can.
_FREE_BYTES = 32 * ceilings.MIB
# Workbooks, Word files and KMZs are zips too.
_DOCUMENT_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "doc.kml"}
# The files that a shapefile or a text grid needs beside it.
COMPANIONS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".asc": (".prj",)}
HEAD_BYTES = 2**16  # An exposure names its CSV files within these.
_LISTED_ASSETS = re.compile(r"<assets>([^<]*)</assets>")


@dataclass(frozen=True)
class Sent:
    """A file with no role yet. One `in_folder` may be there by chance; any other was named."""

    name: str
    data: bytes
    in_folder: bool = False

    @property
    def path(self) -> PurePosixPath:
        return PurePosixPath(self.name.lower().replace("\\", "/"))

    @property
    def companions(self) -> list[str]:
        """Return the lower-case names of the files that it needs, such as a shapefile's .dbf."""
        if self.data.startswith(b"PK"):  # It has been zipped with them already.
            return []
        if self.path.suffix != ".xml":
            return [self.path.stem + suffix for suffix in COMPANIONS.get(self.path.suffix, ())]
        # OpenQuake's exposure names the CSV files that hold its assets.
        listed = _LISTED_ASSETS.search(searchable(self.data[:HEAD_BYTES]))
        names = listed[1].lower().split() if listed else []
        return [name for name in dict.fromkeys(names) if name.endswith(".csv") and "/" not in name]


def unpacked(files: Iterable[Sent], field: str) -> list[Sent]:
    """Return the files with zips of folders opened, and each file zipped with its companions."""
    found, room = list[Sent](), ceilings.MAX_BYTES
    for file in files:
        try:
            inner = list(_bundled(_members(file, field, room)))
            for one in inner if len(inner) > 1 else [file]:
                found.append(one)
                check_count(len(found), field)
                room -= len(content_of(one, field))
                _check_size(-room, 0, field)
        except InputError as error:
            error.name_file(file.name)
            raise
    return list(_bundled(found))


def check_count(count: int, field: str) -> None:
    if count > MAX_FILES:
        raise TooLargeError(
            f"There are more than {MAX_FILES:,} files. Send those of one earthquake.", field
        )


def content_of(file: Sent, field: str) -> bytes:
    """Return the file's bytes out of its archive, unless that holds several or is damaged."""
    try:
        return unzipped(file.data, field)
    except TooLargeError:
        raise
    except InputError:
        return file.data


def _members(file: Sent, field: str, room: int) -> list[Sent]:
    if is_calibration(file.data):
        return []
    try:
        names = sorted(member_names(file.data, field))
    except InputError:
        if file.in_folder:
            return []
        raise
    if len(names) < 2 or _DOCUMENT_PARTS & {*names}:
        return []
    check_count(len(names), field)
    most = max(_FREE_BYTES, ceilings.MAX_INFLATION * len(file.data))
    # zipfile never gives more of a member than its stated size.
    stated = sum(one.file_size for one in zipfile.ZipFile(io.BytesIO(file.data)).infolist())
    _check_size(stated, min(room, most), field)
    return [Sent(f"{file.name}/{name}", member(file.data, name, field), True) for name in names]


def _check_size(size: int, most: int, field: str) -> None:
    if size > most:
        raise TooLargeError(
            f"The files inflate to more than {ceilings.MAX_BYTES // ceilings.MIB} MiB, or to more "
            f"than {ceilings.MAX_INFLATION} times their size. Send fewer.",
            field,
        )


def _bundled(files: list[Sent]) -> Iterator[Sent]:
    """Yield the files, with each companion zipped together with the first file that needs it."""
    left, groups = {file.path: file for file in files}, []
    for file in files:
        paths = (file.path.parent / name for name in file.companions)
        groups.append([left.pop(path) for path in paths if path in left])
    for file, companions in zip(files, groups, strict=True):
        if file.path in left:
            yield replace(file, data=_zipped([file, *companions])) if companions else file


def _zipped(files: list[Sent]) -> bytes:
    """Return a zip of the files. It has no dates, so that the same files give the same bytes."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for file in files:
            archive.writestr(zipfile.ZipInfo(file.name.rpartition("/")[2]), file.data)
    return stream.getvalue()
