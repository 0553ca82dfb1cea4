"""How the time and the memory grow with the stations."""

from functools import cache, partial

import numpy as np

from benchmarks import earthquakes
from benchmarks.cases import MAX_ERROR, RANGE_KM, Case, median, post, table
from cesim_core import Exponential
from tests import dense

WINDOWS, WINDOW_CELLS, WINDOW_STATIONS = 6, 12, 2000


def window_error(case, service, job):
    """The largest gap from dense Kriging in a few windows, each from the stations nearest to it.

    No dense matrix holds all the stations, so the constant is taken from the job.
    """
    (constant,) = (term["value"] for term in job["diagnostics"]["trend"]["value"].values())
    found = np.array([service.raster(job, name).ravel() for name in ("mean.tif", "se.tif")])
    points, cells, errors = case.points / 1000, dense.cells(case.grid) / 1000, []
    for centre in np.random.default_rng(0).choice(cells, WINDOWS):
        inside = np.all(np.abs(cells - centre) <= WINDOW_CELLS, axis=1)
        near = np.argsort(np.linalg.norm(points - centre, axis=1))[:WINDOW_STATIONS]
        kernel, values = dense.kernel(Exponential(RANGE_KM)), case.values[near] - constant
        mean, se = dense.krige(kernel, points[near], values, cells[inside], case.nugget)
        errors.append(np.abs(found[:, inside] - (mean + constant, se)).max())
    return max(errors)


def main(service, options):
    square = cache(partial(Case.square, 1024))
    # Each job with the case that judges it, if there is one.
    jobs = {
        "1024², 10,000 stations": lambda: (square(10_000).submission(), square(10_000)),
        "1024², 100,000 stations": lambda: (square(100_000).submission(), square(100_000)),
        "1024², 200,000 stations": lambda: (square(200_000).submission(), square(200_000)),
        "Five measures, 5,000 stations": lambda: (earthquakes.dense_network(5000), None),
    }

    def row(name, submission, case):
        def inspect(judged, job):
            error = window_error(case, service, job) if judged else ""
            assert not judged or error < MAX_ERROR, f"{name} is off by {error}"
            return job["diagnostics"], error

        runs = [
            post(service, *submission, partial(inspect, case and not k))
            for k in range(options.repeats)
        ]
        seconds, found = zip(*runs, strict=True)
        peak = max(diagnostics["peak_memory_bytes"] for diagnostics, _ in found)
        own, error = found[0][0]["approximation"]["kriging_error"], found[0][1]
        assert own < MAX_ERROR, f"{name} says that it is off by {own}"
        return (
            name,
            median(seconds),
            f"{min(seconds):.3g} to {max(seconds):.3g}",
            peak / 1e6,
            own,
            error,
        )

    header = ["Job", "Seconds", "Range", "Peak memory, MB", "Its own error bound", "Error"]
    table(header, (row(name, *make()) for name, make in jobs.items() if options.only in name))
