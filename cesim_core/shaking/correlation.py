"""How within-event residuals correlate between places and between measures.

Loth and Baker (2013), A spatial cross-correlation model of spectral accelerations at multiple
periods, Earthquake Engineering and Structural Dynamics 42(3), with its erratum.
Jayaram and Baker (2009), Correlation model for spatially distributed ground-motion intensities,
Earthquake Engineering and Structural Dynamics 38(15).
Bradley (2012), Empirical correlations between peak ground velocity and spectrum-based intensity
measures, Earthquake Spectra 28(1).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.measures import Measure

_PERIODS_S = (0.01, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 7.5, 10.0)
# Loth and Baker write exp(-3 h / 20), exp(-3 h / 70) and a white part.
_RANGES_KM = (20 / 3, 70 / 3, 0.0)
# The lower triangles of their B1, B2 and B3.
_TABLES = (
    [
        [0.29],
        [0.25, 0.30],
        [0.23, 0.20, 0.27],
        [0.23, 0.16, 0.18, 0.31],
        [0.18, 0.10, 0.10, 0.22, 0.33],
        [0.10, 0.04, 0.03, 0.14, 0.24, 0.33],
        [0.06, 0.03, 0.00, 0.08, 0.16, 0.26, 0.37],
        [0.06, 0.04, 0.01, 0.07, 0.13, 0.21, 0.30, 0.28],
        [0.06, 0.05, 0.02, 0.07, 0.12, 0.19, 0.26, 0.24, 0.23],
    ],
    [
        [0.47],
        [0.40, 0.42],
        [0.43, 0.37, 0.45],
        [0.35, 0.25, 0.36, 0.42],
        [0.27, 0.15, 0.26, 0.37, 0.48],
        [0.15, 0.03, 0.15, 0.29, 0.41, 0.55],
        [0.13, 0.04, 0.09, 0.20, 0.26, 0.37, 0.51],
        [0.09, 0.00, 0.05, 0.16, 0.21, 0.33, 0.49, 0.62],
        [0.12, 0.03, 0.08, 0.16, 0.21, 0.32, 0.49, 0.60, 0.68],
    ],
    [
        [0.24],
        [0.22, 0.28],
        [0.21, 0.20, 0.28],
        [0.09, 0.04, 0.05, 0.26],
        [-0.02, -0.05, -0.06, 0.14, 0.20],
        [0.01, 0.00, 0.00, 0.05, 0.07, 0.12],
        [0.03, 0.01, 0.04, 0.05, 0.05, 0.08, 0.12],
        [0.02, 0.01, 0.03, 0.05, 0.05, 0.07, 0.10, 0.10],
        [0.01, -0.01, 0.01, 0.04, 0.05, 0.06, 0.08, 0.09, 0.09],
    ],
)
# Bradley's same-site correlation of PGV with PGA and with SA(1.0).
_PGV_WITH_PGA_AND_SA1 = (0.733, 0.786)
# sqrt(1 - (0.63 / 0.94)²): ShakeMap's Northridge station list gives MMI a within-event standard
# deviation of 0.94, of which 0.63 is left once PGV is known.
_MMI_WITH_PGV = 0.74
# A numerical floor, not a measurement: exact records of PGA and SA(0.01), or of two nearly equal
# periods, differ a little and must not make the Kriging system singular.
_LEAST_EIGENVALUE = 0.01


@dataclass(frozen=True, eq=False)
class Structure:
    """The covariance `matrix` * exp(-h / range_km) between p measures. A range of 0 is white."""

    range_km: float
    matrix: Floats


def loth_baker(measures: Sequence[Measure]) -> list[Structure]:
    """Return Loth and Baker's three structures, positive semidefinite and with a total sill of 1.

    PGA counts as 0.01 s. PGV and MMI have the spatial correlation of 1 s, but to count them as
    1 s between measures too would make them copies of SA(1.0). So PGV is a mix of PGA, SA(1.0)
    and a part of its own, with Bradley's published correlations of 0.733 and 0.786. MMI is a mix
    of PGV and a part of its own, with a correlation of 0.74 derived from ShakeMap's standard
    deviations. No two measures correlate by more than 0.99.
    """
    periods = [0.01, 1.0, *(measure.period_s for measure in measures)]
    matrices = _interpolated(np.array(periods))
    same_site = matrices.sum(axis=0)
    pgv_mix = np.zeros(len(periods))
    pgv_mix[:2] = np.linalg.solve(same_site[:2, :2], _PGV_WITH_PGA_AND_SA1)
    matrices = _with_mix(matrices, pgv_mix)
    matrices = _with_mix(matrices, np.append(np.zeros(len(periods)), _MMI_WITH_PGV))
    rows = [{"PGV": -2, "MMI": -1}.get(m.name, k) for k, m in enumerate(measures, 2)]
    matrices = matrices[:, rows][:, :, rows]

    diagonal = np.eye(len(measures), dtype=bool)
    least = np.linalg.eigvalsh(matrices.sum(axis=0))[0]
    if least < _LEAST_EIGENVALUE:
        matrices[:, ~diagonal] *= (1 - _LEAST_EIGENVALUE) / (1 - least)
    matrices[2, diagonal] = 1 - (matrices[0, diagonal] + matrices[1, diagonal])
    return [Structure(r, (m + m.T) / 2) for r, m in zip(_RANGES_KM, matrices, strict=True)]


def cross_correlation(measures: Sequence[Measure]) -> Floats:
    """Return the (p, p) correlation between measures at one site, also used for event terms."""
    short, long, white = loth_baker(measures)
    return short.matrix + long.matrix + white.matrix


def jayaram_baker_range_km(measure: Measure, vs30_clustered: bool) -> float:
    """Return theta in exp(-h / theta), which is a third of the paper's b. PGA has period 0."""
    period = 0.0 if measure.name == "PGA" else measure.period_s
    if period >= 1:
        return (22.0 + 3.7 * period) / 3
    return (40.7 - 15.0 * period if vs30_clustered else 8.5 + 17.2 * period) / 3


def blend(
    measures: Sequence[Measure],
    ranges_km: ArrayLike,
    variances: ArrayLike,
    white_variances: ArrayLike,
) -> list[Structure]:
    """Return a valid joint model from an exponential and a white variance for each measure.

    Each measure keeps its two variances, and both parts correlate as `cross_correlation`.
    The other measures' ranges alter its decay with distance a little; `blend_error` says how much.
    There is a structure of rank one for each measure, then a white one unless it would be zero.
    """
    correlation = cross_correlation(measures)
    loadings = np.sqrt(np.asarray(variances, float))[:, None] * _square_root(correlation)
    structures = [
        Structure(float(range_km), np.outer(column, column))
        for range_km, column in zip(np.asarray(ranges_km, float), loadings.T, strict=True)
    ]
    white = np.sqrt(np.asarray(white_variances, float))
    if white.any():
        structures.append(Structure(0.0, np.outer(white, white) * correlation))
    return structures


def blend_error(
    measures: Sequence[Measure],
    ranges_km: ArrayLike,
    variances: ArrayLike,
    white_variances: ArrayLike,
) -> float:
    """Return the most that `blend` changes any measure's spatial correlation, at any distance."""
    ranges, variance = np.asarray(ranges_km, float), np.asarray(variances, float)
    distances = np.geomspace(ranges.min() / 10, ranges.max() * 10, 400)
    own = np.exp(-distances / ranges[:, None])
    blended = _square_root(cross_correlation(measures)) ** 2 @ own
    total = variance + np.asarray(white_variances, float)
    share = np.divide(variance, total, out=np.zeros_like(total), where=total > 0)
    return float((share[:, None] * np.abs(blended - own)).max())


def _repaired_tables() -> Floats:
    """Return the published tables, made positive semidefinite and scaled to a variance of 1."""
    # As printed, B3 has an eigenvalue of -0.0004 and the diagonals sum to 0.99 to 1.01.
    tables = np.zeros((3, len(_PERIODS_S), len(_PERIODS_S)))
    for table, triangle in zip(tables, _TABLES, strict=True):
        table[np.tril_indices_from(table)] = np.concatenate(triangle)
        root = _square_root(table + np.tril(table, -1).T)
        table[:] = root @ root
    scale = np.sqrt(np.diag(tables.sum(axis=0)))
    return np.asarray(tables / np.outer(scale, scale))


def _interpolated(periods_s: Floats) -> Floats:
    """Return the (3, n, n) tables at these periods, with the diagonal interpolated along itself.

    Bilinear interpolation alone would cut the ridge down between two tabulated periods.
    A Brownian bridge across each interval restores it, keeps the tables positive semidefinite
    and lets the correlation of two periods rise to 1 as they meet.
    """
    tables = _repaired_tables()
    nodes = np.arange(len(_PERIODS_S))
    position = np.interp(periods_s, _PERIODS_S, nodes)
    weights = np.maximum(1 - np.abs(position[:, None] - nodes), 0)
    low = np.minimum(position.astype(int), nodes[-2])
    along = position - low
    bridge = (np.minimum.outer(along, along) - np.outer(along, along)) * np.equal.outer(low, low)
    step = tables[:, low, low] + tables[:, low + 1, low + 1] - 2 * tables[:, low, low + 1]
    return np.asarray(weights @ tables @ weights.T + step[:, :, None] * bridge)


def _with_mix(matrices: Floats, mix: Floats) -> Floats:
    """Return the matrices with one more measure: `mix` plus noise, with the variances of row 1."""
    extended = np.vstack([np.eye(len(mix)), mix])
    result: Floats = extended @ matrices @ extended.T
    result[:, -1, -1] = matrices[:, 1, 1]
    return result


def _square_root(matrix: Floats) -> Floats:
    """Return the symmetric square root, which does not depend on the order of the rows."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)
