"""Which of a station's channels are horizontal, and the one value that they give."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from functools import lru_cache

from cesim_core.formats.stations.result import Reading
from cesim_core.formats.table.columns import listed
from cesim_core.notices import Notice, info, warning


class Orientation(Enum):
    HORIZONTAL = auto()
    VERTICAL = auto()
    ASSUMED = auto()  # Horizontal, since a station that reports one or two peaks reports those.
    ONE_OF_THREE = auto()  # One of them is vertical.
    UNKNOWN = auto()


_H, _V = Orientation.HORIZONTAL, Orientation.VERTICAL
# KiK-net has UD1 and UD2.
_VERTICAL_WORD = re.compile(r"U[-_]?D[12]?|U|UP|DOWN|DWN|V|VER|VERT|VERTICAL")
_HORIZONTAL_WORD = re.compile(
    r"(E[-_]?W|N[-_]?S|W[-_]?E|S[-_]?N)[12]?|EAST|WEST|NORTH|SOUTH|[WSL]|LONG(ITUDINAL)?|RADIAL"
    r"|TRANS?(VERSE|VERSAL)?|H|HORIZ(ONTAL)?|.*(UNK|DERIVED)"
    r"|[NS] ?\d\d? ?[EW]|([0-2]\d|3[0-6]|\d)\d( ?DEG)?|0"  # An azimuth.
)
# A SEED code may have its location before or behind it, as in 01.HNZ and HNZ.01.
_CODE = re.compile(
    r"(?P<first>[A-Z]\w[ENZ123])[._](?:\d\w|\w\d|--)"
    r"|(?:(?:.*[._:])?[A-Z0-9]{0,2}|.* (?:[BHESDC][HNLGP])?)[ENZ123XYRT]"
)
_SEED_IN_ID = re.compile(
    r"(?P<station>[^._]+[._]+[^._]+|[^._]{3,})[._]+"
    r"(?P<channel>(?:[^._]*[._]+)?[BHESDC][HNLGP][ENZ123](?:[._]\w\w)?)",
    re.IGNORECASE,
)
# These can hardly be anything but channels, whatever their column is called.
_SURE_CHANNEL = re.compile(
    r"(?:[\w-]{0,2}\.)?[BHESDC][HNLGP][ENZ123]|(?:E[-_]?W|N[-_]?S|U[-_]?D)[12]?|[ENZLTVXY]|H[12]"
    r"|EAST|NORTH|UP|VERT(?:ICAL)?|LONG(?:ITUDINAL)?|TRANS?(?:VERSE)?|RADIAL|HORIZONTAL ?[12]?"
    r"|090|180|270|360|000",
    re.IGNORECASE,
)
_SENSOR = re.compile("[BHEDC][HNLGP]|S[HLGP]", re.IGNORECASE)


def is_channel_name(text: str) -> bool:
    return bool(_SURE_CHANNEL.fullmatch(text))


def names_a_sensor(text: str) -> bool:
    """Return whether a cell has only the first two letters of a SEED channel, such as HN."""
    return bool(_SENSOR.fullmatch(text))


def is_vertical(channel: str) -> bool:
    """Return whether a cell in a column of channels names a vertical one."""
    name = channel.strip().upper()
    return name.endswith("Z") or _by_name(name, False) is _V


def split_seed_id(text: str) -> tuple[str, str]:
    """Return an id's station and channel: `XX.A` and `01.HNZ` for `XX.A.01.HNZ`.

    The channel is "" if the id has none. `NZ.BHZ` is a station of the network NZ.
    """
    found = _SEED_IN_ID.fullmatch(text) if len(text) <= 60 else None
    return (found["station"], found["channel"].replace("_", ".")) if found else (text, "")


@lru_cache(maxsize=1024)
def orientations(names: tuple[str, ...], stated: tuple[str, ...] = ()) -> list[Orientation]:
    """Return how each of one station's channels points. XML may have `stated` `h` or `v`."""
    names = tuple(name.strip().upper() for name in names)
    if {"U", "V"} <= set(names) <= {"U", "V", "W"}:  # As in European flatfiles.
        return [_V if name == "W" else _H for name in names]
    sensors = [_sensor_and_axis(name) for name in names]
    counts = Counter(sensor for sensor, _ in set(sensors))
    told = [{"h": _H, "v": _V, "z": _V}.get(text.lower()) for text in stated or [""] * len(names)]
    found = [_by_name(name, counts[s] > 1) for name, (s, _) in zip(names, sensors, strict=True)]
    found = [_V if own is _V else given or own for own, given in zip(found, told, strict=True)]
    upright = {sensor for (sensor, _), own in zip(sensors, found, strict=True) if own is _V}
    every = set(sensors)
    known = set(found)

    def settled(row: int) -> Orientation:
        sensor, axis = sensors[row]
        if found[row] is _V or told[row]:
            return found[row]
        if sensor in upright:
            return _H
        if axis in "123" and all((sensor, other) in every for other in "123"):
            return Orientation.ONE_OF_THREE
        if found[row] is _H or _H in known or (axis == "3" and _CODE.fullmatch(names[row])):
            return found[row]
        if upright:
            return _H
        return Orientation.ASSUMED if len(names) < 3 else Orientation.ONE_OF_THREE

    return [settled(row) for row in range(len(names))]


def greater_horizontal(channels: Iterable[tuple[Orientation, Reading]]) -> Reading:
    """Return the largest good horizontal reading of one measure, or why there is none."""
    channels = list(channels)
    used = [(o, found) for o, found in channels if o not in (_V, Orientation.UNKNOWN)]
    good = sorted(
        (found, o is Orientation.ONE_OF_THREE) for o, found in used if not isinstance(found, str)
    )
    if good[1:] and good[-1][1]:
        # Whichever is vertical, the greater horizontal is the largest or the next.
        (second, _), (first, sigma) = good[-2][0], good[-1][0]
        gap = math.log(first) - math.log(second)
        return first * math.exp(-gap / 2), math.hypot(sigma, gap / 2)
    if good:
        return good[-1][0]
    if reasons := sorted({str(found) for _, found in used} - {"no value"}):
        return " and ".join(reasons)
    if channels and not used:
        upright = all(orientation is _V for orientation, _ in channels)
        return "vertical only" if upright else "no channel known to be horizontal"
    return "no value"


def channel_notices(ids: Sequence[str], stations: Sequence[Sequence[Orientation]]) -> list[Notice]:
    def having(orientation: Orientation) -> list[str]:
        return [name for name, own in zip(ids, stations, strict=True) if orientation in own]

    notices = []
    if names := having(Orientation.ASSUMED):
        text = (
            f"The channels of {listed(names)} do not say how they point, and count as horizontal."
        )
        notices.append(info("channels_assumed", text))
    if names := having(Orientation.ONE_OF_THREE):
        text = (
            f"One of the channels of {listed(names)} is vertical, and nothing says which. Their "
            "value is the geometric mean of the two largest peaks, with an error that spans both. "
            "To settle it, end the vertical channel's name with Z."
        )
        notices.append(warning("channels_ambiguous", text))
    return notices


def _sensor_and_axis(name: str) -> tuple[str, str]:
    """Return a channel's name without its axis, and the axis: `01.HN` and `Z` for `01.HNZ`."""
    end = 3 if (code := _CODE.fullmatch(name)) and code["first"] else len(name)
    return name[: end - 1] + name[end:], name[end - 1 : end] or "?"


def _by_name(name: str, has_siblings: bool) -> Orientation:
    """Return how a channel points by its name. A last letter counts in a code or with siblings."""
    code = _CODE.fullmatch(name)
    word = "" if code and code["first"] else re.split(r"[.:]", name)[-1]
    if _VERTICAL_WORD.fullmatch(word):
        return _V
    if _HORIZONTAL_WORD.fullmatch(word):
        return _H
    if has_siblings or code:
        axis = _sensor_and_axis(name)[1]
        return _V if axis == "Z" else _H if axis in "EN12XYRT" else Orientation.UNKNOWN
    return Orientation.UNKNOWN
