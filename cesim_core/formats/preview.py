"""The top of any table of points, from which to tell what the file is for."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.exposure import is_exposure_column
from cesim_core.formats.stations.long_tables import is_amplitude, names_measures
from cesim_core.formats.stations.measure_columns import measure_header, scale_in_header
from cesim_core.formats.table import Query, ReadOptions, opened, read_table
from cesim_core.formats.table.headers import role
from cesim_core.formats.table.numerals import is_blank

PREVIEW_ROWS = 20
_DEGREE = re.compile(r"(?:[1-9]|1[0-2]|[IVX]+)(?!\w)")
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Preview:
    """A table's headers and first rows. A geometry appears as lon and lat, or as x and y."""

    headers: list[str]
    rows: list[list[str]]  # empty if they cannot be told apart
    has_polygons: bool = False

    @property
    def _columns(self) -> Iterator[tuple[str, Sequence[str]]]:
        return zip(self.headers, zip(*self.rows, strict=True), strict=False)

    @property
    def roles(self) -> set[str]:
        """Return the meanings of the columns, such as `id`, `lon`, `value` and `vs30`."""
        return {meaning for header in self.headers if (meaning := role(header))}

    @property
    def has_shaking(self) -> bool:
        """Return whether it has amplitudes or intensities, in self._columns or nested channels."""
        # In a list of assets, a column `EMS98` has vulnerability classes.
        classes = [
            h
            for h, cells in self._columns
            if scale_in_header(h) and not any(map(_DEGREE.match, cells))
        ]
        if any(h == "channels" or measure_header(h) for h in self.headers if h not in classes):
            return True
        is_long = any(map(names_measures, zip(*self.rows, strict=True)))
        return is_long and any(map(is_amplitude, self.headers))

    @property
    def numeric_headers(self) -> list[str]:
        """Return the headers of the columns of numbers that could be mapped."""
        return [
            h
            for h, cells in self._columns
            if role(h) in (None, "value", "vs30") and _are_numbers(cells)
        ]

    @property
    def has_assets(self) -> bool:
        """Return whether it has a column that only an exposure has, such as `taxonomy`."""
        return any(map(is_exposure_column, self.headers))


def preview(
    data: bytes, field: str, options: ReadOptions | None = None, keyed: bool = False
) -> Preview | None:
    """Return the top of a table with coordinates, or with ids if `keyed`, or else None."""
    query = Query(
        field, options or ReadOptions(), PREVIEW_ROWS, lambda _: True, PREVIEW_ROWS, keyed
    )
    try:
        content = opened(data, query)
    except TooLargeError:
        raise
    except InputError:
        return None
    for top in (PREVIEW_ROWS, 1, 0):
        try:
            table = read_table(content, replace(query, top=top))
        except TooLargeError:
            raise
        except InputError:
            continue
        if top or table.row_word == "Row":  # Features have no header but their properties.
            rows = zip(*(column.texts() for column in table.columns), strict=True)
            headers = [column.header for column in table.columns]
            return Preview(headers, list(map(list, rows)), table.has_polygons)
    return None


def why_no_table(data: bytes, options: ReadOptions) -> str:
    """Return what the reader of tables has against a file for which there is no preview."""
    query = Query("input", options, PREVIEW_ROWS, lambda _: True, PREVIEW_ROWS)
    try:
        read_table(opened(data, query), query)
    except InputError as error:
        return str(error)
    return "It is no table with coordinates."


def _are_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) > len(filled) / 2
