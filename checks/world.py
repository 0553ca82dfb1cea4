"""Scores the default map at stations that it never saw, on real earthquakes.

    python checks/world.py FOLDER [--seed N] [--repeats N] [--felt] [--request JSON]

FOLDER has one folder for each earthquake, with `stations.csv`, USGS's `rupture.json`, ShakeMap's
predictions at the stations in `shakemap.csv` and, for some, `felt.csv`. A job gets the rupture and
the given stations, and the asked stations are its sites. docs/validation.md has the trials.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from cesim_core import make_map

TRIALS = ("none", "ten", "folds", "near")
COLUMNS = {"PGA": "PGA (g)", "PGV": "PGV (cm/s)", "SA(1.0)": "SA(1.0) (g)"}
LEAST_STATIONS, MOST_STATIONS = 15, 400
# Loth and Baker's shares of exp(-3 h / 20), exp(-3 h / 70) and white, at 0.01 s and at 1 s.
LOTH_BAKER = {"PGA": (0.29, 0.47, 0.24), "PGV": (0.33, 0.48, 0.2), "SA(1.0)": (0.33, 0.48, 0.2)}
# Each row of the table: the measures that are mapped, those that are scored, and the source.
ROWS = {
    "PGA": (["PGA"], ["PGA"], "rupture"),
    "PGV": (["PGV"], ["PGV"], "rupture"),
    "SA(1.0)": (["SA(1.0)"], ["SA(1.0)"], "rupture"),
    "jointly": (list(COLUMNS), list(COLUMNS), "rupture"),
    "from the origin": (["PGA"], ["PGA"], "origin"),
}


@dataclass(frozen=True)
class Event:
    folder: Path
    stations: pd.DataFrame
    shakemap: pd.DataFrame

    @classmethod
    def read(cls, folder, seed):
        stations, shakemap = (pd.read_csv(folder / f"{n}.csv") for n in ("stations", "shakemap"))
        kept = np.sort(np.random.default_rng(seed).permutation(len(stations))[:MOST_STATIONS])
        return cls(folder, stations.iloc[kept], shakemap.iloc[kept])

    def trials(self, seed, repeats=1):
        """Each as (name, given, asked)."""
        count, random = len(self.stations), np.random.default_rng(seed)
        yield "none", np.arange(0), np.arange(count)
        for _ in range(3 * repeats):
            yield "ten", *np.split(random.permutation(count), [10])
        for _ in range(repeats):
            for fold in np.array_split(random.permutation(count), 5):
                yield "folds", np.setdiff1d(np.arange(count), fold), fold
        nearest = np.argsort(self.shakemap["rjb_km"].to_numpy(), kind="stable")
        yield "near", *np.split(nearest, [np.clip(count // 5, 4, 20)])[::-1]

    def truth(self, measure):
        """NaN where the station or the baseline has no value."""
        if COLUMNS[measure] not in self.stations or f"{measure} ln_median" not in self.shakemap:
            return np.full(len(self.stations), np.nan)
        known = self.shakemap[f"{measure} ln_median"].notna()
        return np.log(self.stations[COLUMNS[measure]].where(known).to_numpy())

    def job(self, given, asked, measures, source="rupture", felt=False, **request):
        """The keywords of `make_map`. Values at sites are the same on any grid that holds them."""
        lon, lat, rupture = self.stations["lon"], self.stations["lat"], self.folder / "rupture.json"
        bounds = [lon.min() - 0.1, lat.min() - 0.1, lon.max() + 0.1, lat.max() + 0.1]
        files = [self.stations.iloc[given]] if len(given) else []
        if felt:
            files.append(self.folder / "felt.csv")
        keys = {"rupture": rupture}
        if source == "origin":
            about = json.loads(rupture.read_text())["metadata"]
            keys = {"origin": {key: about[key] for key in ("lon", "lat", "mag", "depth")}}
        return keys | {
            "stations": files,
            "sites": self.stations.iloc[asked][["id", "lon", "lat", "vs30"]],
            "station_file": {"felt_reports": felt},
            "ground_motion": request | {"imts": measures},
            "grid": {"bounds": bounds, "shape": [12, 12]},
            "realizations": 0,
            "threads": 1,
        }

    def baseline(self, given, asked, measure):
        """ShakeMap's prediction, conditioned densely with an event term and Loth-Baker."""
        mean, tau, phi = (
            self.shakemap[f"{measure} {key}"].to_numpy() for key in ("ln_median", "tau", "phi")
        )
        tau, residual = np.where(tau > 0, tau, 0.35), self.truth(measure) - mean
        given, points = given[~np.isnan(residual[given])], self.stations[["lon", "lat"]].to_numpy()
        km, shares = haversine(points), np.array(LOTH_BAKER[measure])
        within = np.tensordot(shares, [np.exp(-3 * km / 20), np.exp(-3 * km / 70), km < 1e-6], 1)
        covariance = np.outer(tau, tau) + np.outer(phi, phi) * within / shares.sum()
        cross = covariance[np.ix_(given, asked)]
        weights = np.linalg.solve(covariance[np.ix_(given, given)], cross)
        variance = np.diag(covariance)[asked] - np.sum(weights * cross, axis=0)
        return mean[asked] + residual[given] @ weights, np.sqrt(variance)


def haversine(points):
    """Return the great-circle distances in km between all pairs of (lon, lat)."""
    lon, lat = np.radians(points.T)
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin(np.subtract.outer(lon, lon) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.sin(np.subtract.outer(lat, lat) / 2) ** 2 + across))


def events(folder, seed):
    found = [Event.read(path.parent, seed) for path in sorted(folder.glob("*/stations.csv"))]
    return [event for event in found if len(event.stations) >= LEAST_STATIONS]


def predict(job):
    """The mean and SE at the sites, by measure."""
    result = make_map(**job)
    sites = result.sites()
    return {
        layer.name: (sites[f"{layer.prefix}mean"], sites[f"{layer.prefix}se"])
        for layer in result.report.layers
    }


def scores(errors, deviations):
    """The RMSE, the mean Gaussian CRPS, and the coverage of the 90% interval."""
    z = (errors / deviations)[known := ~np.isnan(errors)]
    crps = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    inside = np.abs(z) <= stats.norm.ppf(0.95)
    return np.mean(errors[known] ** 2) ** 0.5, np.mean(deviations[known] * crps), inside.mean()


def score_event(event, trials, mapped, scored, **options):
    """By (measure, trial): the scores of cesim and of the baseline."""
    scored = [m for m in scored if np.sum(~np.isnan(event.truth(m))) >= LEAST_STATIONS]
    pooled = {}
    for trial, given, asked in trials(event) if scored else ():
        ours = predict(event.job(given, asked, mapped, **options))
        for measure in scored:
            pair = np.array([ours[measure], event.baseline(given, asked, measure)])
            pair[:, 0] = event.truth(measure)[asked] - pair[:, 0]
            pooled.setdefault((measure, trial), []).append(pair)
    return {key: [scores(*side) for side in np.concatenate(p, -1)] for key, p in pooled.items()}


def print_rows(label, results):
    for key in dict.fromkeys(key for result in results for key in result):
        own = [result[key] for result in results if key in result]
        (rmse, crps, coverage), (_, base_crps, base_coverage) = np.mean(own, axis=0)
        print(
            f"| {key[0]}, {'alone' if label in COLUMNS else label} | {key[1]} "
            f"| {len(own)} | {rmse:.2f} | {crps:.3f} | "
            f"{crps / base_crps:.3f} | {coverage:.1%} | {base_coverage:.1%} |",
            flush=True,
        )


def set_aside(folder):
    """How many stations of the whole list, and of how many."""
    event = Event(folder, pd.read_csv(folder / "stations.csv"), None)
    everyone = np.arange(len(event.stations))
    counts = []
    for measures in (["PGA"], ["PGA", "PGV", "SA(0.3)", "SA(1.0)", "SA(3.0)"]):
        dropped = make_map(**event.job(everyone, everyone, measures)).report.stations.dropped
        counts.append(sum(row.set_aside for row in dropped))
    return *counts, len(everyone)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=1, help="of the random trials")
    parser.add_argument("--rows", nargs="*", default=list(ROWS), choices=ROWS)
    parser.add_argument("--felt", action="store_true", help="score the felt reports' gain instead")
    parser.add_argument("--request", type=json.loads, default={}, help="keys of ground_motion")
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    chosen, rows = events(arguments.folder, arguments.seed), {k: ROWS[k] for k in arguments.rows}
    if arguments.felt:
        chosen = [event for event in chosen if (event.folder / "felt.csv").exists()]
        rows = dict.fromkeys(["without felt reports", "with them"], ROWS["PGA"])
    trials = partial(Event.trials, seed=arguments.seed, repeats=arguments.repeats)
    print(
        "| Map | Trial | Events | RMSE | CRPS | Over the baseline's | Coverage | The baseline's |"
    )
    print("|---" * 8 + "|")
    with ProcessPoolExecutor(arguments.processes) as pool:
        for label, (mapped, scored, source) in rows.items():
            options = {"source": source, "felt": label == "with them", **arguments.request}
            score = partial(score_event, trials=trials, mapped=mapped, scored=scored, **options)
            print_rows(label, list(pool.map(score, chosen)))
        if not (arguments.felt or arguments.request):
            folders = [path.parent for path in arguments.folder.glob("*/stations.csv")]
            counts = np.array(list(pool.map(set_aside, folders)))
            (one, five, total), worst = counts.sum(axis=0), np.max(counts[:, 1] / counts[:, 2])
            print(
                f"\nSet aside, of {total:,} stations: {one} for PGA, {five} for five measures, and "
                f"at most {worst:.1%} of one earthquake's."
            )


if __name__ == "__main__":
    main()
