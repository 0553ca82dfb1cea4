"""The earthquakes that an operator asks a watcher to map."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from cesim_core.errors import InputError

USUAL_MAGNITUDE = 4.5


@dataclass(frozen=True)
class Selection:
    """Bounds on the magnitude and the epicentre. `region` is west, south, east and north."""

    min_magnitude: float | None = None
    region: tuple[float, ...] | None = None
    feed: str | None = None  # One of USGS's summary feeds.

    @classmethod
    def of(cls, min_magnitude: float | None, region: str | None, feed: str | None = None) -> Self:
        return cls(min_magnitude, None if region is None else _region(region), feed)

    def includes(self, magnitude: float | None, lon: float, lat: float) -> bool:
        least = self.min_magnitude
        if least is not None and (magnitude is None or magnitude < least):
            return False
        west, south, east, north = self.region or (-180, -90, 180, 90)
        width = east - west if east > west else east - west + 360
        return (lon - west) % 360 <= width and south <= lat <= north


def fdsn_time(epoch_seconds: float) -> str:
    """Return a time as an FDSN query takes it: in UTC, with no offset."""
    return datetime.fromtimestamp(epoch_seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S")


def _region(text: str) -> tuple[float, ...]:
    try:
        west, south, east, north = map(float, text.split(","))
        if -90 <= south < north <= 90 and west != east and abs(west) <= 180 and abs(east) <= 180:
            return west, south, east, north
    except ValueError:
        pass
    raise InputError(
        f"The region {text!r} is not west,south,east,north in degrees, such as -125,32,-114,42. "
        "Longitudes run from -180 to 180; across the antimeridian, east is less than west."
    )
