"""The exports that are written once the realizations are done."""

from pathlib import Path

import numpy as np

from cesim_core.formats.loss_exports.oasis import write_oasis
from cesim_core.formats.loss_exports.parquet import SiteDraws
from cesim_core.formats.loss_exports.simcenter import write_simcenter
from cesim_core.formats.raster_input import Raster
from cesim_core.formats.shakemap_export import write_shakemap
from cesim_core.geometry.crs import WGS84, transform
from cesim_core.mapping.exports import asked_measures
from cesim_core.mapping.modelled import FromModels
from cesim_core.mapping.outputs.maps import Maps, linear
from cesim_core.mapping.outputs.sites import ids_of
from cesim_core.mapping.plan import Plan
from cesim_core.notices import Notices, info
from cesim_core.numerics.arrays import Floats
from cesim_core.priors.places import Places

# OpenQuake reads these from any grid, and takes one that is absent as 0.
USUAL_COLUMNS = ("PGA", "SA(0.3)", "SA(1.0)")


def write_exports(folder: Path, maps: Maps, draws: SiteDraws | None) -> Notices:
    plan, measures = maps.plan, asked_measures(maps.plan.options)
    notices: Notices = ()
    if draws and (sites := plan.sites):
        about = draws, ids_of(sites), sites.lon, sites.lat, measures
        if "oasis" in plan.exports:
            notices += write_oasis(folder / "oasis.zip", *about)
        if "simcenter" in plan.exports:
            write_simcenter(folder / "simcenter.zip", *about)
    if "shakemap" in plan.exports:
        notices += _shakemap(folder, maps)
    return notices


def _shakemap(folder: Path, maps: Maps) -> Notices:
    plan, measures = maps.plan, asked_measures(maps.plan.options)
    assert plan.inputs.rupture
    layers = [
        (measure, linear(layer, marginal.quantile(0.5)), marginal.se)
        for measure, layer, marginal in zip(measures, maps.layers, maps.cells, strict=True)
    ]
    stations = len(plan.subject.stations.ids)
    write_shakemap(folder, plan.grid, plan.inputs.rupture, stations, layers, _vs30(plan))
    names = [measure.name for measure in measures]
    if not (absent := [name for name in USUAL_COLUMNS if name not in names]):
        return ()
    text = (
        f"grid.xml has no {' or '.join(absent)}, which readers of ShakeMaps may expect, or take "
        "as 0. Add them to ground_motion.imts if yours does."
    )
    return (info("shakemap_columns", text),)


def _vs30(plan: Plan) -> Floats | None:
    """Of the cells, where the prior has it."""
    grid, source, official = plan.grid, plan.subject.source, plan.inputs.shakemap
    cells = Places.cells(grid)
    if isinstance(source, FromModels):
        known = source.ground.vs30(cells, *transform(cells.x, cells.y, cells.crs, WGS84))
        return np.nan_to_num(known, nan=source.usual_vs30)
    if official and official.vs30 is not None:
        return np.asarray(cells.sample(Raster.from_bounds(official.vs30, official.bounds))[0])
    return None
