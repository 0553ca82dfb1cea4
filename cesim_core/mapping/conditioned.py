"""From a model to the field given the stations, with the checks that come in closed form."""

from dataclasses import dataclass, replace
from functools import partial

from cesim_core.drawing.cache import Cache
from cesim_core.kriging.prediction import Prediction, System
from cesim_core.mapping.model import Model
from cesim_core.mapping.plan import Plan
from cesim_core.numerics.clock import timed
from cesim_core.numerics.threads import side_by_side
from cesim_core.simulation import Sampler, Simulation
from cesim_core.summaries.accuracy import SpreadCheck
from cesim_core.summaries.cross_validation import CrossValidation, cross_validate


@dataclass(frozen=True)
class Conditioned:
    model: Model
    simulation: Simulation
    se_error: float  # Of the realizations' spread.
    checks: list[CrossValidation | None]  # For each layer.
    seconds: dict[str, float]

    @property
    def plan(self) -> Plan:
        return self.model.plan

    @property
    def system(self) -> System:
        return self.simulation.sampler.system


def condition(model: Model, cache: Cache | None, threads: int | None) -> Conditioned:
    plan = model.plan
    # The other models are older than these shortcuts, and keep the draws of their seeds.
    method = replace(plan.method, exponential=model.estimates.learned is not None)
    system, solving = timed(System.solve, model.problem, model.z, model.nugget, threads)

    def prepare_draws() -> tuple[Sampler, SpreadCheck]:
        sampler = Sampler.build(system, method, cache, drawing=plan.options.realizations > 0)
        return sampler, SpreadCheck.of(sampler)

    # Nearest neighbour Kriging wants every core for its own factorization.
    at_once = system.threads if plan.method.name == "local" else 1
    pair = plan.mmi_sources if plan.mmi_sources[1:] else ()
    predict = partial(Prediction.of, system, pair, rough=method.exponential)
    prediction, prepared = side_by_side(predict, prepare_draws, at_once)
    sampler, spread = prepared
    checks = [check if plan.has_residuals else None for check in cross_validate(system)]
    return Conditioned(
        model,
        Simulation(prediction, sampler, model.official),
        spread.error(prediction.se.cells),
        checks,
        {"factorization": solving} | prediction.seconds | sampler.field.seconds,
    )
