"""From an earthquake's preferred ShakeMap to a submission, and to a version of an event."""

from dataclasses import dataclass

from pydantic import ValidationError

from app.errors import ConflictError, UpstreamError
from app.events import usgs
from app.events.outbound import check_webhook
from app.events.registry import Events
from app.settings import Settings
from cesim_core.errors import InputError, NotFoundError
from cesim_core.formats.recognising import Role
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.request.origin import Origin
from cesim_core.mapping.submission import File, Submission
from cesim_core.notices import Notice, warning
from cesim_core.priors.spec import GroundMotion

# The files that can fill each part, the best first.
FILES: dict[Role, tuple[str, ...]] = {
    "stations": ("stationlist.json", "stationlist.xml"),
    "rupture": ("rupture.json",),
    "shakemap_grid": ("grid.xml.zip", "grid.xml"),
    "shakemap_uncertainty": ("uncertainty.xml.zip", "uncertainty.xml"),
    "shakemap_info": ("info.json",),
}


@dataclass(frozen=True)
class Fetched:
    submission: Submission
    source: str
    notices: list[Notice]
    incomplete: bool  # A file that the product lists was not found. It may yet turn up.


@dataclass(frozen=True)
class Filed:
    event_id: str
    changed: bool  # It made a new version.
    fetched: Fetched


def check_options(options: JobRequest, settings: Settings) -> None:
    for key in ("stations", "origin"):
        if getattr(options, key):
            raise InputError(f"The ShakeMap gives the {key}. Leave `{key}` out.", key)
    check_webhook(options.webhook, settings)


def fetch(earthquake: usgs.Earthquake, options: JobRequest, settings: Settings) -> Fetched:
    product = earthquake.shakemap
    if product is None:
        raise NotFoundError(f"USGS has no ShakeMap of the event {earthquake.id}.")
    if not product.contents:  # As USGS serves it when it fails to load the list of files.
        raise UpstreamError("USGS lists the ShakeMap without its files. Try again later.")
    asked = (options.ground_motion or GroundMotion()).prior.model
    files: dict[Role, File] = {}
    lost = []
    for part in FILES:
        useless = {
            "shakemap_grid": asked in ("constant", "raster"),
            "shakemap_uncertainty": asked not in (None, "shakemap") or "shakemap_grid" not in files,
            "shakemap_info": asked in ("constant", "raster") or "shakemap_uncertainty" in files,
        }
        try:
            if not useless.get(part) and (found := _file(product, part, settings)):
                files[part] = found
        except NotFoundError as error:
            lost.append(str(error))
    official = "shakemap_uncertainty" in files
    if lost and (not files.keys() - {"shakemap_info"} or (asked == "shakemap" and not official)):
        raise UpstreamError(f"The ShakeMap lists files that are not there. {lost[0]}")
    if asked == "shakemap" and not official:
        raise InputError(
            "This ShakeMap lacks grid.xml or uncertainty.xml. Leave out the prior's model, to "
            "fall back to ground-motion models.",
            "ground_motion.prior.model",
        )

    notices = []
    if asked is None and not official:
        missing, prior = "grid.xml", "models"
        if "shakemap_grid" in files:
            missing, prior = "uncertainty.xml", "models, with Vs30 from grid.xml"
        text = f"The ShakeMap's {missing} is missing, so this is not the official map: "
        text += f"the prior is from {prior}."
        notices.append(warning("official_map_missing", text))
    if "rupture" not in files and not official:
        options = options.model_copy(update={"origin": _origin(earthquake)})
        text = (
            "The ShakeMap's rupture.json is missing, so the earthquake is taken as a point at "
            "USGS's origin, of unknown mechanism."
        )
        notices.append(warning("rupture_missing", text))
    if "stations" not in files:
        notices.append(warning("station_list_missing", "The ShakeMap's station list is missing."))
    return Fetched(Submission(options, tuple(files.values())), product.id, notices, bool(lost))


def look_up(
    events: Events, settings: Settings, event_id: str, url: str | None = None
) -> usgs.Earthquake:
    """The detail. An event that USGS has deleted, or left without a ShakeMap, is withdrawn."""
    try:
        earthquake = usgs.earthquake(event_id, settings, url)
    except ConflictError:
        events.withdraw(event_id)
        raise
    if earthquake.shakemap is None and (known := known_id(events, settings, earthquake)):
        events.withdraw(known)
    return earthquake


def known_id(events: Events, settings: Settings, earthquake: usgs.Earthquake) -> str | None:
    """The id under which the service has filed this earthquake, if it has."""
    for known in dict.fromkeys(filter(None, map(events.find, earthquake.ids))):
        if known in earthquake.ids:
            return known
        # Only an alias leads there: USGS has dropped that id, or split two earthquakes apart.
        try:
            if earthquake.id in usgs.earthquake(known, settings).ids:
                return known
        except (NotFoundError, ConflictError):
            return known
        events.set_aliases(known, list(set(events.get(known).aliases) - set(earthquake.ids)))
    return None


def file(
    events: Events, settings: Settings, earthquake: usgs.Earthquake, options: JobRequest
) -> Filed:
    """Fetches the preferred ShakeMap into its event, which also remembers a refusal."""
    fetched = None
    try:
        fetched = fetch(earthquake, options, settings)
        event_id = known_id(events, settings, earthquake) or earthquake.id
        changed = events.put(event_id, fetched.submission, fetched.source, fetched.notices)
    except InputError as error:
        if earthquake.shakemap and (known := known_id(events, settings, earthquake)):
            events.note_refusal(known, earthquake.shakemap.id, str(error))
        if fetched and fetched.incomplete:
            raise UpstreamError(f"The ShakeMap lists files that are not there. {error}") from None
        raise
    events.set_aliases(event_id, earthquake.ids)
    return Filed(event_id, changed, fetched)


def _file(product: usgs.Product, part: Role, settings: Settings) -> File | None:
    """None if the product lists no such file. NotFoundError if it does, but none is there."""
    contents, absent = product.contents if isinstance(product.contents, dict) else {}, None
    for name in FILES[part]:
        content = contents.get(f"download/{name}")
        if not (content and content.url):
            continue
        try:
            data = usgs.download(content.url, settings)
        except (NotFoundError, ConflictError) as error:
            absent = NotFoundError(str(error))
            continue
        # An error page with status 200 would otherwise pass for a ShakeMap that cannot be mapped.
        if content.length not in (None, len(data)):
            raise UpstreamError(
                f"The ShakeMap's {name} came with {len(data):,} bytes, where USGS lists "
                f"{content.length:,}. Try again later."
            )
        return File(part, data, name)
    if absent:
        raise absent
    return None


def _origin(earthquake: usgs.Earthquake) -> Origin:
    keys = earthquake.model_dump(include={"lon", "lat", "magnitude", "depth_km"})
    try:
        return Origin(**keys, description=(earthquake.place or "")[:200])
    except ValidationError:
        raise InputError(
            f"The ShakeMap has no rupture.json, and USGS's origin cannot stand in: {keys}."
        ) from None
