"""What a job's stations teach it: which of them are broken, the models' weights, the variances."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from cesim_core.errors import InputError
from cesim_core.mapping.covariances import Fitted, fit_layers
from cesim_core.mapping.modelled import FromModels
from cesim_core.mapping.plan import Plan
from cesim_core.mapping.set_aside import broken_stations, of_indispensable, of_set_aside
from cesim_core.shaking.learning import Learned, learn, reweighed
from cesim_core.shaking.prior import NOISY_KM


class Estimates(BaseModel):
    """All that is found by search. The parts of a split job share it, and so have one model."""

    set_aside: dict[int, str] = {}  # The reasons, by row of the plan's stations.
    indispensable: dict[int, str] = {}  # Broken too, but used.
    weights: list[float] = []  # Of the ground-motion models.
    learned: Learned | None = None
    fits: list[Fitted] = []


def estimate(plan: Plan, threads: int | None) -> Estimates:
    motion = plan.options.ground_motion
    if not motion or not (motion.is_guarded or motion.correlation == "learned"):
        return Estimates(fits=fit_layers(plan, threads))
    set_aside = broken_stations(plan) if motion.is_guarded else {}
    try:
        found = Estimates(set_aside=set_aside)
        sound = taught(plan, found)
    except InputError:  # A trend or a fit cannot do without them.
        found, sound = Estimates(indispensable=set_aside), plan
    problem, table, source = sound.problem, sound.subject.stations, sound.subject.source
    # Felt reports are smoother than their errors say, and would teach too small a variance.
    telling = sound.has_residuals & ~table.felt & ~(sound.station_km > NOISY_KM)
    problem = replace(problem, values=np.where(telling, problem.values, np.nan))
    if isinstance(source, FromModels):
        learned, evidence = learn(problem, source.departures(table, _crs(plan)))
        weights = reweighed(source.prior.tables.weights, evidence)
    else:
        learned, weights = learn(problem, np.zeros((1, *problem.values.shape)))[0], []
    found = found.model_copy(update={"weights": weights})
    if motion.correlation == "learned":
        return found.model_copy(update={"learned": learned})
    return found.model_copy(update={"fits": fit_layers(taught(plan, found), threads)})


def taught(plan: Plan, estimates: Estimates) -> Plan:
    """Without the stations that were set aside, and with the models' new weights."""
    table, source, reasons = plan.subject.stations, plan.subject.source, estimates.set_aside
    told = (*of_indispensable(plan, estimates.indispensable), *of_set_aside(plan, reasons))
    plan = replace(plan, notices=(*told, *plan.notices))
    if not (reasons or len(estimates.weights) > 1):
        return plan
    table = table.without(
        np.isin(np.arange(len(table.ids)), list(reasons)), list(reasons.values()), True
    )
    if isinstance(source, FromModels):
        source = source.among(table, _crs(plan)) if reasons else source
        source = source.weighted(estimates.weights) if estimates.weights else source
    return plan.revised(replace(plan.subject, stations=table, source=source))


def _crs(plan: Plan) -> str:
    return plan.grid.map_crs
