"""What one file says about an earthquake: an origin, a fault, or both."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import IntEnum
from typing import Any

from cesim_core.errors import InputError
from cesim_core.notices import Notices
from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.rupture import Mechanism, Rupture, Setting, mechanism_of

FIELD = "rupture"
# From the highest mountains to below the deepest earthquakes.
DEPTHS_KM = (-10, 800)
NO_TIME = "1970-01-01T00:00:00Z"  # What files that need a time have where it is not known.
_MECHANISMS: dict[str, Mechanism] = {"SS": "SS", "NM": "NS", "NS": "NS", "RS": "RS"}
_UNSPECIFIED = ("", "ALL", "U")
# Agencies' times of one earthquake differ by seconds, and that of its centroid by a minute or so.
SAME_TIME = timedelta(minutes=2)
# The words in the names of ShakeMap's sets of models, and of STREC's and OpenQuake's regions.
_SETTING_WORDS: dict[Setting, str] = {
    "slab": "slab",
    "interface": "interface|sinter",
    "stable": "stable",
    "volcanic": "volcanic",
    "crustal": "crust|active",
}
_CLOCK = ("year", "month", "day", "hour", "minute", "second")


class Precedence(IntEnum):
    """Which kind of file wins where files disagree: the lowest number, in ShakeMap's own order."""

    REQUEST = 0
    EVENT_XML = 1
    CATALOGUE = 2
    GEOJSON = 3
    FAULT_TEXT = 4
    NRML = 5
    SLIP_GEOJSON = 6
    SLIP_TEXT = 7
    INFO = 8
    GRID = 9


@dataclass(frozen=True, eq=False)
class SourceRecord:
    """One file's `origin`, a point, and its fault, as in `Rupture.rings`. "U" is unknown."""

    precedence: Precedence
    origin: Rupture | None = None
    rings: tuple[Floats, ...] = ()
    mechanism: Mechanism = "U"
    notices: Notices = ()  # About its origin and fault, which matter only if those are taken.
    event_notices: Notices = ()  # About which earthquake it is, which matter in any case.

    @classmethod
    def of(cls, precedence: Precedence, origin: Rupture, **more: Any) -> "SourceRecord":
        return cls(precedence, origin, mechanism=known_mechanism(origin), **more)


def known_mechanism(origin: Rupture) -> Mechanism:
    return origin.mechanism if origin.mechanism_known else "U"


def point_rupture(origin: Mapping[str, Any], field: str = FIELD) -> Rupture:
    """Return the point source that ShakeMap's keys describe: mag, lon, lat, depth, time etc."""
    lon = checked_number(origin.get("lon"), "lon", -180, 360, field)
    mechanism, known = stated_mechanism(origin, field)
    clock = "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}".format(*map(str, map(origin.get, _CLOCK)))
    in_utc = str(origin.get("timezone", "UTC")).upper() in ("UTC", "GMT")
    time = iso_time(origin.get("time") or (clock if in_utc else ""))
    return Rupture(
        magnitude=checked_number(origin.get("mag"), "mag", 0, 10, field),
        lon=lon - 360 if lon > 180 else lon,
        lat=checked_number(origin.get("lat"), "lat", -90, 90, field),
        depth_km=checked_number(origin.get("depth"), "depth", *DEPTHS_KM, field),
        mechanism=mechanism,
        mechanism_known=known,
        id=str(origin.get("id") or ""),
        description=str(origin.get("locstring") or "").strip(", "),
        time="" if time == NO_TIME else time,
        magnitude_type=str(origin.get("magtype") or origin.get("magType") or "").strip()[:20],
    )


def checked_number(value: Any, key: str, low: float, high: float, field: str = FIELD) -> float:
    try:
        found = float(str(value))
    except ValueError:
        found = math.nan
    if not low <= found <= high:
        shown = "missing" if value is None else repr(value)[:60]
        units = " km" if key == "depth" else ""
        raise InputError(
            f"The earthquake's {key!r} in the {field} file is {shown}. "
            f"Give a number from {low} to {high}{units}.",
            field,
        )
    return found


def iso_time(value: Any) -> str:
    """Return a time to the second in UTC, a bare date unchanged, and "" for anything else."""
    text = str(value).strip().removesuffix("UTC").removesuffix("GMT").strip()
    try:
        time = datetime.fromisoformat(text)
        time = time.astimezone(UTC) if time.tzinfo else time
    except (ValueError, OverflowError):
        return ""
    if len(text) <= len("2000-01-01"):
        return time.date().isoformat()
    return time.replace(tzinfo=None).isoformat(timespec="seconds") + "Z"


def has_clock(time: str) -> bool:
    """Return whether a result of `iso_time` has a time of day. Midnight stands for none."""
    return "T" in time and not time.endswith("T00:00:00Z")


def time_gap(first: str, second: str) -> timedelta | None:
    """Return how far apart two results of `iso_time` are, or None unless both have a clock."""
    if not (has_clock(first) and has_clock(second)):
        return None
    return abs(datetime.fromisoformat(first) - datetime.fromisoformat(second))


def are_simultaneous(first: str, second: str) -> bool:
    gap = time_gap(first, second)
    return gap is not None and gap <= SAME_TIME


def setting_named(name: Any) -> Setting | None:
    """Return the tectonic setting that another program's name for a region or a model states."""
    for setting, words in _SETTING_WORDS.items():
        if isinstance(name, str) and re.search(words, name, re.IGNORECASE):
            return setting
    return None


def stated_mechanism(origin: Mapping[str, Any], field: str = FIELD) -> tuple[Mechanism, bool]:
    """Return the stated mechanism or else the rake's, and whether it is more than a default.

    ShakeMap writes "ALL" with a rake of 0 when it was told neither, and then gives that rake to
    its ground-motion models. Reading the pair as strike-slip does as the official map did.
    """
    # ShakeMap 3.5 called the mechanism `type`, a name that other writers use for other things.
    old = origin.get("type") if str(origin.get("type")) in _MECHANISMS else ""
    stated = str(origin.get("mech") or old).strip().upper()
    if stated in _MECHANISMS:
        return _MECHANISMS[stated], True
    if stated not in _UNSPECIFIED:
        raise InputError(
            f"The earthquake's 'mech' in the {field} file is {stated[:60]!r}. "
            "Use SS, NM, RS or ALL.",
            field,
        )
    if origin.get("rake") in (None, ""):
        return "U", True
    rake = checked_number(origin["rake"], "rake", -360, 360, field)
    return mechanism_of(rake), not (stated == "ALL" and rake == 0)
