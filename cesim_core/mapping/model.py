"""From a plan to its model: the prior at every cell and site, and the covariance."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cesim_core.mapping.covariances import covariance_of
from cesim_core.mapping.estimates import Estimates, taught
from cesim_core.mapping.plan import Plan
from cesim_core.mapping.priors import Official
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.problem import Points, Prior, Problem, Values
from cesim_core.notices import Notices
from cesim_core.priors.places import Places
from cesim_core.shaking.learning import Learned


@dataclass(frozen=True)
class Model:
    plan: Plan
    estimates: Estimates
    problem: Problem
    z: Coregionalization
    nugget: float
    official: tuple[Values, Values] | None  # The mean and SE that the realizations are to keep.
    notices: Notices


def make_model(plan: Plan, estimates: Estimates) -> Model:
    plan, learned = taught(plan, estimates), estimates.learned
    grid, official = plan.grid, plan.subject.official
    cells = Places.cells(grid)
    on_grid, notices = _prior(plan, cells, learned)
    problem = replace(_as_learned(plan, learned) if learned else plan.problem, on_grid=on_grid)
    sites = plan.sites.places if plan.sites else None
    if sites:
        at_sites, of_sites = _prior(plan, sites, learned)
        positions = grid.positions(np.column_stack([sites.x, sites.y]))
        problem, notices = replace(problem, sites=Points(positions, at_sites)), notices + of_sites
    z, nugget, of_z = (
        (learned.covariance(), 0.0, ()) if learned else covariance_of(plan, estimates.fits)
    )
    moments = _official(official, cells, sites) if official else None
    return Model(plan, estimates, problem, z, nugget, moments, notices + of_z)


def _as_learned(plan: Plan, learned: Learned) -> Problem:
    problem, stations = plan.problem, plan.problem.stations
    return replace(problem, stations=replace(stations, prior=learned.scaled(stations.prior)))


def _prior(plan: Plan, places: Places, learned: Learned | None) -> tuple[Prior, Notices]:
    raster = plan.inputs.covariates
    columns = list(places.covered(raster, "covariates")) if raster else []
    prior, notices = plan.subject.source.at(places)
    covariates = dict(zip(plan.options.covariates, columns, strict=True))
    prior = learned.scaled(prior) if learned else prior
    # What only a reading has, such as the bias of a felt report, is no part of the map.
    nothing = dict.fromkeys(plan.problem.stations.prior.corrections, np.zeros(()))
    return replace(prior, covariates=covariates, corrections=nothing | prior.corrections), notices


def _official(official: Official, cells: Places, sites: Places | None) -> tuple[Values, Values]:
    sites = sites or Places("sites", np.empty(0), np.empty(0), cells.crs)
    # The plan has checked that a masked map reaches every place.
    sample = Places.sample if official.is_masked else partial(Places.covered, part="shakemap_grid")
    mean, se = (
        Values(sample(cells, raster), sample(sites, raster))
        for raster in (official.mean, official.sigma)
    )
    return mean, se
