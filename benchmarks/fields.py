"""cesim beside R fields, on the paper's timing design."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.cases import DRAWS, MAX_ERROR, RANGE_KM, Case, median, post, table

# The side and the stations, with the ratio that is aimed at.
TARGETS = {(512, 400): 200, (512, 1600): 150, (512, 6400): 70, (256, 6400): 25, (128, 6400): 25}
FEW_DRAWS = 6


def fields_seconds(case):
    """For 100 draws: a few are made, and the median of those stands for each of the rest."""
    points, x, y = case.flat()
    arrays = {"stations": np.column_stack([points, case.values]), "x": x, "y": y}
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.savetxt(Path(folder) / name, array)
        script = Path(__file__).with_name("fields.R")
        command = ["Rscript", script, folder, *map(str, (RANGE_KM, case.nugget, FEW_DRAWS))]
        whole, draw = map(float, subprocess.check_output(command).split())
    return whole + (DRAWS - FEW_DRAWS) * draw


def main(service, options):
    def row(case, target):
        def inspect(job):
            sample, *exact = case.exact
            found = [service.raster(job, name).ravel()[sample] for name in ("mean.tif", "se.tif")]
            return np.abs(np.subtract(found, exact)).max(), job["timings"]

        def both():
            """Our jobs before and after each of theirs, since a shared machine's speed drifts."""
            run = partial(post, service, *case.submission(), inspect)
            before, theirs, after = [run(), run()], fields_seconds(case), [run(), run()]
            return before + after, theirs

        rounds = [both() for _ in range(options.repeats)]
        runs, theirs = [run for own, _ in rounds for run in own], median([s for _, s in rounds])
        ours, (_, stages) = median(runs, key=lambda run: run[0])
        ratios = [peer / median([seconds for seconds, _ in own]) for own, peer in rounds]
        error = max(error for _, (error, _) in runs)
        assert error < MAX_ERROR, f"{case.name} is off by {error}"
        shown = [stages[s] for s in ("factorization", "tiles", "mean_and_se", "realizations")]
        spread = f"{min(ratios):.0f} to {max(ratios):.0f}"
        return case.name, ours, theirs, theirs / ours, spread, target, error, *shown

    cases = ((Case.square(*size), target) for size, target in TARGETS.items())
    header = [
        "Cells, stations",
        "cesim, s",
        "`fields`, s",
        "Times as fast",
        "Range",
        "Target",
        "Error",
    ]
    header += ["Factorization, s", "Tiles, s", "Mean and SE, s", "Draws, s"]
    table(header, (row(case, target) for case, target in cases if options.only in case.name))
