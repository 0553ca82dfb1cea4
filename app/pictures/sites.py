"""A job's sites, ranked and searched, from its `sites_summary.csv`."""

import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from app.pictures.point import Exceedance
from cesim_core.errors import NotFoundError
from cesim_core.mapping.pictures.scales import MAX_LOG, Z_90
from cesim_core.mapping.pictures.surfaces import Outputs
from cesim_core.mapping.report import Layer
from cesim_core.numerics.arrays import Floats
from cesim_core.schema import Documented, optional

SUMMARY = "sites_summary.csv"
TEXTS = ("id", "name")
# The apostrophe with which the file keeps a spreadsheet from running a text as a formula.
FORMULA_GUARD = r"^'([\t\r\n]|[\s\p{Z}]*[=+\-@＝＋－＠])"

_reading = threading.Lock()


class Site(Documented):
    site: int
    """Its row in `sites_summary.csv`, from 0."""
    rank: int
    """Its rank by median among all the job's sites, from 1."""
    id: str
    name: str
    lon: float | None = optional()
    lat: float | None = optional()
    x: float | None = optional()
    """Its place on a projected grid, with `y`. A local plane has no `lon` and `lat`."""
    y: float | None = optional()
    value: float | None
    """The asset's worth, from the `value` column of the sites that were sent."""
    median: float
    """The median, in the layer's units."""
    interval_90: tuple[float, float]
    exceedance: list[Exceedance]


class Ranking(Documented):
    matches: int
    """The number of sites that match. `sites` has the first of them."""
    sites: list[Site]


class Points(Documented):
    """The sites as lists, each in the order of the rows of `sites_summary.csv`."""

    lon: list[float] | None = optional()
    lat: list[float] | None = optional()
    x: list[float] | None = optional()
    """The places on a local plane, with `y`, instead of `lon` and `lat`."""
    y: list[float] | None = optional()
    median: list[float | None]


@dataclass(frozen=True)
class _Table:
    columns: dict[str, Any]

    def numbers(self, name: str) -> Floats:
        return np.asarray(self.columns[name].cast(pa.float64()))

    def quantile(self, layer: Layer, name: str, z: float) -> Floats:
        """Return a quantile's column. Release 0.1 wrote only the mean and SE of a normal."""
        if layer.prefix + name in self.columns:
            return self.numbers(layer.prefix + name)
        values = self.numbers(f"{layer.prefix}mean") + z * self.numbers(f"{layer.prefix}se")
        return np.exp(values.clip(-MAX_LOG, MAX_LOG)) if layer.logarithmic else values

    @cached_property
    def searched(self) -> Any:
        texts = [self.columns[key] for key in TEXTS if key in self.columns]
        return _folded(pc.binary_join_element_wise(*texts, " "))


def points(outputs: Outputs, layer: Layer) -> Points:
    table, keys = _table(outputs), ("x", "y") if outputs.is_local else ("lon", "lat")
    places = {key: table.numbers(key).round(6).tolist() for key in keys}
    return Points(**places, median=table.quantile(layer, "median", 0).tolist())


def ranking(outputs: Outputs, layer: Layer, search: str, site: int | None, limit: int) -> Ranking:
    table = _table(outputs)
    median = table.quantile(layer, "median", 0)
    order = np.argsort(-median, kind="stable")
    wanted = np.isfinite(median)
    if site is not None:
        wanted &= np.arange(len(median)) == site
    for word in _folded(pa.array([search]))[0].as_py().split()[:8]:
        wanted &= np.asarray(pc.match_substring(table.searched, word))
    ranks = np.flatnonzero(wanted[order])
    rows = order[ranks[:limit]]
    found = _Table({key: column.take(rows) for key, column in table.columns.items()})
    low, high = found.quantile(layer, "p05", -Z_90), found.quantile(layer, "p95", Z_90)
    chances = {t: f"{layer.prefix}exceeds_{t!r}".removesuffix(".0") for t in layer.thresholds}
    sites = [
        Site(
            site=rows[k],
            rank=ranks[k] + 1,
            id=row["id"],
            name=row.get("name", ""),
            **{key: row.get(key) for key in ("lon", "lat", "x", "y", "value")},
            median=median[rows[k]],
            interval_90=(low[k], high[k]),
            exceedance=[
                Exceedance(threshold=threshold, probability=row[column])
                for threshold, column in chances.items()
                if column in row
            ],
        )
        for k, row in enumerate(pa.table(found.columns).to_pylist())
    ]
    return Ranking(matches=len(ranks), sites=sites)


def _table(outputs: Outputs) -> _Table:
    with _reading:  # A page asks for the points and the ranking at once.
        return _read(outputs)


@lru_cache(4)
def _read(outputs: Outputs) -> _Table:
    if SUMMARY not in outputs.names:
        raise NotFoundError("The job has no sites.")
    with outputs.open(SUMMARY) as file:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(file.read()),
            pyarrow.csv.ReadOptions(use_threads=False),
            pyarrow.csv.ParseOptions(newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(TEXTS, pa.string())),
        )
    columns = dict(zip(table.column_names, table.columns, strict=True))
    for key in columns.keys() & TEXTS:
        columns[key] = pc.replace_substring_regex(columns[key], FORMULA_GUARD, r"\1")
    return _Table(columns)


def _folded(texts: Any) -> Any:
    """Return the texts without case or accents, so that `islahiye` finds İslahiye."""
    plain = pc.replace_substring_regex(pc.utf8_normalize(texts, "NFKD"), r"\p{Mn}", "")
    return pc.replace_substring(pc.utf8_lower(plain), "ı", "i")
