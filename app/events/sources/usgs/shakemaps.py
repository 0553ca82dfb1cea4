"""From an earthquake's preferred ShakeMap to a submission."""

from pydantic import ValidationError

from app.errors import ConflictError, UpstreamError
from app.events.sources.download import Downloader
from app.events.sources.interface import Fetched
from app.events.sources.usgs.documents import Earthquake, Product
from cesim_core.errors import InputError, NotFoundError
from cesim_core.formats.recognising import Role
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.request.origin import Origin
from cesim_core.mapping.submission import File, Submission
from cesim_core.notices import warning

# The files that can fill each part, the best first.
FILES: dict[Role, tuple[str, ...]] = {
    "stations": ("stationlist.json", "stationlist.xml"),
    "rupture": ("rupture.json",),
    "shakemap_grid": ("grid.xml.zip", "grid.xml"),
    "shakemap_uncertainty": ("uncertainty.xml.zip", "uncertainty.xml"),
    "shakemap_info": ("info.json",),
}


def fetch(
    earthquake: Earthquake, options: JobRequest, usgs: Downloader, asked: str | None
) -> Fetched:
    """Return the files of the preferred ShakeMap that the prior model `asked` has a use for."""
    product = earthquake.shakemap
    if product is None:
        raise NotFoundError(f"USGS has no ShakeMap of the event {earthquake.id}.")
    if not product.contents:  # As USGS serves it when it fails to load the list of files.
        raise UpstreamError("USGS lists the ShakeMap without its files. Try again later.")
    files: dict[Role, File] = {}
    lost = []
    for part in FILES:
        useless = {
            "shakemap_grid": asked in ("constant", "raster"),
            "shakemap_uncertainty": asked not in (None, "shakemap") or "shakemap_grid" not in files,
            "shakemap_info": asked in ("constant", "raster") or "shakemap_uncertainty" in files,
        }
        try:
            if not useless.get(part) and (found := _file(product, part, usgs)):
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


def _file(product: Product, part: Role, usgs: Downloader) -> File | None:
    """Return the file, or None if it is unlisted. A listed but absent one raises NotFoundError."""
    contents, absent = product.contents if isinstance(product.contents, dict) else {}, None
    for name in FILES[part]:
        content = contents.get(f"download/{name}")
        if not (content and content.url):
            continue
        try:
            data = usgs.get(content.url)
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


def _origin(earthquake: Earthquake) -> Origin:
    keys = earthquake.model_dump(include={"lon", "lat", "magnitude", "magnitude_type", "depth_km"})
    try:
        return Origin(**keys, description=(earthquake.place or "")[:200])
    except ValidationError:
        raise InputError(
            f"The ShakeMap has no rupture.json, and USGS's origin cannot stand in: {keys}."
        ) from None
