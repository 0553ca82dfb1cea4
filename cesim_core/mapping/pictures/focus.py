"""The part of a map to show first. A part is the rows and columns of two corners, shaped (2, 2)."""

import math
from functools import lru_cache

import numpy as np

from cesim_core.mapping.pictures.surfaces import Outputs
from cesim_core.numerics.arrays import Floats

# The part to show is where the median exceeds a tenth of the peak, or the peak's MMI less 3.
LN_DROP, MMI_DROP = math.log(10), 3.0
MARGIN = 0.08  # On each side, as a share of the part's size.
LEAST_CELLS = 40  # Closer than this, a map is only squares.
SHAPE = np.array([0.75, 1.0])  # The least height and width, as shares of the longer side.
LEAST_SHARE = 0.4  # The least share of the map, so that some landmarks are in view.


def whole_map(outputs: Outputs) -> Floats:
    return np.array([(-0.5, -0.5), np.subtract(outputs.grid.shape, 0.5)])


@lru_cache(64)
def focus_of(outputs: Outputs) -> Floats:
    """Return the part that shook most in the first measure. All the job's layers share it."""
    layer, whole = outputs.layer(None), whole_map(outputs)
    if not outputs.report.request.get("ground_motion"):
        return whole
    mean = outputs.statistic(layer, "mean").overview()
    if not np.isfinite(mean).any():
        return whole
    shook = mean >= np.nanmax(mean) - (LN_DROP if layer.logarithmic else MMI_DROP)
    cells = (np.argwhere(shook) + 0.5) * outputs.grid.shape / mean.shape - 0.5
    if summary := outputs.report.summary:  # The most shaken town, however little it shook.
        towns = np.array([(t.lon, t.lat) for t in summary.towns[layer.name][:1]])
        cells = np.vstack([cells, outputs.positions(*towns.reshape(-1, 2).T)])
    middle = (cells.min(axis=0) + cells.max(axis=0)) / 2
    least = max(LEAST_CELLS, LEAST_SHARE * min(outputs.grid.shape))
    half = np.maximum(np.ptp(cells, axis=0) * (0.5 + MARGIN), least / 2)
    cell_km = abs(outputs.grid.step_km())
    half = np.maximum(half, (half * cell_km).max() * SHAPE / cell_km)
    return np.asarray(np.clip([middle - half, middle + half], *whole))
