"""The geographic regions for which ground-motion models or their variants were made.

The boxes are round figures, and are no borders. A region that models have a variant for has that
variant's name.
"""

from typing import Literal

import numpy as np

Region = Literal[
    "alaska",
    "california",
    "cascadia",
    "central_america",
    "china",
    "europe",
    "hawaii",
    "italy",
    "japan",
    "new_zealand",
    "south_america",
    "taiwan",
    "turkey",
]

# Each box is west, south, east and north, in degrees. A region's boxes touch but do not overlap.
_BOXES: dict[Region, list[tuple[float, float, float, float]]] = {
    "alaska": [(-165, 52, -135, 70)],  # Without the Aleutians.
    "california": [(-126, 31, -114, 41)],
    "cascadia": [(-131, 41, -119, 52)],
    "central_america": [(-107, 12, -86, 22), (-88, 7, -79, 12), (-86, 12, -82, 16)],  # With Mexico.
    "china": [(98, 21, 119, 45), (119, 27, 125, 45), (78, 31, 98, 45)],
    "europe": [(-32, 34, 50, 72), (-19, 27, 50, 34), (50, 24, 63, 42)],  # With the Middle East.
    "hawaii": [(-162, 17, -153, 24)],
    "italy": [(6, 43, 14, 47.5), (8, 41, 17, 43), (11, 36, 19, 41)],
    "japan": [(128.5, 30, 147, 41), (138, 41, 150, 47), (123, 23, 132, 30)],
    "new_zealand": [(164, -49, 181, -34)],
    "south_america": [(-83, -48, -62, 7)],
    "taiwan": [(119, 21, 123, 26)],
    "turkey": [(26, 35.5, 45, 42.5)],
}
# A weight falls from 1 to 0 over this many degrees, and is a half on the edge of the box.
_EDGE_DEGREES = 1.5


def region_weights(lon: float, lat: float) -> dict[Region, float]:
    """Return how far an epicentre is within each region, from 0 to 1, leaving out those at 0.

    The weights need not sum to 1: Italy and Turkey lie within Europe, and much of the Earth lies in
    no region.
    """
    weights = {}
    for region, boxes in _BOXES.items():
        west, south, east, north = np.transpose(boxes)
        turns = np.round(((west + east) / 2 - lon) / 360)
        shares = _within(lon + 360 * turns, west, east) * _within(lat, south, north)
        if shares.any():
            weights[region] = min(round(float(shares.sum()), 6), 1.0)
    return weights


def _within(position: np.ndarray | float, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    inside_by = np.minimum(position - start, end - position)
    return np.asarray(np.clip(0.5 + inside_by / _EDGE_DEGREES, 0, 1))
