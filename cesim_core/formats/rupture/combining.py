"""Merges what several files say into one rupture: the origin of one, the fault of another."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from itertools import combinations
from typing import Any

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.rupture.record import (
    FIELD,
    SAME_TIME,
    Precedence,
    SourceRecord,
    has_clock,
    known_mechanism,
    time_gap,
)
from cesim_core.notices import Notice, Notices, info, severe, warning
from cesim_core.shaking.rupture import Rupture

# No earthquake has broken further than this from its epicentre.
_MAX_REACH_KM = 2000
# Agencies' origins of one earthquake differ by less than the second pair. A difference below the
# first pair gets no notice.
_SAME_MAGNITUDE, _SAME_KM = 0.051, 5
_OTHER_EVENT_MAGNITUDE, _OTHER_EVENT_KM = 1.5, 200
# A request that copies a file's origin may round it by this much.
_ROUNDED_MAGNITUDE, _ROUNDED_KM = 0.005, 1
# An epicentre lies on its fault, to within the errors of both.
_ON_FAULT_KM, _OFF_FAULT_KM = 25, 100
# A catalogue that cannot tell a depth fixes it at 10 to 35 km.
_OFF_FAULT_DEPTH_KM = 30
_GIVE_ORIGIN = "give `origin` its `lon`, `lat` and `magnitude`"


def merge_records(
    records: Mapping[str, SourceRecord], changes: Mapping[str, Any] = {}
) -> tuple[Rupture, Notices]:
    """Return the rupture of `records`, by file name. Each fact comes from the first that has it.

    `changes` are the fields of the rupture that the request sets, whatever the files say.
    """
    ranked = dict(sorted(records.items(), key=lambda item: _rank(*item)))
    origins = {name: record.origin for name, record in ranked.items() if record.origin}
    faults = [name for name, record in ranked.items() if record.rings]
    if not origins:
        lack = f"{faults[0]} has a fault but" if faults else f"{next(iter(ranked))} has"
        raise InputError(
            f"{lack} no origin. Add the earthquake's event.xml or QuakeML, or {_GIVE_ORIGIN}.",
            FIELD,
        )
    (best, first), *others = origins.items()
    notices = [n for name in dict.fromkeys([best, *faults[:1]]) for n in ranked[name].notices]
    notices += [notice for record in ranked.values() for notice in record.event_notices]
    notices += _compare_times(ranked)
    for name, other in others:
        notices += _compare_origins(best, first, name, other, ranked)
    unchanged = _completed(first, list(ranked.values()))
    origin = replace(unchanged, **changes)
    notices += _overridden(origin, best, unchanged)
    if origin.magnitude_type and origin.magnitude_scale != "moment":
        magnitude = f"{origin.magnitude_type} of {origin.magnitude:.3g}"
        notices.append(
            info("magnitude_scale", f"The {magnitude} is taken as the moment magnitude.")
        )
    if not faults:
        return origin, tuple(notices)
    rupture, found = _with_fault(faults[0], ranked[faults[0]], origin)
    for name in faults[1:]:
        found += _compare_faults(faults[0], name, ranked)
    return rupture, (*notices, *found)


def with_depth_of(records: Mapping[str, SourceRecord], origin: Rupture) -> Rupture:
    """Return the origin at the depth of the first record that may be of the same earthquake."""
    for _, record in sorted(records.items(), key=lambda item: _rank(*item)):
        if record.origin and _km_apart(origin, record.origin) <= _OTHER_EVENT_KM:
            return replace(origin, depth_km=record.origin.depth_km)
    return origin


def _completed(origin: Rupture, ranked: list[SourceRecord]) -> Rupture:
    """Return the origin with the mechanism, names, time and setting that any record knows."""
    origins = [record.origin for record in ranked if record.origin]
    if stated := [record.mechanism for record in ranked if record.mechanism != "U"]:
        origin = replace(origin, mechanism=stated[0], mechanism_known=True)
    elif defaults := [other for other in origins if not other.mechanism_known]:
        origin = replace(origin, mechanism=defaults[0].mechanism, mechanism_known=False)
    return replace(
        origin,
        id=next((o.id for o in origins if o.id), ""),
        description=next((o.description for o in origins if o.description), ""),
        time=max((o.time for o in origins), key=lambda time: (has_clock(time), len(time))),
        setting=next((o.setting for o in origins if o.setting), None),
    )


def _km_apart(origin: Rupture, other: Rupture) -> float:
    return float(origin.epicentral_km(other.lon, other.lat))


def _are_distinct(origin: Rupture, other: Rupture) -> bool:
    magnitudes = abs(origin.magnitude - other.magnitude)
    return _km_apart(origin, other) > _OTHER_EVENT_KM or magnitudes > _OTHER_EVENT_MAGNITUDE


def _rank(name: str, record: SourceRecord) -> tuple[Precedence, bool]:
    """Return a sort key. ShakeMap reads rupture.json, whatever other faults lie beside it."""
    return record.precedence, not name.endswith("rupture.json")


def _compare_origins(
    best: str, origin: Rupture, name: str, other: Rupture, records: Mapping[str, SourceRecord]
) -> list[Notice]:
    km, distinct = _km_apart(origin, other), _are_distinct(origin, other)
    if records[best].precedence == Precedence.REQUEST:
        # A ShakeMap's folder repeats its origin in several files, and one notice is enough.
        earlier = list(records)[1 : list(records).index(name)]
        if not distinct and any(records[key].origin for key in earlier):
            return []
        return _overridden(origin, name, other)
    if km < _SAME_KM and abs(origin.magnitude - other.magnitude) < _SAME_MAGNITUDE:
        return []
    both = (
        f"{best} has M{origin.magnitude:.3g}, and {name} M{other.magnitude:.3g} {km:,.0f} km away"
    )
    may_differ = _may_differ(records[name])
    if _rank(best, records[best]) == _rank(name, records[name]) or (distinct and not may_differ):
        raise InputError(f"{both}. Send the files of one earthquake, or {_GIVE_ORIGIN}.", FIELD)
    level = severe if distinct else info
    return [level("origins_differ", f"{both}. The first is taken.")]


def _may_differ(record: SourceRecord) -> bool:
    """Return whether the record may be of another earthquake than the job's other files.

    A grid may be sent only for its Vs30, and a request may mean to change the earthquake.
    """
    return record.precedence == Precedence.REQUEST or record.precedence >= Precedence.INFO


def _overridden(origin: Rupture, name: str, other: Rupture) -> list[Notice]:
    """Return one notice that lists what the request's origin changes in a file's, if anything."""
    changes = []
    if abs(origin.magnitude - other.magnitude) > _ROUNDED_MAGNITUDE:
        changes.append(f"M{origin.magnitude:.3g} instead of M{other.magnitude:.3g}")
    if (km := _km_apart(origin, other)) > _ROUNDED_KM:
        changes.append(
            f"an epicentre at {origin.lon:g}, {origin.lat:g}, which is {km:,.0f} km from "
            f"{other.lon:g}, {other.lat:g}"
        )
    if abs(origin.depth_km - other.depth_km) > _ROUNDED_KM:
        changes.append(f"a depth of {origin.depth_km:g} km instead of {other.depth_km:g} km")
    if len({known_mechanism(origin), known_mechanism(other)} - {"U"}) == 2:
        changes.append("another style of faulting")
    if not changes:
        return []
    text = f"`origin` overrides {name}, with {'; '.join(changes)}. Leave it out to use the file's."
    level = severe if _are_distinct(origin, other) else warning
    return [level("origins_differ", text)]


def _compare_times(records: Mapping[str, SourceRecord]) -> list[Notice]:
    """Refuse files whose origins are at different times, since they are two earthquakes."""
    times = {name: r.origin.time for name, r in records.items() if r.origin and r.origin.time}
    notices = []
    for (first, one), (second, other) in combinations(times.items(), 2):
        gap = time_gap(one, other)
        # A bare date may be the local one.
        days = abs(date.fromisoformat(one[:10]) - date.fromisoformat(other[:10])).days
        agree = days <= 1 if gap is None else gap <= SAME_TIME
        if agree:
            continue
        both = f"{first} has the time {one}, and {second} {other}"
        if gap is not None and _is_time_zone(gap):
            text = f"{both}. One of them looks like local time. Are they one earthquake?"
            notices.append(warning("origin_times_differ", text))
        elif _may_differ(records[first]) or _may_differ(records[second]):
            notices.append(severe("origin_times_differ", f"{both}. Are they one earthquake?"))
        else:
            raise InputError(f"{both}: they are two earthquakes. Send the files of one.", FIELD)
    return notices


def _is_time_zone(gap: timedelta) -> bool:
    """Return whether the gap is up to 14 hours, in whole half hours to within a few seconds."""
    seconds = gap.total_seconds()
    return seconds <= 14 * 3600 + 10 and abs(seconds - 1800 * round(seconds / 1800)) <= 10


def _compare_faults(best: str, name: str, records: Mapping[str, SourceRecord]) -> list[Notice]:
    taken, other = (np.concatenate(records[key].rings) for key in (best, name))
    if taken.shape == other.shape and any(
        np.allclose(np.sort(taken, axis=0), np.sort(other[:, order], axis=0), rtol=0, atol=0.01)
        for order in ([0, 1, 2], [1, 0, 2])
    ):
        return []
    if _rank(best, records[best]) == _rank(name, records[name]):
        raise InputError(f"{best} and {name} have different faults. Send one of them.", FIELD)
    return [warning("faults_differ", f"The fault of {best} is taken, and not that of {name}.")]


def _with_fault(name: str, record: SourceRecord, origin: Rupture) -> tuple[Rupture, list[Notice]]:
    rupture, notices = replace(origin, rings=record.rings), []
    off_km = _off_km(rupture)
    if record.precedence == Precedence.FAULT_TEXT:
        swapped = replace(origin, rings=tuple(ring[:, [1, 0, 2]] for ring in record.rings))
        other_km = _off_km(swapped)
        first = "latitude" if other_km + _SAME_KM < off_km else "longitude"
        if max(off_km, other_km) < _OFF_FAULT_KM:
            text = (
                f"{name} fits the epicentre with either latitude or longitude first, and is read "
                f"with {first} first. Check the fault on the map, or send it as GeoJSON."
            )
            notices.append(warning("fault_order_unclear", text))
        elif first == "latitude":
            text = f"{name} is read with latitude first, which puts the fault at the epicentre."
            notices.append(info("fault_latitude_first", text))
        if first == "latitude":
            rupture, off_km = swapped, other_km
    if np.isinf(off_km):
        raise InputError(
            f"The fault of {name} reaches more than {_MAX_REACH_KM:,} km from the epicentre. "
            "List longitude, latitude and depth, and send the files of one earthquake.",
            FIELD,
        )
    if off_km > _ON_FAULT_KM:
        level = severe if off_km > _OFF_FAULT_KM else warning
        text = (
            f"The epicentre is {off_km:,.0f} km from the fault of {name}. Do they belong together?"
        )
        notices.append(level("epicentre_off_fault", text))
    depths = np.concatenate(rupture.rings)[:, 2]
    if (
        not depths.min() - _OFF_FAULT_DEPTH_KM
        <= origin.depth_km
        <= depths.max() + _OFF_FAULT_DEPTH_KM
    ):
        text = (
            f"The hypocentre is {origin.depth_km:g} km deep, but the fault of {name} lies "
            f"{depths.min():.3g} to {depths.max():.3g} km deep. Check both depths and their units."
        )
        notices.append(warning("depth_doubtful", text))
    return rupture, notices


def _off_km(rupture: Rupture) -> float:
    """Return the km from epicentre to fault, or infinity if the fault cannot belong to it."""
    lon, lat, _ = np.concatenate(rupture.rings).T
    if not (np.abs(lat).max() <= 90 and rupture.epicentral_km(lon, lat).max() <= _MAX_REACH_KM):
        return np.inf
    return float(rupture.joyner_boore_km(rupture.lon, rupture.lat))
