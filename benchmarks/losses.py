"""From stations to losses: beside OpenQuake at 8,000 assets, and alone at a million."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import earthquakes, openquake
from benchmarks.cases import CESIM, environment, median, table
from tests.curves import function, model

CURVES = 30
LOSSES_ONLY = {"keep_realizations": False, "keep_site_realizations": False}
THREE_MEASURES = ["PGA", "SA(0.3)", "SA(1.0)"]


def insured(data, assets, measures):
    """Return a job with synthetic assets and invented curves, half lognormal and half beta."""
    _, files = earthquakes.portfolio(data, 1)
    rng, levels = np.random.default_rng(0), np.geomspace(0.02, 5, 50)
    functions = []
    for k, half_loss_g in enumerate(rng.uniform(0.5, 2, CURVES)):
        means, imt = 0.95 / (1 + (half_loss_g / levels) ** 2), measures[k % len(measures)]
        functions.append(function(f"T{k}", imt, levels, means, 1 - means, ("LN", "BT")[k % 2]))
    places = earthquakes.towns(assets).round(5).tolist()
    kinds, values = rng.integers(CURVES, size=assets), rng.lognormal(12, 1, assets).round()
    rows = zip(places, kinds.tolist(), values.tolist(), strict=True)
    lines = (f"A{n},{x},{y},T{kind},1,{value}\n" for n, ((x, y), kind, value) in enumerate(rows))
    sites = "id,lon,lat,taxonomy,number,structural\n" + "".join(lines)
    return files | {"sites": sites.encode(), "vulnerability": model("".join(functions))}


def cesim_run(files, request):
    """Return the seconds, CPU seconds and peak GB of a whole `cesim run`."""
    with tempfile.TemporaryDirectory() as folder:
        line = [CESIM, "run", "--seed", "1", "--no-figure", "--out", "out"]
        line += ["--request", json.dumps(request)]
        for part, data in files.items():
            Path(folder, part).write_bytes(data)
            line += [f"--{part}", part]
        started = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL}
        with subprocess.Popen(line, cwd=folder, env=environment(), **quiet) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        assert status == 0
        losses = json.loads(Path(folder, "out/report.json").read_text())["summary"]["losses"]
        assert losses["total"]["mean"] > 0 and not losses["left_out"]
    return seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def main(service, options):
    few = insured(options.data, 60, ["PGA"])  # A first run of each leaves its compiled code.
    cesim_run(few, {})

    def ours(files, request):
        return median([cesim_run(files, request) for _ in range(options.repeats)])

    def beside_openquake():
        peer = options.openquake.resolve()
        version = openquake.prepare(peer)
        openquake.seconds(peer, few)
        files = insured(options.data, 8000, ["PGA"])
        lean, usual = ours(files, LOSSES_ONLY), ours(files, {})
        before = os.times()
        theirs = openquake.seconds(peer, files)
        cpu = sum(os.times()[2:4]) - sum(before[2:4])
        yield f"OpenQuake {version}: 8,000 assets, PGA", theirs, cpu, "", ""
        yield "cesim, keeping no draws", *lean, theirs / lean[0]
        yield "cesim, with its default files", *usual, theirs / usual[0]

    def a_million():
        files = insured(options.data, 1_000_000, THREE_MEASURES)
        yield "A million assets, three measures", *ours(files, {}), ""

    jobs = {"OpenQuake": beside_openquake(), "million": a_million()}
    rows = (row for name, rows in jobs.items() if options.only in name for row in rows)
    table(["Job, with 100 draws", "Seconds", "CPU seconds", "Peak GB", "Times as fast"], rows)
