"""What a job tells its user about its losses: what they lack, and what was assumed."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cesim_core.formats.curves.model import Curve
from cesim_core.formats.table.columns import listed
from cesim_core.mapping.inputs.sites import Sites
from cesim_core.mapping.losses.portfolio import REASONS, Cover, Portfolio, left_out
from cesim_core.mapping.report import Layer
from cesim_core.notices import Notice, info, warning
from cesim_core.shaking.components import Component, ln_ratio
from cesim_core.shaking.fragility import crossing

_CODES = {
    "off the map": "assets_off_map",
    "no curve": "assets_without_curve",
    "no value": "assets_without_value",
}
# Lognormal curves of unequal spread always cross somewhere, mostly far out in a tail.
_NOTABLE_CROSSING = 0.02
# No record reaches 5 g, so a curve with most of its levels above this is in other units.
_IMPLAUSIBLE_G = 10


def portfolio_notices(
    portfolio: Portfolio, sites: Sites, layers: list[Layer], component: Component | None
) -> Iterator[Notice]:
    if portfolio.losses:
        yield from _left_out(portfolio, portfolio.losses, sites, "The losses leave out", "value")
        yield _values(portfolio)
    for cover in portfolio.damage:
        opening = f"The {cover.loss_type} damage leaves out"
        yield from _left_out(portfolio, [cover], sites, opening, "number of buildings")
    yield from _component(portfolio, component)
    yield from _doubtful_curves(portfolio, layers)


def _left_out(
    portfolio: Portfolio, covers: Sequence[Cover[Curve]], sites: Sites, opening: str, amount: str
) -> Iterator[Notice]:
    ids, assets = sites.table.ids, portfolio.assets
    for lack in left_out(covers):
        status = REASONS.index(lack.reason)
        lacking = [cover for cover in covers if (cover.status == status).any()]
        rows = np.flatnonzero(np.any([cover.status == status for cover in lacking], axis=0))
        types = " or ".join(cover.loss_type for cover in lacking)
        worth = "" if lack.value is None else f", worth {lack.value:,.0f},"
        text = f"{opening} {lack.assets:,} of the {len(ids):,} assets{worth} for having no "
        if lack.reason == "no curve":
            names = (assets.taxonomies[code] or "(blank)" for code in np.unique(assets.codes[rows]))
            text += f"{types} curve. Their taxonomies are {listed(names)}."
        else:
            what = "place on the map" if lack.reason == "off the map" else f"{types} {amount}"
            text += f"{what}. The first is {ids[rows[0]][:60]!r}."
        yield warning(_CODES[lack.reason], text)


def _values(portfolio: Portfolio) -> Notice:
    """Return a notice of the column behind each loss type, and of the values that have no model."""
    assets, types = portfolio.assets, [cover.loss_type for cover in portfolio.losses]
    if not assets.values:
        text = f"The {types[0]} curves are applied to each asset's whole value."
        return info("loss_values", text)
    pairs = ", ".join(f"{name} from {assets.headers[name][:60]!r}" for name in types)
    text = f"The losses take their values by type: {pairs}."
    others = {name: np.nansum(own) for name, own in assets.values.items() if name not in types}
    if unmodelled := [f"{name}, worth {worth:,.0f}" for name, worth in others.items() if worth]:
        text += f" No curves were sent for {', nor for '.join(unmodelled)}. The total lacks that."
        return warning("loss_types_without_curves", text)
    return info("loss_values", text)


def _component(portfolio: Portfolio, own: Component | None) -> Iterator[Notice]:
    stated = portfolio.spec.component
    measures = [use.measure for use in portfolio.uses if use.measure.is_logarithmic]
    if not measures or (stated and stated == own):
        return
    if own is None:
        text = (
            "The stations state no one horizontal component, so their readings are taken to be of "
            f"the curves' own{f', {stated}' if stated else ''}. If they are the greater of two "
            "and the curves are for the geometric mean, the shaking is 13 to 20% too high."
        )
        yield (warning if stated else info)("curves_component_assumed", text)
        return
    target = stated or "geometric mean"
    factor = math.exp(ln_ratio(measures[0], target) - ln_ratio(measures[0], own))
    change = f"{measures[0].name} by {factor:.2f}"
    if stated:
        text = f"The curves are for {stated!r} and the map is {own!r}, so they multiply {change}."
        yield info("curves_component_converted", text)
        return
    text = f"The curves are taken to be for the map's horizontal component, {own!r}."
    if is_far := abs(factor - 1) > 0.05:
        text += f" Curves for the geometric mean would multiply {change}, and give lower losses."
    text += " State theirs in losses.component."
    yield (warning if is_far else info)("curves_component_assumed", text)


def _doubtful_curves(portfolio: Portfolio, layers: list[Layer]) -> Iterator[Notice]:
    uses = portfolio.uses
    in_g = [use.curve for use in uses if use.measure.units == "g"]
    if huge := [curve.id for curve in in_g if np.median(curve.levels) > _IMPLAUSIBLE_G]:
        text = (
            f"Most levels of the curves {listed(dict.fromkeys(huge))} lie above {_IMPLAUSIBLE_G} "
            "g. NRML takes accelerations in g, and not in %g or cm/s²."
        )
        yield warning("curves_implausible", text)
    fragile = [use.curve for cover in portfolio.damage for use in cover.uses]
    if crossed := [curve.id for curve in fragile if crossing(curve) > _NOTABLE_CROSSING]:
        text = (
            f"In the fragility curves {listed(dict.fromkeys(crossed))}, a limit state is at some "
            "levels likelier than a lighter one. The lighter is there raised to meet it."
        )
        yield warning("curves_cross", text)
    is_mcs = any(layer.scale == "MCS" for layer in layers)
    if is_mcs and any(not use.measure.is_logarithmic for use in uses):
        text = "Curves for MMI are read at the map's intensities, which are on the MCS scale."
        yield warning("curves_intensity_scale", text)
