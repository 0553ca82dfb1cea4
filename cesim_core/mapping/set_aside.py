"""The stations that a shaking job sets aside, each with its likely fault in words."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from cesim_core.mapping.modelled import lon_lat
from cesim_core.mapping.plan import Plan
from cesim_core.notices import Notice, severe, warning
from cesim_core.numerics.arrays import Bools
from cesim_core.shaking.prior import NOISY_KM
from cesim_core.shaking.rupture import Rupture
from cesim_core.shaking.screening import Broken, impossible, improbable

LEAD = "set aside: "
FARTHEST_KM = 3000  # No network that maps an earthquake reaches so far.
SUSPECT_KM, MENDED_KM = 500, 400  # Beyond the first, a slip that would bring it within the second.
# Factors between a reading and the model: one that confirms such a slip, and one that needs none.
WITH_A_SLIP, BEYOND_DOUBT = math.log(20), math.log(300)
MOST_SET_ASIDE = 1 / 3  # With more, the fault may as well lie with the rest.


def broken_stations(plan: Plan) -> dict[int, str]:
    """The reasons, by row of the plan's stations."""
    motion, table, rupture = plan.options.ground_motion, plan.subject.stations, plan.inputs.rupture
    assert motion
    trusted = _trusted(plan)
    lon, lat = lon_lat(table, plan.grid.map_crs) if rupture else (table.x, table.y)
    km = plan.station_km

    def slip(row: int) -> str:
        return _slip(rupture, lon[row], lat[row]) if rupture and km[row] > SUSPECT_KM else ""

    def reason(row: int, broken: Broken | None) -> str:
        if broken is None or (slip(row) and broken.ln_factor > 0):
            hint = slip(row) or "Check its coordinates."
            return f"it lies {km[row]:,.0f} km from the earthquake, too far for its reading. {hint}"
        return _of_reading(broken, table.values[broken.measure.name][row])

    # The model is so unsure of the far field that it would accept any of these.
    excess = np.fmax.reduce(plan.problem.values - plan.problem.stations.prior.mean)
    misplaced = (km > FARTHEST_KM) | ((km > NOISY_KM) & (excess > BEYOND_DOUBT))
    for row in np.flatnonzero((km > SUSPECT_KM) & (excess > WITH_A_SLIP)).tolist():
        misplaced[row] |= bool(slip(row))
    # Where most are, the origin is the likelier fault. They stay, and a severe notice says so.
    spared = trusted | (misplaced & (misplaced.sum() > len(km) / 2))
    found: dict[int, Broken | None] = dict.fromkeys(np.flatnonzero(misplaced).tolist())
    found = {row: broken for row, broken in found.items() if not spared[row]}
    beyond_belief = impossible(plan.problem.values, plan.options.measures)
    found |= {row: broken for row, broken in beyond_belief.items() if not trusted[row]}
    if motion.prior.model != "constant":  # Which says nothing of what to expect where.
        gone = np.isin(np.arange(len(km)), list(found))
        found |= improbable(plan.problem, plan.options.measures, km, spared, gone)
    return {row: LEAD + reason(row, broken) for row, broken in sorted(found.items())}


def of_set_aside(plan: Plan, reasons: Mapping[int, str]) -> Iterator[Notice]:
    """`plan` still has those stations."""
    ids, motion = plan.subject.stations.ids, plan.options.ground_motion
    named = motion.trusted_stations if motion and motion.trusted_stations != "all" else []
    if unknown := sorted(set(named) - set(ids)):
        text = f"No usable station has the trusted ids {', '.join(map(repr, unknown[:10]))}."
        yield warning("trusted_station_unknown", text)
    if not reasons:
        return
    text = (
        f"{len(reasons):,} of the {len(ids):,} stations {'was' if len(reasons) == 1 else 'were'} "
        f"set aside. {_first_few(ids, reasons)} To keep one, list it in "
        "ground_motion.trusted_stations."
    )
    if len(reasons) <= MOST_SET_ASIDE * len(ids):
        yield warning("stations_set_aside", text)
    else:
        advice = "With so many, check the units, the origin's place and the magnitude."
        yield severe("many_stations_set_aside", f"{text} {advice}")


def of_indispensable(plan: Plan, reasons: Mapping[int, str]) -> Iterator[Notice]:
    if reasons:
        yield severe(
            "broken_stations_used",
            "Some stations look broken, but were used, since the trend or the fit cannot do "
            f"without them. {_first_few(plan.subject.stations.ids, reasons)}",
        )


def _first_few(ids: list[str], reasons: Mapping[int, str]) -> str:
    first = [f"{ids[row]!r}: {why.removeprefix(LEAD)}" for row, why in list(reasons.items())[:3]]
    return " ".join(first) + f" And {len(reasons) - 3:,} more." * (len(reasons) > 3)


def times(ln_factor: float) -> str:
    """`12 times above`."""
    factor = float(f"{math.exp(min(abs(ln_factor), 700)):.2g}")
    return f"{factor:,.10g} times {'above' if ln_factor > 0 else 'below'}"


def _trusted(plan: Plan) -> Bools:
    ids, motion = plan.subject.stations.ids, plan.options.ground_motion
    assert motion
    named = set(ids if motion.trusted_stations == "all" else motion.trusted_stations)
    return np.array([station in named for station in ids], bool)


def _slip(rupture: Rupture, lon: float, lat: float) -> str:
    """The mistake in typing that would put a station so far away, if there is one."""
    if abs(lon) < 1e-3 and abs(lat) < 1e-3:
        return "Its coordinates are 0, 0, which stands for none."
    slips = {
        "Its longitude seems to have the wrong sign.": (-lon, lat),
        "Its latitude seems to have the wrong sign.": (lon, -lat),
        "Its coordinates seem to have the wrong signs.": (-lon, -lat),
        "Its longitude and latitude seem swapped.": (lat, lon),
    }
    km = rupture.joyner_boore_km(*np.transpose(list(slips.values())))
    return list(slips)[km.argmin()] if km.min() < MENDED_KM else ""


def _of_reading(broken: Broken, value: float) -> str:
    reading = f"its {broken.measure.name} of {value:,.6g} {broken.measure.units}"
    if math.isnan(broken.ln_factor):
        return f"{reading} is more than any ground has been seen to shake. Check its units."
    cause = "Check its units and its place."
    if broken.ln_factor < 0:
        cause = (
            "Its sensor seems dead."
            if -broken.ln_factor > BEYOND_DOUBT
            else "Check its sensor and units."
        )
    return f"{reading} is {times(broken.ln_factor)} what the models and the others suggest. {cause}"
