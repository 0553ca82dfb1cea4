"""The shaking jobs, as (request, files). None names a model, so each version takes its default."""

import json

import numpy as np

from app.synthetic import synthetic_earthquake
from cesim_core.geometry.separation import Separation

MEASURES = ["PGA", "PGV", "SA(0.3)", "SA(1.0)", "SA(3.0)"]
_HEADER = "id,lon,lat,vs30,PGA (g),PGV (cm/s),SA(0.3) (g),SA(1.0) (g),SA(3.0) (g)\n"
_AT_50_KM = np.log([0.25, 25, 0.5, 0.2, 0.05])
_MISSING = (0, 0.002, 0.03, 0.01, 0.04)  # The shares that Hokkaido's list of 2018 lacks.


def ridgecrest(data, **keys):
    if not data:
        parts = synthetic_earthquake()
        return {"seed": 1} | keys, {name: parts[name] for name in ("stations", "rupture")}
    return {"seed": 1} | keys, _files(data / "ridgecrest")


def ordinary():
    """A synthetic earthquake of magnitude 5.5 with 40 stations: five measures and MMI."""
    places = np.random.default_rng(0).normal((13.2, 42.7), 0.4, (40, 2))
    files = _earthquake(places, [(13.2, 42.67, 5), (13.18, 42.73, 5)], (-0.04, -0.01, 9), 5.5)
    return {"ground_motion": {"imts": [*MEASURES, "MMI"]}, "seed": 1}, files


def portfolio(data, assets, measures=MEASURES):
    """Kahramanmaraş, or without data a synthetic earthquake there, with synthetic assets."""
    if data:
        files = _files(data / "world/kahramanmaras_2023")
    else:
        places = np.random.default_rng(0).uniform((34, 36), (40.5, 39.5), (257, 2))
        files = _earthquake(places, [(36.2, 36.2, 1), (38.4, 38.1, 1)], (0.01, 0, 18), 7.8)
    request = {"ground_motion": {"imts": measures}, "exports": [], "keep_realizations": False}
    return request | {"seed": 1}, files | {"sites": _csv("id,lon,lat\n", towns(assets))}


def towns(assets):
    """Sixty towns whose sizes follow Zipf's law, 1 to 8 km in radius: (assets, 2)."""
    rng, sizes = np.random.default_rng(0), 1 / np.arange(1, 61)
    centres = rng.uniform((35.5, 36.3), (39, 38.6), (len(sizes), 2))
    town = rng.choice(len(sizes), assets, p=sizes / sizes.sum())
    return centres[town] + 0.07 * np.sqrt(sizes[town, None]) * rng.normal(size=(assets, 2))


def dense_network(stations=1200):
    """A synthetic earthquake like Tohoku, with stations strewn along an arc like Japan."""
    rng = np.random.default_rng(0)
    arc = np.array([(134, 34.5), (137.5, 35.4), (139.8, 36.4), (140.7, 39.5), (142.5, 43.6)])
    along = rng.uniform(0, len(arc) - 1, stations)
    places = np.column_stack([np.interp(along, range(len(arc)), axis) for axis in arc.T])
    places += rng.uniform(-0.75, 0.75, places.shape)
    files = _earthquake(places, [(142.6, 36, 6), (144, 39.9, 6)], (-1.9, 0.5, 48), 9.0)
    return {"ground_motion": {"imts": MEASURES}, "seed": 1}, files


def _earthquake(places, top, down_dip, magnitude):
    rng, (lon, lat) = np.random.default_rng(1), places.T
    ring = np.vstack([top, np.add(top[::-1], down_dip), top[:1]])
    x, y, depth = ring[:4].mean(axis=0)
    rupture = {
        "type": "FeatureCollection",
        "metadata": {"id": "synthetic", "lon": x, "lat": y, "depth": depth, "mag": magnitude},
        "features": [
            {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring.tolist()]}}
        ],
    }
    km = Separation.great_circle(lon[:, None], lat[:, None], lon, lat).km
    among = 0.15 * np.exp(-km / 15) + 0.2 * np.exp(-km / 70) + 0.1 * np.eye(len(km))
    between = np.linalg.cholesky(0.6 + 0.4 * np.eye(len(MEASURES)))
    within = np.linalg.cholesky(among) @ rng.normal(size=(len(km), len(MEASURES))) @ between.T
    distance = np.hypot(Separation.great_circle(lon, lat, x, y).km - 12 * magnitude, 40)
    values = np.exp(_AT_50_KM - (np.log(distance / 50) + distance / 400)[:, None] + within)
    values[rng.uniform(size=values.shape) < _MISSING] = np.nan
    table = np.column_stack([places, rng.lognormal(6, 0.4, len(km)), values])
    return {"stations": _csv(_HEADER, table), "rupture": json.dumps(rupture).encode()}


def _files(folder):
    names = {"stations": "stations.csv", "rupture": "rupture.json"}
    return {part: (folder / name).read_bytes() for part, name in names.items()}


def _csv(header, table):
    line = "A{}" + ",{:.8g}" * table.shape[1] + "\n"
    rows = (line.format(k, *row) for k, row in enumerate(table.tolist()))
    return (header + "".join(rows).replace("nan", "")).encode()
