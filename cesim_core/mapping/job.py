"""The one way through a job. The library, the command and the workers all take it.

files -> inputs -> plan -> estimates -> conditioned field -> outputs
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from cesim_core.drawing.cache import Cache
from cesim_core.mapping.conditioned import condition
from cesim_core.mapping.diagnostics import diagnose
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.tally import Findings
from cesim_core.mapping.outputs.towns import has_towns, summarize
from cesim_core.mapping.outputs.writing import Progress, write_outputs
from cesim_core.mapping.plan import Plan, make_plan
from cesim_core.mapping.report import Report
from cesim_core.mapping.submission import Submission, naming_by_role
from cesim_core.notices import gravest_first
from cesim_core.numerics.clock import timed
from cesim_core.priors.estimates import Estimates, estimate


@dataclass(frozen=True)
class Mapped:
    """The maps, and their report as far as it can be known without the realizations."""

    maps: Maps
    report: Report

    def write(
        self,
        folder: Path,
        parts: Iterable[IO[bytes]] | None = None,
        progress: Progress = lambda share: None,
    ) -> Report:
        """Write the job's outputs, and return its whole report."""
        report, (written, seconds) = self.report, write_outputs(folder, self.maps, parts, progress)
        total = report.timings["total"] + sum(seconds.values())
        found = Findings(report.diagnostics, tuple(report.notices)) + written
        return report.model_copy(
            update={
                "summary": report.summary and report.summary.model_copy(update=found.summary),
                "diagnostics": found.diagnostics,
                "notices": gravest_first(found.notices),
                "timings": _rounded(report.timings | seconds | {"total": total}),
            }
        )


def plan_of(submission: Submission, limits: Limits) -> Plan:
    return make_plan(read_inputs(submission, limits), limits)


def estimates_of(plan: Plan, threads: int | None) -> Estimates:
    return estimate(plan.prior, plan.readings, plan.covariance, threads)


def map_plan(
    plan: Plan,
    estimates: Estimates | None = None,
    cache: Cache | None = None,
    threads: int | None = None,
) -> Mapped:
    estimates, fitting = (estimates, 0.0) if estimates else timed(estimates_of, plan, threads)
    with naming_by_role(plan.files):
        field, conditioning = timed(condition, plan, estimates, cache, threads)
    (diagnostics, doubts), diagnosing = timed(diagnose, field)

    planned, cached = plan.report(field.readings), field.simulation.sampler.cached
    maps, request = Maps.of(field), planned.request
    if estimates.fits and not plan.options.ground_motion:
        fitted = estimates.fits[0].covariance.model_dump(mode="json")
        request = {k: v for k, v in request.items() if k != "fit"} | {"covariance": fitted}
    seconds = {"fit": fitting, **field.seconds, "diagnostics": diagnosing}
    report = planned.model_copy(
        update={
            "summary": summarize(maps) if has_towns(plan) else None,
            "request": request,
            "notices": gravest_first([*field.notices, *planned.notices, *doubts]),
            "cache": {kind: "hit" if hit else "miss" for kind, hit in cached.items()},
            "timings": _rounded(seconds | {"total": fitting + conditioning + diagnosing}),
            "diagnostics": diagnostics,
        }
    )
    return Mapped(maps, report)


def _rounded(seconds: dict[str, float]) -> dict[str, float]:
    return {stage: round(spent, 4) for stage, spent in seconds.items()}
