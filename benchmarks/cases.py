"""The inputs that every contender gets, and how cesim is timed on them."""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.synthetic import REQUEST, synthetic_earthquake
from cesim_core import Exponential, Grid, Stations, condition
from cesim_core.formats.stations import read_stations
from cesim_core.shaking.measures import Measure
from tests import dense

RANGE_KM = 15.02
DRAWS = 100
REPEATS = 5


@dataclass
class Case:
    name: str
    grid: Grid
    points: np.ndarray
    values: np.ndarray
    nugget: float

    @classmethod
    def square(cls, side, count):
        """The paper's timing design: synthetic stations, uniform on cells of 1 km."""
        rng = np.random.default_rng(count)
        half = 500 * (side - 1)
        grid = Grid.from_bounds(
            (5e5 - half, 0, 5e5 + half, 2 * half), spacing=1000, crs="EPSG:32611"
        )
        # fields takes no station within a neighbourhood of the edge.
        points = grid.bounds[:2] + 1000 * rng.uniform(6, side - 7, (count, 2))
        return cls(f"{side}², {count:,}", grid, points, rng.normal(size=count), 0.04)

    @classmethod
    def ridgecrest(cls, data):
        grid = Grid.from_bounds(REQUEST["grid"]["bounds"], shape=REQUEST["grid"]["shape"])
        if data:
            table = read_stations((data / "ridgecrest/residuals.csv").read_bytes(), None)
            name, values = "Ridgecrest", table.values["value"]
        else:
            table = read_stations(synthetic_earthquake()["stations"], [Measure.parse("PGA")])
            name, values = "Ridgecrest (synthetic)", np.log(table.values["PGA"])
        return cls(name, grid, np.column_stack([table.x, table.y]), values, 0.09)

    def flat(self):
        """For peers that need a plane: the stations and the axes in km, with y ascending."""
        height, width = np.abs(self.grid.step_km())
        rows, columns = self.grid.positions(self.points).T
        points = np.column_stack([columns * width, (self.grid.shape[0] - 1 - rows) * height])
        return points, np.arange(self.grid.shape[1]) * width, np.arange(self.grid.shape[0]) * height

    def field(self, **options):
        stations = Stations(self.points, self.values)
        return condition(stations, self.grid, Exponential(RANGE_KM), nugget=self.nugget, **options)

    def submission(self, **keys):
        header = "lon,lat,value\n" if self.grid.is_geographic else "x,y,value\n"
        rows = np.column_stack([self.points, self.values]).tolist()
        request = {
            "grid": {"bounds": self.grid.bounds, "shape": self.grid.shape, "crs": self.grid.crs},
            "covariance": {"range_km": RANGE_KM, "nugget": self.nugget},
            "realizations": DRAWS,
            "seed": 1,
        }
        stations = header + "".join(f"{x},{y},{value}\n" for x, y, value in rows)
        return request | keys, {"stations": stations.encode()}

    @cached_property
    def exact(self):
        """Some cells, with their mean and SE by dense Kriging."""
        sample = np.random.default_rng(0).integers(0, self.grid.size, 500)
        kernel = dense.kernel(Exponential(RANGE_KM), self.grid.is_geographic)
        unit = 1 if self.grid.is_geographic else 1000
        points, cells = self.points / unit, dense.cells(self.grid)[sample] / unit
        return sample, *dense.krige(kernel, points, self.values, cells, self.nugget, "constant")


def timed(function):
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def posted(service, request, files, repeats=REPEATS, cold=True):
    """The median seconds from POST to finished rasters, and that job."""
    return median_run(posts(service, request, files, repeats, cold))


def median_run(runs):
    """Of an even number, the slower of the middle two."""
    return sorted(runs, key=lambda run: run[0])[len(runs) // 2]


def posts(service, request, files, repeats, cold=True, inspect=lambda job: job):
    """The seconds of each, with what `inspect` makes of its job."""
    runs = []
    for _ in range(repeats):
        for key in service.redis.scan_iter("cesim:cache:*") if cold else ():
            service.redis.delete(key)
        seconds, job = timed(lambda: service.post(request, {"Prefer": "wait=600"}, **files).json())
        assert job["status"] == "succeeded", job
        runs.append((seconds, inspect(job)))
        service.http.delete(f"/v1/jobs/{job['id']}")
    return runs


def seconds_a_draw(field, count=200):
    """Three timings in the library, once the setup is done."""

    def draw(count):
        for _ in field.realizations(count, seed=1):
            pass

    draw(2)
    return [timed(lambda: draw(count))[0] / count for _ in range(3)]


def table(header, rows):
    """Prints Markdown, each row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def _cell(value):
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 0.001 else f"{value:.0e}"
