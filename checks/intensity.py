"""Sets converted intensity beside ShakeMap's and beside felt reports, and prints tables.

    python checks/intensity.py DATA [--environment .venv-hazardlib] [--only PART]

DATA is the folder of real earthquakes that the tests read. The parts are:

relations  Both relations, both ways, beside ShakeMap's own code.
near       Maps beside the intensities that ShakeMap gives instruments within 30 km of the fault.
grid       Maps beside the official grid of Lone Pine, whose Vs30 and cells they take.
felt       Maps from half of an earthquake's felt reports, beside the other half.

The check fails if a part misses its tolerance. ShakeMap's code runs in OpenQuake's environment.
"""

import argparse
import itertools
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from ground_motion_models import ask

from cesim_core import make_map
from cesim_core.formats.rupture import read_rupture
from cesim_core.formats.shakemap_grid import read_shakemap_grid
from cesim_core.shaking.intensity import gmice_named
from cesim_core.shaking.rupture import Rupture

PEERS = {"worden-2012": "WGRW12", "faenza-michelini-2010": "FM11"}
# Reads motions and intensities, and prints what ShakeMap converts each to.
JUDGE = """
import json, sys
import numpy as np
from esi_shakelib.gmice.fm11 import FM11
from esi_shakelib.gmice.wgrw12 import WGRW12
from openquake.hazardlib.imt import from_string

answers = []
for peer, name, magnitude, distance, ln_motion, intensity in json.load(sys.stdin):
    gmice, known = globals()[peer](), (from_string(name), np.array(distance), magnitude)
    forward = gmice.getMIfromGM(np.array(ln_motion), *known)[0]
    answers.append([forward.tolist(), gmice.getGMfromMI(np.array(intensity), *known)[0].tolist()])
json.dump(answers, sys.stdout)
"""
RELATION_TOLERANCE = 0.01
NEAR_KM, NEAR_TOLERANCE = 30, 0.1
NORTHRIDGE = {"lon": -118.537, "lat": 34.213, "depth_km": 18.2, "magnitude": 6.7, "rake": 100}
WEAKEST_FELT = 3  # Most cells of a small earthquake's map are weaker, and matter to nobody.
FELT_TOLERANCE = 0.25


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def print_head(*names: str) -> None:
    print()
    print_row(*names)
    print("|---" * len(names) + "|")


def bias_and_rms(gaps: np.ndarray) -> str:
    return f"{np.mean(gaps):+.2f}, {np.sqrt(np.mean(np.square(gaps))):.2f}"


def at_sites(stations: object, sites: pd.DataFrame, **keys: object) -> pd.DataFrame:
    """Return the summary of an intensity map at the sites. Its cells are few, as none is used."""
    west, south, east, north = *sites[["lon", "lat"]].min(), *sites[["lon", "lat"]].max()
    grid = {"bounds": [west - 0.1, south - 0.1, east + 0.1, north + 0.1], "shape": [8, 8]}
    keys = {"ground_motion": {"imts": ["MMI"]}, "grid": grid, "realizations": 0} | keys
    return make_map(stations=stations, sites=sites[["lon", "lat", "vs30"]], **keys).sites()


def relations(data: Path, environment: Path) -> bool:
    # Below II, where ShakeMap gives Worden's relation a third line, nothing is compared.
    lon, level = (a.ravel() for a in np.meshgrid([0, 0.2, 1, 5], np.arange(3.25, 10, 0.25)))
    cases = list(itertools.product(PEERS, ("PGA", "PGV")))
    questions, ours = [], []
    for (gmice, name), magnitude in itertools.product(cases, (2.5, 4.0, 6.0, 7.0, 9.0)):
        relation, rupture = gmice_named(gmice).relations[name], Rupture(magnitude, 0, 0, 5, "U")
        offset, motion = relation.offset(rupture, lon, 0), relation.ln_motion(level)
        arrays = (rupture.rupture_km(lon, 0), motion, level)
        questions.append((PEERS[gmice], name, magnitude, *(array.tolist() for array in arrays)))
        ours.append([relation.intensity(motion, offset), relation.ln_motion(level, offset)])
    gaps = np.abs(np.subtract(ours, ask(environment, questions, JUDGE)))
    gaps = gaps.reshape(len(cases), -1, *gaps.shape[1:]).max(axis=(1, 3))
    print_head("Relation", "Measure", "Largest gap in intensity", "In ln motion")
    for case, found in zip(cases, gaps, strict=True):
        print_row(*case, *(f"{gap:.3f}" for gap in found))
    return bool(gaps.max() < RELATION_TOLERANCE)


def near(data: Path, environment: Path) -> bool:
    # Northridge's list has ShakeMap's intensities. For the others its code converts each PGV.
    path = data / "northridge" / "stationlist.json"
    listed = pd.DataFrame(
        feature["properties"]
        | dict(zip(("lon", "lat"), feature["geometry"]["coordinates"], strict=False))
        for feature in json.loads(path.read_text())["features"]
    ).query("station_type == 'seismic' and distance < @NEAR_KM and intensity != 'null'")
    found = at_sites(path, listed, origin=NORTHRIDGE)
    gaps = {"northridge_1994": found.mmi_median - listed.intensity.to_numpy(float)}
    questions, ours = [], {}
    for folder in sorted(path.parent for path in data.glob("world/*/rupture.json")):
        rupture = read_rupture((folder / "rupture.json").read_bytes())
        table = pd.read_csv(folder / "stations.csv").rename(columns={"PGV (cm/s)": "pgv"})
        table["km"] = pd.read_csv(folder / "shakemap.csv").rrup_km
        table = table.query("km < @NEAR_KM and pgv > 0")
        if rupture.magnitude >= 6.5 and len(table) >= 3:
            found = at_sites(folder / "stations.csv", table, rupture=folder / "rupture.json")
            ours[folder.name] = found.mmi_median
            motions = (table.km.tolist(), np.log(table.pgv).tolist(), [5.0] * len(table))
            questions.append(("WGRW12", "PGV", rupture.magnitude, *motions))
    for name, (theirs, _) in zip(ours, ask(environment, questions, JUDGE), strict=True):
        gaps[name] = ours[name] - theirs
    print_head("Earthquake", "Instruments", "Bias, rms")
    for name, own in gaps.items():
        print_row(name, len(own), bias_and_rms(own))
    return all(abs(own.mean()) < NEAR_TOLERANCE for own in gaps.values())


def grid(data: Path, environment: Path) -> bool:
    folder = data / "lone_pine"
    columns, errors = (
        read_shakemap_grid((folder / name).read_bytes(), name).columns
        for name in ("grid.xml", "uncertainty.xml")
    )
    official, felt = columns["MMI"], columns["MMI"] >= WEAKEST_FELT
    print_head("MMI", "Peak", f"Bias, rms in the {felt.sum():,} cells at III or more", "Median SE")
    print_row("Official", f"{official.max():.1f}", "", f"{np.median(errors['STDMMI'][felt]):.2f}")
    for name, imts in (("From PGV", ["MMI"]), ("From PGA", ["PGA", "MMI"])):
        result = make_map(
            folder / "stationlist.json",
            rupture=folder / "rupture.json",
            shakemap_grid=folder / "grid.xml",
            ground_motion={"imts": imts},
            realizations=0,
        )
        mean, se = result.mean["MMI"][felt], result.se["MMI"][felt]
        print_row(
            name, f"{mean.max():.1f}", bias_and_rms(mean - official[felt]), f"{np.median(se):.2f}"
        )
    return True  # The official map has other models and felt reports too, so no tolerance applies.


def felt(data: Path, environment: Path) -> bool:
    variants = {
        "Amplitudes in the file": ({"imts": ["MMI"]}, []),
        "Intensities alone": ({"imts": ["MMI"]}, ["PGA (g)", "PGA_LN_SIGMA"]),
        "From PGA": ({"imts": ["PGA", "MMI"]}, []),
        "MCS": ({"imts": ["MMI"], "gmice": "faenza-michelini-2010"}, []),
    }
    print_head("Earthquake", "Reports", *(f"{name}: bias, rms" for name in variants))
    biases, coverages = [], []
    for path in sorted(data.glob("world/*/felt.csv")):
        table = pd.read_csv(path).sample(frac=1, random_state=1)
        halves, gaps, covered = (table[::2], table[1::2]), [], []
        keys = {"rupture": path.with_name("rupture.json"), "station_file": {"felt_reports": True}}
        for motion, left_out in variants.values():
            found = pd.concat(
                at_sites(given.drop(columns=left_out), asked, ground_motion=motion, **keys)
                for given, asked in (halves, halves[::-1])
            )
            reported = pd.concat(halves[::-1]).MMI.to_numpy()
            gaps.append(found.mmi_mean.to_numpy() - reported)
            covered.append(np.mean((found.mmi_p05 <= reported) & (reported <= found.mmi_p95)))
        print_row(path.parent.name, len(table), *map(bias_and_rms, gaps))
        biases.append(np.mean(gaps, axis=1))
        coverages.append(covered)
    sizes = np.abs(biases)
    print_row("Mean size of the bias", "", *(f"{size:.2f}" for size in sizes.mean(axis=0)))
    print_row("Largest", "", *(f"{size:.2f}" for size in sizes.max(axis=0)))
    print_row("Within the 90% interval", "", *(f"{c:.0%}" for c in np.mean(coverages, axis=0)))
    return bool(sizes.mean(axis=0).max() < FELT_TOLERANCE)


def main() -> int:
    parts = {part.__name__: part for part in (relations, near, grid, felt)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--environment", type=Path, default=Path(".venv-hazardlib"))
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    chosen = [options.only] if options.only else parts
    failed = [name for name in chosen if not parts[name](options.data, options.environment)]
    if failed:
        print(f"\nBeyond the tolerance: {', '.join(failed)}.")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
