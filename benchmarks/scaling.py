"""How time and memory grow, and how near a draw is to its floor."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import fft

from benchmarks.cases import RANGE_KM, Case, posted, seconds_a_draw, table, timed
from cesim_core import Exponential, Stations, fit
from tests import dense
from tests.service import Running


def floor_seconds(torus):
    """The random bits for a torus, 16 for each number, and one inverse FFT of it."""
    bits, spectrum = np.random.SFC64(0), np.ones((torus[0], torus[1] // 2 + 1), np.complex64)
    return min(
        timed(lambda: (bits.random_raw(spectrum.size // 2), fft.irfft2(spectrum, torus)))[0]
        for _ in range(500)
    )


def main(service, options):
    base, ridgecrest = Case.square(512, 400), Case.ridgecrest(options.data)
    jobs = {
        "512², 400 stations, 100 draws": (base.submission(), 5),
        "Ten times the cells (1619²)": (Case.square(1619, 400).submission(), 3),
        "Ten times the draws": (base.submission(realizations=1000), 3),
        f"{ridgecrest.name}, 1,000 draws": (ridgecrest.submission(realizations=1000), 1),
        "4096², 10,000 stations, 100 draws": (Case.square(4096, 10_000).submission(), 1),
    }
    results = []

    def row(name):
        submission, repeats = jobs[name]
        # A worker of its own, so that its peak holds nothing from other jobs.
        with (
            tempfile.TemporaryDirectory() as folder,
            Running(Path(folder), lease_seconds=15) as own,
        ):
            results.append(posted(own, *submission, repeats))
        seconds, job = results[-1]
        return name, seconds, seconds / results[0][0], job["diagnostics"]["peak_memory_bytes"] / 1e6

    table(["Job", "Seconds", "× the first", "Peak memory, MB"], map(row, jobs))

    # The best of each. The draws come first, so that the floor too finds its memory at hand.
    draw = min(seconds_a_draw(base.field(threads=1)))
    floor = floor_seconds(results[0][1]["diagnostics"]["approximation"]["torus"])
    table(["On one thread", "ms"], [("A draw", 1000 * draw), ("Its floor", 1000 * floor)])

    many = Case.square(512, 10_000)
    truth = replace(many, points=many.points[:1], values=np.zeros(1)).field(trend="none")
    cells = np.rint(many.grid.positions(many.points)).astype(int)
    values = next(truth.realizations(1, seed=1))[0][*cells.T] + 0.3 * many.values
    places = dense.cells(many.grid)[np.ravel_multi_index(cells.T, many.grid.shape)]
    seconds, found = timed(lambda: fit(Stations(places, values), many.grid))
    print(
        f"\nFitting 10,000 synthetic stations of {Exponential(RANGE_KM)} with a nugget of 0.09 "
        f"took {seconds:.1f} s and found {found.covariance}, {found.nugget:.3f}."
    )
