"""Tests the default model's constants by leaving whole earthquakes out.

    python -m checks.constants FOLDER [--only NAME ...] [--measure M] [--trials T ...]

Each constant is tried at its present value and at others, on the trials of `world.py`. Then each
earthquake in turn is scored with the value that is best on all the others. A constant is worth
changing only where that improves the score by twice the change's standard error.
"""

import argparse
import importlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from cesim_core import priors
from checks.world import COLUMNS, TRIALS, events, score_event

# Each name is a module's constant, a field of the default `ModelError`, or a field of a term.
OTHER_VALUES = {
    "ModelError.tau_factor": [1.0, 1.5],
    "ModelError.phi_factor": [1.0, 1.3],
    "ModelError.phi_vs30_power": [0.0, 0.4],
    "GeometricSpreading.sd": [0.001, 0.15, 0.35],
    "GeometricSpreading.bands_km": [(6, 250)],
    "Attenuation.sd": [0.05, 0.2],
    "SiteScaling.sd": [0.07, 0.25],
    "Directivity.sd": [0.001, 0.25],
    "FarField.steps": [(0.12, 0.6, 1.0, 1.5), (0.5, 1.3, 1.0, 1.5)],
    "priors.ensemble.DISAGREEMENT": [0.2, 1.0],
    "priors.learning.RANGES_KM": [(7.0, 50.0), (20.0, 140.0)],
    "priors.learning.SHARES": [(0.25, 0.6, 0.15), (0.35, 0.3, 0.35)],
    "priors.learning.EVIDENCE": [0.0, 1.0],
    "shaking.ground_motion.FAR_DECAY": [1.8, 2.6],
    "shaking.mixture.OWN_VARIANT": [0.0, 0.9],
}


def changed(name, value):
    """Return a context in which one constant has another value."""
    owner, _, field = name.rpartition(".")
    if "." in owner:
        return patch.object(importlib.import_module(f"cesim_core.{owner}"), field, value)
    change, error = {field: value}, priors.LEARNED
    if owner != "ModelError":
        terms = [replace(t, **change) if type(t).__name__ == owner else t for t in error.terms]
        change = {"terms": tuple(terms)}
    return patch.object(priors, "LEARNED", replace(error, **change))


def scores_with(change, event, measure, trials):
    """Return the scores shaped (trials, cesim or the baseline, scores), or None if it has none."""

    def chosen(event):
        return (trial for trial in event.trials(seed=1) if trial[0] in trials)

    with changed(*change):
        found = score_event(event, chosen, [measure], [measure])
    return [found[measure, trial] for trial in trials] if found else None


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=list(OTHER_VALUES), choices=OTHER_VALUES)
    parser.add_argument("--measure", default="PGA", choices=COLUMNS)
    parser.add_argument("--trials", nargs="+", default=TRIALS, choices=TRIALS)
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    chosen = events(given.folder, seed=1)
    with ProcessPoolExecutor(given.processes) as pool:

        def scored(name, value):
            """Return each earthquake's CRPS over the baseline's mean, and its coverage."""
            score = partial(scores_with, (name, value), measure=given.measure, trials=given.trials)
            ours, baseline = np.moveaxis(list(filter(None, pool.map(score, chosen))), 2, 0)
            relative, coverage = ours[..., 1] / baseline[..., 1].mean(axis=0), ours[..., 2]
            means = relative.mean(axis=0).round(3), (100 * coverage.mean(axis=0)).round(1)
            print(f"  {name} = {value}:", *means, flush=True)
            return relative.mean(axis=1), coverage.mean(axis=1)

        now = scored("ModelError.tau_factor", priors.LEARNED.tau_factor)
        for name in given.only:
            tried = np.array([now, *(scored(name, value) for value in OTHER_VALUES[name])])
            best = (tried[:, 0].sum(axis=1, keepdims=True) - tried[:, 0]).argmin(axis=0)
            crps, coverage = tried[best, :, range(len(best))].T
            error = np.std(crps - now[0], ddof=1) / len(best) ** 0.5
            print(
                f"{name}, left out: {crps.mean():.3f} with {coverage.mean():.1%} coverage, a "
                f"change of {np.mean(crps - now[0]):+.4f} ± {error:.4f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
