"""Textbook Kriging with dense matrices: the judge of the fast path. It shares no code with it."""

import numpy as np
from scipy.special import gamma, kv


def haversine(a, b):
    """Between (lon, lat) rows, in km."""
    (lon1, lat1), (lon2, lat2) = np.radians(a).T[:, :, None], np.radians(b).T[:, None, :]
    h = (
        np.sin((lat2 - lat1) / 2) ** 2
        + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    )
    return 2 * 6371 * np.arcsin(np.sqrt(h))


def distances(a, b, anisotropy=None):
    lag = a[:, None] - b[None]
    if anisotropy:
        angle = np.radians(anisotropy.azimuth)
        along = lag[..., 0] * np.sin(angle) + lag[..., 1] * np.cos(angle)
        across = (lag[..., 0] * np.cos(angle) - lag[..., 1] * np.sin(angle)) / anisotropy.ratio
        up = lag[..., 2:] / anisotropy.vertical_ratio
        lag = np.concatenate([along[..., None], across[..., None], up], axis=-1)
    return np.linalg.norm(lag, axis=-1)


def matern(r, nu):
    x = np.sqrt(2 * nu) * np.maximum(r, 1e-12)
    return np.where(r > 1e-12, 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x), 1.0)


def kernel(structures, sphere=False, microscale=0.0):
    """A function (a, b) -> covariance matrix, from the structures' parameters alone."""

    def covariance(a, b):
        total = microscale * ((haversine if sphere else distances)(a, b) < 1e-6)
        for s in structures if isinstance(structures, list) else [structures]:
            r = (haversine(a, b) if sphere else distances(a, b, s.anisotropy)) / s.range_km
            if type(s).__name__ == "Wendland":
                total = total + s.variance * np.clip(1 - r, 0, None) ** 4 * (4 * r + 1)
            elif type(s).__name__ == "Spherical":
                total = total + s.variance * np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0)
            elif type(s).__name__ == "Matern":
                total = total + s.variance * matern(r, s.smoothness)
            else:
                total = total + s.variance * np.exp(-r)
        return total

    return covariance


def cells(grid):
    """The coordinates of every cell, in the order of a flattened array."""
    return np.stack(np.meshgrid(*grid.axes[::-1], indexing="ij")[::-1], -1).reshape(grid.size, -1)


def design(points, trend):
    columns = {"none": 0, "constant": 1, "linear": 1 + points.shape[1]}[trend]
    return np.column_stack([np.ones(len(points)), points])[:, :columns]


def solve(among, cross, own, values, at_stations=None, at_targets=None):
    """The mean and the error variance (or covariance, if `own` is a matrix), by Lagrange."""
    if at_stations is None:
        at_stations, at_targets = np.empty((len(among), 0)), np.empty((cross.shape[1], 0))
    zeros = np.zeros((at_stations.shape[1],) * 2)
    right = np.vstack([cross, at_targets.T])
    weights = np.linalg.solve(np.block([[among, at_stations], [at_stations.T, zeros]]), right)
    explained = weights.T @ right if np.ndim(own) == 2 else np.sum(weights * right, axis=0)
    return values @ weights[: len(among)], own - explained


def krige(covariance, stations, values, targets, error=0.0, trend="none", joint=False):
    """The mean and the SE, or with `joint` the mean and the covariance matrix."""
    among = covariance(stations, stations) + np.eye(len(stations)) * error
    own = covariance(targets, targets) if joint else covariance(targets[:1], targets[:1]).item()
    mean, variance = solve(
        among,
        covariance(stations, targets),
        own,
        values,
        design(stations, trend),
        design(targets, trend),
    )
    return mean, variance if joint else np.sqrt(np.maximum(variance, 0))


def covariance_scores(draws, mean, covariance):
    """The gaps of the sample's mean and covariance from the given ones, in Monte Carlo errors."""
    deviations, variances = draws.astype(float) - mean, np.diag(covariance)
    spread = np.sqrt((np.outer(variances, variances) + covariance**2) / len(draws))
    gaps = (deviations.T @ deviations / len(draws) - covariance) / spread
    return np.append(gaps.ravel(), deviations.mean(axis=0) / np.sqrt(variances / len(draws)))
