"""Runs requests of every kind through another release and through this tree, and prints the gaps.

    python checks/against_release.py path/to/its/bin/cesim [--only WORD] [--tolerance 1e-5]

The inputs are synthetic, and real earthquakes are added if CESIM_TEST_DATA names their folder.
A gap is the largest difference over the largest magnitude in that band, column or key. It fails on
a gap beyond the tolerance, and on a file, column, key or tag that is gone or changed. New ones are
no failure. Changes in the report's warnings, diagnostics and format are printed for the reader.

The draws of a long range, as in "fitted correlation", can fail by rounding alone: its nodes are
symmetric, so the pivots of their Cholesky factor tie. Its mean and SE must still agree.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import rasterio
from pyproj import Transformer

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.usgs import shakemap_files

GRID = {"bounds": [-118, 35, -117, 36], "shape": [24, 30]}
COVARIANCE = {"range_km": 15, "variance": 1.3, "nugget": 0.1}
ORIGIN = {"lon": -117.6, "lat": 35.7, "magnitude": 6.2, "depth_km": 8, "rake": 0}
IMTS = ["PGA", "PGV", "SA(1.0)"]
UNSTEADY = ("timings", "cache", "peak_memory_bytes")
VERSION_TAGS = ("TIFFTAG_SOFTWARE", "software", "cesim_version")
SHOWN = 8  # Changes of one sort, in each case.


def table(**columns):
    rows = zip(*columns.values(), strict=True)
    return "\n".join(",".join(map(str, row)) for row in [list(columns), *rows]).encode()


def raster(surface):
    """`surface(lon, lat)` as a GeoTIFF that reaches a degree beyond the grid."""
    lon, lat = np.meshgrid(-119 + (np.arange(60) + 0.5) / 20, 37 - (np.arange(60) + 0.5) / 20)
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.05, 0, -119, 0, -0.05, 37)}
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff", width=60, height=60, count=1, dtype="float32", **place
        ) as file:
            file.write(surface(lon, lat).astype("float32"), 1)
        return memory.read()


def synthetic_cases():
    """From each name to the request and the files. Some stations lie outside the map."""
    rng, count = np.random.default_rng(1), 60
    lon, lat = rng.uniform((-118.15, 34.9), (-116.9, 36.1), (count, 2)).T.round(4)
    field = np.sin(7 * lon) * np.cos(6 * lat) + 0.3 * rng.normal(size=count)
    places = {"id": [f"S{k}" for k in range(count)], "lon": lon, "lat": lat}
    site_lon, site_lat = rng.uniform((-118.05, 35), (-117, 36), (25, 2)).T.round(4)
    sites = table(id=range(25), lon=site_lon, lat=site_lat, vs30=rng.integers(200, 800, 25))
    pga = np.exp(-1.5 - 3 * np.hypot(lon + 117.6, lat - 35.7) + 0.5 * field)
    others = pga * np.exp(0.3 * rng.normal(size=(2, count)))
    recorded = {
        "PGA (g)": pga,
        "PGV (cm/s)": 80 * others[0],
        "SA(1.0) (g)": ["" if k % 7 == 0 else value for k, value in enumerate(others[1])],
    }
    x, y = Transformer.from_crs(4326, 32611, always_xy=True).transform([-118, -117], [35, 36])
    projected = {"crs": "EPSG:32611", "bounds": [x[0], y[0], x[1], y[1]], "spacing": 4000}
    matern = {"model": "matern", "smoothness": 1.2, "anisotropy": {"azimuth": 40, "ratio": 0.5}}
    nested = [COVARIANCE | matern, {"model": "wendland", "range_km": 40, "microscale": 0.05}]
    ring = [[-117.7, 35.8, 0], [-117.5, 35.6, 0], [-117.5, 35.6, 12], [-117.7, 35.8, 12]]
    fault = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}}
    metadata = {"lon": -117.6, "lat": 35.7, "depth": 8, "mag": 6.5, "mech": "SS"}
    rupture = {"type": "FeatureCollection", "metadata": metadata, "features": [fault]}
    official = shakemap_files()

    def plain(files=None, **keys):
        stations = table(**places, value=field, height=np.sin(3 * lon) + lat)
        request = {"grid": GRID, "covariance": COVARIANCE} | keys
        return request, {"stations": stations} | (files or {})

    def shaking(prior, correlation="loth-baker-2013", imts=("PGA",), files=None, **keys):
        motion = {"imts": imts, "prior": prior, "correlation": correlation}
        origin = ORIGIN if prior["model"] == "BSSA14" and "rupture" not in (files or {}) else None
        request = {"grid": GRID, "ground_motion": motion, "origin": origin} | keys
        return request, {"stations": table(**places, **recorded)} | (files or {})

    bssa, spread = {"model": "BSSA14"}, {"tau": 0.35, "phi": 0.55}
    return {
        "given": plain(),
        "fitted, default grid": plain(covariance=None, grid=None, realizations=2),
        "fitted matern, reml": plain(covariance=None, fit=matern | {"reml": True}),
        "no trend, no draws": plain(trend="none", realizations=0),
        "linear trend, draws not kept": plain(trend="linear", keep_realizations=False),
        "covariates": plain(
            {"covariates": raster(lambda lon, lat: np.sin(3 * lon) + lat)}, covariates=["height"]
        ),
        "nested, anisotropic": plain(covariance=nested),
        "long range": plain(covariance=COVARIANCE | {"range_km": 400}),
        "projected": plain({"sites": sites}, grid=projected),
        "nearest neighbour": plain(method="nearest_neighbor"),
        "refine": plain(refine=2, neighborhood_order=2),
        "thresholds, quantiles": plain(thresholds=[-0.2, 0.5], quantiles=[0.1, 0.5, 0.9]),
        "sites": plain({"sites": sites}),
        "BSSA14, point": shaking(bssa, thresholds=[0.1], quantiles=[0.84]),
        "BSSA14, rupture, vs30, sites, three measures": shaking(
            bssa | {"region": "california"},
            imts=IMTS,
            thresholds={"PGA": [0.1], "PGV": [5]},
            files={
                "rupture": json.dumps(rupture).encode(),
                "vs30": raster(lambda lon, lat: 450 + 200 * np.sin(5 * lon + 3 * lat)),
                "sites": sites,
            },
        ),
        "BSSA14, no stations": (shaking(bssa)[0], {}),
        "jayaram-baker": shaking(bssa, "jayaram-baker-2009", IMTS),
        "fitted correlation": shaking(bssa, "fitted", IMTS[::2]),
        "own covariance, trend": shaking(bssa, None, covariance=COVARIANCE, trend="constant"),
        "constant prior": shaking({"model": "constant", "ln_median": -3} | spread),
        "raster prior": shaking(
            {"model": "raster"} | spread,
            files={"prior": raster(lambda lon, lat: -1.5 - 3 * np.hypot(lon + 117.6, lat - 35.7))},
        ),
        "shakemap prior": shaking(
            {"model": "shakemap"},
            grid=None,
            files={
                "stations": official["stationlist.json"],
                "shakemap-grid": official["grid.xml"],
                "shakemap-uncertainty": official["uncertainty.xml"],
            },
        ),
        "residuals": ({"grid": GRID}, {"stations": station_list(lon, lat, pga, field)}),
    }


def station_list(lon, lat, pga, residuals):
    """ShakeMap 4's, with its predictions."""
    features = []
    for k, (value, residual) in enumerate(zip(100 * pga, residuals, strict=True)):
        amplitude = {"name": "pga", "value": value, "units": "%g", "flag": "0", "ln_sigma": 0}
        spread = {"ln_sigma": 0.65, "ln_tau": 0.35, "ln_phi": 0.55, "ln_bias": 0.1}
        properties = {
            "station_type": "seismic",
            "channels": [{"name": "HNE", "amplitudes": [amplitude]}],
            "predictions": [amplitude | spread | {"value": value / math.exp(0.55 * residual)}],
        }
        point = {"type": "Point", "coordinates": [lon[k], lat[k]]}
        features.append(
            {"type": "Feature", "id": f"SY.{k}", "geometry": point, "properties": properties}
        )
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def real_cases(data):
    def files(event, **names):
        return {k.replace("_", "-"): (data / event / v).read_bytes() for k, v in names.items()}

    grid = {"bounds": [-119.5, 34, -116, 37.5], "shape": [50, 50]}
    motion = {"imts": IMTS[:2], "prior": {"model": "BSSA14"}, "correlation": "loth-baker-2013"}
    listed = {"stations": "stationlist.json"}
    return {
        "real: Ridgecrest": (
            {"grid": grid, "ground_motion": motion, "thresholds": {"PGA": [0.1]}},
            files("ridgecrest", stations="stations.csv", rupture="rupture.json"),
        ),
        "real: Lone Pine, residuals": ({"grid": grid}, files("lone_pine", **listed)),
        "real: Lone Pine, shakemap prior": (
            {"ground_motion": motion | {"imts": ["PGA", "MMI"], "prior": {"model": "shakemap"}}},
            files(
                "lone_pine",
                **listed,
                shakemap_grid="grid.xml",
                shakemap_uncertainty="uncertainty.xml",
            ),
        ),
    }


def run(command, request, files, folder):
    """Gives the folder of outputs, or raises with the command's error."""
    folder.mkdir()
    request = {"seed": 7, "realizations": 20} | request
    arguments = ["run", "--out", "out", "--request", json.dumps(request)]
    for part, content in files.items():
        (folder / part).write_bytes(content)
        arguments += [part] if part == "stations" else [f"--{part}", part]
    environment = {key: value for key, value in os.environ.items() if not key.startswith("CESIM_")}
    done = subprocess.run(
        [*command, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr[-600:]}")
    return folder / "out"


def leaves(node, path="", found=None):
    """From each key's path to all its values, through any lists."""
    found = defaultdict(list) if found is None else found
    if isinstance(node, dict):
        for key, value in node.items():
            if key not in UNSTEADY:
                leaves(value, f"{path}.{key}".lstrip("."), found)
    elif isinstance(node, list):
        for item in node:
            leaves(item, path, found)
    else:
        found[path].append(node)
    return found


def contents(path):
    """From the name of each band, tag, column or key to its values."""
    if path.suffix == ".tif":
        with rasterio.open(path) as file:
            tags = {k: v for k, v in file.tags().items() if k not in VERSION_TAGS}
            tags = {k: json.loads(v) if v.startswith("{") else v for k, v in tags.items()}
            about = {
                "tags": tags,
                "band tags": [file.tags(k) for k in file.indexes],
                "crs": str(file.crs),
                "transform": list(file.transform),
                "names": list(file.descriptions),
                "units": list(file.units),
            }
            return leaves(about) | {f"band {k}": file.read(k) for k in file.indexes}
    if path.suffix == ".csv":
        return pyarrow.csv.read_csv(path).to_pydict()
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path).to_pydict()
    return dict(leaves(json.loads(path.read_text())))


def gap(old, new):
    """Infinite where the two differ in shape, in text, or in which values are missing."""
    if new is None or np.shape(old) != np.shape(new):
        return math.inf
    if any(isinstance(value, str) for value in [*old, *new]):
        return 0.0 if old == new else math.inf
    old, new = np.array(old, float), np.array(new, float)
    finite = np.isfinite(old)
    if not np.array_equal(np.where(finite, 0, old), np.where(np.isfinite(new), 0, new), True):
        return math.inf
    scale = np.abs(old[finite]).max(initial=0) or 1
    return float(np.abs(old[finite] - new[finite]).max(initial=0) / scale)


def compare(old, new, tolerance):
    """Prints each file's largest gap and what has changed. Gives the largest gap of all."""
    largest = 0.0
    for path in sorted(old.iterdir()):
        if not (new / path.name).exists():
            print(f"  {path.name:32} is gone")
            largest = math.inf
            continue
        before, after = contents(path), contents(new / path.name)
        gaps = {key: gap(values, after.get(key)) for key, values in before.items()}
        told = ("warnings", "diagnostics", "format_version") if path.name == "report.json" else ()
        worst = max((value for key, value in gaps.items() if not key.startswith(told)), default=0)
        same = path.read_bytes() == (new / path.name).read_bytes()
        print(f"  {path.name:32} {'same bytes' if same else f'{worst:.1e}'}")
        largest = max(largest, worst)
        changed = [key for key in gaps if gaps[key] > tolerance and key != "warnings"]
        for key in changed[:SHOWN]:
            values = (
                "" if key.startswith("band") else f"{before[key]!r:.90} to {after.get(key)!r:.90}"
            )
            print(f"    changed by {gaps[key]:.1e}: {key} {values}")
        if told:
            said, says = before.get("warnings", []), after.get("warnings", [])
            for sign, texts, others in ("-", said, says), ("+", says, said):
                for text in (text for text in texts if text not in others):
                    print(f"    {sign} warning: {text}")
            if added := [
                key for key in after if key.startswith("diagnostics") and key not in before
            ]:
                print(f"    new: {', '.join(added[:SHOWN])}")
    if added := sorted({p.name for p in new.iterdir()} - {p.name for p in old.iterdir()}):
        print(f"  new: {', '.join(added)}")
    return largest


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cesim", type=Path, help="the other release's command")
    parser.add_argument("--only", default="", help="only the cases with this in their name")
    parser.add_argument("--tolerance", type=float, default=1e-5, help="float32 resolves 1e-7")
    arguments = parser.parse_args()
    cases, data = synthetic_cases(), os.environ.get("CESIM_TEST_DATA")
    cases |= real_cases(Path(data)) if data else {}
    cases = {name: case for name, case in cases.items() if arguments.only in name}
    if not cases:
        parser.error(f"No case has {arguments.only!r} in its name.")
    commands = {"old": [arguments.cesim.absolute()], "new": [sys.executable, "-m", "app"]}
    gaps = {}
    for name, case in cases.items():
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            try:
                old, new = (run(c, *case, Path(scratch) / side) for side, c in commands.items())
            except RuntimeError as error:
                print(f"  {error}")
                gaps[name] = math.inf
            else:
                gaps[name] = compare(old, new, arguments.tolerance)
    failed = [name for name, value in gaps.items() if value > arguments.tolerance]
    print(f"{len(gaps)} cases. The largest gap is {max(gaps.values()):.1e}.")
    sys.exit(f"Beyond the tolerance: {'; '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
