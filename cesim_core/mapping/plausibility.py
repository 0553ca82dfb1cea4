"""Notices for a map that the algebra allows but the physics does not."""

import math
from collections.abc import Iterator

import numpy as np

from cesim_core.mapping.conditioned import Conditioned
from cesim_core.mapping.modelled import FromModels
from cesim_core.mapping.report import EventTerm
from cesim_core.mapping.set_aside import times
from cesim_core.model.problem import part_of
from cesim_core.notices import Notice, severe, warning
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.screening import strongest_possible
from cesim_core.summaries.marginals import Normal, exceedance

# Real earthquakes lie within a factor of about 3 of their models, and m/s² for g is one of 9.8.
IMPLAUSIBLE_LEVEL, DEVIATIONS = math.log(6), 3.0
IMPLAUSIBLE_EVENT_TERM = math.log(3), 4.0  # In ln units and in tau, both at once.
IMPLAUSIBLE_SCATTER = 1.6  # In ln units, over twice that of any network.
UNUSUAL_LEVEL, UNUSUAL_SCATTER, TELLING_STATIONS = math.log(3.5), 1.1, 10
WELL_MODELLED_KM = 400
STRONG = 0.6  # Of the strongest possible. Only a recording can justify a median beyond it.
UNIT_SLIPS = {100: "g and %g", 9.81: "g and m/s²", 981: "g and cm/s²"}
TELLING_VALUES = 3  # Fewer are all positive by chance as often as not.
NOTICEABLY_NEGATIVE = 0.01  # The chance in the worst cell.


def implausibilities(field: Conditioned, events: dict[str, EventTerm]) -> Iterator[Notice]:
    plan = field.plan
    if not plan.options.ground_motion:
        yield from _of_sign(field)
    elif not plan.subject.official:
        for c, measure in enumerate(plan.options.measures):
            yield from _of_shaking(field, c, measure, events[measure.name])


def _of_sign(field: Conditioned) -> Iterator[Notice]:
    values = field.model.problem.values
    if values.size < TELLING_VALUES or np.nanmin(values) < 0 or np.nanmax(values) == 0:
        return
    negative = 1 - exceedance(
        Normal(field.simulation.mean.cells[0], field.simulation.se.cells[0]), 0
    )
    if negative.max() > NOTICEABLY_NEGATIVE:
        yield warning(
            "negative_values",
            f"No station's value is negative, but the field is Gaussian, and {negative.mean():.2%} "
            f"of its realizations' values are ({negative.max():.0%} in the worst cell). If the "
            "quantity cannot be negative, map its logarithm.",
        )


def _residuals(field: Conditioned, c: int) -> tuple[Ints, Floats]:
    """The instruments' rows, if there are any, and how far they lie from the untaught prior."""
    plan, problem = field.plan, field.model.problem
    table, source = plan.subject.stations, plan.subject.source
    residual = problem.values[c] - part_of(problem.stations.prior.mean, c)
    if isinstance(source, FromModels):  # The new weights have already moved towards a mistake.
        weights = [model.prior_weight for model in source.about.models]
        residual -= weights @ source.departures(table, plan.grid.map_crs)[:, c]
    known = ~np.isnan(residual)
    rows = np.flatnonzero(known & ~table.felt if np.any(known & ~table.felt) else known)
    return rows, residual[rows]


def _of_shaking(field: Conditioned, c: int, measure: Measure, event: EventTerm) -> Iterator[Notice]:
    plan, problem, motion = field.plan, field.model.problem, field.plan.options.ground_motion
    assert motion
    table, (rows, residual) = plan.subject.stations, _residuals(field, c)
    km = np.nan_to_num(plan.station_km[rows])
    near = residual[km <= WELL_MODELLED_KM] if np.any(km <= WELL_MODELLED_KM) else residual
    level = float(np.median(near)) if len(near) else 0.0
    # The plan's, since learning stretches them to fit whatever the stations say.
    usual = plan.problem.stations.prior
    tau, phi = (float(np.mean(part_of(t, c))) if len(near) else 0 for t in (usual.tau, usual.phi))
    chance = math.hypot(tau, phi / math.sqrt(len(near) or 1))
    shifted = abs(level) > max(IMPLAUSIBLE_LEVEL, DEVIATIONS * chance)
    # A constant prior leaves the whole decay with distance in the residuals.
    scatter = float(np.std(near)) if len(near) > 2 and motion.prior.model != "constant" else 0.0

    def cause() -> str:
        if len(rows) and km.min() > WELL_MODELLED_KM:
            return (
                f"The nearest station is {km.min():,.0f} km away. Check the place of the origin "
                "and the stations' coordinates, then the units and the magnitude."
            )
        if shifted or not len(rows):
            return _common_cause(level, measure)
        return _culprits([table.ids[row] for row in rows], residual - level, km)

    bent = np.all(np.abs([event.value, event.normalized]) > IMPLAUSIBLE_EVENT_TERM)
    if shifted or (bent and abs(event.value - level) > IMPLAUSIBLE_EVENT_TERM[0] / 2):
        size = level if shifted else event.value
        yield severe(
            "implausible_event_term",
            f"The stations put {measure.name} {times(size)} what is expected of this earthquake, "
            f"which is not plausible. {cause()}",
        )
    elif scatter > IMPLAUSIBLE_SCATTER:
        yield severe("implausible_scatter", f"{_scatters(measure, scatter)} {cause()}")
    elif scatter > UNUSUAL_SCATTER and len(near) >= TELLING_STATIONS:
        advice = "Some may be in other units than the rest."
        yield warning("unusual_scatter", f"{_scatters(measure, scatter)} {advice}")
    elif abs(level) > max(UNUSUAL_LEVEL, 2 * chance):
        yield warning(
            "unusual_event_term",
            f"The stations put {measure.name} {times(level)} what is expected of this earthquake, "
            f"which is rare. {_common_cause(level, measure)}",
        )
    peak = math.exp(min(float(np.nanmax(field.simulation.mean.cells[c])), 700))
    recorded, most = np.exp(problem.values[c, rows]).max(initial=0), strongest_possible(measure)
    if peak > np.clip(1.5 * recorded, STRONG * most, most):
        largest = f"; the largest recording is {recorded:,.5g}" * bool(len(rows))
        yield severe(
            "implausible_peak",
            f"The map's median {measure.name} reaches {peak:,.5g} {measure.units}, which is not "
            f"plausible{largest}. {cause()}",
        )


def _scatters(measure: Measure, scatter: float) -> str:
    factor = math.exp(min(scatter, 700))
    return (
        f"The stations' {measure.name} scatters by a factor of {factor:.2g} about the model, far "
        "more than ground does."
    )


def _common_cause(level: float, measure: Measure) -> str:
    """Of what all the stations have in common."""
    slips = {100.0: "cm/s and m/s"} if measure.name == "PGV" else UNIT_SLIPS
    factor = min(slips, key=lambda factor: abs(math.log(factor) - abs(level)))
    hint = f" ({slips[factor]} differ by {factor:g})" * (abs(level) > UNUSUAL_LEVEL)
    return f"Check the units{hint}, then the magnitude and the place of the origin."


def _culprits(ids: list[str], excess: Floats, km: Floats) -> str:
    """Of what a few stations have done."""
    worst, far = int(np.abs(excess).argmax()), km > WELL_MODELLED_KM
    advice = "Leave out the prior's model and the correlation, and the job allows for that."
    if far.sum() > 1 and far[worst]:
        return (
            f"The likely cause is the {far.sum():,} stations beyond {WELL_MODELLED_KM} km, where "
            f"the model does not hold. {advice}"
        )
    place = f", {km[worst]:,.0f} km from the earthquake," * bool(far[worst])
    return (
        f"Station {ids[worst]!r}{place} reads {times(excess[worst])} what the others suggest. "
        "Check its place, its sensor and the units of all."
    )
