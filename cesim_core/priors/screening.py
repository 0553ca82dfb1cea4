"""Finds the readings that no ground could have given: the impossible, the misplaced, the dead.

A reading is broken only if it is far off by three tests at once: as a factor, in standard
deviations given its neighbours, and beside the trend alone. The last two spare a basin that shakes
hard, whose stations vouch for each other, and the rock station beside it. The worst goes first,
since it spoils its neighbours' predictions. Variances keep their usual values, which a broken
reading cannot inflate. The earthquake's level is left to the stations, so those that agree with
each other outvote the prior, and a lone station is never set aside for differing from it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cesim_core.kriging.blocks import BlockInverse
from cesim_core.kriging.variances import Parts
from cesim_core.model.observations import Observations
from cesim_core.model.problem import Problem
from cesim_core.numerics.arrays import Bools, Floats, Ints
from cesim_core.numerics.threads import blas_threads
from cesim_core.priors.geometry import NEAR_FIELD_ENDS_KM
from cesim_core.priors.learning import parts_of, without_trend
from cesim_core.priors.readings import Readings
from cesim_core.shaking.measures import Measure

# Above the strongest motion on record, in g or cm/s.
IMPOSSIBLE = {"PGA": 5.0, "PGV": 600.0, "SA": 20.0}
# As ln factors. The commonest slip in units, m/s² for g, is 2.28.
TOO_LOW, TOO_HIGH, OFF_TREND = math.log(7), math.log(8), math.log(4)
TOO_HIGH_NEAR_FAULT, NEAR_FAULT_KM = math.log(20), 30
GROSS = math.log(50)  # Off the trend by this, a reading is broken whoever vouches for it.
LONG_PERIOD_S, LONG_PERIOD_ALLOWANCE = 0.5, math.log(2)  # Basins amplify long periods the most.
DEVIATIONS = 3.0
WITNESSES = 3
LEVEL_FREEDOM = 3.0  # The factor on tau while the stations are judged.
# Two instruments at one place differ by about this variance, and are twins within this ln factor.
INSTRUMENT, TWINS = 0.1**2, 0.3


@dataclass(frozen=True)
class Broken:
    measure: Measure
    ln_factor: float  # Over what the other stations and the models expect. NaN if impossible.


def strongest_possible(measure: Measure) -> float:
    return IMPOSSIBLE[measure.name[:2] if measure.is_spectral else measure.name]


def impossible(values: Floats, measures: Sequence[Measure]) -> dict[int, Broken]:
    """Return the stations that read more than any on record. `values` is (measures, stations)."""
    return {
        int(station): Broken(measure, math.nan)
        for measure, row in reversed(list(zip(measures, values, strict=True)))
        for station in np.flatnonzero(row > math.log(strongest_possible(measure)))
    }


def improbable(readings: Readings, trusted: Bools, gone: Bools) -> dict[int, Broken]:
    """Return the broken stations among those not `gone`. One broken reading condemns a station."""
    problem, measures = readings.problem, readings.measures
    found: dict[int, Broken] = {}
    with blas_threads(1):
        for c in np.argsort([measure.period_s for measure in measures]).tolist():
            # A free trend would bend towards a broken reading.
            own, measure = _with_free_level(without_trend(problem.component(c))), measures[c]
            data = Observations.of(replace(own, error_variance=own.error_variance + INSTRUMENT))
            parts, km = (
                parts_of(own, data, readings.variance_groups),
                readings.distance_km[data.station],
            )
            first, spared = _first_of_twins(data), trusted[data.station]
            live = ~np.isin(data.station, [*found, *np.flatnonzero(gone)])
            kept = live & ((first == np.arange(len(first))) | ~live[first])
            worst = _far_from_prior(
                data.residual, kept & ~spared & ~(km > NEAR_FIELD_ENDS_KM), measure
            )
            while worst := worst or _worst(parts, kept, measure, km < NEAR_FAULT_KM, spared):
                for k, error in worst.items():
                    twins = (first == k) & live & ~spared
                    found |= dict.fromkeys(
                        data.station[[k, *np.flatnonzero(twins)]].tolist(), Broken(measure, error)
                    )
                kept, worst = kept & ~np.isin(np.arange(len(kept)), list(worst)), {}
    return found


def _with_free_level(problem: Problem) -> Problem:
    prior = replace(problem.stations.prior, tau=LEVEL_FREEDOM * problem.stations.prior.tau)
    return replace(problem, stations=replace(problem.stations, prior=prior))


def _first_of_twins(data: Observations) -> Ints:
    """Return each reading's first twin. Readings at one place that agree count as one witness."""
    order = np.lexsort((data.residual, data.place))
    new = np.ones(len(order), bool)
    new[1:] = (np.diff(data.place[order]) != 0) | (np.diff(data.residual[order]) > TWINS)
    first = np.empty(len(order), int)
    first[order] = order[new][np.cumsum(new) - 1]
    return first


def _far_from_prior(residual: Floats, judged: Bools, measure: Measure) -> dict[int, float]:
    """Return a group of readings that lies far from both the models and those that confirm them.

    They are broken even if they are the majority. Where many readings lie in between, there are not
    two groups, but an earthquake that decays unlike its models.
    """
    confirming = judged & (np.abs(residual) < OFF_TREND)
    gross = judged & (np.abs(residual) > GROSS + _allowance(measure))
    between = np.sum(judged & ~confirming & ~gross)
    if confirming.sum() < WITNESSES or between > min(confirming.sum(), gross.sum()) / 2:
        return {}
    return {k: float(residual[k]) for k in np.flatnonzero(gross).tolist()}


def _allowance(measure: Measure) -> float:
    return LONG_PERIOD_ALLOWANCE if measure.period_s >= LONG_PERIOD_S else 0.0


def _worst(
    parts: Parts, kept: Bools, measure: Measure, near: Bools, spared: Bools
) -> dict[int, float]:
    """Return the worst broken observation of each block, with its error."""
    if kept.sum() < 2:
        return {}
    # A reading that is set aside is one with a boundless error.
    parts = replace(parts, error_variance=np.where(kept, parts.error_variance, 1e12))
    inverse = parts.inverse(np.zeros(len(parts.within[0]) + len(parts.groups)))
    error, deviation = inverse.leave_one_out(parts.residual)
    apart = [
        np.diag(np.einsum("jii->i", within) + parts.error_variance[block])
        for block, within in zip(parts.blocks, parts.within, strict=True)
    ]
    trend = BlockInverse.of(parts.blocks, apart, parts.design, parts.prior)
    off_trend, trend_deviation = trend.leave_one_out(parts.residual)

    allowance = _allowance(measure)
    limit = np.where(error < 0, TOO_LOW, np.where(near, TOO_HIGH_NEAR_FAULT, TOO_HIGH)) + allowance
    alone = (np.abs(error) > np.maximum(limit, DEVIATIONS * deviation)) & (
        off_trend * np.sign(error) > OFF_TREND
    )
    gross = np.abs(off_trend) > np.maximum(GROSS + allowance, DEVIATIONS * trend_deviation)
    badness = np.abs(off_trend) / trend_deviation * ((alone | gross) & kept & ~spared)
    worst = [int(block[badness[block].argmax()]) for block in parts.blocks]
    return {k: float((error if alone[k] else off_trend)[k]) for k in worst if badness[k]}
