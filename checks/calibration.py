"""Scores a calibration on earthquakes of a later year than any that it learned from.

    python -m checks.calibration FOLDER [--beside FILE] [--world]

FOLDER has `europe` and `world`. The trials and `--beside` are as in `europe.py`. One calibration
learns from every station of 2019 to 2022, and is scored at those that it knows. Another learns
without a third of the stations, and is scored at that third. `--world` also scores the great
earthquakes with and without the first.
"""

import argparse
import json
import os
import tempfile
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cesim_core import calibrate
from checks import europe, world

SCORED_YEAR = 2023


def is_left_out(station_id):
    return zlib.crc32(station_id.encode()) % 3 == 0


def learn(folder, scratch, keeps, processes):
    """Return the calibration's file, and the ids of the stations that it knows."""
    scratch.mkdir()
    origins = pd.read_csv(folder / "events.csv", dtype={"event": str})
    readings = pd.read_csv(folder / "readings.csv.gz", dtype={"event": str})
    earlier = origins[origins["time"] < str(SCORED_YEAR)]
    readings = readings[readings["event"].isin(earlier["event"]) & readings["id"].map(keeps)]
    earlier.to_csv(scratch / "events.csv", index=False)
    readings.to_csv(scratch / "readings.csv", index=False)
    result = calibrate(scratch, measures=["PGA"], processes=processes)
    return result.write(scratch / "calibration", report=False)[0], set(result.stations()["id"])


def great_earthquakes(folder, calibration, processes):
    """Print the CRPS with the calibration over that without, for each that it changes."""
    chosen, trials = world.events(folder, seed=0), partial(world.Event.trials, seed=0)
    score = partial(world.score_event, trials=trials, mapped=["PGA"], scored=["PGA"])
    crps = []
    for setting in ("", str(calibration)):
        os.environ["CESIM_CALIBRATION"] = setting
        with ProcessPoolExecutor(processes) as pool:
            found = pool.map(score, chosen)
            crps.append([[one["PGA", trial][0][1] for trial in world.TRIALS] for one in found])
    without, calibrated = np.array(crps)
    changed = np.any(without != calibrated, axis=1)
    for event, ratio in zip(
        np.array(chosen)[changed], (calibrated / without)[changed], strict=True
    ):
        print(event.folder.name, ratio.round(3))
    ratio = calibrated[changed].mean(axis=0) / without[changed].mean(axis=0)
    print(
        f"{changed.sum()} of {len(chosen)} change. Together, for {world.TRIALS}: {ratio.round(3)}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--beside", type=Path, help="what `europe.py --save` kept of a release")
    parser.add_argument("--world", action="store_true")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    given = parser.parse_args()
    folder, beside = (
        given.folder / "europe",
        json.loads(given.beside.read_text()) if given.beside else None,
    )
    chosen = europe.scored_events(folder, [SCORED_YEAR], "PGA", 1000)
    predict = partial(europe.predict_all, chosen, "PGA", given.processes)
    with tempfile.TemporaryDirectory() as scratch:
        whole, known = learn(folder, Path(scratch, "whole"), bool, given.processes)
        partly, _ = learn(
            folder, Path(scratch, "partly"), lambda id: not is_left_out(id), given.processes
        )
        print(europe.HEADER)
        default = predict()
        for kind, file, counts in [
            ("in the archive", whole, known.__contains__),
            ("left out of it", partly, is_left_out),
        ]:
            europe.print_row(f"Default, at stations {kind}", default, beside, counts)
            europe.print_row(
                f"Calibrated, at stations {kind}", predict(calibration=file), beside, counts
            )
        if given.world:
            great_earthquakes(given.folder / "world", whole, given.processes)


if __name__ == "__main__":
    main()
