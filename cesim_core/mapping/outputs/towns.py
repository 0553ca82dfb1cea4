"""The shaking in the towns on a map: `towns.csv`, and the job's summary."""

import csv
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from cesim_core.geometry.crs import WGS84, is_local, transform
from cesim_core.geometry.grid import Grid
from cesim_core.mapping.grids import cell_km
from cesim_core.mapping.outputs.maps import Maps, linear
from cesim_core.mapping.places import TOWNS_CREDIT
from cesim_core.mapping.places.frames import box_of
from cesim_core.mapping.places.gazetteer import gazetteer
from cesim_core.mapping.plan import Plan
from cesim_core.mapping.report import Layer
from cesim_core.mapping.summary import Earthquake, Shaking, Summary, Town
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.priors.places import Places
from cesim_core.summaries.marginals import Marginal

QUANTILES = {"median": 0.5, "p05": 0.05, "p95": 0.95}
LISTED = 12
# For each least population, the number of its most shaken towns that are always listed.
RESERVED = {0: 5, 10_000: 3, 100_000: 3, 1_000_000: 1}
DIGITS = 4


@dataclass(frozen=True)
class _Towns:
    """The towns on a map, with the most populous first."""

    rows: Ints  # Their rows in the gazetteer.
    shaking: list[Floats]  # For each layer, shaped (QUANTILES, towns).

    @classmethod
    def on(cls, maps: Maps) -> "_Towns":
        rows, _, index = towns_on(maps.plan.grid)
        pairs = zip(maps.layers, maps.cells, strict=True)
        shaking = [_quantiles(layer, marginal.at(index)) for layer, marginal in pairs]
        return cls(rows, shaking)

    def ranked(self, layer: int) -> Ints:
        """Return indices by falling median. Ties go to the larger town, and NaN comes last."""
        return np.argsort(-self.shaking[layer][0], kind="stable")


def towns_on(grid: Grid) -> tuple[Ints, Places, tuple[Ints, ...]]:
    """Return the towns on a map: their rows in the gazetteer, their places, and their cells."""
    rows = gazetteer().within(*box_of(grid))
    lon, lat = gazetteer().points(rows)
    x, y = transform(lon, lat, WGS84, grid.map_crs)
    with np.errstate(invalid="ignore"):
        cells = np.floor(grid.positions(np.column_stack([x, y])) + 0.5)
    inside = np.all((cells >= 0) & (cells < grid.shape), axis=1)
    places = Places("towns", x[inside], y[inside], grid.map_crs)
    return rows[inside], places, tuple(cells[inside].astype(int).T)


def has_towns(plan: Plan) -> bool:
    return bool(plan.options.ground_motion) and not is_local(plan.grid.crs)


def write_towns(folder: Path, maps: Maps) -> None:
    towns, known = _Towns.on(maps), gazetteer()
    order = towns.ranked(0)
    rows, shaking = towns.rows[order], np.vstack(towns.shaking)[:, order]
    names = [f"{layer.prefix}{share}" for layer in maps.layers for share in QUANTILES]
    scales = {f"{layer.prefix}scale": layer.scale for layer in maps.layers if layer.scale}
    columns = [
        *zip(*known.names(rows), strict=True),
        known.population[rows].tolist(),
        *known.points(rows).tolist(),
        *map(_numerals, shaking),
        *([scale] * len(rows) for scale in scales.values()),
    ]
    header = ["name", "region", "country", "population", "lon", "lat", *names, *scales]
    with (folder / "towns.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(zip(*columns, strict=True))


def _numerals(values: Floats) -> list[str]:
    """Return the values as text, with none for NaN. One format for all is twice as fast."""
    text = f"%.{DIGITS}g," * len(values) % tuple(values.tolist())
    return text.replace("nan", "").split(",")[:-1]


def summarize(maps: Maps) -> Summary:
    towns, rupture = _Towns.on(maps), maps.plan.rupture
    return Summary(
        earthquake=Earthquake.of(rupture) if rupture else None,
        peak={
            layer.name: _peak(maps.plan.grid, layer, marginal)
            for layer, marginal in zip(maps.layers, maps.cells, strict=True)
            if np.isfinite(marginal.mean).any()
        },
        towns={layer.name: _listed(towns, c) for c, layer in enumerate(maps.layers)},
        towns_on_map=len(towns.rows),
        cell_km=cell_km(maps.plan.grid),
        credit=TOWNS_CREDIT,
    )


def _listed(towns: _Towns, layer: int) -> list[Town]:
    order, shaking = towns.ranked(layer), towns.shaking[layer]
    order = order[np.isfinite(shaking[:, order]).all(axis=0)]
    people = gazetteer().population[towns.rows[order]]
    reserved = np.zeros(len(order), bool)
    for least, count in RESERVED.items():
        reserved[np.flatnonzero(people >= least)[:count]] = True
    # The remaining rows go to towns before villages, each in order of shaking.
    chosen = order[np.sort(np.lexsort((people < 10_000, ~reserved))[:LISTED])]
    return [
        Town(**asdict(place), median=median, interval_90=(low, high))
        for place, (median, low, high) in zip(
            gazetteer().places(towns.rows[chosen]), _rounded(shaking[:, chosen].T), strict=True
        )
    ]


def _peak(grid: Grid, layer: Layer, marginal: Marginal) -> Shaking:
    index = np.unravel_index([np.nanargmax(marginal.quantile(0.5))], grid.shape)
    x, y = grid.coordinates([axis.astype(float) for axis in index])
    (lon,), (lat,) = transform(x, y, grid.map_crs, WGS84)
    [(median, low, high)] = _rounded(_quantiles(layer, marginal.at(index)).T)
    lon = (lon + 180) % 360 - 180
    return Shaking(lon=round(lon, 6), lat=round(lat, 6), median=median, interval_90=(low, high))


def _quantiles(layer: Layer, marginal: Marginal) -> Floats:
    return linear(layer, np.array([marginal.quantile(share) for share in QUANTILES.values()]))


def _rounded(table: Floats) -> list[list[float]]:
    return [[float(f"{value:.{DIGITS}g}") for value in row] for row in table.tolist()]
