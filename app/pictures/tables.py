"""A job's CSV outputs as columns, whose rows can be searched by id, name and region."""

import re
import threading
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cesim_core.errors import NotFoundError
from cesim_core.mapping.pictures.surfaces import Outputs
from cesim_core.numerics.arrays import Floats, Ints

NAMES, REGIONS = ("id", "name"), ("region", "country")
TEXTS = (*NAMES, *REGIONS, "reason")
# The apostrophe with which a file keeps a spreadsheet from running a text as a formula.
FORMULA_GUARD = r"^'([\t\r\n]|[\s\p{Z}]*[=+\-@＝＋－＠])"
MAX_WORDS = 8

_reading = threading.Lock()


class Match(IntEnum):
    """How well a row matches a search. The examples are for the search `bridge 7`."""

    EXACT = 0  # Bridge 7
    PHRASE = 1  # Old bridge 7, north
    BEGINNING = 2  # Bridge 70
    WORDS = 3  # Bridge 170
    NONE = 4


@dataclass(frozen=True)
class Table:
    columns: dict[str, Any]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def numbers(self, name: str) -> Floats:
        return np.asarray(self.columns[name].cast(pa.float64()))

    def take(self, rows: Ints) -> "Table":
        return Table({key: column.take(rows) for key, column in self.columns.items()})

    def records(self) -> list[dict[str, Any]]:
        return list(pa.table(self.columns).to_pylist())

    def matches(self, search: str) -> Ints:
        """Return each row's `Match`. An empty search matches all rows alike."""
        phrase = _fold(pa.array([search]))[0].as_py()
        found = np.full(len(self), Match.WORDS)
        if not phrase:
            return found
        for word in phrase.split()[:MAX_WORDS]:
            within = [
                np.asarray(pc.match_substring(texts, word)) for texts in self._folded.values()
            ]
            found[~np.any(within, axis=0)] = Match.NONE
        rows = np.flatnonzero(found == Match.WORDS)
        beginning = rf"(^|[^\pL\pN]){re.escape(phrase)}"
        for texts in (self._folded[key].take(rows) for key in NAMES if key in self._folded):
            tests = {
                Match.EXACT: pc.equal(texts, phrase),
                Match.PHRASE: pc.match_substring_regex(texts, rf"{beginning}($|[^\pL\pN])"),
                Match.BEGINNING: pc.match_substring_regex(texts, beginning),
            }
            own = np.select(list(map(np.asarray, tests.values())), list(tests), Match.WORDS)
            found[rows] = np.minimum(found[rows], own)
        return found

    @cached_property
    def _folded(self) -> dict[str, Any]:
        return {key: _fold(self.columns[key]) for key in (*NAMES, *REGIONS) if key in self.columns}


def best_first(matches: Ints) -> Ints:
    """Return the indices of the rows that match. Those that match alike keep their order."""
    return np.argsort(matches, kind="stable")[: np.count_nonzero(matches != Match.NONE)]


def table_of(outputs: Outputs, name: str, if_absent: str = "The job has no such table.") -> Table:
    if name not in outputs.names:
        raise NotFoundError(if_absent)
    with _reading:  # A page asks for the points and the ranking at once.
        return _read(outputs, name)


@lru_cache(8)
def _read(outputs: Outputs, name: str) -> Table:
    with outputs.open(name) as file:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(file.read()),
            pyarrow.csv.ReadOptions(use_threads=False),
            pyarrow.csv.ParseOptions(newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(TEXTS, pa.string())),
        )
    columns = dict(zip(table.column_names, table.columns, strict=True))
    for key in columns.keys() & TEXTS:
        columns[key] = pc.replace_substring_regex(columns[key], FORMULA_GUARD, r"\1")
    return Table(columns)


def _fold(texts: Any) -> Any:
    """Return the texts without case, accents or spare spaces, so that `islahiye` finds İslahiye."""
    plain = pc.replace_substring_regex(pc.utf8_normalize(texts, "NFKD"), r"\p{Mn}", "")
    plain = pc.utf8_trim_whitespace(pc.replace_substring_regex(plain, r"\s+", " "))
    plain = pc.replace_substring_regex(plain, "[‘’ʻʼ`]", "'")  # Phones type these.
    return pc.replace_substring(pc.utf8_lower(plain), "ı", "i")
