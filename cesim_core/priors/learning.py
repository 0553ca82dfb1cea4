"""What an earthquake's own stations teach about its variances, its models and its measures.

The within-event field is two exponentials and a white part. Each of their variances, and that of
each group of corrections, has a lognormal prior about its usual value and takes its posterior mode.
The measures share much of those priors, so one with few readings learns from the others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from cesim_core.errors import InputError
from cesim_core.kriging.blocks import neighbour_blocks
from cesim_core.kriging.variances import Parts, posterior_mode
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import Exponential, White
from cesim_core.model.observations import Observations
from cesim_core.model.problem import Prior, Problem
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.threads import blas_threads

RANGES_KM = (12.0, 80.0)
SHARES = (0.33, 0.44, 0.23)  # Of phi², for those two and for the white part.
# Standard deviations of ln variance: each part's own, that of all three together, and a group's.
PART_SPREAD, FIELD_SPREAD, GROUP_SPREAD = 0.45, 0.35, 0.5
BETWEEN_MEASURES = 0.6  # The correlation of those.
# No model is the true one, so the stations' evidence between them counts at this power.
EVIDENCE = 0.5
# The published correlation between measures counts as this many stations.
PUBLISHED_STATIONS = 30


class Learned(BaseModel):
    """The variances that the stations taught. Each list has a value for every measure."""

    field: list[list[float]]  # The variances of the parts, as multiples of phi².
    scales: dict[str, list[float]]  # The factor on each group's patterns.
    correlation: list[list[float]]  # Between the measures at one place.

    @property
    def shares(self) -> Floats:
        """The shares of the two exponentials. All measures have the same, and so one embedding."""
        spatial = np.array(self.field)[:-1]
        return np.asarray(np.mean(spatial / spatial.sum(axis=0), axis=1))

    def covariance(self) -> Coregionalization:
        *spatial, white = np.array(self.field)
        of_spatial, of_white = (
            np.sqrt(np.outer(variances, variances)) * self.correlation
            for variances in (np.sum(spatial, axis=0), white)
        )
        pairs = zip(RANGES_KM, self.shares.tolist(), strict=True)
        parts = [(of_spatial, Exponential(range_km, variance=share)) for range_km, share in pairs]
        return Coregionalization((*parts, (of_white, White())))

    def scaled(self, prior: Prior, groups: Mapping[str, str]) -> Prior:
        """Return the prior with each term times the factor of its variance group."""

        def times(name: str, term: Floats | float) -> Floats | float:
            if name not in groups:
                return term
            array = np.asarray(term)
            factors = np.array(self.scales[groups[name]], array.dtype).reshape(
                -1, *[1] * (array.ndim - 1)
            )
            return np.asarray(array * factors)

        corrections = {name: np.asarray(times(name, g)) for name, g in prior.corrections.items()}
        return replace(prior, tau=times("event", prior.tau), corrections=corrections)


def learn(
    problem: Problem, groups: Mapping[str, str], deviations: Floats, disagreement: Sequence[str]
) -> tuple[Learned, Floats]:
    """Return the variances, and the ln of the factor on each ground-motion model's weight.

    `groups` has each term's variance group. `deviations` are the models' medians minus the prior's
    mean, shaped (models, measures, stations), and `disagreement` the terms that stand for them.
    """
    assert problem.event_correlation is not None
    count = problem.components
    try:
        observations = [Observations.of(problem.component(c)) for c in range(count)]
    except InputError:  # Only the stations that teach nothing can determine the trend.
        return learn(without_trend(problem), groups, deviations, disagreement)
    sets = [parts_of(problem, data, groups) for data in observations]
    evidence, scores = np.zeros(len(deviations)), np.full(problem.values.shape, np.nan)
    with blas_threads(1):
        theta = posterior_mode(sets, _prior_covariance(count, len(set(groups.values()))))
        for c, (data, parts) in enumerate(zip(observations, sets, strict=True)):
            errors, spreads = parts.inverse(theta[c]).leave_one_out(data.residual)
            scores[c, data.station] = errors / spreads
            # Each candidate answers alone, without the patterns that stand for the others.
            alone = [name not in disagreement for name in data.regressors]
            inverse = replace(parts, design=parts.design * alone).inverse(theta[c])
            misfits = data.residual - deviations[:, c, data.station]
            evidence -= np.sum(misfits * inverse.times(misfits.T).T, axis=1) / 2
    scales = np.exp(theta[:, len(SHARES) :].T / 2)
    learned = Learned(
        field=(np.exp(theta[:, : len(SHARES)]) * SHARES).T.tolist(),
        scales=dict(zip(dict.fromkeys(groups.values()), scales.tolist(), strict=True)),
        correlation=_correlation(problem.event_correlation, scores).tolist(),
    )
    # The measures mostly repeat each other, so together they count as one.
    return learned, EVIDENCE * evidence / count


def without_trend(problem: Problem) -> Problem:
    stations = replace(problem.stations, prior=replace(problem.stations.prior, covariates={}))
    return replace(problem, stations=stations, trend="none")


def parts_of(problem: Problem, data: Observations, groups: Mapping[str, str]) -> Parts:
    """Return one measure's observations, with the usual variances where theta is 0."""
    points = data.places[data.place]
    blocks, within = neighbour_blocks(points * np.abs(problem.grid.step_km())), []
    for block in blocks:
        km, phi = problem.grid.pairs(points[block], points[block]).km, data.phi[block]
        white = np.equal.outer(data.place[block], data.place[block]).astype(float)
        shapes = [*(Exponential(1).correlation(km / r) for r in RANGES_KM), white]
        field = [share * np.outer(phi, phi) * s for share, s in zip(SHARES, shapes, strict=True)]
        within.append(np.array(field))
    members = [
        [groups.get(name) == group for name in data.regressors]
        for group in dict.fromkeys(groups.values())
    ]
    error, prior = data.error_variance, np.diag(data.precision)
    return Parts(data.residual, blocks, within, error, data.design, prior, np.array(members, float))


def posterior_weights(weights: Floats, evidence: Floats) -> list[float]:
    posterior = np.multiply(weights, np.exp(np.maximum(evidence - evidence.max(), -30)))
    return list((posterior / posterior.sum()).tolist())


def _prior_covariance(measures: int, groups: int) -> Floats:
    own = np.diag([PART_SPREAD**2] * len(SHARES) + [GROUP_SPREAD**2] * groups)
    own[: len(SHARES), : len(SHARES)] += FIELD_SPREAD**2
    return np.kron(BETWEEN_MEASURES + (1 - BETWEEN_MEASURES) * np.eye(measures), own)


def _correlation(published: Floats, scores: Floats) -> Floats:
    """Return the correlation between measures, moved towards that of the leave-one-out scores."""
    recorded = np.flatnonzero(~np.isnan(scores).all(axis=1))
    complete = scores[recorded][:, ~np.isnan(scores[recorded]).any(axis=0)]
    # A measure that no station has keeps its published regression on the others.
    known = published[np.ix_(recorded, recorded)]
    regression = np.linalg.solve(known, published[recorded]).T
    change = complete @ complete.T - complete.shape[1] * known
    change /= PUBLISHED_STATIONS + complete.shape[1]
    covariance = published + regression @ change @ regression.T
    deviations = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.outer(deviations, deviations))
