"""The inputs that every contender gets, and how cesim is timed on them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from cesim_core import Exponential, Grid
from cesim_core.mapping.diagnostics import MAX_SE_ERROR
from tests import dense

CESIM = Path(sys.executable).with_name("cesim")
RANGE_KM = 15.02
DRAWS = 100
MAX_ERROR = 2e-3  # Of the mean or SE, beside dense Kriging.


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

    def flat(self):
        """For peers that need a plane: the stations and the axes in km, with y ascending."""
        height, width = np.abs(self.grid.step_km())
        rows, columns = self.grid.positions(self.points).T
        points = np.column_stack([columns * width, (self.grid.shape[0] - 1 - rows) * height])
        return points, np.arange(self.grid.shape[1]) * width, np.arange(self.grid.shape[0]) * height

    def submission(self, **keys):
        header = "x,y,value\n"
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
        kernel = dense.kernel(Exponential(RANGE_KM))
        points, cells = self.points / 1000, dense.cells(self.grid)[sample] / 1000
        return sample, *dense.krige(kernel, points, self.values, cells, self.nugget, "constant")


def timed(function):
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def median(runs, key=None):
    """Of an even number, the slower of the middle two."""
    return sorted(runs, key=key)[len(runs) // 2]


def post(service, request, files, inspect=lambda job: job):
    """The seconds from POST to finished outputs, with what `inspect` makes of the job."""
    for key in service.redis.scan_iter("cesim:cache:*"):
        service.redis.delete(key)
    seconds, job = timed(lambda: service.post(request, {"Prefer": "wait=600"}, **files).json())
    assert job["status"] == "succeeded", job
    assert set(job["cache"].values()) == {"miss"}
    assert job["diagnostics"]["approximation"]["se_error"] < MAX_SE_ERROR
    found = inspect(job)
    service.http.delete(f"/v1/jobs/{job['id']}")
    return seconds, found


def command(program, request, files, *flags):
    """The seconds of a whole `cesim run`."""
    with tempfile.TemporaryDirectory() as folder:
        for part, data in files.items():
            Path(folder, part).write_bytes(data)
            flags += (f"--{part}", part)
        line = [program, "run", "--request", json.dumps(request), *flags]
        taken, run = timed(
            lambda: subprocess.run(line, cwd=folder, env=environment(), capture_output=True)
        )
        assert not run.returncode, run.stderr.decode()
    return taken


def environment():
    """No settings, and a place for bytecode, which an installed program would have."""
    own = {k: v for k, v in os.environ.items() if not k.startswith(("CESIM_", "PYTHON"))}
    return own | {"PYTHONPYCACHEPREFIX": _bytecode().name}


@cache
def _bytecode():
    return tempfile.TemporaryDirectory()


def table(header, rows):
    """Prints Markdown, each row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def _cell(value):
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 0.001 else f"{value:.0e}"
