"""A synthetic earthquake of Ridgecrest's size. No number in it is a recording."""

import json
from functools import cache

import numpy as np

from cesim_core.formats.rupture import read_rupture
from cesim_core.geometry.separation import Separation
from cesim_core.shaking.correlation import loth_baker
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.models import MODELS

STATIONS = 633
REQUEST = {
    "grid": {"bounds": [-122.133333, 31.7, -112.466667, 39.583333], "shape": [474, 581]},
    "ground_motion": {"imts": ["PGA"], "prior": {"vs30": 400}},
    "thresholds": [0.05, 0.2],
    "realizations": 100,
    "seed": 1,
}
_TRACE = [(-117.85, 35.98), (-117.6, 35.77), (-117.35, 35.55)]
# Networks crowd into cities: lon, lat, spread in degrees, and share of the stations.
_CLUSTERS = [(-118.1, 34.1, 0.3, 0.4), (-117.6, 35.7, 0.45, 0.1), (-117.6, 35.4, 1.3, 0.5)]


@cache
def synthetic_earthquake() -> dict[str, bytes]:
    """Return the parts of a multipart request that maps the earthquake."""
    ring = [[*point, 0.0] for point in _TRACE] + [[*point, 14.0] for point in _TRACE[::-1]]
    origin = {"lon": -117.6, "lat": 35.77, "depth": 8, "mag": 7.1, "mech": "SS"}
    rupture = json.dumps(
        {
            "type": "FeatureCollection",
            "metadata": origin | {"id": "synthetic", "locstring": "Synthetic earthquake"},
            "features": [
                {
                    "type": "Feature",
                    "geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]]]},
                }
            ],
        }
    ).encode()

    rng, clusters, pga = np.random.default_rng(2), np.array(_CLUSTERS), [Measure.parse("PGA")]
    own = rng.choice(clusters, STATIONS, p=clusters[:, 3])
    offsets = rng.normal(size=(STATIONS, 2)).clip(-2.6, 2.6)
    lon, lat = (own[:, :2] + own[:, 2:3] * offsets).T.round(4)
    source = read_rupture(rupture)
    median, tau, phi = MODELS["BSSA14"].predict(
        source, pga[0], source.joyner_boore_km(lon, lat), 400
    )
    km = Separation.great_circle(lon[:, None], lat[:, None], lon, lat).km
    correlation = sum(
        s.matrix * (np.exp(-km / s.range_km) if s.range_km else km == 0) for s in loth_baker(pga)
    )
    within = np.linalg.cholesky(correlation) @ rng.normal(size=STATIONS)
    values = np.exp(median + tau * rng.normal() + phi * within)
    rows = (f"SYN{k:03d},{lon[k]},{lat[k]},{values[k]:.4g},400\n" for k in range(STATIONS))
    stations = "id,lon,lat,PGA (g),vs30\n" + "".join(rows)
    return {
        "request": json.dumps(REQUEST).encode(),
        "stations": stations.encode(),
        "rupture": rupture,
    }
