"""A job's assets and curves in Oasis's terms: locations, their areas, and their vulnerability."""

import zipfile
from collections import Counter
from collections.abc import Sequence

import numpy as np

from cesim_core.formats.loss_exports.oasis import Bins
from cesim_core.formats.loss_exports.oasis_model import (
    COVERAGES,
    DAMAGE_RATIOS,
    PERIL,
    add_settings,
    add_vulnerability,
)
from cesim_core.formats.loss_exports.tables import add_csv, as_text
from cesim_core.mapping.inputs.sites import Sites
from cesim_core.mapping.losses.portfolio import Portfolio, Use
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.vulnerability import LossCurve

_CLASSES = ("OccupancyCode", "ConstructionCode")  # By which Oasis's own models choose a curve.


def add_portfolio(
    zipped: zipfile.ZipFile, sites: Sites, portfolio: Portfolio | None, measures: Sequence[Measure]
) -> None:
    table, covers = sites.table, portfolio.losses if portfolio else []
    whole = np.zeros(len(table.ids)) if table.values is None else table.values
    values = {cover.loss_type: cover.values for cover in covers} or {"structural": whole}
    values = {name: np.nan_to_num(values.get(name, 0 * whole)) for name in COVERAGES}
    texts, rows = _locations(sites, np.sum(list(values.values()), axis=0))
    keys = {name: as_text(cells) for name, cells in texts.items()}

    constants = {"PortNumber": "1", "AccNumber": "1", "LocPerilsCovered": PERIL}
    constants |= {"CountryCode": "XW", "LocCurrency": "XXX"}  # Oasis wants them, but needs neither.
    locations = {name: [text] * len(rows) for name, text in constants.items()}
    locations |= {name: cells.take(rows) for name, cells in keys.items()}
    amounts = {COVERAGES[name][1]: own[rows] for name, own in values.items()}
    add_csv(zipped, "location.csv", locations | amounts)

    on_map, names = rows[sites.rows[rows]], [measure.name for measure in measures]
    layer, row = np.repeat(np.arange(len(names)), len(on_map)), np.tile(on_map, len(names))
    areas = {name: cells.take(row) for name, cells in keys.items()}
    areas["measure"] = as_text(names).take(layer)
    areas["area_peril_id"] = layer * len(sites.lon) + np.cumsum(sites.rows)[row]
    add_csv(zipped, "lookup/areas.csv", areas)

    add_settings(zipped, list(keys), list(keys) if covers else _CLASSES)
    if portfolio and covers:
        takers, functions = _functions(portfolio)
        row, number = np.concatenate(takers), np.repeat(range(len(takers)), list(map(len, takers)))
        curves = {name: cells.take(row) for name, cells in keys.items()}
        curves["coverage_type"] = np.array([coverage for coverage, _, _ in functions])[number]
        curves["measure"] = as_text([use.measure.name for _, use, _ in functions]).take(number)
        add_csv(zipped, "lookup/vulnerability_dict.csv", curves | {"vulnerability_id": number + 1})
        scatter = portfolio.spec.scatter
        add_vulnerability(zipped, (_stop_loss(use, w, scatter) for _, use, w in functions))


def _locations(sites: Sites, worth: Floats) -> tuple[dict[str, list[str]], Ints]:
    """Return keys that tell all the locations apart, and the rows that are locations.

    A row that repeats a location's keys and place, and has no value, is that location again, under
    another peril. Any other row with the same keys gains `~2`, `~3` and so on in its LocNumber.
    """
    table = sites.table
    given = {"LocNumber": table.ids} | table.oed_keys
    keys = {name: [cell or "none" for cell in cells] for name, cells in given.items()}
    names = list(zip(*keys.values(), strict=True))
    if len(set(names)) == len(names):
        return keys, np.arange(len(names))
    rows, seen, counts = [], set(), Counter[tuple[str, ...]]()
    for row, location in enumerate(zip(names, table.x.tolist(), table.y.tolist(), strict=True)):
        if location in seen and not worth[row]:
            continue
        seen.add(location)
        rows.append(row)
        counts[names[row]] += 1
        if counts[names[row]] > 1:
            keys["LocNumber"][row] += f"~{counts[names[row]]}"
    return keys, np.array(rows)


def _functions(portfolio: Portfolio) -> tuple[list[Ints], list[tuple[int, Use[LossCurve], float]]]:
    """Return the rows that take each of Oasis's functions, and its coverage, curve and weight.

    An asset with a mix of curves is an item for each, and Oasis adds up their weighted losses.
    """
    takers, functions, codes = [], [], portfolio.assets.codes
    for cover in portfolio.losses:
        for use in cover.uses:
            own, places = np.unique(codes[use.rows], return_inverse=True)
            weights = np.array([portfolio.mixes[code][use.curve.id] for code in own])[places]
            for weight in np.unique(weights).tolist():
                takers.append(use.rows[weights == weight])
                functions.append((COVERAGES[cover.loss_type][0], use, weight))
    return takers, functions


def _stop_loss(use: Use[LossCurve], weight: float, scatter: bool) -> Floats:
    middles = Bins.of(use.measure).middles
    if scatter:
        return weight * use.curve.stop_loss(middles, DAMAGE_RATIOS / weight)
    excess: Floats = weight * use.curve.mean(middles)[:, None] - DAMAGE_RATIOS
    return excess.clip(min=0)
