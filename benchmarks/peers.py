"""cesim beside R fields, GSTools and dense Cholesky: the paper's nine cases, and Ridgecrest."""

import statistics
import subprocess
import tempfile
from pathlib import Path

import gstools
import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from benchmarks.cases import DRAWS, RANGE_KM, Case, median_run, posts, seconds_a_draw, table, timed

FEW_DRAWS = 5
REPEATS_A_TURN = 3
GSTOOLS_CELLS = 1024
DENSE_CELLS = 128**2  # Their covariance takes 2 GB.
MAX_ERROR = 2e-3
STAGES = [
    "factorization",
    "tiles",
    "mean_and_se",
    "embedding",
    "weights",
    "realizations",
    "outputs",
    "storing",
]


def fields(case, draws):
    """Seconds for 100 draws, scaled from `draws`, then for a further draw and for its stages.

    The stages add up to less than the draw, since fields collects garbage before it times each.
    """
    points, x, y = case.flat()
    with tempfile.TemporaryDirectory() as folder:
        for name, array in {
            "stations": np.column_stack([points, case.values]),
            "x": x,
            "y": y,
        }.items():
            np.savetxt(Path(folder) / name, array)
        script = Path(__file__).with_name("fields.R")
        command = ["Rscript", script, folder, *map(str, (RANGE_KM, case.nugget, draws))]
        whole, draw, *stages = map(float, subprocess.check_output(command).split())
    return whole + (DRAWS - draws) * draw, draw, stages


def gstools_seconds(case):
    """Its work is the same for each cell, so it is timed on a few and scaled."""
    points, x, y = case.flat()
    model = gstools.Exponential(dim=2, var=1, len_scale=RANGE_KM)
    setup, kriging = timed(
        lambda: gstools.krige.Ordinary(
            model, points.T, case.values, cond_err=case.nugget, pseudo_inv=False
        )
    )
    field = gstools.CondSRF(kriging)
    cells = GSTOOLS_CELLS * 1600 // max(len(points), 1600)
    field.set_pos([x[:64], y[: cells // 64]], "structured")
    first, further = (timed(lambda seed=seed: field(seed=seed))[0] for seed in (1, 2))
    return setup + (first + (DRAWS - 1) * further) * case.grid.size / cells


def dense_cholesky(case):
    points, x, y = case.flat()
    cells = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)

    def covariance(a, b):
        matrix = cdist(a, b)
        return np.exp(np.divide(matrix, -RANGE_KM, out=matrix), out=matrix)

    factor = linalg.cholesky(covariance(points, points) + case.nugget * np.eye(len(points)), True)
    explained = linalg.solve_triangular(factor, covariance(points, cells), lower=True)
    mean = linalg.solve_triangular(factor, case.values, lower=True) @ explained
    left = covariance(cells, cells)
    # In two blocks, since OpenBLAS's threads crash on the whole.
    a, b = slice(len(cells) // 2), slice(len(cells) // 2, None)
    first = linalg.cholesky(left[a, a] - explained[:, a].T @ explained[:, a], check_finite=False)
    left[a, b] -= explained[:, a].T @ explained[:, b]
    between = linalg.solve_triangular(first, left[a, b], trans="T", check_finite=False)
    left[b, b] -= explained[:, b].T @ explained[:, b]
    second = linalg.cholesky(left[b, b] - between.T @ between, check_finite=False)
    noise = np.random.default_rng(0).normal(size=(DRAWS, len(cells)))
    return mean + np.hstack([noise[:, a] @ first, noise[:, a] @ between + noise[:, b] @ second])


def main(service, options):
    sides = (512,) if options.headline else (128, 256, 512)
    cases = [Case.square(side, count) for side in sides for count in (400, 1600, 6400)]
    stages = []

    def row(case):
        def inspect(job):
            sample, *exact = case.exact
            found = [service.raster(job, name).ravel()[sample] for name in ("mean.tif", "se.tif")]
            return job, np.abs(np.subtract(found, exact)).max()

        def our_turn():
            runs = posts(service, *case.submission(), REPEATS_A_TURN, inspect=inspect)
            return runs, seconds_a_draw(case.field())

        # Once before fields and once after, since a shared machine's speed drifts.
        before, draws_before = our_turn()
        whole = case.grid.shape == (512, 512)
        theirs, their_draw, their_stages = fields(case, DRAWS if whole else FEW_DRAWS)
        after, draws_after = our_turn()
        ours, (job, _) = median_run(before + after)
        draw = statistics.median(draws_before + draws_after)
        error = max(error for _, (_, error) in before + after)
        assert error < MAX_ERROR, f"{case.name} is off by {error}"
        stages.append([case.name, *(job["timings"][stage] for stage in STAGES), *their_stages])
        others = ["", ""]
        if not options.headline:
            others[0] = gstools_seconds(case) / ours
            if case.grid.size <= DENSE_CELLS:
                others[1] = timed(lambda: dense_cholesky(case))[0] / ours
        spread = job["diagnostics"]["approximation"]["se_error"]
        return [
            case.name,
            ours,
            theirs,
            theirs / ours,
            1000 * draw,
            their_draw / draw,
            sum(their_stages) / draw,
            *others,
            error,
            spread,
        ]

    header = [
        "Cells, stations",
        "cesim, s",
        "fields, s",
        "× fields",
        "A draw, ms",
        "× fields' draw",
        "× its stages",
    ]
    header += ["× GSTools", "× dense", "Worst error", "Spread error"]
    table(header, map(row, [*cases, Case.ridgecrest(options.data)]))
    table(["Cells, stations", *STAGES, "fields: CE", "OffGrid", "predict"], stages)
