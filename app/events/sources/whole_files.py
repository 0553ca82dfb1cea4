"""Reads a folder that another program writes, and never a file that is half written.

SeisComP and ShakeMap write their files in place, so no single sign tells that they are done.
The files must have stood still for a moment, have no writer, and end as their format demands.
"""

import io
import json
import os
import stat
import time
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from xml.parsers import expat

from app.errors import UpstreamError
from app.events.sources.interface import stamp_of
from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.recognising import Sent, is_never_read
from cesim_core.formats.recognising.folders import COMPANIONS
from cesim_core.mapping.inputs.paths import read_folder

STILL_SECONDS = 1.0
# Text has no mark of its end. If it stops within a line, its writer gets this long to go on.
OPEN_LINE_SECONDS = 10.0
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".asc", ".fsp")
_DRAFTS = (".tmp", ".temp", ".part", ".partial", ".filepart", "~")
_COMPANIONS = tuple(suffix for suffixes in COMPANIONS.values() for suffix in suffixes)
_XML_CUT_OFF = {
    expat.errors.codes[message]
    for message in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_PARTIAL_CHAR,
        expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
    )
}


@dataclass(frozen=True)
class Snapshot:
    """The status of each file in a folder that a map may depend on."""

    files: dict[str, os.stat_result]

    @classmethod
    def of(cls, folder: Path) -> Self:
        files = {}
        for place, folders, names in os.walk(folder):
            folders[:] = [name for name in folders if not name.startswith(".")]
            for name in filter(_matters, names):
                with suppress(OSError):  # It has just been removed, or is a dangling link.
                    files[f"{place}/{name}"] = os.stat(f"{place}/{name}")  # noqa: PTH116  (speed)
        return cls(files)

    @property
    def stamp(self) -> int:
        """A digest of the files' status. A copy can keep the mtime, but never the ctime."""
        facts = ((path, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path, s in self.files.items())
        return stamp_of(sorted(facts))

    @property
    def changed_at(self) -> float:
        return max(status.st_ctime for status in self.files.values())


def read_when_whole(folder: Path, stamp: int, seen_at: float, max_bytes: int) -> list[Sent]:
    """Return the folder's files, which had the snapshot `stamp` at the time `seen_at`.

    Raise UpstreamError if they are still being written, and InputError if one stays cut off.
    """
    time.sleep(min(STILL_SECONDS, max(0, seen_at + STILL_SECONDS - time.time())))
    unfinished = UpstreamError(f"The files of {folder.name} are still being written.")
    snapshot = Snapshot.of(folder)
    if snapshot.stamp != stamp or _has_writer(folder):
        raise unfinished
    if sum(status.st_size for status in snapshot.files.values()) > max_bytes:
        raise TooLargeError(
            f"The files of {folder.name} have more than {max_bytes:,} bytes. The operator can "
            "raise CESIM_MAX_UPLOAD_BYTES."
        )
    try:
        files = [file for file in read_folder(folder) if not file.name.lower().endswith(_DRAFTS)]
    except OSError as error:
        raise UpstreamError(f"A file of {folder.name} cannot be read: {error.strerror}.") from None
    if Snapshot.of(folder).stamp != stamp:
        raise unfinished
    is_recent = abs(time.time() - snapshot.changed_at) < OPEN_LINE_SECONDS
    for file in (file for file in files if _matters(file.path.name)):
        if is_recent and file.path.suffix in _TEXT and not file.data.endswith((b"\n", b"\r")):
            raise unfinished
        if _is_cut_off(file):
            raise InputError(
                f"{file.name} is half written, or damaged. It is read once it changes."
            )
    return files


def _matters(name: str) -> bool:
    if name.startswith(".") or name.lower().endswith(_DRAFTS):
        return False
    return not is_never_read(name) or name.lower().endswith(_COMPANIONS)


def _has_writer(folder: Path) -> bool:
    """Return whether a file in it is open for writing, as far as Linux shows other processes."""
    prefix = f"{folder.resolve()}/"
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # The process has ended, or is another user's.
            for link in (process / "fd").iterdir():
                with suppress(OSError):
                    target = link.readlink()
                    is_ours = str(target).startswith(prefix) and _matters(target.name)
                    if is_ours and link.lstat().st_mode & stat.S_IWUSR:
                        return True
    return False


def _is_cut_off(file: Sent) -> bool:
    """Return whether a file ends before its format allows. Other faults are left to its reader."""
    suffix = file.path.suffix
    if suffix in (".zip", ".xlsx"):
        return not zipfile.is_zipfile(io.BytesIO(file.data))
    try:
        if suffix in (".json", ".geojson"):
            json.loads(file.data)
        elif suffix in (".xml", ".qml"):
            expat.ParserCreate().Parse(file.data, True)
    except json.JSONDecodeError as error:
        return error.msg != "Extra data"  # That is JSON with one value on each line.
    except expat.ExpatError as error:
        return error.code in _XML_CUT_OFF
    except (ValueError, LookupError, RecursionError):
        pass
    return False
