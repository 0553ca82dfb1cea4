"""Any FDSN event service as a source, with stations from other services by the event's id."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from urllib.parse import urlencode

from app.errors import ConflictError, UpstreamError
from app.events.outbound import check_urls
from app.events.registry import Events
from app.events.sources.interface import (
    RECHECK_SECONDS,
    Entry,
    Fetched,
    Filed,
    Listing,
    Source,
    Visit,
    id_fault,
    put,
    stamp_of,
)
from app.events.sources.selection import USUAL_MAGNITUDE, Selection, fdsn_time
from app.events.sources.station_services import StationServices
from app.jobs.registry import Jobs
from app.settings import Settings
from cesim_core.errors import InputError, NotFoundError
from cesim_core.formats.rupture import ListedEvent, list_events
from cesim_core.formats.rupture.catalogue import WITHDRAWN
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.submission import File, Submission

DAY = 86_400
WINDOW_SECONDS = 7 * DAY  # A poll lists the earthquakes of this long before it.
LONGEST_GAP_SECONDS = 30 * DAY  # After a break in the polls, the window grows by up to this.
# The wait for the next look for stations is this share of the time since the last change.
WAIT_SHARE, LONGEST_WAIT_SECONDS = 0.2, 6 * 3600
HURRIED_SECONDS = 1.5  # A new or revised origin waits no longer than this for its stations.
DELETED_KINDS = (WITHDRAWN, "duplicate")  # The second is SeisComP's own.
# "No data" is also what a service says while its database is away, so once is not enough.
NOT_FOUND_TIMES = 2


class Fdsn(Source):
    name, title = "fdsn", "the FDSN service"
    follow_seconds = 7 * DAY  # Reviewed readings come days after the automatic ones.
    preset_url = ""
    preset_stations: tuple[str, ...] = ()

    def __init__(self, settings: Settings, selection: Selection) -> None:
        if selection.min_magnitude is None:
            selection = replace(selection, min_magnitude=USUAL_MAGNITUDE)
        super().__init__(settings, selection)
        self.url = (settings.fdsn_url or self.preset_url).rstrip("/")
        templates = settings.stations_urls or self.preset_stations
        self.stations = StationServices(tuple(templates), self.downloader)

    @classmethod
    def is_set_up(cls, settings: Settings) -> bool:
        return bool(settings.fdsn_url) and not Emsc.is_set_up(settings)

    @property
    def terms(self) -> tuple[object, ...]:
        return "fdsn", self.url, self.selection.min_magnitude, self.selection.region

    def check(self) -> None:
        if not self.url:
            raise InputError("Give the FDSN service's address, with --fdsn or CESIM_FDSN_URL.")
        if "/fdsnws" in self.url or "?" in self.url:
            raise InputError("Give only the part of the FDSN address before /fdsnws/event/1/query.")
        if not all("{id}" in template for template in self.stations.templates):
            raise InputError("A stations URL needs {id} where the earthquake's id goes.")
        check_urls([self.url, *self.stations.templates], self.settings)

    def poll(self, since: float, now: float) -> Listing:
        start = max(since, now - LONGEST_GAP_SECONDS) - WINDOW_SECONDS
        terms = {"starttime": fdsn_time(start), "minmagnitude": self.selection.min_magnitude}
        if self.selection.region:
            west, south, east, north = self.selection.region
            terms |= {"minlatitude": south, "maxlatitude": north}
            if west < east:  # Not every service takes a box across the antimeridian.
                terms |= {"minlongitude": west, "maxlongitude": east}
        listing = Listing()
        for event in self._query(terms):
            origin = event.origin
            if fault := id_fault(event.id):
                listing.unreadable[event.id[:100]] = fault
            elif event.kind in DELETED_KINDS:
                listing.entries.append(Entry(event.id, _stamp(event), wanted=False, detail=event))
            elif origin is None:
                listing.unreadable[event.id] = event.error
            else:
                wanted = self.selection.includes(origin.magnitude, origin.lon, origin.lat)
                entry = Entry(event.id, _stamp(event), wanted, origin.magnitude, detail=event)
                listing.entries.append(entry)
        return listing

    def fetch(self, event_id: str, options: JobRequest) -> Fetched:
        return self._fetch(self._look_up(event_id), options, options, None)

    def file(self, events: Events, event_id: str, options: JobRequest) -> Filed:
        try:
            event = self._look_up(event_id)
        except ConflictError:
            events.withdraw(event_id)
            raise
        merged, earlier = events.options(event_id, options), events.submission(event_id)
        return put(events, event_id, self._fetch(event, options, merged, earlier), standing=False)

    def visit(self, jobs: Jobs, visit: Visit) -> float | None:
        events, event_id, progress = Events(jobs), visit.event_id, visit.progress
        try:
            event = self._look_up(event_id, visit.entry)
            progress.not_found = 0
        except (NotFoundError, ConflictError) as error:
            progress.not_found += 1
            if isinstance(error, NotFoundError) and progress.not_found < NOT_FOUND_TIMES:
                return None
            events.withdraw(event_id)
            progress.product = None
            return RECHECK_SECONDS
        hurried, progress.updated = progress.updated != _stamp(event), _stamp(event)
        merged = events.options(event_id, visit.options, standing=True)
        seconds = HURRIED_SECONDS if hurried else None
        fetched = self._fetch(event, visit.options, merged, events.submission(event_id), seconds)
        if fetched.version != progress.product:
            file = partial(put, events, event_id, fetched, standing=True)
            visit.file(jobs, "event", fetched.version, file)
        if fetched.incomplete:
            return 0 if hurried else None
        quiet_seconds = visit.now - max(visit.changed_at, progress.mapped_at)
        return min(max(self.interval, WAIT_SHARE * quiet_seconds), LONGEST_WAIT_SECONDS)

    def _look_up(self, event_id: str, entry: Entry | None = None) -> ListedEvent:
        """Return the earthquake from the listing's entry, or else ask the service for it."""
        event: ListedEvent | None = entry.detail if entry else None
        if entry is None:
            with suppress(NotFoundError):
                event = {one.id: one for one in self._query({"eventid": event_id})}.get(event_id)
        if event is None:
            raise NotFoundError(f"There is no event {event_id} at {self.title}.")
        if event.kind in DELETED_KINDS:
            raise ConflictError(f"The event {event_id} is marked as {event.kind} at {self.title}.")
        return event

    def _query(self, terms: Mapping[str, object]) -> list[ListedEvent]:
        url = f"{self.url}/fdsnws/event/1/query"
        reply = self.downloader.get(f"{url}?{urlencode(terms)}")
        try:
            return list_events(reply)
        except InputError as error:
            raise UpstreamError(f"The reply from {url} is malformed. {error}") from None

    def _fetch(
        self,
        event: ListedEvent,
        options: JobRequest,
        merged: JobRequest,
        earlier: Submission | None,
        seconds: float | None = None,
    ) -> Fetched:
        """Return the origin and stations. `merged` is `options` laid over the event's own."""
        stations = self.stations.fetch(event, merged, earlier, seconds)
        files = (File("rupture", event.document, "origin"), *stations.files)
        stamp = stamp_of((_stamp(event), stations.files, stations.notices))
        version = f"{self.name}-{stamp:016x}"
        return Fetched(Submission(options, files), version, stations.notices, stations.incomplete)


class Emsc(Fdsn):
    """EMSC's catalogue, with RRSM's automatic readings and then ESM's reviewed ones."""

    name, title, example_id = "emsc", "EMSC", "20210107_0000007"
    preset_url = "https://www.seismicportal.eu"
    preset_stations = (
        "https://orfeus-eu.org/odcws/rrsm/1/shakemap?eventid={id}",
        "https://esm-db.eu/esmws/shakemap/1/query?eventid={id}&catalog=EMSC&format=event_dat"
        "&flag=all",
    )

    @classmethod
    def is_set_up(cls, settings: Settings) -> bool:
        return settings.source == cls.name


def _stamp(event: ListedEvent) -> int:
    """Return a digest of the values that a map depends on, without the reply's own times."""
    return stamp_of((event.kind, event.error, event.origin))
