"""USGS as a source: each new preferred ShakeMap becomes a version of an event."""

from functools import partial

from app.errors import ConflictError, UpstreamError
from app.events.outbound import HostNotAllowedError, check_url
from app.events.registry import Events
from app.events.sources.interface import RECHECK_SECONDS, Fetched, Filed, Listing, Source, Visit
from app.events.sources.usgs import shakemaps
from app.events.sources.usgs.documents import Earthquake, detail
from app.events.sources.usgs.feed import Feed
from app.jobs.registry import Jobs
from app.settings import Settings
from cesim_core.errors import InputError, NotFoundError
from cesim_core.mapping.request import JobRequest

GAP_SECONDS = 600  # After a longer break in the polls, the catalogue is searched too.
LOST_FILE_TRIES = 10  # Some four hours at the usual interval, with a download each time.


class Usgs(Source):
    name, title, example_id = "usgs", "USGS", "ci38457511"
    follow_seconds = 30 * 86_400  # ShakeMaps are revised for weeks.

    @classmethod
    def is_set_up(cls, settings: Settings) -> bool:
        try:
            check_url(settings.usgs_url, settings)
        except HostNotAllowedError:
            return False
        return True

    @property
    def terms(self) -> tuple[object, ...]:
        feed = Feed.of(self.selection)
        return feed.level, feed.window, self.selection.min_magnitude, self.selection.region

    def check(self) -> None:
        Feed.of(self.selection)

    def poll(self, since: float, now: float) -> Listing:
        feed = Feed.of(self.selection)
        listing = feed.current(self.downloader)
        if now - since > self.interval + GAP_SECONDS:
            try:
                passed = feed.passed(since, now, self.downloader).entries
                listing.missed = [entry.id for entry in passed if entry.wanted]
            except (UpstreamError, NotFoundError, ConflictError, InputError) as error:
                listing.incomplete = str(error)
        return listing

    def fetch(self, event_id: str, options: JobRequest) -> Fetched:
        earthquake = detail(event_id, self.downloader)
        return shakemaps.fetch(earthquake, options, self.downloader, _prior_model(options))

    def file(self, events: Events, event_id: str, options: JobRequest) -> Filed:
        return self._file(events, self._look_up(events, event_id), options, standing=False)

    def visit(self, jobs: Jobs, visit: Visit) -> float | None:
        events, entry, progress = Events(jobs), visit.entry, visit.progress
        try:
            earthquake = self._look_up(events, visit.event_id, entry.detail if entry else None)
        except ConflictError:
            progress.product = None
            return RECHECK_SECONDS
        # The feed and the detail are cached apart, so the detail may lag, or even go back.
        lags = entry is not None and earthquake.updated < entry.stamp
        product = earthquake.shakemap
        if product is None:
            progress.product = None
        elif lags and earthquake.updated < progress.updated:
            return None
        elif product.id == progress.product:
            if known := self._known_id(events, earthquake):
                events.set_aliases(known, earthquake.ids)
        else:
            progress.updated = earthquake.updated
            put = partial(self._file, events, earthquake, visit.options, standing=True)
            filed = visit.file(jobs, "shakemap", product.id, put)
            if filed and filed.fetched.incomplete:
                if progress.incomplete != product.id:  # Earlier failures must not use up its tries.
                    progress.incomplete, progress.tries = product.id, 0
                if progress.tries < LOST_FILE_TRIES:
                    progress.product = None
                    return None
        return None if lags else RECHECK_SECONDS

    def _look_up(self, events: Events, event_id: str, url: str | None = None) -> Earthquake:
        """Return the detail, and withdraw an event that is deleted or has lost its ShakeMap."""
        try:
            earthquake = detail(event_id, self.downloader, url)
        except ConflictError:
            events.withdraw(event_id)
            raise
        if earthquake.shakemap is None and (known := self._known_id(events, earthquake)):
            events.withdraw(known)
        return earthquake

    def _known_id(self, events: Events, earthquake: Earthquake) -> str | None:
        """Return the id under which the service has filed this earthquake, if it has."""
        for known in dict.fromkeys(filter(None, map(events.find, earthquake.ids))):
            if known in earthquake.ids:
                return known
            # Only an alias leads there: USGS has dropped that id, or split two earthquakes apart.
            try:
                if earthquake.id in detail(known, self.downloader).ids:
                    return known
            except (NotFoundError, ConflictError):
                return known
            events.set_aliases(known, list(set(events.get(known).aliases) - set(earthquake.ids)))
        return None

    def _file(
        self, events: Events, earthquake: Earthquake, options: JobRequest, *, standing: bool
    ) -> Filed:
        """Put the preferred ShakeMap into its event, which also remembers a refusal."""
        event_id, fetched = self._known_id(events, earthquake) or earthquake.id, None
        model = _prior_model(events.options(event_id, options, standing=standing))
        try:
            fetched = shakemaps.fetch(earthquake, options, self.downloader, model)
            changed = events.put(
                event_id, fetched.submission, fetched.version, fetched.notices, standing=standing
            )
        except InputError as error:
            if earthquake.shakemap:
                events.note_refusal(event_id, earthquake.shakemap.id, str(error))
            if fetched and fetched.incomplete:
                text = f"The ShakeMap lists files that are not there. {error}"
                raise UpstreamError(text) from None
            raise
        events.set_aliases(event_id, earthquake.ids)
        return Filed(event_id, changed, fetched)


def _prior_model(options: JobRequest) -> str | None:
    return options.ground_motion.prior.model if options.ground_motion else None
