"""`variogram.csv` and its picture, for the jobs whose covariance is the user's to choose."""

import csv
from pathlib import Path

import numpy as np

from cesim_core.kriging.fitting import MIN_PLACES
from cesim_core.mapping.conditioned import Conditioned
from cesim_core.summaries.variogram import variograms

COLUMNS = ("azimuth", "distance_km", "pairs", "semivariance", "model", "scale")


def write_variograms(folder: Path, field: Conditioned) -> None:
    options, data = field.plan.options, field.system.data
    if options.ground_motion and not options.fit:
        return
    from cesim_core.mapping.pictures.variogram import variogram_png  # Pillow is slow to load.

    scale = "residual / phi" if options.ground_motion else options.transform or "values"
    for c, layer in enumerate(field.plan.conditioned_layers):
        if len(np.unique(data.place[data.component == c])) < MIN_PLACES:
            continue
        found = [one for one in variograms(field.system, c) if len(one.pairs)]
        if not found:
            continue
        with (folder / f"{layer.prefix}variogram.csv").open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(COLUMNS)
            for one in found:
                azimuth = "" if one.azimuth is None else f"{one.azimuth:.5g}"
                columns = (one.distance_km, one.pairs, one.semivariance, one.model)
                for row in zip(*columns, strict=True):
                    writer.writerow([azimuth, *(f"{value:.7g}" for value in row), scale])
        (folder / f"{layer.prefix}variogram.png").write_bytes(variogram_png(found, scale))
