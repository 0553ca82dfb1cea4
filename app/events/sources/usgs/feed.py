"""USGS's summary feeds."""

from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import urlencode

from pydantic import BaseModel, ValidationError

from app.events.sources.download import Downloader
from app.events.sources.interface import Entry, Listing
from app.events.sources.selection import USUAL_MAGNITUDE, Selection, fdsn_time
from app.events.sources.usgs.documents import Earthquake, address, document
from cesim_core.errors import InputError

# Each level of feed, as the terms of a search that finds the same earthquakes. A feed holds
# whatever rounds to its magnitude.
LEVELS: dict[str, dict[str, float]] = {
    "4.5": {"minmagnitude": 4.45},
    "2.5": {"minmagnitude": 2.45},
    "1.0": {"minmagnitude": 0.95},
    "all": {},
    "significant": {"minsig": 600},
}
WINDOW_SECONDS = {"hour": 3600, "day": 86_400, "week": 7 * 86_400, "month": 30 * 86_400}
OVERLAP_SECONDS = 600  # A search overlaps the feed, to allow for caches and for clocks that differ.


class _Collection(BaseModel):
    features: list[Any]


@dataclass(frozen=True)
class Feed:
    level: str
    window: str
    selection: Selection

    @classmethod
    def of(cls, selection: Selection) -> Self:
        """Return the feed that the selection names, or else the week's that holds its magnitude."""
        feed, min_magnitude = selection.feed, selection.min_magnitude
        if feed is None:
            least = USUAL_MAGNITUDE if min_magnitude is None else min_magnitude
            feed = next(f"{level}_week" for level in LEVELS if _floor(level) <= least)
        level, _, window = feed.partition("_")
        if level not in LEVELS or window not in WINDOW_SECONDS:
            raise InputError(
                f"There is no feed {feed!r}. Join one of {', '.join(LEVELS)} to one of "
                f"{', '.join(WINDOW_SECONDS)}, as in 4.5_week."
            )
        if min_magnitude is not None and min_magnitude < _floor(level):
            raise InputError(
                f"The feed {feed} has nothing below magnitude {_floor(level):g}. Leave out "
                "--feed, or raise --min-magnitude."
            )
        return cls(level, window, selection)

    def current(self, usgs: Downloader) -> Listing:
        path = f"earthquakes/feed/v1.0/summary/{self.level}_{self.window}.geojson"
        return self._listing(path, usgs)

    def passed(self, since: float, until: float, usgs: Downloader) -> Listing:
        """Return the earthquakes that left the feed between two times, from USGS's catalogue."""
        window = WINDOW_SECONDS[self.window]
        terms = {
            "format": "geojson",
            "producttype": "shakemap",
            "starttime": fdsn_time(since - window - OVERLAP_SECONDS),
            "endtime": fdsn_time(until - window + OVERLAP_SECONDS),
            **LEVELS[self.level],
        }
        return self._listing(f"fdsnws/event/1/query?{urlencode(terms)}", usgs)

    def _listing(self, path: str, usgs: Downloader) -> Listing:
        listing = Listing()
        for feature in document(address(path, usgs), _Collection, usgs).features:
            try:
                listing.entries.append(self._entry(Earthquake.model_validate(feature)))
            except ValidationError:
                name = feature.get("id") if isinstance(feature, dict) else feature
                listing.unreadable[str(name)[:100]] = "It lacks a valid id, time or place."
        return listing

    def _entry(self, earthquake: Earthquake) -> Entry:
        has_shakemap = "shakemap" in (earthquake.types or "").split(",")
        included = self.selection.includes(earthquake.magnitude, earthquake.lon, earthquake.lat)
        return Entry(
            earthquake.id,
            earthquake.updated,
            wanted=has_shakemap and included,
            priority=earthquake.updated,
            other_ids=tuple(earthquake.ids[1:]),
            detail=earthquake.detail,
        )


def _floor(level: str) -> float:
    return LEVELS[level].get("minmagnitude", 0)
