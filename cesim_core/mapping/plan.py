"""From inputs to a plan. It does no heavy work, and refuses all that can be refused at once."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cesim_core.drawing.nearest_neighbor import check_surrogates
from cesim_core.drawing.unconditional import Method
from cesim_core.errors import InputError
from cesim_core.formats.raster_input import Raster
from cesim_core.formats.stations import StationTable
from cesim_core.geometry.grid import Grid
from cesim_core.mapping import grids
from cesim_core.mapping.inputs import Inputs
from cesim_core.mapping.inputs.sites import Sites, on_map
from cesim_core.mapping.inputs.zones import Zones
from cesim_core.mapping.intensity import notices_of, written_layers
from cesim_core.mapping.layers import mapped_values, with_thresholds
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.outputs.exports import check_exports
from cesim_core.mapping.report import DroppedRow, InputFile, Layer, Report, Rows
from cesim_core.mapping.request import GridSpec, Options
from cesim_core.mapping.submission import naming_by_role
from cesim_core.notices import Notices, gravest_first, info, warning
from cesim_core.priors import PriorModel, choose_prior
from cesim_core.priors.covariance import CovarianceChoice
from cesim_core.priors.places import Places
from cesim_core.priors.readings import Readings
from cesim_core.shaking.rupture import Rupture


@dataclass(frozen=True)
class Plan:
    """A job that has passed its checks. Nothing has been learned from its stations yet."""

    options: Options  # With every default resolved.
    files: tuple[InputFile, ...]
    rupture: Rupture | None
    prior: PriorModel
    readings: Readings  # Broken stations are still among them.
    covariates: Raster | None
    sites: Sites | None
    zones: Zones | None
    conditioned_layers: list[Layer]  # The components of the Gaussian field.
    layers: list[Layer]  # The layers that are written, which may include a converted MMI.
    notices: Notices

    @property
    def grid(self) -> Grid:
        return self.readings.problem.grid

    @property
    def method(self) -> Method:
        return Method(self.options.method, self.options.neighborhood_order, self.options.refine)

    @property
    def covariance(self) -> CovarianceChoice:
        options = self.options
        return CovarianceChoice(options.ground_motion, options.structures, options.fit)

    @property
    def values(self) -> int:
        """How many numbers the realizations come to."""
        points = self.grid.size + (len(self.sites.lon) if self.sites else 0)
        return points * len(self.conditioned_layers) * self.options.realizations

    def report(self, readings: Readings | None = None) -> Report:
        """Return what is known before the job runs. `readings` are those left by screening."""
        readings = readings or self.readings
        table, sites = readings.table, None
        dropped = [
            DroppedRow(id=d.id, reason=d.reason, set_aside=d.set_aside) for d in table.dropped
        ]
        if self.sites:
            reason = "outside the map"
            if self.prior.is_masked:
                reason += ", or where the ShakeMap is masked"
            lost = np.flatnonzero(~self.sites.rows)[:1000]
            rows = [DroppedRow(id=self.sites.table.ids[row], reason=reason) for row in lost]
            sites = Rows(read=len(self.sites.table.ids), used=len(self.sites.lon), dropped=rows)
        averaged = readings.averaging_notices(self.covariance.checked(readings.problem))
        return Report(
            request=self.options.model_dump(mode="json", exclude_none=True),
            inputs=list(self.files),
            stations=Rows(read=table.read, used=len(table.ids), dropped=dropped),
            sites=sites,
            layers=self.layers,
            notices=gravest_first([*self.notices, *readings.notices, *averaged]),
        )


def make_plan(inputs: Inputs, limits: Limits) -> Plan:
    with naming_by_role(inputs.files):
        plan = _plan(inputs, limits)
        check_exports(plan)
        _check_solvable(plan)
        return plan


def _plan(inputs: Inputs, limits: Limits) -> Plan:
    asked, own_grid = inputs.options, _grid_of_files(inputs)
    prior = choose_prior(asked.ground_motion, inputs, (asked.grid or GridSpec()).definition)
    table, conditioned, notices = mapped_values(inputs, prior)
    _require_stations(table, asked)
    spec = asked.grid or own_grid or GridSpec()
    grid = grids.choose_grid(spec, own_grid, inputs.rupture, table, inputs.sites)
    bounds = spec.bounds if spec.bounds and spec.shape else list(grid.bounds)
    spec = spec.model_copy(update={"bounds": bounds, "shape": list(grid.shape), "spacing": None})
    options = asked.model_copy(update={"grid": spec, "ground_motion": prior.motion})
    layers = with_thresholds(written_layers(prior.motion, conditioned), options.thresholds)
    site_count = len(inputs.sites.ids) if inputs.sites else 0
    _check_size(options, grid, max(len(layers), len(conditioned)), site_count, limits)

    notices += prior.notices + inputs.notices + grids.check_scale(grid)
    notices += grids.check_overlap(grid, table.x, table.y, table.geographic)
    notices += grids.check_distances(grid, inputs.rupture, table)
    readings = prior.pose(table, grid, options.trend or "none")
    _require_stations(readings.table, options)
    notices += (*prior.station_notices(readings.table), *notices_of(prior.motion, inputs.rupture))
    sites = on_map(inputs.sites, grid) if inputs.sites else None
    notices += sites.notices if sites else ()
    if prior.is_masked:
        sites, mask_notices = _apply_mask(prior, grid, sites)
        notices += mask_notices
    masked = prior.masked(Places.cells(grid)) if prior.is_masked else None
    zones = Zones.on(grid, inputs.zones, masked) if inputs.zones else None
    notices += zones.notices if zones else ()
    return Plan(
        options=options,
        files=inputs.files,
        rupture=inputs.rupture,
        prior=prior,
        readings=readings,
        covariates=inputs.covariates,
        sites=sites,
        zones=zones,
        conditioned_layers=conditioned,
        layers=layers,
        notices=notices,
    )


def _grid_of_files(inputs: Inputs) -> GridSpec | None:
    """Return the grid of the ShakeMap, or that of the prior's raster if it is north up."""
    if inputs.shakemap:
        return GridSpec(bounds=list(inputs.shakemap.bounds), shape=list(inputs.shakemap.shape))
    if not (raster := inputs.prior):
        return None
    a, (_, rows, columns) = raster.transform, raster.values.shape
    if a.b or a.d or a.a <= 0 or a.e >= 0 or min(rows, columns) < 2:
        return None
    (west, north), (east, south) = a @ (0.5, 0.5), a @ (columns - 0.5, rows - 0.5)
    bounds = [west, south, east, north]
    return GridSpec(bounds=bounds, shape=[rows, columns], crs=raster.crs.to_string())


def _apply_mask(prior: PriorModel, grid: Grid, sites: Sites | None) -> tuple[Sites | None, Notices]:
    """Return the sites that have a value. The others are dropped: no loss model takes NaN."""
    masked, notices = prior.masked(Places.cells(grid)), []
    if masked.all():
        raise InputError("The ShakeMap is masked all over this grid. Choose another.", "grid")
    if masked.any():
        text = (
            f"The ShakeMap has no value at {masked.sum():,} of the {masked.size:,} cells. They are "
            "nodata in every output, and count in no area."
        )
        notices.append(info("grid_masked", text))
    if not sites or (kept := ~prior.masked(sites.places)).all():
        return sites, tuple(notices)
    if not kept.any():
        raise InputError("Every site lies where the ShakeMap is masked, and has no value.", "sites")
    rows = sites.rows.copy()
    rows[sites.rows] = kept
    text = (
        f"{np.sum(~kept):,} of the {len(rows):,} sites lie where the ShakeMap is masked, and have "
        "no values: see sites_dropped.csv."
    )
    places = sites.places.subset(kept)
    sites = replace(sites, rows=rows, places=places, lon=sites.lon[kept], lat=sites.lat[kept])
    return sites, (*notices, warning("sites_masked", text))


def _require_stations(table: StationTable, options: Options) -> None:
    """A shaking job can do without stations, since its prior is a map. A plain job cannot."""
    if not (table.ids or options.ground_motion):
        cause = f"All {table.read:,} stations were dropped ({table.drop_reasons})."
        advice = "There are no stations. List some in `stations`, or send a file that has some."
        raise InputError(cause if table.read else advice, "stations")


def _check_size(options: Options, grid: Grid, layers: int, sites: int, limits: Limits) -> None:
    fine = math.prod((n - 1) * options.refine + 1 for n in grid.shape)
    draws = layers * options.realizations
    for count, most, what, field in [
        (fine * layers, limits.cells, "cells, counting each measure and `refine`", "grid"),
        (grid.size * draws, limits.values, "cells × realizations", "realizations"),
        (sites * draws, limits.site_values, "sites × realizations", "realizations"),
    ]:
        if count > most:
            advice = "Use a coarser or smaller grid." if field == "grid" else "Ask for fewer."
            raise InputError(
                f"The job has {count:,} {what}, and the most is {most:,}. {advice}", field
            )


def _check_solvable(plan: Plan) -> None:
    if plan.options.fit and not plan.prior.predicts(plan.readings.table):
        raise InputError(
            "Fitting over the shakemap prior needs a ShakeMap 4 list, with its predictions.",
            "ground_motion.correlation",
        )
    data, method = plan.covariance.checked(plan.readings.problem), plan.method
    if method.name == "nearest_neighbor":
        check_surrogates(method.lattice(plan.grid), method.order, method.on_lattice(data.places))
