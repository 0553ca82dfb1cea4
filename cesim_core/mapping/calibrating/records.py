"""From earthquakes' files to one archive of residuals, in which each station has its identity."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.stations.sensors import UNKNOWN
from cesim_core.geometry.crs import WGS84
from cesim_core.geometry.grid import Grid
from cesim_core.geometry.separation import KM_PER_DEGREE
from cesim_core.mapping.calibrating.sources import Earthquake
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.limits import Limits
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.priors import choose_prior
from cesim_core.priors.calibration.archive import (
    SAME_KM,
    SAME_SECONDS,
    SAME_STATION_KM,
    Archive,
    Origins,
    Sensors,
    seconds_of,
)
from cesim_core.priors.calibration.scaling import FARTHEST_KM
from cesim_core.priors.gmms import GmmPrior
from cesim_core.priors.screening import impossible
from cesim_core.shaking.rupture import Rupture

# A station's gain has jumped if its records before and after some earthquake differ by this ln
# factor, and by this many standard errors. Each side needs a few records.
JUMP, JUMP_DEVIATIONS, JUMP_RECORDS = np.log(4), 5.0, 3


@dataclass(frozen=True)
class Records:
    """One earthquake's usable stations. `residuals` is shaped (measures, stations)."""

    name: str
    rupture: Rupture
    ids: list[str]
    places: Floats  # Rows of longitude, latitude, Vs30 and R in km.
    with_vs30: int  # How many of the stations had a Vs30 of their own, or from a raster.
    residuals: Floats
    default_sd: Floats  # The default model's total standard deviation of each.


def records_of(earthquake: Earthquake, measures: Sequence[str]) -> Records | str:
    """Return an earthquake's residuals from the default model, or else why it has none."""
    motion = {"imts": measures, "prior": {"model": "auto"}, "correlation": "learned"}
    try:
        submission = earthquake.submission({"ground_motion": motion}).without("calibration")
        inputs = read_inputs(submission, Limits())
        if not inputs.stations.geographic:
            return "Its stations have no longitude and latitude."
        prior = choose_prior(inputs.options.ground_motion, inputs, WGS84)
        # The stations' own terms are to hold what their kinds of sensor do.
        table = replace(inputs.stations, sensors=[UNKNOWN] * len(inputs.stations.ids))
        readings = prior.pose(table, Grid.from_bounds([0, 0, 1, 1], shape=(2, 2)), "none")
    except (InputError, OSError) as error:
        return str(error)
    table, values, at = readings.table, readings.problem.values, readings.problem.stations.prior
    kept = (readings.distance_km <= FARTHEST_KM) & ~table.felt
    kept[list(impossible(values, readings.measures))] = False
    assert isinstance(prior, GmmPrior)
    vs30 = prior.vs30_at(readings.places)
    if not kept.any():
        return f"It has no usable station within {FARTHEST_KM:g} km."
    variance = sum(np.square(term) for term in (at.tau, at.phi, *at.corrections.values()))
    return Records(
        earthquake.name,
        replace(prior.rupture, rings=()),
        [table.ids[row] if table.identified[row] else "" for row in np.flatnonzero(kept)],
        np.array([table.x, table.y, vs30, np.hypot(readings.distance_km, 6)])[:, kept],
        int(np.isfinite(prior.ground.at(readings.places))[kept].sum()),
        (values - at.mean)[:, kept],
        np.sqrt(variance)[:, kept],
    )


def in_order_once(events: Sequence[Records]) -> tuple[list[Records], dict[str, str]]:
    """Return the earthquakes in order of time, and why those that repeat another were left out."""
    kept: list[Records] = []
    repeats = {}
    for event in sorted(events, key=_order):
        if not (kept and _is_same(event.rupture, kept[-1].rupture)):
            kept.append(event)
            continue
        lesser, kept[-1] = sorted([event, kept[-1]], key=lambda one: len(one.ids))
        repeats[lesser.name] = f"It is the same earthquake as {kept[-1].name}."
    return kept, repeats


def archive_of(events: Sequence[Records], measures: Sequence[str]) -> Archive:
    """Return the archive of these earthquakes, with the measures that any of them has."""
    ruptures = [event.rupture for event in events]
    facts = np.array([(seconds_of(r), r.lon, r.lat, r.depth_km, r.magnitude) for r in ruptures])
    ids = [id for event in events for id in event.ids]
    lon, lat, vs30, r_km = np.hstack([event.places for event in events])
    residuals = np.hstack([event.residuals for event in events]).round(3)
    event = np.repeat(np.arange(len(events)), [len(one.ids) for one in events])
    station = _stations(ids, lon, lat)
    is_old = _before_gain_jump(event, station, residuals) & ~np.isnan(facts[event, 0])
    _, first, station = np.unique(2 * station + is_old, return_index=True, return_inverse=True)
    mean_vs30 = np.exp(np.bincount(station, np.log(vs30)) / np.bincount(station))
    return Archive(
        Origins([one.name for one in events], *facts.T),
        Sensors([ids[row] for row in first], lon[first], lat[first], mean_vs30, ~is_old[first]),
        event.astype(np.int32),
        station.astype(np.int32),
        r_km.round(1),
        2 * sum(one.with_vs30 for one in events) > len(ids),
        {name: r for name, r in zip(measures, residuals, strict=True) if not np.isnan(r).all()},
    )


def _order(event: Records) -> tuple[float, ...]:
    rupture = event.rupture
    return float(np.nan_to_num(seconds_of(rupture), nan=-np.inf)), rupture.lon, rupture.lat


def _is_same(one: Rupture, other: Rupture) -> bool:
    km = float(one.epicentral_km([other.lon], [other.lat])[0])
    if one.time and other.time:
        return abs(seconds_of(one) - seconds_of(other)) < SAME_SECONDS and km < SAME_KM
    return (one.lon, one.lat, one.magnitude) == (other.lon, other.lat, other.magnitude)


def _stations(ids: Sequence[str], lon: Floats, lat: Floats) -> Ints:
    """Return a number for each record, the same for those with one id and one place."""
    places: dict[object, list[tuple[complex, int]]] = defaultdict(list)
    numbers, count = [], 0
    for id, x, y, width in zip(ids, lon, lat, np.cos(np.radians(lat)), strict=True):
        seen = places[id or (round(x, 3), round(y, 3))]
        gaps = ((complex((x - p.real) * width, y - p.imag), number) for p, number in seen)
        number = next((n for gap, n in gaps if abs(gap) * KM_PER_DEGREE <= SAME_STATION_KM), count)
        if number == count:
            seen.append((complex(x, y), number))
            count += 1
        numbers.append(number)
    return np.array(numbers)


def _before_gain_jump(event: Ints, station: Ints, residuals: Floats) -> Ints:
    """Return which records come before the last jump in their station's gain."""
    relative = np.ma.masked_invalid(residuals).mean(axis=0).filled(0)
    for rows in np.split(np.arange(len(event)), np.flatnonzero(np.diff(event)) + 1):
        # With one or two stations, the earthquake's level cannot be told from a station's gain.
        relative[rows] -= np.median(relative[rows]) if len(rows) > 2 else np.nan
    is_old, order = np.zeros(len(event), bool), np.argsort(station, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(station[order])) + 1):
        telling = rows[~np.isnan(relative[rows])]
        while start := _jump(relative[telling]):
            is_old[rows[rows < telling[start]]] = True
            telling = telling[start:]
    return is_old


def _jump(series: Floats) -> int:
    """Return the index at which a series steps to another level, or 0 if it does not."""
    if len(series) < 2 * JUMP_RECORDS:
        return 0
    before = np.arange(JUMP_RECORDS, len(series) - JUMP_RECORDS + 1)
    after, sums = len(series) - before, np.cumsum(series)
    steps = (sums[-1] - sums[before - 1]) / after - sums[before - 1] / before
    sizes = np.abs(steps) / np.sqrt(1 / before + 1 / after)
    start = int(before[sizes.argmax()])
    # Medians keep one broken record from passing for a step.
    first, last = series[:start], series[start:]
    scatter = max(np.std(np.append(first - first.mean(), last - last.mean()), ddof=2), 0.4)
    is_jump = (
        abs(np.median(last) - np.median(first)) > JUMP and sizes.max() > JUMP_DEVIATIONS * scatter
    )
    return start if is_jump else 0
