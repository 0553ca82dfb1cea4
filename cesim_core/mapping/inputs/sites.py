"""The sites of a job: from its file or its own list, and those that lie on its map."""

import re
from dataclasses import dataclass

import numpy as np

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.assets import AssetQuery, Assets
from cesim_core.formats.sites import SiteTable, read_sites
from cesim_core.formats.table import ReadOptions
from cesim_core.geometry.crs import WGS84, is_local, transform
from cesim_core.geometry.grid import Grid
from cesim_core.mapping import grids
from cesim_core.mapping.inputs.coordinates import OF_THE_GRID
from cesim_core.mapping.inputs.curves import CURVE_ROLES
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.request.stations import Site
from cesim_core.mapping.submission import Submission
from cesim_core.notices import Notices, warning
from cesim_core.numerics.arrays import Bools, Floats, Ints
from cesim_core.priors.places import Places

_OWN_LIST = re.compile(rb'\s*\{\s*"sites"\s*:\s*\[')  # A file with a request's list.


@dataclass(frozen=True)
class Sites:
    """The sites on the map, which `rows` marks in `table`. A local plane has NaN for lon, lat."""

    table: SiteTable
    rows: Bools
    places: Places
    lon: Floats
    lat: Floats
    masked: tuple[tuple[str, Ints], ...] = ()  # Where some lie that have no value, and their rows.

    def without(self, lost: Bools, where: str) -> "Sites":
        """Return the sites but for those of them that are `lost`, since they lie `where`."""
        rows, gone = self.rows.copy(), np.flatnonzero(self.rows)[lost]
        rows[gone] = False
        places, masked = self.places.subset(~lost), (*self.masked, (where, gone))
        return Sites(self.table, rows, places, self.lon[~lost], self.lat[~lost], masked)

    def reasons(self, rows: Ints) -> list[str]:
        """Return where the sites in these rows of the table lie, which have no value."""
        found = np.full(len(rows), "outside the map", object)
        for where, gone in self.masked:
            found[np.isin(rows, gone)] = where
        return list(found)

    def own_covariates(self, names: list[str]) -> Floats:
        """Return what the sites state, shaped (covariates, sites), with NaN for the rest."""
        unknown = np.full(len(self.rows), np.nan)
        return np.array([self.table.covariates.get(name, unknown)[self.rows] for name in names])

    @property
    def notices(self) -> Notices:
        if self.rows.all():
            return ()
        text = (
            f"{np.sum(~self.rows):,} of the {len(self.rows):,} sites lie outside the map and have "
            "no values: see sites_dropped.csv. Give a grid that holds them to include them."
        )
        return (warning("sites_off_map", text),)


def sites_of(submission: Submission, most: int) -> SiteTable | None:
    request, files = submission.request, submission.files_for("sites")
    if files and request.sites:
        raise InputError("The sites come both as a file and as a list. Send one.", "sites")
    if files and not _OWN_LIST.match(files[0].data):
        options = ReadOptions(**request.site_file.model_dump())
        column = request.losses.taxonomy_column if request.losses else None
        assets = AssetQuery(column) if CURVE_ROLES & set(submission.parts) else None
        return read_sites(files[0].data, options, most, request.covariates, assets)
    sites = parse_request(files[0].data).sites if files else request.sites
    if len(sites) > most:
        raise TooLargeError(f"There are more than {most:,} sites, which is the limit.", "sites")
    return _listed(sites, request.covariates) if sites else None


def _listed(sites: list[Site], covariates: list[str]) -> SiteTable:
    geographic = sites[0].lon is not None
    for row, site in enumerate(sites):
        if (site.lon is not None) != geographic:
            raise InputError(
                "The sites mix lon and lat with x and y. Use one kind for all.", f"sites[{row}]"
            )
        if not set(site.covariates) <= set(covariates):
            raise InputError(
                f"A site may have only the covariates that the request names: {covariates}.",
                f"sites[{row}]",
            )
    places = [(s.lon, s.lat) if geographic else (s.x, s.y) for s in sites]
    x, y = np.array(places, float).T
    vs30, values = np.array([(s.vs30, s.value) for s in sites], float).T  # None becomes NaN.
    taxonomies, buildings = [s.taxonomy for s in sites], np.array([s.number for s in sites])
    headers = {"taxonomy": "taxonomy"} if any(taxonomies) else {}
    return SiteTable(
        ids=[str(row if s.id is None else s.id) for row, s in enumerate(sites)],
        names=[s.name for s in sites],
        x=np.where(geographic & (x > 180), x - 360, x),
        y=y,
        geographic=geographic,
        unit=OF_THE_GRID,
        vs30=vs30,
        values=None if np.isnan(values).all() else values,
        notices=[],
        covariates={c: np.array([s.covariates.get(c) for s in sites], float) for c in covariates},
        assets=Assets.of(taxonomies, buildings, {}, headers),
    )


def on_map(table: SiteTable, grid: Grid) -> Sites:
    crs = grid.map_crs
    x, y = grids.in_crs(table.x, table.y, table.geographic, crs, "sites")
    rows = grids.covers(grid, x, y)
    if not rows.any():
        raise InputError(
            f"No site lies on the map, whose bounds are {[round(b, 4) for b in grid.bounds]}. "
            "Check the sites' coordinates, or give a grid that holds them.",
            "sites",
        )
    if is_local(crs):
        lon = lat = np.full(len(x), np.nan)
    else:
        lon, lat = (table.x, table.y) if table.geographic else transform(x, y, crs, WGS84)
    places = Places("sites", x, y, crs, table.vs30, table.ids).subset(rows)
    return Sites(table, rows, places, lon[rows], lat[rows])
