"""What a job's stations teach it: which of them are broken, the models' weights, the variances."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from cesim_core.errors import InputError
from cesim_core.priors.base import PriorModel
from cesim_core.priors.covariance import CovarianceChoice, Fitted
from cesim_core.priors.geometry import NOISY_KM
from cesim_core.priors.learning import Learned, learn, posterior_weights
from cesim_core.priors.places import Places
from cesim_core.priors.readings import Readings


class Estimates(BaseModel):
    """All that is found by search. The parts of a split job share it, and so have one model."""

    set_aside: dict[int, str] = {}  # Why each is broken, by its row among the plan's stations.
    indispensable: dict[int, str] = {}  # Broken too, but a trend or a fit needs them.
    weights: list[float] = []  # The ground-motion models' weights, if the stations moved them.
    learned: Learned | None = None
    fits: list[Fitted] = []


def estimate(
    prior: PriorModel, readings: Readings, covariance: CovarianceChoice, threads: int | None
) -> Estimates:
    """Screen the stations, then weigh the models and learn or fit the variances on the rest."""
    found = Estimates(set_aside=prior.broken_stations(readings))
    try:
        screened, sound = apply_estimates(prior, readings, found)
        if found.set_aside:
            covariance.checked(sound.problem)
    except InputError:
        found, screened, sound = Estimates(indispensable=found.set_aside), prior, readings
    if covariance.is_learned or len(prior.weights) > 1:
        # Felt reports are smoother than their errors say, and would teach too small a variance.
        teaching = prior.predicts(sound.table) & ~sound.table.felt & ~(sound.distance_km > NOISY_KM)
        problem = replace(sound.problem, values=np.where(teaching, sound.problem.values, np.nan))
        learned, evidence = learn(
            problem, sound.variance_groups, screened.gmm_deviations(sound), prior.disagreement_terms
        )
        found.learned = learned if covariance.is_learned else None
        if len(prior.weights) > 1:
            found.weights = posterior_weights(prior.weights, evidence)
    if covariance.fit:
        found.fits = covariance.fitted(apply_estimates(prior, readings, found)[1].problem, threads)
    return found


def apply_estimates(
    prior: PriorModel, readings: Readings, estimates: Estimates
) -> tuple[PriorModel, Readings]:
    """Return the prior with the posterior weights, and the readings without the broken stations."""
    if not (estimates.set_aside or estimates.weights):
        return prior, readings
    table, grid = readings.table, readings.problem.grid
    rows = np.isin(np.arange(len(table.ids)), list(estimates.set_aside))
    reasons = [f"set aside: {reason}" for reason in estimates.set_aside.values()]
    table = table.without(rows, reasons, set_aside=True)
    weights = estimates.weights or prior.weights.tolist()
    prior = prior.update(Places.stations(table, grid.map_crs), weights)
    return prior, prior.pose(table, grid, readings.problem.trend)
