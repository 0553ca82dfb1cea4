"""The stations that a shaking job sets aside, each with its likely fault in words."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from cesim_core.notices import Notice, severe, warning
from cesim_core.numerics.arrays import Bools
from cesim_core.priors.geometry import NOISY_KM
from cesim_core.priors.readings import Readings
from cesim_core.priors.screening import Broken, impossible, improbable
from cesim_core.shaking.rupture import Rupture

FARTHEST_KM = 3000  # No network that maps an earthquake reaches so far.
# A station beyond 500 km is suspect if a slip in typing would explain a place within 400 km.
SUSPECT_KM, MENDED_KM = 500, 400
# A reading 20 times above the model confirms such a slip. At 300 times, it is wrong in any case.
WITH_A_SLIP, BEYOND_DOUBT = math.log(20), math.log(300)
# If over a third of the stations go, and over two, the fault may as well lie with the rest.
MOST_SET_ASIDE, FEW_SET_ASIDE = 1 / 3, 2


def broken_stations(
    readings: Readings, trusted: Bools, rupture: Rupture | None, prior_decays: bool
) -> dict[int, str]:
    """Return why each broken station should be set aside, by its row."""
    table, problem, km = readings.table, readings.problem, readings.distance_km

    def slip(row: int) -> str:
        if not (rupture and km[row] > SUSPECT_KM):
            return ""
        return _typing_slip(rupture, *(float(axis[row]) for axis in readings.places.lon_lat))

    def reason(row: int, broken: Broken | None) -> str:
        if broken is None or (slip(row) and broken.ln_factor > 0):
            hint = slip(row) or "Check its coordinates."
            return f"it lies {km[row]:,.0f} km from the earthquake, too far for its reading. {hint}"
        return _reading_fault(broken, table.values[broken.measure.name][row])

    # The model is so unsure of the far field that it would accept any of these.
    excess = np.fmax.reduce(problem.values - problem.stations.prior.mean)
    misplaced = (km > FARTHEST_KM) | ((km > NOISY_KM) & (excess > BEYOND_DOUBT))
    for row in np.flatnonzero((km > SUSPECT_KM) & (excess > WITH_A_SLIP)).tolist():
        misplaced[row] |= bool(slip(row))
    # Where most are, the origin is the likelier fault. They stay, and a severe notice says so.
    spared = trusted | (misplaced & (misplaced.sum() > len(km) / 2))
    found: dict[int, Broken | None] = dict.fromkeys(np.flatnonzero(misplaced).tolist())
    found = {row: broken for row, broken in found.items() if not spared[row]}
    beyond_belief = impossible(problem.values, readings.measures)
    found |= {row: broken for row, broken in beyond_belief.items() if not trusted[row]}
    if prior_decays:  # A constant prior says nothing of what to expect where.
        gone = np.isin(np.arange(len(km)), list(found))
        found |= improbable(readings, spared, gone)
    return {row: reason(row, broken) for row, broken in sorted(found.items())}


def screening_notices(
    ids: list[str], reasons: Mapping[int, str], indispensable: Mapping[int, str]
) -> Iterator[Notice]:
    """Yield notices on the broken stations, by their rows in `ids`: set aside, or used anyway."""
    if indispensable:
        yield severe(
            "broken_stations_used",
            "Some stations look broken, but were used, since the trend or the fit cannot do "
            f"without them. {_first_few(ids, indispensable)}",
        )
    if not reasons:
        return
    text = (
        f"{len(reasons):,} of the {len(ids):,} stations {'was' if len(reasons) == 1 else 'were'} "
        f"set aside. {_first_few(ids, reasons)} To keep one, list it in "
        "ground_motion.trusted_stations."
    )
    if len(reasons) < len(ids) and len(reasons) <= max(MOST_SET_ASIDE * len(ids), FEW_SET_ASIDE):
        yield warning("stations_set_aside", text)
    else:
        advice = "With so many, check the units, the origin's place and the magnitude."
        yield severe("many_stations_set_aside", f"{text} {advice}")


def _first_few(ids: list[str], reasons: Mapping[int, str]) -> str:
    sentences = [f"{ids[row]!r}: {why}" for row, why in list(reasons.items())[:3]]
    if len(reasons) > 3:
        sentences.append(f"And {len(reasons) - 3:,} more.")
    return " ".join(sentences)


def times(ln_factor: float) -> str:
    """Return a factor in words, such as `12 times above`."""
    factor = float(f"{math.exp(min(abs(ln_factor), 700)):.2g}")
    return f"{factor:,.10g} times {'above' if ln_factor > 0 else 'below'}"


def _typing_slip(rupture: Rupture, lon: float, lat: float) -> str:
    """Return the mistake in typing that would put a station so far away, if there is one."""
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


def _reading_fault(broken: Broken, value: float) -> str:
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
