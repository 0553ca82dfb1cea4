"""Damage: each asset's buildings, shared among the damage states by its fragility curves."""

from pathlib import Path
from typing import Any

import numpy as np

from cesim_core.formats.loss_exports.tables import as_text, write_csv
from cesim_core.mapping.losses.portfolio import COUNTED, Portfolio, left_out
from cesim_core.mapping.losses.report import Damage, Estimate
from cesim_core.mapping.outputs.losses.ledger import STATISTICS, Breakdown, Ledger, reasons
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.tally import Findings
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.shaking.fragility import NO_DAMAGE, state_shares


class DamageTally(Ledger):
    """Its quantities are the damage states of the first model, then of the second, and so on."""

    def __init__(self, maps: Maps, portfolio: Portfolio, scratch: Path) -> None:
        self._covers = portfolio.damage
        self._states = [(c, name) for c in self._covers for name in (NO_DAMAGE, *c.limit_states)]
        super().__init__(maps, scratch, len(self._states), self._buildings)

    @classmethod
    def of(cls, maps: Maps, scratch: Path) -> "DamageTally | None":
        portfolio = maps.plan.portfolio
        return cls(maps, portfolio, scratch) if portfolio and portfolio.damage else None

    def _buildings(self, sites: Floats, numbers: range) -> Floats:
        buildings, first = np.zeros((len(numbers), len(self._states), sites.shape[2])), 0
        for cover in self._covers:
            own = slice(first, first := first + len(cover.limit_states) + 1)
            for use in cover.uses:
                shares = state_shares(use.curve, self.shaking(sites, use))
                buildings[:, own, use.sites] += shares.swapaxes(0, 1) * use.amounts
        return buildings

    def realization_columns(self) -> dict[str, Any]:
        """Return the columns of `damage_realizations.csv`."""
        totals = self.totals()
        realizations, quantities = np.indices(totals.shape).reshape(2, -1)
        return {"realization": realizations, **self._named(quantities), "buildings": totals.ravel()}

    def write(self, folder: Path) -> Findings:
        write_csv(folder / "damage_realizations.csv", self.realization_columns())
        parts = self.breakdowns([cover.status for cover, _ in self._states])
        for name, part in parts.items():
            file = "damage.csv" if name == "whole" else f"{name}_damage.csv"
            write_csv(folder / file, self._columns(part, name == "sites"))
        damage = {
            cover.loss_type: Damage(
                buildings=cover.counted.sum(),
                states={
                    state: Estimate(**parts["whole"].estimate(quantity, 0))
                    for quantity, (own, state) in enumerate(self._states)
                    if own is cover
                },
                left_out=left_out([cover]),
            )
            for cover in self._covers
        }
        return Findings(summary={"damage": damage})

    def _named(self, quantities: Ints) -> dict[str, Any]:
        types, states = zip(*((c.loss_type, state) for c, state in self._states), strict=True)
        names = {"loss_type": types, "damage_state": states}
        return {key: as_text(cells).take(quantities) for key, cells in names.items()}

    def _columns(self, part: Breakdown, is_by_asset: bool) -> dict[str, Any]:
        """Return a table with a row for each group and damage state."""
        groups, quantities = np.indices((part.members.shape[0], len(self._states))).reshape(2, -1)
        columns = {key: cells.take(groups) for key, cells in part.label_columns().items()}
        columns |= self._named(quantities)
        columns |= dict(zip(STATISTICS, part.statistics[:, quantities, groups], strict=True))
        statuses = np.column_stack([cover.status for cover, _ in self._states])
        if is_by_asset:
            return columns | {"left_out": reasons(statuses.ravel())}
        return columns | {"left_out": (part.members @ (statuses != COUNTED)).ravel()}
