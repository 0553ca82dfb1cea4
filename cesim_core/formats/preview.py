"""The top of any table of points, from which to tell what the file is for."""

from dataclasses import dataclass, replace

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.exposure import is_exposure_column
from cesim_core.formats.stations.measure_columns import measure_header
from cesim_core.formats.table import Query, ReadOptions, opened, read_table
from cesim_core.formats.table.headers import role

PREVIEW_ROWS = 20


@dataclass(frozen=True)
class Preview:
    """A table's headers and first rows. A geometry appears as lon and lat, or as x and y."""

    headers: list[str]
    rows: list[list[str]]  # empty if they cannot be told apart

    @property
    def roles(self) -> set[str]:
        """Return the meanings of the columns, such as `id`, `lon`, `value` and `vs30`."""
        return {meaning for header in self.headers if (meaning := role(header))}

    @property
    def has_shaking(self) -> bool:
        """Return whether it has amplitudes or intensities, in columns or nested channels."""
        return "channels" in self.headers or any(map(measure_header, self.headers))

    @property
    def has_assets(self) -> bool:
        """Return whether it has a column that only an exposure has, such as `taxonomy`."""
        return any(map(is_exposure_column, self.headers))


def preview(data: bytes, field: str, options: ReadOptions = ReadOptions()) -> Preview | None:  # noqa: B008
    """Return the top of a table with coordinates, or None if `data` is no such table."""
    query = Query(field, options, PREVIEW_ROWS, wanted=lambda _: True, top=PREVIEW_ROWS)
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
            return Preview([column.header for column in table.columns], list(map(list, rows)))
    return None
