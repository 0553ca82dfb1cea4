"""The corrections to the default model's scaling with magnitude, distance and depth."""

import numpy as np
from numpy.typing import ArrayLike

from cesim_core.numerics.arrays import Floats

FARTHEST_KM = 400.0  # Records beyond this are not used, and the corrections stay level.
# Each regressor, and the prior standard deviation of its coefficient in ln units.
REGRESSORS = {
    "1": 0.4,
    "M - 4.5": 0.3,
    "max(M - 5.5, 0)": 0.3,
    "ln(depth / 10 km)": 0.2,
    "ln(R / 80 km)": 0.25,
    "ln(R / 80 km) (M - 4.5)": 0.1,
    "ln(R / 80 km) ln(depth / 10 km)": 0.1,
    "(R - 80 km) / 100 km": 0.15,
}


def distance_functions(r_km: Floats) -> Floats:
    """Return the three functions of distance that every regressor is a multiple of: (3, points)."""
    r_km = np.minimum(r_km, FARTHEST_KM)
    return np.array([np.ones_like(r_km), np.log(r_km / 80), (r_km - 80) / 100])


def multiples(magnitude: ArrayLike, depth_km: ArrayLike) -> Floats:
    """Return each regressor's multiple of those functions, shaped (*earthquakes, regressors, 3)."""
    size, depth = np.subtract(magnitude, 4.5), np.log(np.maximum(depth_km, 3) / 10)
    one = np.ones_like(size)
    factors = np.stack([one, size, np.maximum(size - 1, 0), depth, one, size, depth, one], axis=-1)
    return np.asarray(factors[..., None] * np.eye(3)[[0, 0, 0, 0, 1, 1, 1, 2]])
