"""Amounts that each realization gives each asset, summed for the whole, by taxonomy and by zone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from cesim_core.formats.loss_exports.tables import as_text
from cesim_core.mapping.losses.portfolio import COUNTED, REASONS, Use
from cesim_core.mapping.losses.report import Estimate
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.spool import Spool
from cesim_core.model.problem import Values
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.threads import in_order

STATISTICS = tuple(Estimate.model_fields)
PIECE_VALUES = 2**21  # Amounts that one thread computes at once, unless one draw has more.

# From shaking shaped (draws, layers, sites) and the draws' numbers to (draws, quantities, sites).
Amounts = Callable[[Floats, range], Floats]


@dataclass(frozen=True)
class Breakdown:
    """The assets one by one, their taxonomies, the zones, or the whole as a single group."""

    labels: dict[str, list[str]]  # The columns that name each group.
    members: Any  # A sparse array of 0 and 1, shaped (groups, rows of the site file).
    statistics: Floats  # Shaped (statistics, quantities, groups).

    def label_columns(self) -> dict[str, Any]:
        return {name: as_text(cells) for name, cells in self.labels.items()}

    def estimate(self, quantity: int, group: int) -> dict[str, float | None]:
        """Return the fields of an `Estimate`."""
        numbers = self.statistics[:, quantity, group].tolist()
        return {n: None if np.isnan(x) else x for n, x in zip(STATISTICS, numbers, strict=True)}


class Ledger:
    """The part of a `Tally` that losses and damage share. It keeps its rows in scratch files."""

    def __init__(self, maps: Maps, scratch: Path, quantities: int, amounts: Amounts) -> None:
        plan = maps.plan
        assert plan.sites and plan.portfolio
        self._maps, self._sites, self._assets = maps, plan.sites, plan.portfolio.assets
        self._quantities, self._amounts = quantities, amounts
        self._members = self._groups()
        groups = sparse.vstack(list(self._members.values()), "csc")
        self._summing = groups[:, np.flatnonzero(plan.sites.rows)]
        self._by_asset = Spool(scratch, quantities * len(plan.sites.lon), np.float32)
        self._by_group = Spool(scratch, quantities * groups.shape[0])

    def add(self, batch: Values, numbers: range) -> None:
        step = max(1, PIECE_VALUES // self._by_asset.width)

        def piece(start: int) -> tuple[Floats, Floats]:
            own = slice(start, start + step)
            amounts = self._amounts(batch.sites[own], numbers[own])
            sums = [self._summing @ row for row in amounts.reshape(-1, amounts.shape[2])]
            return amounts.astype(np.float32), np.array(sums)

        starts, threads = range(0, len(numbers), step), self._maps.field.system.threads
        for amounts, sums in in_order(piece, starts, threads):
            self._by_asset.append(amounts)
            self._by_group.append(sums)

    def arrays(self) -> Iterator[Floats]:
        yield from self._by_asset.rows()
        yield from self._by_group.rows()

    def merge(self, count: int, arrays: Iterator[Floats]) -> None:
        for spool in (self._by_asset, self._by_group):
            for _ in range(count):
                spool.append(next(arrays))

    def totals(self) -> Floats:
        """Return the sums over all assets, shaped (realizations, quantities)."""
        rows = self._by_group.rows()
        return np.array([row.reshape(self._quantities, -1)[:, 0].copy() for row in rows])

    def breakdowns(self, statuses: list[Ints]) -> dict[str, Breakdown]:
        """Return `whole`, `taxonomies`, `sites` and any `zones`, given each quantity's status.

        A group has NaN for a quantity that counts none of its assets, and so has a zone that is
        off the map: a 0 would say that nothing was lost there.
        """
        table, zones = self._sites.table, self._maps.plan.zones
        taxonomies = np.array(self._assets.taxonomies, object)[self._assets.codes].tolist()
        labels = {
            "whole": {},
            "taxonomies": {"taxonomy": self._assets.taxonomies},
            "zones": {"id": zones.ids, "name": zones.names} if zones else {},
            "sites": {"id": table.ids, "name": table.names, "taxonomy": taxonomies},
        }
        ends = np.cumsum([members.shape[0] for members in self._members.values()])
        pieces = np.split(self._statistics(self._by_group), ends[:-1], axis=2)
        found = dict(zip(self._members, pieces, strict=True))
        found["sites"] = np.empty((len(STATISTICS), self._quantities, len(table.ids)), np.float32)
        found["sites"][:, :, self._sites.rows] = self._statistics(self._by_asset)
        members = self._members | {"sites": sparse.eye_array(len(table.ids), format="csr")}
        for name, own in members.items():
            has_assets = np.diff(own.indptr) > 0
            for quantity, status in enumerate(statuses):
                found[name][:, quantity, has_assets & (own @ (status == COUNTED) == 0)] = np.nan
        if zones:
            found["zones"][:, :, zones.shares_on_map == 0] = np.nan
        return {name: Breakdown(labels[name], members[name], found[name]) for name in members}

    def _groups(self) -> dict[str, Any]:
        codes, zones = self._assets.codes, self._maps.plan.zones
        ones, rows = np.ones(len(codes)), np.arange(len(codes))
        groups = {
            "whole": sparse.csr_array(ones[None]),
            "taxonomies": sparse.csr_array((ones, (codes, rows))),
        }
        if zones:
            held = zones.holding(self._sites.places.x, self._sites.places.y).tocoo()
            entries = held.data, (held.row, rows[self._sites.rows][held.col])
            groups["zones"] = sparse.csr_array(entries, (len(zones.ids), len(codes)))
        return groups

    def _statistics(self, spool: Spool) -> Floats:
        summary = spool.summary()
        error = summary.sd / np.sqrt(spool.count)
        stacked = np.array([summary.mean, summary.p05, summary.p50, summary.p95, error])
        return stacked.reshape(len(STATISTICS), self._quantities, -1)

    @cached_property
    def _layers(self) -> dict[str, int]:
        return {layer.name: place for place, layer in enumerate(self._maps.layers)}

    def shaking(self, sites: Floats, use: Use[Any]) -> Floats:
        """Return the shaking at a curve's assets: the very numbers that the exports have."""
        values = sites[:, self._layers[use.measure.name]].take(use.sites, axis=1)
        return np.exp(values) if use.measure.is_logarithmic else values


def reasons(status: Ints) -> list[str]:
    """Return why each asset is left out, or the empty text for one that is counted."""
    texts: list[str] = np.array([*REASONS, ""], object)[status].tolist()
    return texts
