"""From a plan to the field given its stations, with the checks that come in closed form."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cesim_core.drawing.cache import Cache
from cesim_core.drawing.own_terms import OwnTerms
from cesim_core.kriging.prediction import Prediction, System
from cesim_core.mapping.plan import Plan
from cesim_core.model.problem import Points, Prior, Problem, Values
from cesim_core.notices import Notices
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.clock import timed
from cesim_core.numerics.threads import side_by_side
from cesim_core.priors import PriorModel
from cesim_core.priors.estimates import Estimates, apply_estimates
from cesim_core.priors.learning import Learned
from cesim_core.priors.places import Places
from cesim_core.priors.readings import Readings
from cesim_core.priors.set_aside import screening_notices
from cesim_core.simulation import Sampler, Simulation
from cesim_core.summaries.accuracy import SpreadCheck
from cesim_core.summaries.cross_validation import CrossValidation, cross_validate


@dataclass(frozen=True)
class Conditioned:
    """The field of a plan. `prior` and `readings` are the plan's after the estimates."""

    plan: Plan
    estimates: Estimates
    prior: PriorModel
    readings: Readings
    simulation: Simulation
    se_error: float  # The largest relative gap between the realizations' spread and the SE.
    checks: list[CrossValidation | None]  # Leave-one-out, for each layer that is conditioned.
    notices: Notices
    seconds: dict[str, float]

    @property
    def system(self) -> System:
        return self.simulation.sampler.system


def condition(
    plan: Plan, estimates: Estimates, cache: Cache | None, threads: int | None
) -> Conditioned:
    (prior, readings), updating = timed(apply_estimates, plan.prior, plan.readings, estimates)
    (problem, notices), posing = timed(whole_problem, plan, prior, readings, estimates.learned)
    z, nugget, covariance_notices = plan.covariance.build(estimates.learned, estimates.fits)
    system, solving = timed(System.solve, problem, z, nugget, threads)
    # The learned covariance is a sum of exponentials with long ranges, which has faster paths.
    method = replace(plan.method, use_scale_mixture=estimates.learned is not None)

    def prepare_draws() -> tuple[Sampler, SpreadCheck]:
        sampler = Sampler.build(system, method, cache, drawing=plan.options.realizations > 0)
        return sampler, SpreadCheck.of(sampler)

    # Nearest neighbour Kriging wants every core for its own factorization.
    at_once = system.threads if method.name == "local" else 1
    predict = partial(Prediction.of, system, rough=method.use_scale_mixture)
    prediction, prepared = side_by_side(predict, prepare_draws, at_once)
    sampler, spread = prepared
    sites = plan.sites.places if plan.sites else Places.nowhere(plan.grid.map_crs)
    cells = Places.cells(plan.grid)
    own_terms = _own_terms(prior, problem, cells, sites)
    simulation = Simulation(prediction, sampler, prior.fixed_moments(cells, sites), own_terms)
    se_error = spread.error(prediction.se.cells)
    if plan.masked is not None:  # Each realization is drawn about the mean, and so is NaN too.
        simulation.mean.cells[:, plan.masked] = simulation.se.cells[:, plan.masked] = np.nan
    has_residuals = prior.predicts(readings.table)
    screening = screening_notices(
        plan.readings.table.ids, estimates.set_aside, estimates.indispensable
    )
    seconds = {"prior": updating + posing, "factorization": solving}
    return Conditioned(
        plan,
        estimates,
        prior,
        readings,
        simulation,
        se_error,
        [check if has_residuals else None for check in cross_validate(system)],
        (*screening, *notices, *covariance_notices),
        seconds | prediction.seconds | sampler.field.seconds,
    )


def _own_terms(
    prior: PriorModel, problem: Problem, cells: Places, sites: Places
) -> OwnTerms | None:
    sd = Values(np.sqrt(prior.own_variance(cells)), np.sqrt(prior.own_variance(sites)))
    if problem.event_correlation is None or not sd.cells.any():
        return None
    return OwnTerms(sd, problem.event_correlation, problem.site_positions)


def whole_problem(
    plan: Plan, model: PriorModel, readings: Readings, learned: Learned | None
) -> tuple[Problem, Notices]:
    """Return the stations' problem with the prior on every cell and site, and its notices."""
    stations = readings.problem.stations

    def scaled(prior: Prior) -> Prior:
        return learned.scaled(prior, readings.variance_groups) if learned else prior

    def prior_at(places: Places, covariates: dict[str, Floats]) -> tuple[Prior, Notices]:
        prior, notices = model.at(places)
        # What only a reading has, such as the offset of a seismometer, is no part of the map.
        prior = scaled(prior)
        on_map = {
            n: np.array(readings.terms_on_map.get(n, 0.0)) for n in stations.prior.corrections
        }
        corrections = on_map | prior.corrections
        return replace(prior, covariates=covariates, corrections=corrections), notices

    on_grid, notices = prior_at(Places.cells(plan.grid), _covariates_on_cells(plan))
    at_stations = replace(stations, prior=scaled(stations.prior))
    problem = replace(readings.problem, stations=at_stations, on_grid=on_grid)
    if not plan.sites:
        return problem, notices
    places = plan.sites.places
    at_sites, site_notices = prior_at(places, _covariates_at_sites(plan))
    positions = plan.grid.positions(np.column_stack([places.x, places.y]))
    return replace(problem, sites=Points(positions, at_sites)), notices + site_notices


def _covariates_on_cells(plan: Plan) -> dict[str, Floats]:
    if not plan.covariates:
        return {}
    cells = Places.cells(plan.grid)
    bands = cells.sample(plan.covariates)
    if plan.masked is not None:  # Any number will do there, since the result is thrown away.
        stations = plan.readings.table.covariates.values()
        bands[:, plan.masked] = [column[:1] if len(column) else [0] for column in stations]
    return dict(zip(plan.options.covariates, cells.complete(bands, "covariates"), strict=True))


def _covariates_at_sites(plan: Plan) -> dict[str, Floats]:
    if not (plan.covariates and plan.sites):
        return {}
    names, places = plan.options.covariates, plan.sites.places
    own = plan.sites.own_covariates(names)
    bands = np.where(np.isnan(own), places.sample(plan.covariates), own)
    return dict(zip(names, places.complete(bands, "covariates"), strict=True))
