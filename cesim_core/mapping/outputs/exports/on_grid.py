"""The exports of the map itself: NetCDF, and ShakeMap's grids."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cesim_core.formats.shakemap_export import has_column, write_shakemap
from cesim_core.geometry.crs import WGS84, transform
from cesim_core.mapping.outputs.described import FIELD_UNITS, INTERVAL, REALIZATION, Output
from cesim_core.mapping.outputs.exports.record import NUMBER_BYTES, Export, Stream, shaking_on_earth
from cesim_core.notices import Notices, info

if TYPE_CHECKING:
    from cesim_core.mapping.outputs.maps import Maps
    from cesim_core.mapping.plan import Plan

SAME_DEGREES = 1e-4  # About 10 m, and the last digit of a ShakeMap's own coordinates.
# OpenQuake reads these from any grid, and takes one that is absent as 0.
USUAL_COLUMNS = ("PGA", "SA(0.3)", "SA(1.0)")
_NODE = {"LON": "The node's longitude, from -180 to 180.", "LAT": "Its latitude."}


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
    if not plan.inputs.rupture:
        yield "states the earthquake, and the job has none. Send a `rupture` or an `origin`"
    for measure in plan.options.written_measures:
        if not has_column(measure):
            yield f"has no column for {measure.name}. Ask for periods in whole tenths of a second"


def _shakemap(folder: Path, maps: "Maps", _: object) -> Notices:
    plan, errors = maps.plan, [marginal.se for marginal in maps.cells]
    assert plan.inputs.rupture
    layers = list(zip(maps.measures, maps.medians(), errors, strict=True))
    stations = len(plan.subject.stations.ids)
    write_shakemap(folder, plan.grid, plan.inputs.rupture, stations, layers, maps.vs30())
    names = [measure.name for measure in maps.measures]
    if not (absent := [name for name in USUAL_COLUMNS if name not in names]):
        return ()
    text = (
        f"grid.xml has no {' or '.join(absent)}, which readers of ShakeMaps may expect, or take "
        "as 0. Add them to ground_motion.imts if yours does."
    )
    return (info("shakemap_columns", text),)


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
