"""Small jobs on a local plane, and files of polygons for them."""

import json

import numpy as np
import shapely

COVARIANCE = {"range_km": 6.0, "variance": 2.0, "nugget": 0.1}
GRID = {"crs": "local", "units": "km", "bounds": [0.5, 0.5, 23.5, 19.5], "spacing": 1}


def geojson(shapes, **more):
    """Return a FeatureCollection of Shapely geometries, given by their ids."""
    features = [
        {
            "type": "Feature",
            "properties": {"id": key, "name": f"Zone {key}"},
            "geometry": shapely.geometry.mapping(shape),
        }
        for key, shape in shapes.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **more}).encode()


def readings(count=40, seed=1):
    """Return the x, y and values of a synthetic field with COVARIANCE, about a mean of 5."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 24, count), rng.uniform(0, 20, count)
    matrix = 2 * np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / 6) + 0.1 * np.eye(count)
    return x, y, 5 + np.linalg.cholesky(matrix) @ rng.standard_normal(count)


def listed(x, y, values):
    return [{"x": a, "y": b, "value": v} for a, b, v in zip(x, y, values, strict=True)]


def keys(**more):
    """Return the keywords of `make_map` for those readings."""
    request = {"grid": GRID, "covariance": COVARIANCE, "seed": 3, "realizations": 20}
    return request | {"stations": listed(*readings())} | more
