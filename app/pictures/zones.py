"""A job's zones, ranked and searched, from its `zones.csv`."""

from typing import Any

import numpy as np

from app.pictures.tables import Match, Table, best_first, table_of
from cesim_core.mapping.outputs.maps import threshold_label
from cesim_core.mapping.outputs.people import INTENSITIES
from cesim_core.mapping.pictures.surfaces import Outputs
from cesim_core.mapping.report import Layer
from cesim_core.schema import Documented, optional

SUMMARY = "zones.csv"


class Amount(Documented):
    """A mean over the realizations. It is null off the map, and its interval without them."""

    mean: float | None
    interval_90: tuple[float, float] | None


class AboveThreshold(Documented):
    threshold: float
    share: Amount
    """The share of the zone's area."""
    sites: Amount | None = optional()
    value: Amount | None = optional()
    """What those sites are worth together."""


class ZoneValues(Amount):
    """A zone with its average, which is in the layer's units and is never a logarithm."""

    zone: int
    """Its row in `zones.csv` and its feature in `zones.geojson`, from 0."""
    rank: int
    """Its rank by average, from 1. Zones off the map come last."""
    id: str
    name: str
    area_km2: float | None
    share_on_map: float
    se: float | None
    above: list[AboveThreshold]
    people: list[float | None] | None = optional()
    """The mean number of its towns' inhabitants who feel each intensity, from 1 to 10."""


class ZoneRanking(Documented):
    matches: int
    """The number of zones that match. `zones` has one page of them."""
    zones: list[ZoneValues]


class ZoneMeans(Documented):
    """The zones as lists, each in the order of the rows of `zones.csv`."""

    mean: list[float | None]
    shares_above: list[list[float | None]]
    """A list for each of the layer's thresholds."""


def means(outputs: Outputs, layer: Layer) -> ZoneMeans:
    table = _summary(outputs)
    shares = [_above(layer, "share", threshold) for threshold in layer.thresholds]
    return ZoneMeans(
        mean=table.columns[f"{layer.prefix}mean"].to_pylist(),
        shares_above=[table.columns[name].to_pylist() for name in shares],
    )


def ranking(
    outputs: Outputs, layer: Layer, search: str, page: slice, zone: int | None = None
) -> ZoneRanking:
    """Return a page of the zones that match: the best matches first, then the highest averages."""
    table = _summary(outputs)
    order = np.argsort(-table.numbers(f"{layer.prefix}mean"), kind="stable")
    matches = table.matches(search)
    if zone is not None:
        matches[np.arange(len(table)) != zone] = Match.NONE
    ranks = best_first(matches[order])
    rows = table.take(order[ranks[page]]).records()
    zones = [
        _values(row, layer, zone=order[rank], rank=rank + 1)
        for rank, row in zip(ranks[page], rows, strict=True)
    ]
    return ZoneRanking(matches=len(ranks), zones=zones)


def _values(row: dict[str, Any], layer: Layer, zone: int, rank: int) -> ZoneValues:
    def amount(name: str, stem: str) -> Amount:
        ends = row[f"{stem}p05"], row[f"{stem}p95"]
        return Amount(mean=row[name], interval_90=None if None in ends else ends)

    above = []
    for threshold in layer.thresholds:
        names = {kind: _above(layer, kind, threshold) for kind in ("share", "sites", "value")}
        found = {kind: amount(name, f"{name}_") for kind, name in names.items() if name in row}
        above.append(AboveThreshold(threshold=threshold, **found))
    return ZoneValues(
        zone=zone,
        rank=rank,
        **{key: row[key] for key in ("id", "name", "area_km2", "share_on_map")},
        **dict(amount(f"{layer.prefix}mean", layer.prefix)),
        se=row[f"{layer.prefix}se"],
        above=above,
        people=[row[f"people_intensity_{k}"] for k in INTENSITIES] if "people" in row else None,
    )


def _summary(outputs: Outputs) -> Table:
    return table_of(outputs, SUMMARY, "The job has no zones.")


def _above(layer: Layer, kind: str, threshold: float) -> str:
    return f"{layer.prefix}{kind}_above_{threshold_label(threshold)}"
