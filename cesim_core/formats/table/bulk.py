"""Splits a large, regular CSV file with Arrow. What the cells mean is settled as for any table.

Whatever is irregular gives None, and is left to the reader that goes row by row.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cesim_core.formats.ceilings import MAX_LINE_BYTES
from cesim_core.formats.table.columns import Column
from cesim_core.numerics.arrays import Floats

_BLOCK_ROWS = 2**14


class _Cells(Sequence[str]):
    """An Arrow column as a sequence. It makes Python strings only when they are asked for."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, row: Any) -> Any:
        return self.array[row].as_py()

    def __iter__(self) -> Iterator[str]:
        cells: list[str] = self.array.to_pylist()
        return iter(cells)


class _ArrowColumn(Column):
    cells: _Cells

    @cached_property
    def lines(self) -> str:
        return "\n".join(self.cells)

    def holds(self, text: str) -> bool:
        return bool(pc.any(pc.match_substring(self.cells.array, text)).as_py())

    def text_blocks(self) -> Iterator[str]:
        for start in range(0, len(self.cells), _BLOCK_ROWS):
            yield "\n".join(self.cells.array.slice(start, _BLOCK_ROWS).to_pylist())

    def floats(self, mark: str | None) -> Floats:
        text = pc.replace_substring(self.cells.array, ",", ".") if mark == "," else self.cells.array
        try:
            numbers = pc.cast(text, pa.float64())
        except pa.ArrowInvalid:
            return super().floats(mark)
        values = np.frombuffer(numbers.buffers()[1], float, len(numbers)).copy()
        # Arrow takes more words for NaN than Python does.
        return super().floats(mark) if np.isnan(values).any() else values


def split(
    body: memoryview, lines: int, separator: str, headers: list[str], width: int, kept: list[int]
) -> list[Column] | None:
    """Return the `kept` columns, or None unless each line is a row of `width` cells."""
    buffer = pa.py_buffer(body)
    # Quotes must be as `csv` in strict mode wants them, since Arrow lets others pass.
    cell = f'(?:"(?:[^"\\r\\n]|"")*"|[^"{separator}\\r\\n]*)'
    offsets = pa.py_buffer(np.array([0, len(body)], np.int64))
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, buffer])
    regular = rf"\A{cell}(?:(?:[{separator}]|\r?\n){cell})*\z"
    if not pc.match_substring_regex(whole, regular)[0].as_py():
        return None
    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(buffer),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=4 * MAX_LINE_BYTES, column_names=names
            ),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[names[i] for i in kept],
            ),
        )
    except pa.ArrowInvalid:
        return None
    arrays = [pc.ascii_trim_whitespace(column.combine_chunks()) for column in table.columns]
    filled = (pc.all(pc.match_substring_regex(array, "^[!-~]")).as_py() for array in arrays)
    if len(table) != lines or not any(filled):
        return None
    return [_ArrowColumn(headers[i], _Cells(a)) for i, a in zip(kept, arrays, strict=True)]
