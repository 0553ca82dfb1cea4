"""The cells and sites that a job leaves out: by a `mask`, a ShakeMap or a covariate's nodata."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from rasterio.features import rasterize

from cesim_core.errors import InputError
from cesim_core.formats.polygons import PolygonTable
from cesim_core.formats.raster_input import Raster
from cesim_core.geometry.grid import Grid
from cesim_core.mapping.inputs import Inputs
from cesim_core.mapping.inputs.outlines import Outlines
from cesim_core.mapping.inputs.sites import Sites
from cesim_core.notices import Notices, info, warning
from cesim_core.numerics.arrays import Bools
from cesim_core.priors import PriorModel
from cesim_core.priors.places import Places


@dataclass(frozen=True)
class _Gap:
    """The cells and the sites that one file leaves without a value."""

    field: str
    where: str
    cells: Bools
    sites: Bools


def apply_masks(
    inputs: Inputs, prior: PriorModel, grid: Grid, sites: Sites | None
) -> tuple[Bools | None, Sites | None, Notices]:
    """Return the cells that are nodata, if there are any, and the sites that have a value.

    The other sites are dropped, since no loss model takes NaN.
    """
    masked, notices = None, []
    places = sites.places if sites else Places.nowhere(grid.map_crs)
    kept = np.ones(places.shape, bool)
    for gap in _gaps(inputs, prior, grid, sites, places):
        if gap.cells.any():
            masked = gap.cells if masked is None else masked | gap.cells
            if masked.all():
                raise InputError(
                    f"The map is masked all over: every cell lies {gap.where}. Check that file's "
                    "CRS, or choose another grid.",
                    gap.field,
                )
            text = (
                f"{gap.cells.sum():,} of the {grid.size:,} cells lie {gap.where}. They are nodata "
                "in every output, and count in no area."
            )
            notices.append(info("grid_masked", text))
        if sites and (lost := gap.sites[kept]).any():
            if lost.all():
                raise InputError(f"Every site lies {gap.where}, and has no value.", "sites")
            text = (
                f"{lost.sum():,} of the {len(sites.rows):,} sites lie {gap.where}, and have no "
                "values: see sites_dropped.csv."
            )
            notices.append(warning("sites_masked", text))
            sites, kept = sites.without(lost, gap.where), kept & ~gap.sites
    return masked, sites, tuple(notices)


def _gaps(
    inputs: Inputs, prior: PriorModel, grid: Grid, sites: Sites | None, places: Places
) -> Iterator[_Gap]:
    cells = Places.cells(grid)
    if isinstance(inputs.mask, PolygonTable):
        outlines = Outlines.on(grid, inputs.mask)
        centres = np.zeros(grid.shape, np.uint8)
        if len(outlines.parts):
            rasterize(outlines.parts, out=centres)
        holding = outlines.holding(places.x, places.y).sum(axis=0)
        yield _Gap("mask", "outside the mask", centres == 0, holding == 0)
    elif inputs.mask:
        inside = replace(inputs.mask, values=np.where(np.abs(inputs.mask.values) > 0, 1, np.nan))
        on_cells, at_sites = (np.isnan(at.sample(inside)[0]) for at in (cells, places))
        yield _Gap("mask", "outside the mask", on_cells, at_sites)
    if prior.is_masked:
        where = "where the ShakeMap is masked"
        yield _Gap("grid", where, prior.masked(cells), prior.masked(places))
    if (raster := inputs.covariates) and np.isnan(raster.values).any():
        at_sites = _on_nodata(raster, places)
        if sites:  # One that has its own covariates needs no raster.
            at_sites &= np.isnan(sites.own_covariates(inputs.options.covariates)).any(axis=0)
        where = "where a covariate has no data"
        yield _Gap("covariates", where, _on_nodata(raster, cells), at_sites)


def _on_nodata(raster: Raster, places: Places) -> Bools:
    """Return which places lie on a cell without data. Those beyond the raster do not."""
    whole = replace(raster, values=np.zeros_like(raster.values[:1]))
    return np.asarray(np.isnan(places.sample(raster)).any(axis=0) & (places.sample(whole)[0] == 0))
