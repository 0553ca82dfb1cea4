"""The assets of a job, joined to their curves. Whatever cannot be joined is accounted for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, get_args

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.assets import Assets
from cesim_core.formats.curves.model import Curve, CurveModel
from cesim_core.formats.curves.taxonomy_mapping import Mix
from cesim_core.formats.sites import SiteTable
from cesim_core.formats.table.columns import listed
from cesim_core.mapping.inputs.curves import Curves
from cesim_core.mapping.inputs.sites import Sites
from cesim_core.mapping.losses.report import LeftOut, Reason
from cesim_core.mapping.losses.spec import LossSpec
from cesim_core.numerics.arrays import Bools, Floats, Ints
from cesim_core.shaking.components import Component, ln_ratio
from cesim_core.shaking.fragility import Fragility
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.vulnerability import LossCurve

REASONS: tuple[Reason, ...] = get_args(Reason)
COUNTED, OFF_MAP, NO_CURVE, NO_VALUE = range(-1, len(REASONS))  # An index of `REASONS`, or -1.


@dataclass(frozen=True)
class Use(Generic[Curve]):
    """A curve with the assets that take it, each of which is listed once."""

    curve: Curve  # For the map's horizontal component.
    measure: Measure
    sites: Ints  # Their places among the sites on the map.
    amounts: Floats  # Their values or their buildings, times the curve's weight in their mix.


@dataclass(frozen=True)
class Cover(Generic[Curve]):
    """One model applied to the assets. Its arrays have an entry for each row of the site file."""

    loss_type: str
    limit_states: tuple[str, ...]
    amounts: Floats  # Values for a vulnerability model, and buildings for a fragility model.
    values: Floats  # NaN where unknown.
    status: Ints  # `COUNTED`, or why the asset is not.
    uses: list[Use[Curve]]

    @property
    def counted(self) -> Floats:
        """The amounts, with 0 for the assets that are left out."""
        return np.where(self.status == COUNTED, self.amounts, 0.0)


@dataclass(frozen=True)
class Portfolio:
    spec: LossSpec
    assets: Assets
    mixes: list[Mix]  # For each of the assets' taxonomies.
    losses: list[Cover[LossCurve]]
    damage: list[Cover[Fragility]]

    @property
    def uses(self) -> list[Use[Any]]:
        covers: list[Cover[Any]] = [*self.losses, *self.damage]
        return [use for cover in covers for use in cover.uses]

    @property
    def quantities(self) -> int:
        """How many numbers a realization gives each asset, at most."""
        states = sum(len(cover.limit_states) + 1 for cover in self.damage)
        return states + (len(self.losses) + 1 if self.losses else 0)


def make_portfolio(
    curves: Curves, sites: Sites, spec: LossSpec, component: Component | None
) -> Portfolio:
    """Return the portfolio on a map whose shaking is of the horizontal `component`."""
    table, assets = sites.table, sites.table.assets
    assert assets
    codes = assets.codes
    places = np.cumsum(sites.rows) - 1
    order = np.argsort(codes, kind="stable")
    rows_by_taxonomy = np.split(order, np.cumsum(np.bincount(codes))[:-1])

    def uses(model: CurveModel[Curve], amounts: Floats, used: Bools) -> Iterator[Use[Curve]]:
        takers: dict[str, list[tuple[Ints, float]]] = {}
        for mix, rows in zip(curves.mixes, rows_by_taxonomy, strict=True):
            if len(own := rows[used[rows]]):
                for name, weight in mix.items():
                    takers.setdefault(name, []).append((own, weight))
        for name, groups in takers.items():
            curve = model.curves[name]
            measure = Measure.parse(curve.imt)
            if spec.component and component:
                ln_factor = ln_ratio(measure, component) - ln_ratio(measure, spec.component)
                curve = curve.scaled(math.exp(ln_factor))
            weighted = np.concatenate([weight * amounts[own] for own, weight in groups])
            yield Use(curve, measure, places[np.concatenate([own for own, _ in groups])], weighted)

    def cover(model: CurveModel[Curve], role: str, amounts: Floats, values: Floats) -> Cover[Curve]:
        has_curve = np.array([mix.keys() <= model.curves.keys() for mix in curves.mixes])
        # An asset with nothing at stake loses nothing, and needs no curve for that.
        faults = [~sites.rows, ~has_curve[codes] & (amounts != 0), np.isnan(amounts)]
        status = np.select(faults, [OFF_MAP, NO_CURVE, NO_VALUE], COUNTED).astype(np.int8)
        if not has_curve.any():
            raise _no_curves(model, role, curves.mixes)
        found = list(uses(model, amounts, (status == COUNTED) & (amounts > 0)))
        if not found and np.isin(status, (NO_CURVE, NO_VALUE)).any():
            raise InputError(
                f"No asset on the map has both a {model.loss_type} {role} curve and "
                f"{'a value' if role == 'vulnerability' else 'a building'}. Check their columns.",
                "sites",
            )
        return Cover(model.loss_type, model.limit_states, amounts, values, status, found)

    losses = []
    for model in curves.vulnerability:
        values = _values(table, assets, model.loss_type, len(curves.vulnerability))
        losses.append(cover(model, "vulnerability", values, values))
    worth = np.full(len(table.ids), np.nan) if table.values is None else table.values
    damage = [cover(model, "fragility", assets.buildings, worth) for model in curves.fragility]
    return Portfolio(spec, assets, curves.mixes, losses, damage)


def left_out(covers: Sequence[Cover[Curve]]) -> list[LeftOut]:
    """Return what the sum of these covers lacks, for each reason that occurs."""
    statuses, values = np.array([c.status for c in covers]), np.array([c.values for c in covers])
    found = []
    for status, reason in enumerate(REASONS):
        if (lacking := statuses == status).any():
            worth = None if np.isnan(values[lacking]).all() else np.nansum(values[lacking])
            found.append(LeftOut(reason=reason, assets=lacking.any(axis=0).sum(), value=worth))
    return found


def _values(table: SiteTable, assets: Assets, loss_type: str, loss_types: int) -> Floats:
    """Return the assets' values of a loss type. A lone model may take their undivided value."""
    if loss_type in assets.values:
        return assets.values[loss_type]
    if table.values is not None and not assets.values and loss_types == 1:
        return table.values
    raise InputError(
        f"There are curves for {loss_type} loss, but the sites have no such value. Give them a "
        f"column `{loss_type}`, or leave those curves out.",
        "sites",
    )


def _no_curves(model: CurveModel[Curve], role: str, mixes: list[Mix]) -> InputError:
    needed = dict.fromkeys(name for mix in mixes for name in mix if name not in model.curves)
    return InputError(
        f"No asset has a {model.loss_type} {role} curve. They need {listed(needed) or 'a taxonomy'}"
        f", and the curves are {listed(model.curves)}. Correct the taxonomies, or send a "
        "`taxonomy_mapping`.",
        role,
    )
