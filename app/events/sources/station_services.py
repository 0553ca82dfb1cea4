"""An earthquake's readings, from web services that take its id in a URL."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from app.errors import ConflictError, UpstreamError
from app.events.sources.download import Downloader, TooSlowError, without_query
from app.logs import log
from cesim_core.errors import InputError, NotFoundError
from cesim_core.formats.rupture import ListedEvent
from cesim_core.mapping.inputs.stations import gather
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.submission import File, Submission
from cesim_core.notices import Notice, warning
from cesim_core.shaking.measures import Measure


@dataclass
class Readings:
    files: list[File] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    incomplete: bool = False  # A service failed, or was not waited for.


@dataclass(frozen=True)
class StationServices:
    """URLs with `{id}`. Where two services have the same station, the later one's reading holds."""

    templates: tuple[str, ...]
    downloader: Downloader

    def fetch(
        self,
        event: ListedEvent,
        options: JobRequest,
        earlier: Submission | None,
        seconds: float | None,
    ) -> Readings:
        """Return each service's reply, or its reply in `earlier` if it now fails or has no data.

        With `seconds`, a service that takes longer is passed over without a notice.
        """
        urls = [template.replace("{id}", event.id) for template in self.templates]
        with ThreadPoolExecutor() as pool:
            replies = [pool.submit(self.downloader.get, url, seconds) for url in urls]
        earlier = Submission(options, earlier.files if earlier else ())
        kept = {file.name: file for file in earlier.files_for("stations")}
        readings = Readings()
        for number, (url, reply) in enumerate(zip(urls, replies, strict=True), 1):
            name = f"stations {number}: {without_query(url)}"
            file = kept.get(name)
            try:
                new = File("stations", reply.result(), name)
                if new != file and self._has_stations(new, event, earlier):
                    file = new
            except (NotFoundError, ConflictError):
                pass  # As with a 204, the service has no readings of this earthquake.
            except (UpstreamError, InputError) as error:
                readings.incomplete = True
                if not (seconds and isinstance(error, TooSlowError)):
                    log.warning("stations not read", extra={"event": event.id, "error": str(error)})
                    readings.notices.append(_failure(error, has_earlier=file is not None))
            if file:
                readings.files.append(file)
        if urls and not readings.files:
            text = "No station service has given readings of this earthquake yet."
            readings.notices.append(warning("station_list_missing", text))
        return readings

    def _has_stations(self, file: File, event: ListedEvent, job: Submission) -> bool:
        """Return whether the job would find a station in a reply, or raise why it is unreadable."""
        if not file.data.strip():
            return False
        measures = job.request.measures or [Measure.parse("PGA")]
        alone = Submission(job.request, (file, *job.without("stations").files))
        return gather(alone, measures, event.origin, self.downloader.settings.max_stations).read > 0


def _failure(error: Exception, *, has_earlier: bool) -> Notice:
    effect = "has its earlier readings" if has_earlier else "lacks its readings"
    text = f"A station service failed, so the map {effect}. {error}"
    return warning("station_service_failed", text)
