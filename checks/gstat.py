"""Zones, transforms and fits on Meuse, Walker Lake and ozone, beside R's gstat.

    python -m checks.gstat

It needs R with gstat, sp and fields, which hold the data: on Debian, r-cran-gstat, r-cran-sp and
r-cran-fields. It prints the figures of docs/areas.md, and fails if one misses its target.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from cesim_core import make_map

DRAWS = 4000
RD_NEW = "EPSG:28992"
MODEL = {"model": "spherical", "range_km": 0.9, "variance": 0.59, "nugget": 0.05}
ZONES = [
    shapely.box(179000, 330000, 179400, 330400),
    shapely.Polygon([(179300, 330700), (180600, 330300), (180100, 331900)]),
    shapely.Point(180700, 332600).buffer(450).difference(shapely.Point(180650, 332650).buffer(150)),
    shapely.box(180000, 331000, 180160, 331160),
]
missed = []


def report(what, figure, holds=True):
    print(f"{what}: {figure}" + ("" if holds else "  MISSED"), flush=True)
    if not holds:
        missed.append(what)


def zone_points(spacing=20):
    x, y = np.meshgrid(np.arange(178010, 182000, spacing), np.arange(329010, 334000, spacing))
    inside = [shapely.contains_xy(zone, x, y) for zone in ZONES]
    return pd.concat(pd.DataFrame({"zone": k, "x": x[m], "y": y[m]}) for k, m in enumerate(inside))


def covariate_raster(cells):
    """Return meuse.grid's `dist` as an ESRI ASCII grid, with nodata outside the floodplain."""
    x, y = (np.arange(cells[axis].min(), cells[axis].max() + 1, 40) for axis in "xy")
    values = cells.pivot(index="y", columns="x", values="dist").reindex(index=y[::-1], columns=x)
    head = f"ncols {len(x)}\nnrows {len(y)}\nxllcenter {x[0]}\nyllcenter {y[0]}\ncellsize 40\n"
    rows = values.to_csv(sep=" ", header=False, index=False, na_rep="-9999")
    return f"{head}NODATA_value -9999\n{rows}".encode()


def at(result, layer, x, y):
    rows, columns = result.grid.positions(np.column_stack([x, y])).round().astype(int).T
    return layer["value"][rows, columns]


def meuse(read, folder):
    table = read("meuse")
    zinc, logs = table.assign(value=table.zinc), table.assign(value=np.log(table.zinc))
    grid = {"crs": RD_NEW, "bounds": [178510, 329510, 181590, 333790], "spacing": 20}
    zones = pd.DataFrame({"wkt": shapely.to_wkt(ZONES)})
    keys = {"grid": grid, "covariance": MODEL, "zones": zones, "seed": 1, "realizations": DRAWS}
    ours, blocks = make_map(stations=logs, **keys).zones(), read("blocks")
    se = np.sqrt(blocks["var1.var"])
    for k in range(len(ZONES)):
        errors = (
            (ours["mean"][k] - blocks["var1.pred"][k]) / se[k] * np.sqrt(DRAWS),
            (ours["se"][k] / se[k] - 1) * np.sqrt(2 * DRAWS),
        )
        report(
            f"Meuse zone {k}, {ours['area_km2'][k]:.3f} km²",
            f"{ours['mean'][k]:.4f} ± {ours['se'][k]:.4f}, gstat {blocks['var1.pred'][k]:.4f} ± "
            f"{se[k]:.4f}: {errors[0]:+.1f} and {errors[1]:+.1f} Monte Carlo errors",
            max(map(abs, errors)) < 3,
        )

    raster, theirs = covariate_raster(read("meuse_grid")), read("universal")
    keys = {"covariates": raster, "request": {"covariates": ["dist"]}, "covariance": MODEL}
    result = make_map(stations=zinc, transform="log", seed=1, realizations=200, **keys)
    mean = np.exp(theirs["var1.pred"] + theirs["var1.var"] / 2)
    error = np.abs(at(result, result.mean, theirs.x, theirs.y) / mean - 1).max()
    cells = np.isfinite(result.mean["value"]).sum()
    report(
        "Meuse, lognormal mean with the covariate raster",
        f"{cells} cells of gstat's {len(theirs)}, off by {error:.1e} at most",
        error < 1e-3 and cells == len(theirs),
    )
    for transform in ("log", "normal_score"):
        result = make_map(stations=zinc, transform=transform, seed=1, grid=grid)
        least = min(batch["value"].min() for batch in result.realizations())
        report(f"Meuse, least draw of zinc under {transform}", f"{least:.1f} ppm", least > 0)

    keys = {
        "stations": zinc,
        "transform": "log",
        "grid": grid | {"spacing": 200},
        "realizations": 0,
    }
    make_map(**keys, covariance=MODEL).write(folder / "out", figures=False)
    ours, theirs = pd.read_csv(folder / "out" / "variogram.csv"), read("variogram")
    error = np.abs(ours.semivariance / theirs.gamma - 1).max()
    same = list(ours.pairs) == list(theirs.np)
    report("Meuse, variogram", f"same pairs {same}, off by {error:.1e}", same and error < 1e-5)

    for model in ("exponential", "spherical"):

        def fit(anisotropy, model=model):
            result = make_map(**keys, fit={"model": model, "anisotropy": anisotropy})
            return result.report.diagnostics.fit["value"]

        by_hand = max(
            fit({"azimuth": azimuth, "ratio": ratio}).log_likelihood
            for azimuth in range(0, 180, 15)
            for ratio in (0.25, 0.35, 0.5, 0.7)
        )
        found = fit("fitted")
        report(
            f"Meuse, {model} log-likelihood",
            f"fitted {found.log_likelihood:.2f} ({found.covariance.anisotropy}), best of 48 set "
            f"by hand {by_hand:.2f}, isotropic {fit(None).log_likelihood:.2f}",
            found.log_likelihood >= by_hand,
        )


def walker_lake(read):
    table, truth, theirs = read("walker"), read("walker_truth"), read("walker_kriged")
    stations = pd.DataFrame({"x": table.X, "y": table.Y, "value": table.V})
    grid = {"crs": "local", "units": "m", "bounds": [1, 1, 260, 300], "spacing": 1}
    keys = {"stations": stations, "grid": grid, "seed": 1}
    model = {"model": "spherical", "range_km": 0.035, "variance": 70000, "nugget": 22000}
    result = make_map(**keys, covariance=model, realizations=0)
    off_station = ~theirs.set_index(["X", "Y"]).index.isin(table.set_index(["X", "Y"]).index)
    theirs = theirs[off_station]
    error = np.abs(at(result, result.mean, theirs.X, theirs.Y) - theirs["var1.pred"]).max()
    report("Walker Lake, Kriging", f"off gstat by {error:.1e} ppm at most", error < 0.5)

    report("Walker Lake, true area above 800", f"{np.mean(truth.V > 800):.2%}")
    whole = pd.DataFrame({"wkt": [shapely.box(0.5, 0.5, 260.5, 300.5).wkt]})
    for transform in (None, "normal_score"):
        for fit in (
            {"nugget": "error"},
            {"nugget": "microscale"},
            {"nugget": "microscale", "model": "spherical", "anisotropy": "fitted"},
        ):
            more = {"transform": transform, "fit": fit, "thresholds": [800], "realizations": 400}
            zone = make_map(**keys, **more, zones=whole).zones().iloc[0]
            shares = (zone[f"share_above_800{end}"] for end in ("", "_p05", "_p95"))
            report(f"  {transform}, {fit}", "{:.2%} ({:.2%} to {:.2%})".format(*shares))


def ozone(read, folds=5):
    """Withhold each fifth of the stations in turn: on day 16, and on every fourth of the days."""
    table = read("ozone")
    keys = {"grid": {"bounds": [-94, 36.5, -82.5, 45], "spacing": 0.5}, "realizations": 0}
    for nugget in ("error", "microscale"):
        held = {}
        for day in range(4, 90, 4):
            own = table[["lon", "lat"]].assign(value=table[f"X{day}"]).dropna()
            fold = np.random.default_rng(day).permutation(len(own)) % folds
            held[day] = []
            for k in range(folds):
                out = own[fold == k]
                sites = make_map(
                    stations=own[fold != k],
                    sites=out[["lon", "lat"]],
                    fit={"nugget": nugget},
                    **keys,
                ).sites()
                values = out.value.to_numpy()
                held[day] += list((sites.p05 <= values) & (values <= sites.p95))
        for what, inside in [("day 16", held[16]), ("22 days", np.concatenate([*held.values()]))]:
            report(
                f"Ozone, {what}, nugget as {nugget}",
                f"{np.mean(inside):.1%} of {len(inside):,} withheld readings in their intervals",
                nugget == "error" or 0.85 <= np.mean(inside) <= 0.95,
            )


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        zone_points().to_csv(folder / "zone_points.csv", index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)

        def read(table):
            return pd.read_csv(folder / f"{table}.csv")

        meuse(read, folder)
        walker_lake(read)
        ozone(read)
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main()
