"""CSV files, written by pyarrow at some ten million numbers a second."""

import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:  # Arrow is slow to load, and a job without sites never needs it.
    import pyarrow as pa

# What a spreadsheet takes as the start of a formula.
_FORMULA = r"^([\t\r\n]|[\s\p{Z}]*[=+\-@＝＋－＠])"
_PLAIN_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"

Columns = Mapping[str, object]  # Arrays or lists, of one length.


def as_text(cells: Sequence[str]) -> "pa.Array":
    """Return the cells, with an apostrophe before any that a spreadsheet would run as a formula."""
    import pyarrow as pa
    import pyarrow.compute as pc

    text = pa.array(cells, pa.string())
    guarded = pc.replace_substring_regex(text, _FORMULA, r"'\1")
    return pc.if_else(pc.match_substring_regex(text, _PLAIN_NUMBER), text, guarded)


def write_csv(path: Path, columns: Columns) -> None:
    """Write text in quotes and NaN as a blank. Pass a user's text through `as_text`."""
    with path.open("wb") as file:
        _write_table(file, columns)


def header(names: Sequence[str]) -> bytes:
    """Return a header of cesim's own names, without the quotes that pyarrow would add."""
    return (",".join(names) + "\n").encode()


def write_rows(file: IO[bytes], columns: Sequence[object]) -> None:
    import pyarrow as pa
    import pyarrow.csv

    options = pyarrow.csv.WriteOptions(include_header=False, batch_size=2**14)
    arrays = [c if isinstance(c, pa.Array) else pa.array(c, from_pandas=True) for c in columns]
    pyarrow.csv.write_csv(pa.table(arrays, [""] * len(arrays)), file, options)


def archive(path: Path) -> zipfile.ZipFile:
    """Open a zip at the fastest level. Digits gain little from a higher one."""
    return zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1)


def add_csv(zipped: zipfile.ZipFile, name: str, columns: Columns) -> None:
    with zipped.open(name, "w") as file:
        _write_table(file, columns)


def _write_table(file: IO[bytes], columns: Columns) -> None:
    file.write(header(list(columns)))
    write_rows(file, list(columns.values()))
