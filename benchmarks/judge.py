"""A shaking job's rasters beside dense conditioning of the model that its stations taught."""

import json

import numpy as np

from benchmarks.cases import MAX_ERROR
from cesim_core.mapping.conditioned import whole_problem
from cesim_core.mapping.job import estimates_of, plan_of
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import Submission
from cesim_core.model.observations import Observations
from cesim_core.model.problem import part_of
from cesim_core.priors.estimates import apply_estimates
from tests import dense


class Judge:
    """Of the first measure, on 500 cells."""

    def __init__(self, request, files):
        others = {part: data for part, data in files.items() if part != "stations"}
        submission = Submission.of(parse_request(json.dumps(request)), [files["stations"]], others)
        plan = plan_of(submission, Limits())
        estimates = estimates_of(plan, None)
        updated = apply_estimates(plan.prior, plan.readings, estimates)
        problem, _ = whole_problem(plan, *updated, estimates.learned)
        z, *_ = plan.covariance.build(estimates.learned, estimates.fits)
        grid, data = plan.grid, Observations.of(problem)
        self.worst = 0.0  # Of the gaps of the mean or SE so far, in ln units.
        self._prefix = plan.layers[0].prefix
        self._cells = np.random.default_rng(0).integers(0, grid.size, 500)

        def sampled(term):
            return np.broadcast_to(term, grid.shape).ravel()[self._cells]

        prior, count = problem.on_grid, len(data.place)
        named = problem.regressors(problem.targets()[0].index, prior, 0)
        on_cells = np.zeros((len(self._cells), data.design.shape[1]))
        on_cells[:, : len(named)] = np.transpose([sampled(g) for g in named.values()])
        design = np.vstack([data.design, on_cells])
        stations = np.column_stack(grid.coordinates(data.places[data.place].T))
        points = np.vstack([stations, dense.cells(grid)[self._cells]])
        component = np.append(data.component, np.zeros(len(self._cells), int))
        phi, km = (
            np.append(data.phi, sampled(part_of(prior.phi, 0))),
            dense.haversine(points, points),
        )
        joint = design @ np.linalg.inv(data.precision) @ design.T
        for between, s in z.parts:
            within = km < 1e-6 if type(s).__name__ == "White" else np.exp(-km / s.range_km)
            joint += (
                s.variance * between[np.ix_(component, component)] * np.outer(phi, phi) * within
            )
        among = joint[:count, :count] + np.diag(data.error_variance)
        own = np.diag(joint)[count:]
        shift, variance = dense.solve(among, joint[:count, count:], own, data.residual)
        self._exact = sampled(part_of(prior.mean, 0)) + shift, np.sqrt(variance)

    def check(self, service, job):
        rasters = (service.raster(job, f"{self._prefix}{name}.tif") for name in ("mean", "se"))
        error = np.abs(np.subtract([r.ravel()[self._cells] for r in rasters], self._exact)).max()
        assert error < MAX_ERROR, f"The map is off by {error}"
        self.worst = max(self.worst, error)
