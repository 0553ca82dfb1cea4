"""A job's assets in Oasis's terms: locations, their areas and functions, and their footprint."""

import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cesim_core.formats.loss_exports.oasis import Bins
from cesim_core.formats.loss_exports.oasis_model import (
    COVERAGES,
    PERIL,
    add_events,
    add_settings,
    add_vulnerability,
)
from cesim_core.formats.loss_exports.parquet import SiteDraws
from cesim_core.formats.loss_exports.tables import add_csv, as_text
from cesim_core.mapping.inputs.sites import Sites
from cesim_core.mapping.losses.portfolio import Portfolio
from cesim_core.mapping.outputs.exports.oasis_curves import RATIO_BINS, Function, functions_of
from cesim_core.notices import Notices, warning
from cesim_core.numerics.arrays import Bools, Floats, Ints
from cesim_core.shaking.measures import Measure

# Oasis wants a country and a currency, but a ground-up loss needs neither.
_CONSTANTS = {
    "PortNumber": "1",
    "AccNumber": "1",
    "LocPerilsCovered": PERIL,
    "CountryCode": "XW",
    "LocCurrency": "XXX",
}


def add_model(
    zipped: zipfile.ZipFile,
    draws: SiteDraws,
    measures: Sequence[Measure],
    sites: Sites,
    portfolio: Portfolio | None,
) -> Notices:
    """Add all that `oasislmf model run` needs, or without curves all but the vulnerability."""
    functions, places = functions_of(portfolio), np.cumsum(sites.rows) - 1
    spanning = [function for function in functions if not function.measure]
    keys, is_location = _add_locations(zipped, sites, portfolio)
    add_settings(zipped, list(keys))

    # The areas are each measure at each site, and then the ratio of each asset that needs one.
    names = [measure.name for measure in measures] + [one.intensity for one in spanning]
    rows, group = _stacked(
        [np.flatnonzero(sites.rows)] * len(measures) + [f.rows for f in spanning]
    )
    areas = np.flatnonzero(is_location[rows])
    columns = {name: cells.take(rows[areas]) for name, cells in keys.items()}
    columns |= {"measure": as_text(names).take(group[areas]), "area_peril_id": areas + 1}
    add_csv(zipped, "lookup/areas.csv", columns)
    bins = [Bins.of(measure) for measure in measures]

    def events() -> Iterator[Ints]:
        for shaking in draws.realizations_of(*names[: len(measures)]):
            held = [own.holding(values) for own, values in zip(bins, shaking, strict=True)]
            held += [one.ratio_bins(shaking[:, places[one.rows]], measures) for one in spanning]
            yield np.concatenate(held)

    add_events(zipped, events(), max(len(own.middles) for own in (*bins, RATIO_BINS)))
    if not (portfolio and functions):
        return ()
    _add_functions(zipped, keys, functions, portfolio.spec.scatter)
    if not (spanning and portfolio.spec.scatter):
        return ()
    count = len(np.unique(np.concatenate([function.rows for function in spanning])))
    text = (
        f"{count:,} assets mix curves of several measures, which one function of Oasis cannot. "
        "oasis.zip gives them their mean loss in each event, without the curves' scatter."
    )
    return (warning("oasis_without_scatter", text),)


def _add_functions(
    zipped: zipfile.ZipFile, keys: dict[str, Any], functions: list[Function], scatter: bool
) -> None:
    rows, group = _stacked([function.rows for function in functions])
    columns = {name: cells.take(rows) for name, cells in keys.items()}
    columns["coverage_type"] = np.array([COVERAGES[one.loss_type][0] for one in functions])[group]
    columns["measure"] = as_text([function.intensity for function in functions]).take(group)
    add_csv(zipped, "lookup/vulnerability_dict.csv", columns | {"vulnerability_id": group + 1})
    add_vulnerability(zipped, (function.stop_loss(scatter) for function in functions))


def _stacked(groups: list[Ints]) -> tuple[Ints, Ints]:
    """Return the groups end to end, and the number of each entry's group."""
    return np.concatenate(groups), np.repeat(range(len(groups)), [len(one) for one in groups])


def _add_locations(
    zipped: zipfile.ZipFile, sites: Sites, portfolio: Portfolio | None
) -> tuple[dict[str, Any], Bools]:
    """Add `location.csv`. Return the keys of every row of the site file, and which it holds."""
    table, zeros = sites.table, np.zeros(len(sites.rows))
    given = {cover.loss_type: cover.values for cover in portfolio.losses} if portfolio else {}
    given = given or {"structural": zeros if table.values is None else table.values}
    values = {name: np.nan_to_num(given.get(name, zeros)) for name in COVERAGES}
    texts, rows = _locations(sites, np.sum(list(values.values()), axis=0))
    keys = {name: as_text(cells) for name, cells in texts.items()}
    columns = {name: [text] * len(rows) for name, text in _CONSTANTS.items()}
    columns |= {name: cells.take(rows) for name, cells in keys.items()}
    amounts = {COVERAGES[name][1]: own[rows] for name, own in values.items()}
    add_csv(zipped, "location.csv", columns | amounts)
    return keys, np.isin(np.arange(len(zeros)), rows)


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
