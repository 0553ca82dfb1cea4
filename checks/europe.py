"""Scores the default map on ordinary earthquakes, at stations that it never saw.

    python checks/europe.py FOLDER [--years 2023] [--save FILE] [--beside FILE] [--alarms]

FOLDER has `events.csv` and `readings.csv.gz`, as an automatic service would have met them. A job
gets the origin and the given stations, and the asked stations are its sites. It uses only
`make_map`, so it runs on any release: `--save` keeps one release's errors, and `--beside` divides
by their scores. docs/validation.md has the trials.
"""

import argparse
import json
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from cesim_core import InputError, make_map

TRIALS = ("none", "five", "folds", "near")
COLUMNS = {"PGA": "PGA (g)", "PGV": "PGV (cm/s)", "SA(1.0)": "SA(1.0) (g)"}
REACH_KM, LEAST_STATIONS, LARGEST_ERROR = 300, 15, 3.0
HEADER = f"| Model | Earthquakes | {' | '.join(TRIALS)} | Bias with none |\n{'|---' * 7}|"


@dataclass(frozen=True)
class Event:
    name: str
    origin: dict
    stations: pd.DataFrame  # With `km`, the epicentral distance.

    def trials(self):
        """Yield each trial as (name, given, asked)."""
        count, random = len(self.stations), np.random.default_rng(zlib.crc32(self.name.encode()))
        yield "none", np.arange(0), np.arange(count)
        yield "five", *np.split(random.permutation(count), [5])
        for fold in np.array_split(random.permutation(count), 3):
            yield "folds", np.setdiff1d(np.arange(count), fold), fold
        nearest = np.argsort(self.stations["km"].to_numpy(), kind="stable")
        yield "near", *np.split(nearest, [np.clip(count // 5, 4, 20)])[::-1]

    def mapped(self, stations, measure, **keys):
        """Return the job's result. Values at sites are the same on any grid that holds them."""
        lon, lat = (np.append(self.stations[axis], self.origin[axis]) for axis in ("lon", "lat"))
        bounds = [lon.min() - 0.1, lat.min() - 0.1, lon.max() + 0.1, lat.max() + 0.1]
        return make_map(
            origin=self.origin,
            stations=[stations.drop(columns="km")] if len(stations) else [],
            ground_motion={"imts": [measure]},
            grid={"bounds": bounds, "shape": [12, 12]},
            realizations=0,
            threads=1,
            **keys,
        )


def events(folder, years, measure, sensors=True, reach_km=np.inf):
    """Return the earthquakes of those years, each with its stations that have the measure."""
    origins = pd.read_csv(folder / "events.csv", dtype={"event": str}).set_index("event")
    readings = pd.read_csv(folder / "readings.csv.gz", dtype={"event": str})
    columns = ["id", "lon", "lat", COLUMNS[measure], *(["sensors"] if sensors else [])]
    found = []
    for name, rows in readings[readings[COLUMNS[measure]] > 0].groupby("event"):
        about = origins.loc[name]
        if int(about["time"][:4]) in years:
            origin = {key: float(about[key]) for key in ("lon", "lat", "depth_km", "magnitude")}
            lon, lat = np.radians([rows["lon"], rows["lat"]])
            lon0, lat0 = np.radians([origin["lon"], origin["lat"]])
            cosine = np.sin(lat) * np.sin(lat0) + np.cos(lat) * np.cos(lat0) * np.cos(lon - lon0)
            rows = rows[columns].assign(km=6371 * np.arccos(cosine.clip(-1, 1)))
            found.append(
                Event(name, origin | {"time": about["time"]}, rows[rows["km"] <= reach_km])
            )
    return found


def sample(found, count):
    chosen = np.random.default_rng(0).permutation(len(found))[:count]
    return [found[k] for k in np.sort(chosen)]


def predictions(event, measure, **keys):
    """Return each trial's errors and standard deviations, by the asked station's row."""
    truth, found = np.log(event.stations[COLUMNS[measure]].to_numpy()), {t: [] for t in TRIALS}
    for trial, given, asked in event.trials():
        sites = event.stations.iloc[asked][["id", "lon", "lat"]]
        result = event.mapped(event.stations.iloc[given], measure, sites=sites, **keys)
        prefix, table = result.report.layers[0].prefix, result.sites()
        errors = truth[asked] - table[f"{prefix}mean"]
        found[trial] += zip(sites["id"], errors, table[f"{prefix}se"], strict=True)
    return found


def predict_all(chosen, measure, processes, **keys):
    with ProcessPoolExecutor(processes) as pool:
        results = pool.map(partial(predictions, measure=measure, **keys), chosen)
        return {event.name: result for event, result in zip(chosen, results, strict=True)}


def scores(errors, deviations):
    """Return the mean Gaussian CRPS, the coverage of the 90% intervals, and the mean error."""
    errors = errors.clip(-LARGEST_ERROR, LARGEST_ERROR)
    z = errors / deviations
    crps = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    inside = np.abs(z) <= stats.norm.ppf(0.95)
    return np.mean(deviations * crps), inside.mean(), errors.mean()


def mean_scores(found, counts=lambda id: True):
    """Return each trial's scores as means over the earthquakes, at the stations that count."""
    means = []
    for trial in TRIALS:
        rows = ([row[1:] for row in one[trial] if counts(row[0])] for one in found.values())
        means.append(np.mean([scores(*np.transpose(own)) for own in rows if own], axis=0))
    return np.array(means)


def print_row(label, found, beside, counts=lambda id: True):
    """Print each trial's CRPS, over that in `beside` if there is one, and its coverage."""
    crps, coverage, bias = mean_scores(found, counts).T
    if beside:
        crps /= mean_scores({name: beside[name] for name in found}, counts)[:, 0]
    cells = [f"{one:.3f}, {share:.1%}" for one, share in zip(crps, coverage, strict=True)]
    print(f"| {label} | {len(found)} | {' | '.join(cells)} | {bias[0]:+.2f} |", flush=True)


def scored_events(folder, years, measure, count, sensors=True):
    found = events(folder, years, measure, sensors, REACH_KM)
    return sample([event for event in found if len(event.stations) >= LEAST_STATIONS], count)


def alarms(event, measure):
    """Return the severe notices, the stations set aside, and which slips in units were caught."""

    def severe(factor):
        stations = event.stations.assign(
            **{COLUMNS[measure]: event.stations[COLUMNS[measure]] * factor}
        )
        try:
            report = event.mapped(stations, measure).report
        except InputError as error:
            return [f"refused: {error}"], []
        broken = [row for row in report.stations.dropped if row.reason.startswith("set aside")]
        return [notice.text for notice in report.notices if notice.level == "severe"], broken

    return *severe(1), [bool(severe(factor)[0]) for factor in (100, 0.01)]


def print_alarms(chosen, results):
    for event, (notices, broken, _) in zip(chosen, results, strict=True):
        about = f"{event.name} M{event.origin['magnitude']:g}, {len(event.stations)} stations"
        for text in [*notices, *(f"{row.id} {row.reason}" for row in broken)]:
            print(f"{about}: {text}")
    broken = sum(len(own[1]) for own in results)
    severe, stations = sum(bool(own[0]) for own in results), sum(len(e.stations) for e in chosen)
    high, low = np.mean([own[2] for own in results], axis=0)
    print(
        f"\n{severe} of {len(chosen)} earthquakes ({severe / len(chosen):.1%}) get a severe "
        "notice. "
        f"{broken} of {stations:,} stations ({broken / stations:.2%}) are set aside. Of readings "
        f"100 times too high, {high:.1%} are caught, and of those 100 times too low, {low:.1%}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--years", type=int, nargs="+", default=[2023])
    parser.add_argument("--events", type=int, default=1000, help="the most to take, at random")
    parser.add_argument("--measure", default="PGA", choices=COLUMNS)
    parser.add_argument("--no-sensors", action="store_true", help="leave out the sensors' kinds")
    parser.add_argument("--alarms", action="store_true", help="count the alarms instead")
    parser.add_argument("--save", type=Path, help="a file for the errors at each station")
    parser.add_argument("--beside", type=Path, help="such a file, from another release")
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    sensors = not given.no_sensors
    if given.alarms:
        chosen = sample(events(given.folder, given.years, given.measure, sensors), given.events)
        with ProcessPoolExecutor(given.processes) as pool:
            print_alarms(chosen, list(pool.map(partial(alarms, measure=given.measure), chosen)))
        return
    chosen = scored_events(given.folder, given.years, given.measure, given.events, sensors)
    found = predict_all(chosen, given.measure, given.processes)
    print(HEADER)
    print_row("Default", found, json.loads(given.beside.read_text()) if given.beside else None)
    if given.save:
        given.save.write_text(json.dumps(found))


if __name__ == "__main__":
    main()
