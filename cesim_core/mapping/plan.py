"""From inputs to a plan. It does no heavy work, and refuses all that can be refused at once."""

import math
from dataclasses import dataclass

import numpy as np

from cesim_core.drawing.nearest_neighbor import check_surrogates
from cesim_core.drawing.unconditional import Method
from cesim_core.errors import InputError
from cesim_core.formats.raster_input import Raster
from cesim_core.formats.stations import StationTable
from cesim_core.geometry.grid import Grid
from cesim_core.mapping import grids
from cesim_core.mapping.default_grid import job_grid
from cesim_core.mapping.inputs import Inputs
from cesim_core.mapping.inputs.covariates import with_sampled_covariates
from cesim_core.mapping.inputs.sites import Sites, on_map
from cesim_core.mapping.inputs.zones import Zones
from cesim_core.mapping.intensity import notices_of, written_layers
from cesim_core.mapping.layers import mapped_values, with_thresholds
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.losses.planning import plan_losses
from cesim_core.mapping.losses.portfolio import Portfolio
from cesim_core.mapping.mask import apply_masks
from cesim_core.mapping.outputs.exports import check_exports
from cesim_core.mapping.report import DroppedRow, InputFile, Layer, Report, Rows
from cesim_core.mapping.request import GridSpec, Options
from cesim_core.mapping.submission import naming_by_role
from cesim_core.mapping.transformed import choose_transform, with_transformed_errors
from cesim_core.notices import Notices, gravest_first
from cesim_core.numerics.arrays import Bools
from cesim_core.priors import PriorModel, choose_prior
from cesim_core.priors.covariance import CovarianceChoice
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
    masked: Bools | None  # The cells that are nodata, if there are any.
    sites: Sites | None
    zones: Zones | None
    portfolio: Portfolio | None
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
            lost = np.flatnonzero(~self.sites.rows)[:1000]
            pairs = zip(lost, self.sites.reasons(lost), strict=True)
            rows = [DroppedRow(id=self.sites.table.ids[row], reason=why) for row, why in pairs]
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
    asked = inputs.options
    transform, of_transform = choose_transform(asked, inputs.stations)
    crs = (asked.grid or GridSpec()).definition
    prior = choose_prior(asked.ground_motion, inputs, crs, transform)
    stations = with_transformed_errors(inputs.stations, transform)
    table, conditioned, notices = mapped_values(inputs, stations, prior)
    _require_stations(table, asked)
    grid, spec = job_grid(inputs, table)
    table, of_covariates = with_sampled_covariates(table, inputs.covariates, grid.map_crs)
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
    masked, sites, of_masks = apply_masks(inputs, prior, grid, sites)
    notices += of_transform + of_covariates + of_masks
    zones = Zones.on(grid, inputs.zones, masked) if inputs.zones else None
    notices += zones.notices if zones else ()
    portfolio = None
    if inputs.curves and sites:
        options, portfolio, more = plan_losses(options, inputs.curves, sites, layers, prior)
        notices += more
    return Plan(
        options=options,
        files=inputs.files,
        rupture=inputs.rupture,
        prior=prior,
        readings=readings,
        covariates=inputs.covariates,
        masked=masked,
        sites=sites,
        zones=zones,
        portfolio=portfolio,
        conditioned_layers=conditioned,
        layers=layers,
        notices=notices,
    )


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
