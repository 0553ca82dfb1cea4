"""Leave-one-out errors in closed form. A station's errors are (its block of P)^-1 alpha."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cesim_core.kriging.prediction import System
from cesim_core.numerics.arrays import Floats, Ints

# A station that the trend cannot do without has no prediction. Its P is then rounding error.
INDISPENSABLE = 1e-9
FALSE_ALARM = 0.05  # The chance that a right model has any station named as an outlier.


@dataclass(frozen=True)
class CrossValidation:
    """Each station's value minus its prediction from the others. `z` is that, standardized."""

    stations: Ints
    errors: Floats
    z: Floats

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def z_sd(self) -> float:
        return float(np.std(self.z))

    @property
    def coverage_90(self) -> float:
        return float(np.mean(np.abs(self.z) <= ndtri(0.95)))

    @property
    def outliers(self) -> Ints:
        """The outliers' indices, worst first. The bound widens if the model is overconfident."""
        spread = max(1.0, float(np.median(np.abs(self.z)) / ndtri(0.75)))
        count = int(np.sum(np.abs(self.z) > spread * ndtri(1 - FALSE_ALARM / 2 / len(self.z))))
        return np.argsort(-np.abs(self.z))[:count]


def cross_validate(system: System) -> list[CrossValidation | None]:
    """Return the leave-one-out errors of each component, or None where too few stations have it."""
    data, kriging = system.data, system.kriging
    variance = data.phi**2 * system.z.variances[data.component] + kriging.error_variance
    errors, deviations = np.full((2, len(variance)), np.nan)
    groups = data.left_out_together(system.z)
    order = np.argsort(groups, kind="stable")
    _, starts, counts = np.unique(groups[order], return_index=True, return_counts=True)
    for count in np.unique(counts):
        rows = order[starts[counts == count, None] + np.arange(count)]
        blocks = kriging.projection.entries(rows[:, :, None], rows[:, None, :])
        usable = np.linalg.eigvalsh(blocks)[:, 0] * variance[rows].max(axis=1) > INDISPENSABLE
        rows, covariances = rows[usable], np.linalg.inv(blocks[usable])
        errors[rows] = (covariances @ kriging.alpha[rows, None])[..., 0]
        deviations[rows] = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    results: list[CrossValidation | None] = []
    for component in range(system.problem.components):
        own = np.flatnonzero((data.component == component) & ~np.isnan(errors))
        own = own[np.argsort(data.station[own])]
        result = CrossValidation(data.station[own], errors[own], errors[own] / deviations[own])
        results.append(result if len(own) > 1 else None)
    return results
