"""The towns on a job's map, ranked and searched, from its `towns.csv`."""

import numpy as np

from app.pictures.tables import Match, best_first, table_of
from cesim_core.mapping.pictures.surfaces import Outputs
from cesim_core.mapping.report import Layer
from cesim_core.mapping.summary import Town
from cesim_core.schema import Documented

TOWNS = "towns.csv"
NO_TOWNS = "The job has no towns. Only a map of shaking on the Earth has them."


class TownRanking(Documented):
    matches: int
    """The number of towns that match. `towns` has one page of them."""
    towns: list[Town]


def ranking(outputs: Outputs, layer: Layer, search: str, page: slice) -> TownRanking:
    table = table_of(outputs, TOWNS, NO_TOWNS)
    low, median, high = (table.numbers(layer.prefix + key) for key in ("p05", "median", "p95"))
    order = np.argsort(-median, kind="stable")
    matches = np.where(np.isfinite(median), table.matches(search), Match.NONE)
    found = order[best_first(matches[order])]
    towns = [
        Town(
            **{key: town[key] for key in ("name", "region", "country", "population", "lon", "lat")},
            median=median[row],
            interval_90=(low[row], high[row]),
        )
        for row, town in zip(found[page], table.take(found[page]).records(), strict=True)
    ]
    return TownRanking(matches=len(found), towns=towns)
