"""From inputs to a plan, with no heavy work: all that can be refused at once is."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cesim_core.drawing.nearest_neighbor import check_surrogates
from cesim_core.drawing.unconditional import Method
from cesim_core.errors import InputError
from cesim_core.formats.stations import StationTable
from cesim_core.geometry.grid import Grid
from cesim_core.kriging.fitting import check_enough
from cesim_core.mapping import grids, masks
from cesim_core.mapping.inputs import Inputs
from cesim_core.mapping.inputs.sites import Sites, on_map
from cesim_core.mapping.intensity import notices_of, written_layers
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.modelled import lon_lat
from cesim_core.mapping.outputs.exports import check_exports
from cesim_core.mapping.readings import observed, of_felt_reports
from cesim_core.mapping.report import DroppedRow, Layer, Report, Rows
from cesim_core.mapping.request import GridSpec, Options
from cesim_core.mapping.subject import Subject, subject_of
from cesim_core.model.observations import Observations
from cesim_core.model.problem import Points, Problem
from cesim_core.notices import Notices, gravest_first, warning
from cesim_core.numerics.arrays import Floats
from cesim_core.priors.places import Places
from cesim_core.shaking.correlation import cross_correlation
from cesim_core.shaking.ground_motion import extent_km

# In `shakemap` mode the draws are divided by their SE, which must not be 0 on a station.
LEAST_OFFICIAL_ERROR = 0.01**2
OFF_THE_MAP = "outside the map"
AVERAGED = "stations_averaged"


@dataclass(frozen=True)
class Plan:
    inputs: Inputs
    options: Options  # With every default resolved.
    subject: Subject
    layers: list[Layer]  # Those that are written. The subject's are conditioned.
    problem: Problem  # Only the stations' part: the prior on the cells is heavy work.
    sites: Sites | None
    notices: Notices

    @property
    def grid(self) -> Grid:
        return self.problem.grid

    @property
    def method(self) -> Method:
        return Method(self.options.method, self.options.neighborhood_order, self.options.refine)

    @property
    def has_residuals(self) -> bool:
        """An official map has already used the stations, so only their list can give a prior."""
        subject = self.subject
        return not subject.official or len(subject.stations.predictions) == len(subject.layers)

    @property
    def mmi_sources(self) -> list[int]:
        """The components that MMI is converted from, if it is."""
        motion = self.options.ground_motion
        return [motion.conditioned.index(name) for name in motion.mmi_sources] if motion else []

    @property
    def values(self) -> int:
        """How many numbers the realizations come to."""
        points = self.grid.size + (len(self.sites.lon) if self.sites else 0)
        return points * len(self.subject.layers) * self.options.realizations

    @property
    def is_masked(self) -> bool:
        """Whether cells may be NaN."""
        return bool(self.subject.official and self.subject.official.is_masked)

    @property
    def station_km(self) -> Floats:
        """Each station's Joyner-Boore distance, or NaN in a job with no earthquake."""
        table, rupture = self.subject.stations, self.inputs.rupture
        if not rupture:
            return np.full(len(table.ids), np.nan)
        return rupture.joyner_boore_km(*lon_lat(table, self.grid.map_crs))

    def revised(self, subject: Subject) -> "Plan":
        """With fewer stations, or another prior."""
        table, problem, _ = _station_problem(subject, self.grid, self.options)
        plan = replace(self, subject=replace(subject, stations=table), problem=problem)
        kept = tuple(notice for notice in self.notices if notice.code != AVERAGED)
        bare = _bare(plan.subject) if self.subject.stations.ids and not table.ids else ()
        return replace(plan, notices=kept + bare + _check_solvable(plan))

    def report(self) -> Report:
        table, sites = self.subject.stations, None
        dropped = [
            DroppedRow(id=row.id, reason=row.reason, set_aside=row.set_aside)
            for row in table.dropped
        ]
        if self.sites:
            lost = np.flatnonzero(~self.sites.rows)[:1000]
            reason = OFF_THE_MAP + ", or where the ShakeMap is masked" * self.is_masked
            rows = [DroppedRow(id=self.sites.table.ids[row], reason=reason) for row in lost]
            sites = Rows(read=len(self.sites.table.ids), used=len(self.sites.lon), dropped=rows)
        return Report(
            request=self.options.model_dump(mode="json", exclude_none=True),
            inputs=list(self.inputs.files),
            stations=Rows(read=table.read, used=len(table.ids), dropped=dropped),
            sites=sites,
            layers=self.layers,
            notices=gravest_first(self.notices),
        )


def make_plan(inputs: Inputs, limits: Limits) -> Plan:
    subject = subject_of(inputs)
    _require_stations(subject.stations, inputs.options)
    spec = inputs.options.grid or subject.grid or GridSpec()
    grid = grids.make_grid(spec, spec.bounds or _default_bounds(inputs, subject, spec.definition))
    options = _as_planned(inputs.options, subject, spec, grid)
    site_count = len(inputs.sites.ids) if inputs.sites else 0
    layers = _with_thresholds(written_layers(options.ground_motion, subject.layers), options)
    _check_size(options, grid, max(len(layers), len(subject.layers)), site_count, limits)

    table = subject.stations
    of_grid = grids.check_scale(grid) + grids.check_overlap(
        grid, table.x, table.y, table.geographic
    )
    table, problem, of_prior = _station_problem(subject, grid, options)
    _require_stations(table, options)
    subject = replace(subject, stations=table)
    sites, of_places = _on_map(inputs, subject, grid)
    notices = (
        subject.notices + inputs.notices + of_grid + (of_prior if table.ids else _bare(subject))
    )
    if options.ground_motion and not subject.official:
        notices += (*of_felt_reports(table), *notices_of(options.ground_motion))
    plan = Plan(inputs, options, subject, layers, problem, sites, notices + of_places)
    check_exports(plan)
    return replace(plan, notices=plan.notices + _check_solvable(plan))


def _on_map(inputs: Inputs, subject: Subject, grid: Grid) -> tuple[Sites | None, Notices]:
    sites = on_map(inputs.sites, grid) if inputs.sites else None
    notices = sites.notices if sites else ()
    if subject.official and subject.official.is_masked:
        notices += masks.check_cells(subject.official, grid)
        if sites:
            sites, of_sites = masks.unmasked(subject.official, sites)
            notices += of_sites
    return sites, notices


def _as_planned(options: Options, subject: Subject, spec: GridSpec, grid: Grid) -> Options:
    bounds = spec.bounds if spec.bounds and spec.shape else list(grid.bounds)
    cells = spec.model_copy(update={"bounds": bounds, "shape": list(grid.shape), "spacing": None})
    motion = options.ground_motion
    motion = motion and motion.model_copy(update={"prior": subject.prior})
    return options.model_copy(update={"grid": cells, "ground_motion": motion})


def _bare(subject: Subject) -> Notices:
    table = subject.stations
    lost = f"All {table.read:,} stations were dropped ({table.drop_reasons})"
    result = "the official map's, without their effect" if subject.official else "the prior alone"
    text = f"{lost if table.read else 'There are no stations'}: the result is {result}."
    return (warning("no_stations", text),)


def _require_stations(table: StationTable, options: Options) -> None:
    if not (table.ids or options.ground_motion):
        cause = f"All {table.read:,} stations were dropped ({table.drop_reasons})."
        advice = "There are no stations. List some in `stations`, or send a `stations` file."
        raise InputError(cause if table.read else advice, "stations")


def _default_bounds(inputs: Inputs, subject: Subject, crs: str) -> list[float]:
    if subject.grid and subject.grid.bounds and subject.grid.definition == crs:
        return subject.grid.bounds
    if rupture := inputs.rupture:
        return grids.around_earthquake(rupture, extent_km(rupture), inputs.sites, crs)
    table, sites = subject.stations, inputs.sites
    x, y = grids.in_crs(table.x, table.y, table.geographic, crs, "stations")
    if sites:
        site_x, site_y = grids.in_crs(sites.x, sites.y, sites.geographic, crs, "sites")
        x, y = np.append(site_x, x), np.append(site_y, y)
    return grids.bounds_around(x, y, crs, keep=len(sites.ids) if sites else 0)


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


def _station_problem(
    subject: Subject, grid: Grid, options: Options
) -> tuple[StationTable, Problem, Notices]:
    """Drops the stations that cannot be placed or have no prior, and poses the rest."""
    table, crs, layers = subject.stations, grid.map_crs, subject.layers
    x, y = grids.in_crs(table.x, table.y, table.geographic, crs, "stations")
    if (lost := ~np.isfinite(x + y)).any():
        table = table.without(lost, "too far away to have coordinates in the grid's CRS")
        return _station_problem(replace(subject, stations=table), grid, options)
    values = np.array(
        [
            np.log(table.values[layer.name]) if layer.logarithmic else table.values[layer.name]
            for layer in layers
        ]
    )
    error = np.array([table.sigmas[layer.name] ** 2 for layer in layers])
    prior, notices = subject.source.at(Places("stations", x, y, crs, table.vs30))
    if subject.official:
        models = [table.predictions.get(layer.name) for layer in layers]
        mean = (
            np.array([m.ln_median for m in models if m]) if all(models) else np.nan_to_num(values)
        )
        prior, error = replace(prior, mean=mean), np.maximum(error, LEAST_OFFICIAL_ERROR)
    elif options.ground_motion:
        prior, error = observed(prior, error, table, options)
    if (lost := np.asarray((np.isnan(prior.mean) & ~np.isnan(values)).any(axis=0))).any():
        table = table.without(lost, "the prior has no value there")
        return _station_problem(replace(subject, stations=table), grid, options)
    points = Points(
        grid.positions(np.column_stack([x, y])), replace(prior, covariates=table.covariates)
    )
    event = cross_correlation(options.measures) if options.ground_motion else None
    problem = Problem(grid, points, values, error, options.trend or "none", event_correlation=event)
    return table, problem, notices


def _with_thresholds(layers: list[Layer], options: Options) -> list[Layer]:
    given, names = options.thresholds, [layer.name for layer in layers]
    if isinstance(given, dict) and not given.keys() <= set(names):
        raise InputError(f"The thresholds name a measure that is not one of {names}.", "thresholds")
    if isinstance(given, list) and given and len({layer.units for layer in layers}) > 1:
        raise InputError(
            'The measures differ in units. Give thresholds for each: {"PGA": [0.1], "PGV": [10]}.',
            "thresholds",
        )
    result = []
    for layer in layers:
        levels = given.get(layer.name, []) if isinstance(given, dict) else given
        if layer.logarithmic and min(levels, default=1) <= 0:
            raise InputError(
                f"Thresholds of {layer.name} are in {layer.units}, above 0.", "thresholds"
            )
        result.append(layer.model_copy(update={"thresholds": levels}))
    return result


def _check_solvable(plan: Plan) -> Notices:
    options, problem = plan.options, plan.problem
    if plan.subject.official and (options.trend != "none" or options.covariates):
        raise InputError("The shakemap prior keeps the official mean, and takes no trend.", "trend")
    nugget = sum(structure.nugget for structure in options.structures)
    data = Observations.of(problem, 1.0 if options.fit and not options.ground_motion else nugget)
    if options.fit:
        if not plan.has_residuals:
            raise InputError(
                "Fitting over the shakemap prior needs a ShakeMap 4 list, with its predictions.",
                "ground_motion.correlation",
            )
        for component in range(problem.components):
            check_enough(Observations.of(problem.component(component)))
    if options.method == "nearest_neighbor":
        method = plan.method
        check_surrogates(method.lattice(plan.grid), method.order, method.on_lattice(data.places))
    return _averages(data, plan.subject.stations.ids)


def _averages(data: Observations, ids: list[str]) -> Notices:
    if not data.conflicts:
        return ()
    groups = sorted(data.conflicts, key=min)
    names = (", ".join(repr(ids[row]) for row in rows[:5]) for rows in groups)
    first, *others = dict.fromkeys(names)  # Once for all measures.
    text = f"The stations {first} share a place, differ, and have no error: their average is used."
    if others:
        more = f", and at {len(others) - 4:,} more places" * (len(others) > 4)
        text += f" The same goes for {'; '.join(others[:4])}{more}."
    return (warning(AVERAGED, text),)
