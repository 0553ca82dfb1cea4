"""Ground-up losses: each asset's value times the ratio that its vulnerability curves give."""

from pathlib import Path
from typing import Any

import numpy as np

from cesim_core.drawing.unconditional import LOSS_SCATTER
from cesim_core.formats.exposure import LOSS_TYPES
from cesim_core.formats.loss_exports.tables import write_csv
from cesim_core.mapping.losses.portfolio import COUNTED, Portfolio, left_out
from cesim_core.mapping.losses.report import Loss, Losses, LossExceedance, RankedLoss
from cesim_core.mapping.outputs.losses.ledger import STATISTICS, Breakdown, Ledger, reasons
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.tally import Findings
from cesim_core.notices import Notices, info
from cesim_core.numerics.arrays import Floats, Ints

RANKED = 10
TOTAL = -1  # The last quantity is the sum of the loss types. A lone type is its own sum.
_PROBABILITIES = (0.999, 0.99, 0.98, *(k / 20 for k in range(19, 0, -1)), 0.02, 0.01, 0.001)


class LossTally(Ledger):
    def __init__(self, maps: Maps, portfolio: Portfolio, scratch: Path) -> None:
        self._portfolio, self._covers = portfolio, portfolio.losses
        self._statuses = [cover.status for cover in self._covers]
        self._values = [cover.counted for cover in self._covers]
        if len(self._covers) > 1:
            # The total has an asset that any loss type counts, since COUNTED is the least status.
            self._statuses.append(np.min(self._statuses, axis=0))
            self._values.append(np.sum(self._values, axis=0))
        super().__init__(maps, scratch, len(self._values), self._losses)

    @classmethod
    def of(cls, maps: Maps, scratch: Path) -> "LossTally | None":
        portfolio = maps.plan.portfolio
        return cls(maps, portfolio, scratch) if portfolio and portfolio.losses else None

    def _losses(self, sites: Floats, numbers: range) -> Floats:
        losses = np.zeros((len(numbers), len(self._values), sites.shape[2]))
        for place, cover in enumerate(self._covers):
            generators = [self._generator(number, cover.loss_type) for number in numbers]
            for use in cover.uses:
                shaking = self.shaking(sites, use)
                if self._portfolio.spec.scatter:
                    ratios = use.curve.sample(shaking, generators)
                else:
                    ratios = use.curve.mean(shaking)
                losses[:, place, use.sites] += ratios * use.amounts
        if len(self._covers) > 1:
            losses[:, TOTAL] = losses[:, :TOTAL].sum(axis=1)
        return losses

    def _generator(self, realization: int, loss_type: str) -> np.random.Generator:
        key = realization, LOSS_SCATTER, list(LOSS_TYPES).index(loss_type)
        seed = np.random.SeedSequence(self._maps.plan.options.seed, spawn_key=key)
        return np.random.Generator(np.random.SFC64(seed))

    def realization_columns(self) -> dict[str, Any]:
        """Return the columns of `losses.csv`."""
        types = [cover.loss_type for cover in self._covers]
        totals = self.totals()[:, : len(types)]
        return {
            "realization": np.repeat(np.arange(len(totals)), len(types)),
            "loss_type": types * len(totals),
            "loss": totals.ravel(),
        }

    def write(self, folder: Path) -> Findings:
        write_csv(folder / "losses.csv", self.realization_columns())
        parts = self.breakdowns(self._statuses)
        whole = parts.pop("whole")
        for name, part in parts.items():
            write_csv(folder / f"{name}_losses.csv", self._columns(part, name == "sites"))

        def loss(quantity: int) -> Loss:
            return Loss(**whole.estimate(quantity, 0), value=self._values[quantity].sum())

        losses = Losses(
            total=loss(TOTAL),
            by_type={cover.loss_type: loss(place) for place, cover in enumerate(self._covers)},
            left_out=left_out(self._covers),
            scatter=self._portfolio.spec.scatter,
            exceedance=_exceedance(self.totals()[:, TOTAL]),
            assets=self._ranked(parts["sites"], np.cumsum(self._sites.rows) - 1),
            taxonomies=self._ranked(parts["taxonomies"]),
            zones=self._ranked(parts["zones"]) if "zones" in parts else [],
        )
        return Findings(notices=self._outside(parts.get("zones")), summary={"losses": losses})

    def _columns(self, part: Breakdown, is_by_asset: bool) -> dict[str, Any]:
        """Return a table with the total first, and then the same columns for each loss type."""
        columns = part.label_columns()
        if not is_by_asset:
            columns["assets"] = part.members @ (self._statuses[TOTAL] == COUNTED)
        prefixes = {"": TOTAL} | {f"{c.loss_type}_": k for k, c in enumerate(self._covers)}
        for prefix, quantity in prefixes.items():
            columns[f"{prefix}value"] = part.members @ self._values[quantity]
            statistics = zip(STATISTICS, part.statistics[:, quantity], strict=True)
            columns |= {prefix + name: values for name, values in statistics}
        worst = np.max(self._statuses, axis=0)
        columns["left_out"] = reasons(worst) if is_by_asset else part.members @ (worst != COUNTED)
        lacking = [np.where(c.status == COUNTED, 0, np.nan_to_num(c.values)) for c in self._covers]
        return columns | {"value_left_out": part.members @ np.sum(lacking, axis=0)}

    def _ranked(self, part: Breakdown, sites: Ints | None = None) -> list[RankedLoss]:
        means, values = part.statistics[0, TOTAL], part.members @ self._values[TOTAL]
        ids, names = next(iter(part.labels.values())), part.labels.get("name")
        return [
            RankedLoss(
                id=ids[row],
                name=names[row] if names else "",
                site=None if sites is None else sites[row],
                value=values[row],
                **part.estimate(TOTAL, row),
            )
            for row in np.argsort(-means, kind="stable")[:RANKED].tolist()
            if means[row] > 0
        ]

    def _outside(self, zones: Breakdown | None) -> Notices:
        if not zones:
            return ()
        values = self._values[TOTAL][(zones.members.sum(axis=0) == 0) & (self._values[TOTAL] > 0)]
        text = (
            f"{len(values):,} of the assets, worth {values.sum():,.0f}, lie in no zone. Their "
            "losses are in the total, but not in zones_losses.csv."
        )
        return (info("assets_outside_zones", text),) if len(values) else ()


def _exceedance(totals: Floats) -> list[LossExceedance]:
    """Return the curve at the probabilities that leave a realization on each side."""
    resolved = [p for p in _PROBABILITIES if round(min(p, 1 - p) * len(totals), 6) >= 1]
    losses = np.quantile(totals, 1 - np.array(resolved))
    return [LossExceedance(probability=p, loss=x) for p, x in zip(resolved, losses, strict=True)]
