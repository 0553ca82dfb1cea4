"""What a ShakeMap's mask leaves of a job. Its operator masks the sea, or another country."""

from dataclasses import replace

import numpy as np

from cesim_core.errors import InputError
from cesim_core.geometry.grid import Grid
from cesim_core.mapping.inputs.sites import Sites
from cesim_core.mapping.priors import Official
from cesim_core.notices import Notices, info, warning
from cesim_core.priors.places import Places


def check_cells(official: Official, grid: Grid) -> Notices:
    masked = official.masks(Places.cells(grid))
    if masked.all():
        raise InputError("The ShakeMap is masked all over this grid. Choose another.", "grid")
    text = (
        f"The ShakeMap has no value at {masked.sum():,} of the {masked.size:,} cells. They are "
        "nodata in every output, and count in no area."
    )
    return (info("grid_masked", text),) if masked.any() else ()


def unmasked(official: Official, sites: Sites) -> tuple[Sites, Notices]:
    """A loss model cannot take NaN, so masked sites are left out as those off the map are."""
    places, kept = sites.places, ~official.masks(sites.places)
    if kept.all():
        return sites, ()
    if not kept.any():
        raise InputError("Every site lies where the ShakeMap is masked, and has no value.", "sites")
    rows = sites.rows.copy()
    rows[sites.rows] = kept
    vs30 = np.broadcast_to(places.vs30, kept.shape)[kept]
    places = replace(places, x=places.x[kept], y=places.y[kept], vs30=vs30)
    text = (
        f"{np.sum(~kept):,} of the {len(rows):,} sites lie where the ShakeMap is masked, and have "
        "no values: see sites_dropped.csv."
    )
    left = replace(sites, rows=rows, places=places, lon=sites.lon[kept], lat=sites.lat[kept])
    return left, (warning("sites_masked", text),)
