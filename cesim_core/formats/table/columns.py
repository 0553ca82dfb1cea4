"""A table in memory, and messages that point into it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.ceilings import MAX_CELLS_READ, exceeded
from cesim_core.formats.table.headers import folded, is_named, is_spare, rank, role
from cesim_core.formats.table.numerals import (
    AmbiguousNumberError,
    Cell,
    amount,
    example_of_mark,
    is_blank,
    number,
)
from cesim_core.formats.table.options import ReadOptions, option_key
from cesim_core.notices import Notice, info, warning
from cesim_core.numerics.arrays import Bools, Floats

# Bounds memory where a header repeats a name that we read thousands of times.
MAX_COLUMNS_READ = 200
_USUAL_COLUMNS = 8  # Where an operator allows more rows, they may have this many.
_TEXT_ROLES = {"id", "name", "type", "flag", "channel", "units"}
_STATION_ROLES = {"event", "channel", "location", "measure", "sensor", "sensordepth"}


@dataclass(frozen=True)
class Query:
    """The parts of a file to read: the columns with a known meaning, and the `wanted` ones."""

    field: str
    options: ReadOptions
    max_rows: int
    wanted: Callable[[str], bool]
    top: int | None = None  # reads only this many rows, for a preview
    keyed: bool = False  # whether a column of ids may stand in for the coordinates
    outlines: bool = False  # whether polygons are kept whole, and not reduced to points

    @property
    def feature_id(self) -> str:
        """The column for a format's own id of a feature. A zone's code may serve before it."""
        return "fid" if self.outlines else "id"

    def option(self, name: str) -> str:
        return option_key(self.field, name)

    def kept(self, headers: Sequence[str]) -> list[int]:
        unused = {None} if self.field == "stations" else {None, *_STATION_ROLES}
        kept = [
            i for i, name in enumerate(headers) if role(name) not in unused or self.wanted(name)
        ]
        if len(kept) > MAX_COLUMNS_READ and self.top is None:
            raise TooLargeError(
                f"The {self.field} file has more than {MAX_COLUMNS_READ} columns to read. "
                "Remove the repeated ones.",
                self.field,
            )
        return kept

    def check_count(self, rows: int, columns: int = 0) -> None:
        if rows * columns > max(MAX_CELLS_READ, _USUAL_COLUMNS * self.max_rows):
            raise exceeded(self.field, MAX_CELLS_READ, "cells in the columns that are read")
        if rows > self.max_rows:
            what = self.field if self.field in ("stations", "sites") else "rows"
            raise TooLargeError(
                f"The {self.field} file has more than {self.max_rows:,} {what}, "
                "which is the limit. Send fewer.",
                self.field,
            )


@dataclass(frozen=True)
class Column:
    header: str
    cells: Sequence[Cell]

    @cached_property
    def lines(self) -> str:
        """Return the cells that hold text, one to a line, so that one search covers them all."""
        return "\n".join([cell for cell in self.cells if isinstance(cell, str)])

    def holds(self, text: str) -> bool:
        return text in self.lines

    def text_blocks(self) -> Iterator[str]:
        """Yield the text of `lines` in pieces."""
        yield self.lines

    def floats(self, mark: str | None) -> Floats:
        """Return the numbers. Raise ValueError unless every cell is blank or a plain number."""
        cells: Iterable[Cell] = self.cells
        if mark == ",":
            cells = [c.replace(",", ".") if isinstance(c, str) else c for c in cells]
        return np.array([np.nan if cell in {"", "NA"} else float(cell) for cell in cells])

    def texts(self) -> list[str]:
        return [
            cell.strip().strip("\0") if isinstance(cell, str) else repr(cell).removesuffix(".0")
            for cell in self.cells
        ]


Rings = list[Floats]  # A polygon's outline and then its holes, each shaped (points, 2).


@dataclass(frozen=True)
class Outlines:
    """The polygons of each row, of which a point or a line has none, in the file's own CRS."""

    polygons: list[list[Rings]]
    crs: str | None


@dataclass(frozen=True)
class Table:
    query: Query
    headers: list[str]  # all of them, also of the columns that were not kept
    columns: list[Column]
    row_numbers: Sequence[int]  # as an editor shows them
    row_word: str
    notices: list[Notice]
    usual_mark: str | None = None  # the format's decimal mark, where no number shows another
    has_polygons: bool = False
    outlines: Outlines | None = None  # only where the query asks for them

    def __len__(self) -> int:
        return len(self.row_numbers)

    def column(self, meaning: str) -> Column | None:
        """Return the column with this meaning, such as `lon`, or None."""
        found = [column for column in self.columns if role(column.header) == meaning]
        best = min((rank(column.header) for column in found), default=0)
        found = [column for column in found if rank(column.header) == best]
        any_will_do = meaning == "name" or all(is_spare(column.header) for column in found)
        return self.only(found[:1] if any_will_do else found, meaning)

    def take(self, rows: list[int]) -> "Table":
        every = [list(column.cells) for column in self.columns]
        columns = [
            Column(column.header, [cells[row] for row in rows])
            for column, cells in zip(self.columns, every, strict=True)
        ]
        numbers = [self.row_numbers[row] for row in rows]
        return replace(self, columns=columns, row_numbers=numbers, notices=list(self.notices))

    def with_column(self, meaning: str, cells: Sequence[Cell]) -> "Table":
        """Return the table with these cells in place of its columns with this meaning."""
        others = [column for column in self.columns if role(column.header) != meaning]
        return replace(self, columns=[*others, Column(meaning, cells)])

    def named(self, name: str) -> Column:
        """Return the column that the user asked for by name."""
        found = [column for column in self.columns if folded(column.header) == folded(name)]
        found = found or [column for column in self.columns if is_named(column.header, name)]
        if column := self.only(found, name):
            return column
        raise self.missing(f"column {name!r}", "Add it, or name one of those.")

    def only(self, columns: Sequence[Column], meaning: str) -> Column | None:
        if len(columns) > 1:
            raise InputError(
                f"The columns {listed(column.header for column in columns)} of the "
                f"{self.query.field} file each give {meaning}. Keep one, or rename the others.",
                self.query.field,
            )
        return columns[0] if columns else None

    def texts(self, meaning: str) -> list[str]:
        column = self.column(meaning)
        return column.texts() if column else [""] * len(self)

    def numbers(self, column: Column, nan_is_blank: bool = False) -> Floats:
        """Return the column as finite numbers, with NaN for blanks."""
        values = self._parsed(column)
        suspect = np.isinf(values) if nan_is_blank else ~np.isfinite(values)
        for row in np.flatnonzero(suspect).tolist():
            if not is_blank(column.cells[row]):
                raise self.error(row, column, "is not a finite number. Correct it")
        return values

    def amounts(self, column: Column) -> Floats:
        """Return the column as numbers, with NaN for blanks and infinity for other text."""
        if (values := self._plain(column)) is not None:
            return values
        return np.array([amount(cell, self._decimal_mark) for cell in column.cells])

    def optional_numbers(self, column: Column, low: float, high: float, what: str) -> Floats:
        """Return the numbers from `low` to `high`. Other cells become NaN, with a warning."""
        values = self.amounts(column)
        bad = (values < low) | (values > high)
        if bad.any():
            row = int(bad.argmax())
            self.warn(
                "unreadable_cells",
                f"{column.header[:60]} is taken as unknown in {bad.sum():,} of the rows of the "
                f"{self.query.field} file, where it is not {what}. The first is "
                f"{self.place(row)}, with {str(column.cells[row]).strip()[:60]!r}.",
            )
        return np.where(bad, np.nan, values)

    def warn(self, code: str, text: str) -> None:
        self.notices.append(warning(code, text))

    def note(self, code: str, text: str) -> None:
        self.notices.append(info(code, text))

    def refuse(self, bad: Bools, column: Column, complaint: str) -> None:
        if bad.any():
            raise self.error(int(bad.argmax()), column, complaint)

    def place(self, row: int) -> str:
        """Return the row's position for a message, such as `Row 12 (station 'AZ.BZN')`."""
        columns = filter(None, (self.column("id"), self.column("name")))
        name = next(filter(None, (Column("", [c.cells[row]]).texts()[0] for c in columns)), "")
        kind = self.query.field.removesuffix("s").removesuffix("_table")
        known_as = f" ({kind} {name[:60]!r})" if name else ""
        return f"{self.row_word} {self.row_numbers[row]}{known_as}"

    def error(self, row: int, column: Column, complaint: str) -> InputError:
        cell = str(column.cells[row]).strip()[:60]
        return InputError(
            f"{self.place(row)}: {column.header[:60]} {cell!r} {complaint}.", self.query.field
        )

    def missing(self, what: str, advice: str) -> InputError:
        return InputError(
            f"The {self.query.field} file has no {what}. "
            f"Its columns are {listed(self.headers, 30)}. {advice}",
            self.query.field,
        )

    def _plain(self, column: Column) -> Floats | None:
        """Return the numbers if `float` can read them all, which is ten times faster, or None."""
        mark = self._decimal_mark
        if not column.holds("_") and (mark == "." or not column.holds(".")):
            with suppress(ValueError):
                return column.floats(mark)
        return None

    def _parsed(self, column: Column) -> Floats:
        if (values := self._plain(column)) is not None:
            return values
        mark, stated = self._decimal_mark, self.query.options.decimal is not None
        values = np.empty(len(self))
        for row, cell in enumerate(column.cells):
            try:
                values[row] = number(cell, mark, stated)
            except AmbiguousNumberError:
                complaint = (
                    "may have a decimal mark or a thousands separator. "
                    f'Set {self.query.option("decimal")} to "." or ","'
                )
                raise self.error(row, column, complaint) from None
            except ValueError:
                under = f' with {self.query.option("decimal")} "{mark}"' if stated else ""
                raise self.error(row, column, f"is not a number{under}. Correct it") from None
        return values

    @cached_property
    def _decimal_mark(self) -> str | None:
        """Return the decimal mark that the user states or that the file's numbers show."""
        stated, key = self.query.options.decimal, self.query.option("decimal")
        if stated not in (None, ".", ","):
            raise InputError(f'{key} must be "." or ",", not {stated!r}.', key)
        if stated:
            return stated
        examples: dict[str, str] = {}
        for column in self.columns:
            meaning = role(column.header)
            # What else sites have is optional, and must not get their file refused.
            optional = is_spare(column.header) and meaning not in ("x", "y")
            optional |= meaning is None and self.query.field == "sites"
            selects = any(is_named(column.header, name) for name in self.query.options.where)
            if meaning in _TEXT_ROLES or optional or selects:
                continue
            for mark in filter(column.holds, {".", ","} - examples.keys()):
                degrees = meaning in ("lon", "lat")
                found = (example_of_mark(text, mark, degrees) for text in column.text_blocks())
                if example := next(filter(None, found), None):
                    examples[mark] = f"{column.header[:60]} {example[:60]!r}"
        if len(examples) > 1:
            raise InputError(
                f"The {self.query.field} file mixes decimal points ({examples['.']}) and decimal "
                f"commas ({examples[',']}). Use one of them throughout.",
                self.query.field,
            )
        return next(iter(examples), self.usual_mark)


def chosen_layer(titles: list[str], query: Query) -> int:
    """Return the index of the layer to read. The option `sheet` picks one of several."""
    name, key = query.options.sheet, query.option("sheet")
    chosen = [i for i, title in enumerate(titles) if name is None or folded(title) == folded(name)]
    if len(chosen) == 1 or (chosen and query.top is not None):
        return chosen[0]
    fault = "several layers" if chosen else f"no layer {name!r}"
    raise InputError(
        f"The {query.field} file has {fault}. Set {key} to one of {listed(titles, 20)}.", key
    )


def listed(names: Iterable[str], most: int = 5) -> str:
    """Return the first few names, quoted, for a message."""
    every = [name for name in names if name]
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(repr(name[:60]) for name in every[:most]) + more
