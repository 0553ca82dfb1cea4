"""How far this very run can be trusted: figures, and notices in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from cesim_core.drawing.bands import Bands
from cesim_core.drawing.embedding import WhiteField
from cesim_core.mapping.conditioned import Conditioned
from cesim_core.mapping.report import (
    Approximation,
    Coefficient,
    Diagnostics,
    EventTerm,
    LearnedField,
    LeaveOneOut,
    Outlier,
    Verdict,
)
from cesim_core.model.problem import part_of
from cesim_core.notices import Notice, Notices, info, warning
from cesim_core.priors.learning import Learned
from cesim_core.priors.plausibility import Outcome
from cesim_core.priors.spec import Fit
from cesim_core.summaries.cross_validation import CrossValidation

MAX_SE_ERROR = 0.02  # Twice the paper's standard, and the Monte Carlo error of 1,250 draws.
MAX_KRIGING_ERROR = 2e-3  # In standard deviations of the field.
LEAST_READINGS_HELD = 0.85  # By intervals that are called 90%.
# A model is called miscalibrated when its errors are off by this factor and by three standard
# errors. At 1.15, a 90% interval covers 85%.
MISCALIBRATION = 1.15
# A model can fail on 5 stations, but needs 20 to pass: with fewer, errors of 1.6 times their
# expected size could go unnoticed.
STATIONS_TO_FAULT, STATIONS_TO_PASS = 5, 20


def diagnose(field: Conditioned) -> tuple[Diagnostics, Notices]:
    names = [layer.name for layer in field.plan.conditioned_layers]
    has_residuals = field.prior.predicts(field.readings.table)
    fits = dict(zip(names, field.estimates.fits, strict=False))
    checks = {name: check for name, check in zip(names, field.checks, strict=True) if check}
    scores = {name: _score(check, field.readings.table.ids) for name, check in checks.items()}
    terms = {name: _coefficients(field, c) for c, name in enumerate(names) if has_residuals}
    events = {name: own.event for name, own in terms.items() if own.event}
    diagnostics = Diagnostics(
        approximation=_approximation(field),
        cross_validation=scores,
        fit={name: Fit(**dict(fit)) for name, fit in fits.items()} or None,
        trend={name: own.trend for name, own in terms.items() if own.trend} or None,
        event_term=events or None,
        models=field.prior.describe(),
        learned=_learned(field.estimates.learned, terms),
    )
    outcomes = {
        name: Outcome(
            field.simulation.mean.cells[c],
            field.simulation.se.cells[c],
            (events[name].value, events[name].normalized) if name in events else (0.0, 0.0),
        )
        for c, name in enumerate(names)
    }
    notices = [*field.prior.doubts(field.readings, outcomes), *_approximation_notices(field)]
    for name in names:
        own = [*_score_notices(field, scores[name], checks[name])] if name in scores else []
        own += fits[name].notices if fits else []
        if fits and name in checks:
            own += _nugget_notices(fits[name].covariance.nugget, checks[name])
        lead = "" if name == "value" else f"{name}: "
        notices += [notice.model_copy(update={"text": lead + notice.text}) for notice in own]
    return diagnostics, tuple(notices)


@dataclass(frozen=True)
class _Terms:
    trend: dict[str, Coefficient]
    event: EventTerm | None
    corrections: dict[str, Coefficient]


def _coefficients(field: Conditioned, c: int) -> _Terms:
    system, names = field.system, field.system.data.regressors
    own = system.data.coefficients(c)
    values, errors = system.kriging.beta[own], np.diag(system.kriging.beta_covariance)[own] ** 0.5
    found = [
        (name, Coefficient(value=value, se=se))
        for name, value, se in zip(names, values, errors, strict=True)
    ]
    if "event" not in names:
        return _Terms(dict(found), None, {})
    k, tau = names.index("event"), float(np.max(part_of(system.problem.on_grid.tau, c)))
    event = EventTerm(value=tau * values[k], se=tau * errors[k], normalized=values[k])
    return _Terms(dict(found[:k]), event, dict(found[k + 1 :]))


def _learned(learned: Learned | None, terms: dict[str, _Terms]) -> dict[str, LearnedField] | None:
    if not (learned and terms):
        return None
    parts = learned.covariance().parts
    return {
        name: LearnedField(
            ranges_km=[structure.range_km for _, structure in parts[:-1]],
            variances=[matrix[c, c] * structure.variance for matrix, structure in parts],
            corrections=own.corrections,
        )
        for c, (name, own) in enumerate(terms.items())
    }


def _approximation(field: Conditioned) -> Approximation:
    drawn = field.simulation.sampler.field
    embeddings = [u.on_grid for u in drawn.latents if not isinstance(u.on_grid, WhiteField)]
    return Approximation(
        se_error=field.se_error,
        covariance_error=max(e.covariance_error for e in embeddings),
        cell_width_error=Bands.of(drawn.lattice).width_error,
        torus=list(max(e.torus for e in embeddings)),
        kriging_error=field.simulation.prediction.error,
        jitter=field.system.kriging.jitter,
    )


def _approximation_notices(field: Conditioned) -> Iterator[Notice]:
    if field.se_error > MAX_SE_ERROR:
        yield warning(
            "spread_inexact",
            f"The spread of the realizations is off by up to {field.se_error:.1%} in the cells "
            "checked; the mean and SE rasters are not affected. Raise neighborhood_order or "
            "refine, add a nugget, or use a projected grid.",
        )
    if (error := field.simulation.prediction.error) > MAX_KRIGING_ERROR:
        yield warning(
            "kriging_inexact",
            f"The mean or SE may be off exact Kriging by {error:.1g} standard deviations. Add a "
            "nugget, or average stations that lie very close together.",
        )
    for mean, se in zip(field.simulation.mean.cells, field.simulation.se.cells, strict=True):
        if np.spacing(np.float32(np.nanmax(np.abs(mean)))) > 0.1 * np.nanmax(se):
            yield warning(
                "coarse_rounding",
                "The values are so large beside their SE that float32 rasters round the "
                "realizations coarsely. Subtract a constant from the values.",
            )
    if jitter := field.system.kriging.jitter:
        yield warning(
            "jitter_added",
            f"Some stations all but determine others, so {jitter:g} of the variance was added to "
            "the nugget. The mean can swing wildly between such stations: give a real nugget.",
        )


def _nugget_notices(nugget: float, check: CrossValidation) -> Iterator[Notice]:
    """Say so where the map's intervals, which leave the nugget out, would miss many readings."""
    missed = check.z != 0
    variances = (check.errors[missed] / check.z[missed]) ** 2  # These have the nugget in them.
    if not (nugget and len(variances)):
        return
    widths = ndtri(0.95) * np.sqrt((1 - nugget / variances).clip(0))
    if (held := float(np.mean(2 * ndtr(widths) - 1))) < LEAST_READINGS_HELD:
        yield info(
            "large_nugget",
            "The fitted nugget is large, and is taken as the readings' error. So the SE and the "
            "intervals are those of the smooth field, and readings will scatter more: the 90% "
            f'intervals would hold about {held:.0%} of new ones. Set fit.nugget to "microscale" '
            "for intervals that hold readings.",
        )


def _size(check: CrossValidation) -> float:
    """Return the errors' root mean square, over what the model expects."""
    return float(np.sqrt(np.mean(check.z**2)))


def _verdict(check: CrossValidation) -> Verdict:
    size, count = _size(check), len(check.z)
    factor = max(MISCALIBRATION, math.exp(3 / math.sqrt(2 * count)))
    if count >= STATIONS_TO_FAULT and not 1 / factor <= size <= factor:
        return "overconfident" if size > 1 else "underconfident"
    return "calibrated" if count >= STATIONS_TO_PASS else "inconclusive"


def _score(check: CrossValidation, ids: list[str]) -> LeaveOneOut:
    return LeaveOneOut(
        stations=len(check.z),
        rmse=check.rmse,
        z_sd=check.z_sd,
        coverage_90=check.coverage_90,
        verdict=_verdict(check),
        outliers=[
            Outlier(id=ids[check.stations[k]], error=check.errors[k], z=check.z[k])
            for k in check.outliers
        ],
    )


def _score_notices(
    field: Conditioned, score: LeaveOneOut, check: CrossValidation
) -> Iterator[Notice]:
    # Felt reports agree with each other better than with the ground, so they always seem too good.
    mostly_felt = field.readings.table.felt[check.stations].mean() > 0.5
    if score.verdict == "overconfident" or (score.verdict == "underconfident" and not mostly_felt):
        yield warning(
            score.verdict,
            f"The model is {score.verdict}: left out in turn, stations miss by {_size(check):.2g} "
            f"times what it expects, and its 90% intervals hold {score.coverage_90:.0%} of them. "
            f"{field.plan.covariance.advice}",
        )
    if outliers := score.outliers:
        named = ", ".join(f"{row.id} (z = {row.z:.1f})" for row in outliers[:10])
        more = f" and {len(outliers) - 10:,} more" if len(outliers) > 10 else ""
        yield warning(
            "outliers", f"These stations look like outliers, and were used: {named}{more}."
        )
