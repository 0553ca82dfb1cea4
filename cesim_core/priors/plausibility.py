"""Notices for a map that the algebra allows but the physics does not."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from cesim_core.model.problem import part_of
from cesim_core.notices import Notice, severe, warning
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.priors.readings import Readings
from cesim_core.priors.screening import strongest_possible
from cesim_core.priors.set_aside import times
from cesim_core.shaking.measures import Measure
from cesim_core.summaries.marginals import Normal, exceedance

# The stations' level is implausible at 4 of its standard deviations, but never within a factor of
# 6. It always is at 12 times above the prior, or 22 times below: one real earthquake in 50 is that
# far off, mostly below, and a slip by 100 in the units nearly always is.
IMPLAUSIBLE_DEVIATIONS, NEVER_IMPLAUSIBLE = 4.0, math.log(6)
IMPLAUSIBLE_ABOVE, IMPLAUSIBLE_BELOW = math.log(12), math.log(22)
IMPLAUSIBLE_EVENT_TERM = math.log(3), 4.0  # In ln units and in tau, both at once.
IMPLAUSIBLE_SCATTER = 1.6  # In ln units, about twice that of an unreviewed network.
# A plain warning needs a level or a scatter beyond both a fixed size and a multiple of its own.
UNUSUAL_LEVEL, UNUSUAL_DEVIATIONS = math.log(3.5), 2.5
UNUSUAL_SCATTER, UNUSUAL_PHIS, ENOUGH_STATIONS = 1.0, 1.45, 10
WELL_MODELLED_KM = 400
STRONG = 0.6  # A share of the strongest possible motion. Only a recording can justify more.
UNIT_SLIPS = {100: "g and %g", 9.81: "g and m/s²", 981: "g and cm/s²"}
ENOUGH_VALUES = 3  # Fewer are all positive by chance as often as not.
NOTICEABLY_NEGATIVE = 0.01  # The chance of a negative value in the worst cell.


@dataclass(frozen=True)
class Outcome:
    """One layer of the conditioned map. The event term is in ln units, and then in units of tau."""

    mean: Floats
    se: Floats
    event_term: tuple[float, float]


def negative_values(values: Floats, outcome: Outcome) -> Iterator[Notice]:
    if values.size < ENOUGH_VALUES or np.nanmin(values) < 0 or np.nanmax(values) == 0:
        return
    negative = 1 - exceedance(Normal(outcome.mean, outcome.se), 0)[np.isfinite(outcome.mean)]
    if negative.max() > NOTICEABLY_NEGATIVE:
        yield warning(
            "negative_values",
            f"No station's value is negative, but the field is Gaussian, and {negative.mean():.2%} "
            f"of its realizations' values are ({negative.max():.0%} in the worst cell). If the "
            'quantity cannot be negative, set `transform` to "log" or "normal_score".',
        )


def shaking_doubts(
    readings: Readings, residuals: Floats, outcomes: Mapping[str, Outcome], prior_decays: bool
) -> Iterator[Notice]:
    """Yield the notices of each measure. `residuals` are from the prior before it was updated."""
    for c, measure in enumerate(readings.measures):
        yield from _doubts(readings, c, residuals[c], outcomes[measure.name], prior_decays)


def _doubts(
    readings: Readings, c: int, residual: Floats, outcome: Outcome, prior_decays: bool
) -> Iterator[Notice]:
    table, problem, measure = readings.table, readings.problem, readings.measures[c]
    known = ~np.isnan(residual)
    rows = np.flatnonzero(known & ~table.felt if np.any(known & ~table.felt) else known)
    residual, km = residual[rows], np.nan_to_num(readings.distance_km[rows])
    modelled = km <= WELL_MODELLED_KM if np.any(km <= WELL_MODELLED_KM) else km >= 0
    near = residual[modelled]
    level = float(np.median(near)) if len(near) else 0.0
    level_sd, phi = _expected_spread(readings, c, rows[modelled])
    always = IMPLAUSIBLE_ABOVE if level > 0 else IMPLAUSIBLE_BELOW
    shifted = abs(level) > np.clip(IMPLAUSIBLE_DEVIATIONS * level_sd, NEVER_IMPLAUSIBLE, always)
    # A constant prior leaves the whole decay with distance in the residuals.
    scatter = float(np.std(near)) if len(near) > 2 and prior_decays else 0.0

    def cause() -> str:
        if len(rows) and km.min() > WELL_MODELLED_KM:
            return (
                f"The nearest station is {km.min():,.0f} km away. Check the place of the origin "
                "and the stations' coordinates, then the units and the magnitude."
            )
        if shifted or not len(rows):
            return _common_cause(level, measure)
        return _culprits([table.ids[row] for row in rows], residual - level, km)

    event = outcome.event_term[0]
    bent = np.all(np.abs(outcome.event_term) > IMPLAUSIBLE_EVENT_TERM)
    if shifted or (bent and abs(event - level) > IMPLAUSIBLE_EVENT_TERM[0] / 2):
        yield severe(
            "implausible_event_term",
            f"The stations put {measure.name} {times(level if shifted else event)} what is "
            f"expected of this earthquake, which is not plausible. {cause()}",
        )
    elif scatter > IMPLAUSIBLE_SCATTER:
        yield severe("implausible_scatter", f"{_scatters(measure, scatter)} {cause()}")
    elif scatter > max(UNUSUAL_SCATTER, UNUSUAL_PHIS * phi) and len(near) >= ENOUGH_STATIONS:
        advice = "Some may be in other units than the rest."
        yield warning("unusual_scatter", f"{_scatters(measure, scatter)} {advice}")
    elif abs(level) > max(UNUSUAL_LEVEL, UNUSUAL_DEVIATIONS * level_sd):
        yield warning(
            "unusual_event_term",
            f"The stations put {measure.name} {times(level)} what is expected of this earthquake, "
            f"which is rare. {_common_cause(level, measure)}",
        )
    peak = math.exp(min(float(np.nanmax(outcome.mean)), 700))
    recorded, most = np.exp(problem.values[c, rows]).max(initial=0), strongest_possible(measure)
    if peak > np.clip(1.5 * recorded, STRONG * most, most):
        largest = f"; the largest recording is {recorded:,.5g}" if len(rows) else ""
        yield severe(
            "implausible_peak",
            f"The map's median {measure.name} reaches {peak:,.5g} {measure.units}, which is not "
            f"plausible{largest}. {cause()}",
        )


def _expected_spread(readings: Readings, c: int, rows: Ints) -> tuple[float, float]:
    """Return the prior standard deviation of these stations' mean residual, and their mean phi.

    They are from before learning, which would stretch them to fit whatever the stations say.
    """
    if not len(rows):
        return 0.0, 0.0
    prior, count = readings.problem.stations.prior, len(readings.table.ids)
    phi, *shared = (
        float(np.broadcast_to(part_of(term, c), count)[rows].mean())
        for term in (prior.phi, prior.tau, *prior.corrections.values())
    )
    return math.hypot(*shared, phi / math.sqrt(len(rows))), phi


def _scatters(measure: Measure, scatter: float) -> str:
    factor = math.exp(min(scatter, 700))
    return (
        f"The stations' {measure.name} scatters by a factor of {factor:.2g} about the model, far "
        "more than ground does."
    )


def _common_cause(level: float, measure: Measure) -> str:
    """Return advice on a fault that all the stations share."""
    slips = {100.0: "cm/s and m/s"} if measure.name == "PGV" else UNIT_SLIPS
    factor = min(slips, key=lambda factor: abs(math.log(factor) - abs(level)))
    hint = f" ({slips[factor]} differ by {factor:g})" if abs(level) > UNUSUAL_LEVEL else ""
    return f"Check the units{hint}, then the magnitude and the place of the origin."


def _culprits(ids: list[str], excess: Floats, km: Floats) -> str:
    """Return advice on a fault that lies with a few stations."""
    worst, far = int(np.abs(excess).argmax()), km > WELL_MODELLED_KM
    advice = "Leave out the prior's model and the correlation, and the job allows for that."
    if far.sum() > 1 and far[worst]:
        return (
            f"The likely cause is the {far.sum():,} stations beyond {WELL_MODELLED_KM} km, where "
            f"the model does not hold. {advice}"
        )
    place = f", {km[worst]:,.0f} km from the earthquake," if far[worst] else ""
    return (
        f"Station {ids[worst]!r}{place} reads {times(excess[worst])} what the others suggest. "
        "Check its place, its sensor and the units of all."
    )
