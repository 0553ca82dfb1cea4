"""Synthetic archives: small earthquakes in Albania at one network, with known terms."""

import json

import numpy as np
import pandas as pd

from cesim_core.shaking.measures import Measure
from cesim_core.shaking.models import MODELS
from cesim_core.shaking.rupture import Rupture
from tests import dense

_random = np.random.default_rng(5)
NETWORK = pd.DataFrame(
    {
        "id": [f"AL.S{k}" for k in range(24)],
        "lon": _random.uniform(19.2, 20.8, 24).round(3),
        "lat": _random.uniform(39.4, 40.6, 24).round(3),
    }
)
TERMS = _random.normal(0, 0.6, 24)
LEVEL = -0.6  # Of the whole region, beside Kotha et al. (2020).


def earthquake(number, terms=TERMS, level=LEVEL, **origin):
    """Return the origin and the stations of the archive's earthquake with this number."""
    random = np.random.default_rng(number)
    origin = {
        "lon": round(random.uniform(19.5, 20.5), 3),
        "lat": round(random.uniform(39.6, 40.4), 3),
        "magnitude": round(random.uniform(4, 5), 2),
        "depth_km": 10.0,
        "time": f"{np.datetime64('2020-01-01T01:02:03') + np.timedelta64(number, 'D')}Z",
    } | origin
    rupture = Rupture(origin["magnitude"], origin["lon"], origin["lat"], 10, "U")
    km = dense.haversine(NETWORK[["lon", "lat"]].to_numpy(), np.array([[rupture.lon, rupture.lat]]))
    median = MODELS["Kotha20"].predict(rupture, Measure.parse("PGA"), km[:, 0], 450)[0]
    noise = random.normal(0, 0.3) + random.normal(0, 0.3, len(km))
    return origin, NETWORK.assign(**{"PGA (g)": np.exp(median + level + terms + noise)})


def write_folders(folder, earthquakes):
    for number, (origin, stations) in enumerate(earthquakes):
        (own := folder / f"quake{number}").mkdir(parents=True)
        (own / "request.json").write_text(json.dumps({"origin": origin}))
        stations.to_csv(own / "stations.csv", index=False)
    return folder


def write_table(path, earthquakes):
    tables = [
        stations.assign(event=f"quake{number}", **{f"event_{k}": v for k, v in origin.items()})
        for number, (origin, stations) in enumerate(earthquakes)
    ]
    pd.concat(tables).to_csv(path, index=False)
    return path
