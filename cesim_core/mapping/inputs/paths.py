"""A submission from files on this machine. `cesim run` and `make_map` both start here."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cesim_core.errors import InputError
from cesim_core.formats.recognising import Sent, is_never_read
from cesim_core.formats.recognising.folders import COMPANIONS, HEAD_BYTES, check_count, unpacked
from cesim_core.formats.roles import ROLES, Role
from cesim_core.mapping.inputs.sorting import FIELD, sort_files
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.submission import File, Submission


def local_submission(
    request: JobRequest, files: Sequence[Any], by_role: Mapping[Role, Any], limits: Limits
) -> Submission:
    """Return the request with its files, each given as a path, bytes or a DataFrame.

    `files` may have any role, or be folders. `by_role` has None, one file or a list for each role.
    """
    named = []
    for role, given in by_role.items():
        sent = (_read(file, role, ROLES[role].is_table) for file in as_list(given))
        named += [File(role, file.data, file.name) for file in sent]
    # A file that another brings with it, such as an exposure's CSV, is not a file of its own.
    every = [*files, *(file for given in by_role.values() for file in as_list(given))]
    paths = [Path(file) for file in every if isinstance(file, str | os.PathLike)]
    brought = {other.resolve() for path in paths if path.is_file() for other in _companions(path)}
    loose = []
    for file in files:
        if not isinstance(file, str | os.PathLike):
            loose.append(_read(file, FIELD, is_table=True))
        elif Path(file).is_dir():
            loose += read_folder(Path(file))
        elif Path(file).resolve() not in brought:
            loose.append(read_file(Path(file)))
    return sort_files(request, named, loose, limits).submission()


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def read_folder(path: Path) -> list[Sent]:
    """Return the files in a folder and its subfolders, except hidden ones and earlier results."""
    found: list[Sent] = []
    needed = {suffix for suffixes in COMPANIONS.values() for suffix in suffixes}
    for file in _walk(path):
        check_count(len(found) + 1, FIELD)
        unread = is_never_read(file.name) and file.suffix.lower() not in needed
        name = file.relative_to(path.parent if path.name else path).as_posix()
        found.append(Sent(name, b"" if unread else file.read_bytes(), in_folder=True))
    if not found:
        raise InputError(f"The folder {path} has no files.", FIELD)
    return found


def read_file(path: Path) -> Sent:
    """Return the file, zipped with any files beside it that it needs, such as a shapefile's."""
    files = [Sent(one.name, one.read_bytes()) for one in (path, *_companions(path))]
    return unpacked(files, FIELD)[0] if len(files) > 1 else files[0]


def _companions(path: Path) -> list[Path]:
    head = b""
    if path.suffix.lower() == ".xml" and path.is_file():  # A pipe can be read only once.
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    wanted = Sent(path.name, head).companions
    return [p for p in path.parent.iterdir() if p.name.lower() in wanted] if wanted else []


def _read(file: Any, field: str, is_table: bool) -> Sent:
    if isinstance(file, bytes | bytearray):
        return Sent("", bytes(file))
    if isinstance(file, str | os.PathLike):
        return read_file(Path(file))
    if is_table and hasattr(file, "to_csv"):
        # A named index, such as `id`, is a column to its owner.
        return Sent("", str(file.to_csv(index=any(file.index.names))).encode())
    raise InputError(f"`{field}` takes a path or bytes, not a {type(file).__name__}.", field)


def _walk(folder: Path) -> Iterator[Path]:
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith("."):
            continue
        if entry.is_file():
            yield entry
        elif entry.is_dir() and not entry.is_symlink() and not (entry / "report.json").exists():
            yield from _walk(entry)
