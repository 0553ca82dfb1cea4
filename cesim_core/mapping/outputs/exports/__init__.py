"""The table of exports, read by the request, OpenAPI, the command, the disk estimate and page."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.loss_exports.parquet import SiteDraws
from cesim_core.formats.loss_exports.simcenter import MAX_SITES, write_simcenter
from cesim_core.formats.shakemap_export import has_column, write_shakemap
from cesim_core.geometry.crs import WGS84, transform
from cesim_core.mapping.outputs.described import (
    FIELD_UNITS,
    INTERVAL,
    REALIZATION,
    SITE_ID,
    Output,
)
from cesim_core.mapping.outputs.exports.oasis import OASIS
from cesim_core.mapping.outputs.exports.openquake import OPENQUAKE
from cesim_core.mapping.outputs.exports.record import (
    MEASURES,
    NUMBER_BYTES,
    Export,
    Stream,
    realizations_at_sites,
    shaking_on_earth,
)
from cesim_core.notices import Notices, info
from cesim_core.priors.places import Places
from cesim_core.shaking.components import ln_ratio

if TYPE_CHECKING:
    from cesim_core.mapping.outputs.maps import Maps
    from cesim_core.mapping.plan import Plan

SAME_DEGREES = 1e-4  # About 10 m, and the last digit of a ShakeMap's own coordinates.
# OpenQuake reads these from any grid, and takes one that is absent as 0.
USUAL_COLUMNS = ("PGA", "SA(0.3)", "SA(1.0)")
_NODE = {"LON": "The node's longitude, from -180 to 180.", "LAT": "Its latitude."}


def _few_enough_sites(plan: "Plan") -> Iterable[str]:
    if plan.sites and (count := len(plan.sites.lon)) > MAX_SITES:
        yield f"has a file for each site, and at most {MAX_SITES:,}, not {count:,}. Send fewer"


def _simcenter(folder: Path, maps: "Maps", draws: SiteDraws | None) -> Notices:
    assert draws
    write_simcenter(folder / "simcenter.zip", draws, *maps.site_places, maps.measures, maps.legend)
    return ()


SIMCENTER = Export(
    name="simcenter",
    title="SimCenter",
    needs=(shaking_on_earth, realizations_at_sites, _few_enough_sites),
    size_bytes=lambda job: 250 * job.sites + 6 * job.site_values,
    write=_simcenter,
    reads_site_draws=True,
    files={
        "simcenter.zip": Output(
            "An event grid for R2D and pelicun. Its files follow.", label="SimCenter"
        ),
        "simcenter.zip/EventGrid.csv": Output(
            "A row for each site.",
            {"GP_file": "Its file.", "Longitude": "WGS84.", "Latitude": "WGS84.", "id": SITE_ID},
        ),
        "simcenter.zip/measures.csv": MEASURES,
        "simcenter.zip/site_{number}.csv": Output(
            "One site, numbered by its row, with a row for each realization.",
            {"{measure}": "PGA in g, PGV in cm/s, or MMI.", "SA_{period}": "In g, as in `SA_1.0`."},
        ),
    },
)


@contextmanager
def _netcdf(folder: Path, maps: "Maps") -> Iterator[Stream]:
    from cesim_core.mapping.outputs.dataset import netcdf_writer  # It imports the plan.

    with netcdf_writer(folder / "fields.nc", maps) as append:
        yield Stream(lambda batch: append(batch.cells))


NETCDF = Export(
    name="netcdf",
    title="NetCDF",
    needs=(),
    size_bytes=lambda job: 4 * job.cells * job.bands,
    stream=_netcdf,
    files={
        "fields.nc": Output(
            "NetCDF-4 by the CF conventions, with the rasters of these names as its variables.",
            {
                **dict.fromkeys(("lon", "x"), "The cells' centres, from west to east."),
                **dict.fromkeys(("lat", "y"), "The cells' centres, from north to south."),
                "crs": "The grid mapping.",
                **REALIZATION,
                "quantile": "The probabilities that were asked for.",
                "{prefix}threshold": "A layer's thresholds.",
                "{prefix}mean": FIELD_UNITS,
                "{prefix}se": "The standard error of that.",
                **INTERVAL,
                "{prefix}quantiles": "By `quantile`.",
                "{prefix}exceedance": "By the layer's threshold.",
                "{prefix}realizations": "By `realization`, if they are kept.",
            },
            label="NetCDF",
        ),
    },
)


def _fits_shakemap_layout(plan: "Plan") -> Iterable[str]:
    lon, lat = (axis[:1] for axis in plan.grid.axes)
    datum_shift = np.subtract(transform(lon, lat, plan.grid.map_crs, WGS84), (lon, lat))
    if not plan.grid.is_geographic or np.abs((datum_shift + 180) % 360 - 180).max() >= SAME_DEGREES:
        yield "is a grid of WGS84 longitudes and latitudes, and this is not. Leave out grid.crs"
    if not plan.rupture:
        yield "states the earthquake, and the job has none. Send a `rupture` or an `origin`"
    for measure in plan.options.written_measures:
        if not has_column(measure):
            yield f"has no column for {measure.name}. Ask for periods in whole tenths of a second"


def _shakemap(folder: Path, maps: "Maps", _: object) -> Notices:
    plan, vs30 = maps.plan, maps.field.prior.vs30_at(Places.cells(maps.plan.grid))
    assert plan.rupture
    layers = dict(zip(maps.measures, maps.cells, strict=True))
    stations = len(maps.field.readings.table.ids)
    scale = next((layer.description for layer in maps.layers if not layer.logarithmic), "")
    legend = {"component": maps.component, "intensity_scale": scale}
    notices = write_shakemap(folder, plan.grid, plan.rupture, stations, layers, vs30, legend)
    names = [measure.name for measure in maps.measures]
    if not (absent := [name for name in USUAL_COLUMNS if name not in names]):
        return notices
    text = (
        f"grid.xml has no {' or '.join(absent)}, which readers of ShakeMaps may expect, or take "
        "as 0. Add them to ground_motion.imts if yours does."
    )
    return (*notices, info("shakemap_columns", text))


SHAKEMAP = Export(
    name="shakemap",
    title="ShakeMap grid",
    needs=(shaking_on_earth, _fits_shakemap_layout),
    size_bytes=lambda job: NUMBER_BYTES * job.cells * (5 + 2 * job.layers),
    write=_shakemap,
    files={
        "grid.xml": Output(
            "The medians, in the layout of ShakeMap 4: from the north-west, longitude fastest.",
            {
                **_NODE,
                "{measure}": "PGA in %g, PGV in cm/s, or MMI.",
                "PSA{tenths}": "In %g. PSA03 is SA(0.3).",
                "SVEL": "The Vs30 that the map was made with, in m/s, if it was made with one.",
            },
            label="ShakeMap grid",
        ),
        "uncertainty.xml": Output(
            "The standard errors, on the same nodes.",
            {
                **_NODE,
                "STD{measure}": "In natural-log units, or for MMI in intensity.",
                "STDPSA{tenths}": "In natural-log units.",
            },
            label="Its uncertainty",
        ),
    },
)

EXPORTS = {export.name: export for export in (OPENQUAKE, OASIS, SIMCENTER, NETCDF, SHAKEMAP)}


def chosen_exports(plan: "Plan") -> list[Export]:
    """Return the exports that the request lists, or else the defaults that the job can give."""
    if (names := plan.options.exports) is not None:
        return [export for name, export in EXPORTS.items() if name in names]
    if plan.options.keep_site_realizations is False:
        return []
    return [one for one in EXPORTS.values() if one.is_default and not one.obstacle(plan)]


def component_notices(maps: "Maps") -> Notices:
    """Return a notice of the exports' horizontal component, which can move a loss by a quarter."""
    amplitudes = [measure for measure in maps.measures if measure.is_logarithmic]
    if not (amplitudes and chosen_exports(maps.plan)):
        return ()
    known, measure = maps.field.prior.component, amplitudes[0]
    text = f"The exports' horizontal component is {maps.component!r}."
    if known is None:
        text += " The station files do not state one known component."
    elif known != "geometric mean":
        excess = math.expm1(ln_ratio(measure, known) - ln_ratio(measure, "geometric mean"))
        text += f" For {measure.name} it is about {excess:.0%} above the geometric mean."
    text += " A loss model's curves should be for the same one: see ground_motion.component."
    return (info("export_component", text),)


def check_exports(plan: "Plan") -> None:
    for name in plan.options.exports or ():
        if reason := EXPORTS[name].obstacle(plan):
            raise InputError(f'The "{name}" export {reason}, or leave it out.', "exports")
