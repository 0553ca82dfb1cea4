"""What a file says of a station's sensor: its kind, and whether it stands on the ground."""

import re
from collections.abc import Iterable
from functools import lru_cache

from cesim_core.formats.table import Table
from cesim_core.formats.table.columns import Column
from cesim_core.formats.table.headers import name_and_units
from cesim_core.formats.table.numerals import NO_DATA_CODES

ACCELEROMETER, SEISMOMETER, BOTH, UNKNOWN = "accelerometer", "seismometer", "both", "unknown"
DOWNHOLE, ABOVE_GROUND = "downhole sensor", "sensor above the ground"

# Vaults, postholes and basements are shallower, and record much what the surface does.
_DEEPEST_SURFACE_M = 10.0
_HIGHEST_SURFACE_M = 3.0  # Above this, a sensor is on an upper floor.
_UNKNOWN_DEPTHS = (*NO_DATA_CODES, -99.0, 999.0, 9999.0, 99999.0, -12345.0)
# KiK-net numbers its borehole channels 1 and its surface channels 2.
_KIKNET_BOREHOLE = re.compile(r"(?:EW|NS|UD)1", re.IGNORECASE)
# In a SEED code the second letter is the instrument: N, G and L measure acceleration.
_SEED_CODE = re.compile(r"(?<![A-Z0-9])[BHESDC]([HPNGL])[ENZ123]?(?![A-Z0-9])")
_IN_WORDS = {ACCELEROMETER: "ACCELERO|STRONG.?MOTION", SEISMOMETER: "SEISMOM|VELOCIM|BROAD.?BAND"}


def sensor_kind(texts: Iterable[str]) -> str:
    """Return the kind of sensor that channel codes such as `01.HNE`, or words, describe."""
    kinds = frozenset[str]().union(*map(_kinds_in, texts))
    return BOTH if len(kinds) > 1 else next(iter(kinds), UNKNOWN)


def off_surface(depth_m: float, channel: str = "") -> str:
    """Return why a channel does not record the ground's surface, or "" if it does or may."""
    if _KIKNET_BOREHOLE.fullmatch(channel.strip()):
        return DOWNHOLE
    if depth_m in _UNKNOWN_DEPTHS:
        return ""
    if depth_m > _DEEPEST_SURFACE_M:
        return DOWNHOLE
    return ABOVE_GROUND if depth_m < -_HIGHEST_SURFACE_M else ""


def is_depth(header: str) -> bool:
    return name_and_units(header)[0] in ("depth", "depthm")


def sensor_depths_m(table: Table) -> list[float]:
    """Return each row's sensor depth, or NaN.

    A column that is just called `depth` may be the hypocentre's. It is the sensors' if it differs
    between the rows, which are of one earthquake, and is 0 in some.
    """
    if column := table.column("sensordepth"):
        cells = [
            cell.strip().removesuffix("m") if isinstance(cell, str) else cell
            for cell in column.cells
        ]
        column = Column(column.header, cells)
        depths: list[float] = table.optional_numbers(column, -1e6, 1e6, "a depth in m").tolist()
        return depths
    for column in table.columns:
        if is_depth(column.header) and name_and_units(column.header)[1] in ("", "m"):
            depths = table.amounts(column).tolist()
            if 0 in depths:
                return [depth if 0 <= depth < 1e6 else float("nan") for depth in depths]
    return [float("nan")] * len(table)


@lru_cache(maxsize=1024)
def _kinds_in(text: str) -> frozenset[str]:
    text = text[:200].upper()
    kinds = {ACCELEROMETER if code in "NGL" else SEISMOMETER for code in _SEED_CODE.findall(text)}
    return frozenset(kinds or {kind for kind, words in _IN_WORDS.items() if re.search(words, text)})
