"""From files to inputs. Each file is read here, once, and nothing later sees its bytes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.polygons import PolygonTable
from cesim_core.formats.raster_input import Raster, read_raster
from cesim_core.formats.roles import Role
from cesim_core.formats.shakemap_grid import ShakeMapGrid, read_shakemap_grid
from cesim_core.formats.shakemap_info import ShakeMapInfo, read_shakemap_info
from cesim_core.formats.sites import SiteTable
from cesim_core.formats.stations import StationTable, has_predictions
from cesim_core.formats.vs30 import read_vs30
from cesim_core.mapping.inputs.areas import mask_of, polygons_of
from cesim_core.mapping.inputs.coordinates import in_crs_of, settled
from cesim_core.mapping.inputs.covariates import check_names
from cesim_core.mapping.inputs.curves import Curves, curves_of, with_measures
from cesim_core.mapping.inputs.earthquake import lists_several_events, rupture_of
from cesim_core.mapping.inputs.rasters import bands_named
from cesim_core.mapping.inputs.sites import sites_of
from cesim_core.mapping.inputs.stations import check_selection, gather
from cesim_core.mapping.inputs.unused import file_notices
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.report import InputFile
from cesim_core.mapping.request import GridSpec, Options
from cesim_core.mapping.request.defaults import resolved
from cesim_core.mapping.submission import File, Submission, naming_by_role
from cesim_core.notices import Notices, warning
from cesim_core.priors import PriorFiles
from cesim_core.priors.calibration.file import read_calibration
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.rupture import Rupture


@dataclass(frozen=True)
class Inputs(PriorFiles):
    """All that a job's files hold, as plain values and arrays that `saved.py` can store."""

    options: Options
    residuals: bool  # A ShakeMap 4 list came alone, so its residuals are what can be mapped.
    sites: SiteTable | None
    curves: Curves | None
    zones: PolygonTable | None
    mask: PolygonTable | Raster | None
    covariates: Raster | None
    files: tuple[InputFile, ...]
    notices: Notices


def read_inputs(submission: Submission, limits: Limits) -> Inputs:
    with naming_by_role(submission.files):
        return _read(submission, limits)


def _read(submission: Submission, limits: Limits) -> Inputs:
    sites = sites_of(submission, limits.sites)
    curves = curves_of(submission, sites)
    request, of_measures = with_measures(submission.request, curves)
    submission = replace(submission, request=request)
    files = {file.role: file for file in submission.files}
    listed = ["sites"] if submission.request.sites else []
    options = resolved(submission.request, {*submission.parts, *listed})
    check_names(options.covariates, "covariates" in files)
    crs = (options.grid or GridSpec()).definition

    def raster(part: Role, bands: Sequence[str], crs: str) -> Raster | None:
        if part not in files:
            return None
        return bands_named(read_raster(files[part].data, part, limits.cells, crs), bands, part)

    def grid(part: Role) -> ShakeMapGrid | None:
        file = files.get(part)
        return read_shakemap_grid(file.data, part, file.name) if file else None

    plain = not (options.ground_motion or options.station_file.value_column)
    lists = submission.files_for("stations")
    residuals = plain and bool(lists) and has_predictions(lists[0].data)
    measures = [Measure.parse("PGA")] if residuals else options.measures or None
    shakemap = grid("shakemap_grid")
    info, of_info = _info(files.get("shakemap_info"))
    rupture, of_rupture = rupture_of(submission, shakemap, info if options.ground_motion else None)
    stations = _stations(submission, measures, rupture, limits)
    check_selection(submission, stations, partial(lists_several_events, submission))
    vs30 = read_vs30(files["vs30"].data, crs, limits.cells) if "vs30" in files else None
    prior = raster("prior", [measure.name for measure in options.measures], crs)
    on_earth = bool(rupture or shakemap or (prior and not prior.crs.is_engineering))
    spec, of_place = settled(options.grid, stations, sites, on_earth)
    covariates = raster("covariates", options.covariates, (spec or GridSpec()).definition)
    if covariates and not covariates.crs.is_engineering:
        given = options.grid if on_earth else in_crs_of(covariates, options.grid)
        spec, of_place = settled(given, stations, sites, on_earth=True)
    settled_crs = (spec or GridSpec()).definition
    zones = polygons_of(files.get("zones"), options.zone_file, settled_crs)
    mask = mask_of(files.get("mask"), options.mask_file, settled_crs, limits.cells)
    read = (stations, sites, curves, zones, mask, vs30, prior, covariates)
    return Inputs(
        options=options.model_copy(update={"grid": spec}),
        stations=stations,
        residuals=residuals,
        sites=sites,
        curves=curves,
        zones=zones,
        mask=mask,
        rupture=rupture,
        settings=info.settings if info else None,
        vs30=vs30,
        prior=prior,
        covariates=covariates,
        shakemap=shakemap,
        uncertainty=grid("shakemap_uncertainty"),
        calibration=read_calibration(files["calibration"].data) if "calibration" in files else None,
        files=tuple(file.described for file in submission.files),
        notices=(
            *file_notices(submission),
            *of_measures,
            *of_info,
            *of_rupture,
            *of_place,
            *(notice for one in read if one for notice in one.notices),
        ),
    )


def _info(file: File | None) -> tuple[ShakeMapInfo | None, Notices]:
    """Return the content of info.json. No map needs it, so an unreadable one is only a warning."""
    try:
        return read_shakemap_info(file.data) if file else None, ()
    except InputError as error:
        text = f"{(file and file.name) or 'info.json'} is not used. {error}"
        return None, (warning("file_not_used", text),)


def _stations(
    submission: Submission,
    measures: Sequence[Measure] | None,
    rupture: Rupture | None,
    limits: Limits,
) -> StationTable:
    """Return the stations. An official map needs none, so there an unreadable list is skipped."""
    try:
        return gather(submission, measures, rupture, limits.stations)
    except InputError as error:
        is_official = "shakemap_uncertainty" in submission.parts
        if not is_official or error.field == "station_table" or isinstance(error, TooLargeError):
            raise
    readable, notices = [], []
    others = submission.without("stations").files
    for file in submission.files_for("stations"):
        try:
            gather(replace(submission, files=(file, *others)), measures, rupture, limits.stations)
            readable.append(file)
        except InputError as error:
            text = f"A station list is left out, which does not change the official mean. {error}"
            notices.append(warning("station_list_unreadable", text))
    table = gather(
        replace(submission, files=(*readable, *others)), measures, rupture, limits.stations
    )
    return replace(table, notices=[*notices, *table.notices])
