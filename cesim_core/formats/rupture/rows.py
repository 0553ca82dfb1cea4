"""Tables of earthquakes in text: FDSN's and OpenQuake's, also as a spreadsheet saves them."""

import csv
import re
from collections.abc import Set
from dataclasses import dataclass

from cesim_core.errors import InputError
from cesim_core.formats.rupture.record import FIELD

_HEAD_CHARACTERS = 4096


@dataclass(frozen=True)
class Header:
    line: str
    separator: str
    names: list[str]  # In lower case, without spaces or a leading #.

    @classmethod
    def find(cls, text: str, required: Set[str]) -> "Header | None":
        """Return the line near the start of `text` that has all the `required` names."""
        for line in text[:_HEAD_CHARACTERS].splitlines():
            for separator in "|,;\t":
                cells = next(csv.reader([line.lower()], delimiter=separator), [])
                names = [re.sub(r'[#"\s]', "", cell) for cell in cells]
                if required <= set(names):
                    return cls(line, separator, names)
        return None

    def lines_below(self, text: str) -> list[str]:
        """Return the lines under the header that are neither empty nor comments."""
        lines = text.partition(self.line)[2].splitlines()[1:]
        return [line for line in lines if line.strip(self.separator + ' "')[:1] not in ("", "#")]

    def row(self, line: str) -> dict[str, str]:
        """Return a line's cells by their names. A short line lacks the last ones."""
        # FDSN's services quote nothing, and a place's name may hold a quotation mark.
        is_quoted = self.separator != "|" or line.startswith('"')
        reader = csv.reader(
            [line],
            delimiter=self.separator,
            quoting=csv.QUOTE_MINIMAL if is_quoted else csv.QUOTE_NONE,
            skipinitialspace=True,
        )
        try:
            return dict(zip(self.names, map(str.strip, next(reader)), strict=False))
        except csv.Error as error:
            raise InputError(f"A row of the rupture file cannot be read: {error}.", FIELD) from None

    def document(self, line: str) -> bytes:
        """Return a file with this line alone."""
        return f"{self.line}\n{line}\n".encode()
