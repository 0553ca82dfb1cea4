"""Sets every ground-motion model and region beside OpenQuake's, and prints the largest gaps.

    python checks/ground_motion_models.py [--environment .venv-hazardlib] [--samples FILE]

Gaps are in ln units, over the model's ranges of magnitude, distance and Vs30, three depths, three
mechanisms and the periods below. CY14's hanging-wall term and the distance Rx follow. The check
fails if a gap exceeds its tolerance. `--samples` writes a few of OpenQuake's values, which the
quick tests read from tests/core/shaking/models/.

The engine is AGPL. It is installed in an environment of its own and only run as a program.
"""

import argparse
import csv
import itertools
import json
import os
import subprocess
import sys
import venv
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from cesim_core.shaking.measures import Measure
from cesim_core.shaking.models import MODELS, Model
from cesim_core.shaking.models.bchydro16 import hypocentral_km
from cesim_core.shaking.point_source import with_scenario_fault
from cesim_core.shaking.rupture import Rupture

# The peers are installed without their own lists of dependencies, which would bring in GDAL.
PEER_PACKAGES = ("openquake-engine==3.26.2", "esi-shakelib==1.2.1")
DEPENDENCIES = (
    "numpy", "scipy", "pandas", "h5py", "psutil", "requests", "pyzmq", "h3", "decorator~=5.1.1",
    "pillow", "toml", "numba~=0.61.2", "alpha_shapes", "docutils", "pyproj", "geopandas", "fiona",
)  # fmt: skip
PERIODS_S = (0.01, 0.05, 0.1, 0.2, 0.3, 0.43, 0.5, 1.0, 1.7, 2.0, 3.0, 5.0, 10.0)
MEASURES = [Measure.parse(name) for name in ("PGA", "PGV", *(f"SA({t})" for t in PERIODS_S))]
RAKES = {"SS": 0.0, "NS": -90.0, "RS": 90.0}
DEPTHS_KM = {
    "crustal": (4, 10, 25),
    "stable": (4, 10, 25),
    "volcanic": (3, 25, 40),
    "interface": (10, 25, 45),
    "slab": (35, 60, 150),
}
DIP = 50.0
SAMPLES_EACH = 12
# The quick tests need no samples of these. pyGMM's AB06 is another equation, so it is not here.
IN_PYGMM = ("BSSA14", "ASB14", "CY14", "BCHydro16")

# Between a table's periods OpenQuake interpolates the coefficients, and cesim the results.
TOLERANCE = 0.03
# Where OpenQuake departs from the paper in the nonlinear soil term, only rock has to agree.
DEPARTURES = {
    "YA15": "OpenQuake finds the rock PGA with the coefficients of the measure being predicted",
    "AB06": "OpenQuake has the smoothed soil term of Boore and Atkinson (2008)",
}
ROCK_VS30 = 760

PARKER_REGIONS = {
    "global": {},
    "alaska": {"region": "AK"},
    "cascadia": {"region": "Cascadia"},
    "taiwan": {"region": "TW", "saturation_region": "TW_E"},
    "japan": {"region": "JP", "saturation_region": "JP_Pac"},
    "south_america": {"region": "SA", "saturation_region": "SA_S"},
    "central_america": {"region": "CAM", "saturation_region": "CAM_N"},
}
# OpenQuake has the report's c6. It is given the revision of December 2020 instead, as Abrahamson's
# program HAZ lists it in S35_PSHAB2019.
PARKER_REVISED_C6 = {
    "PGV": 1.336,
    "SA(0.2)": 1.163,
    "SA(0.25)": 1.156,
    "SA(0.3)": 1.151,
    "SA(0.4)": 1.143,
    "SA(0.5)": 1.143,
    "SA(0.75)": 1.217,
}
BSSA_VARIANTS = {"china": "HighQ", "turkey": "HighQ", "italy": "LowQ", "japan": "LowQ"}
PEERS = {
    "BSSA14": "BooreEtAl2014",
    "CY14": "ChiouYoungs2014",
    "ASB14": "AkkarEtAlRjb2014",
    "Bindi14": "BindiEtAl2014Rjb",
    "Kotha20": "KothaEtAl2020ESHM20",
    "Bindi11": "BindiEtAl2011",
    "Atkinson10": "Atkinson2010Hawaii",
    "Lanzano20": "LanzanoLuzi2019shallow",
    "Cauzzi15": "CauzziEtAl2014",
    "Zhao06-crustal": "ZhaoEtAl2006Asc",
    "Parker20-interface": "ParkerEtAl2020SInter",
    "BCHydro16-interface": "AbrahamsonEtAl2015SInter",
    "Zhao06-interface": "ZhaoEtAl2006SInter",
    "Parker20-slab": "ParkerEtAl2020SSlab",
    "BCHydro16-slab": "AbrahamsonEtAl2015SSlab",
    "Zhao06-slab": "ZhaoEtAl2006SSlab",
    "YA15": "YenierAtkinson2015BSSA",
    "AB06": "AtkinsonBoore2006Modified2011",
}

# Reads the questions on its input, and prints the median, sigma, tau and phi of each measure.
JUDGE = """
import json, sys
import numpy as np
from openquake.hazardlib import imt, valid

answers = []
for peer, options, measures, columns, c6 in json.load(sys.stdin):
    model = valid.gsim(f"[{peer}]" + "".join(f"\\n{k} = '{v}'" for k, v in options.items()))
    for name, value in c6.items():
        model.COEFFS[imt.from_string(name)]["c6"] = value
    points = np.rec.fromarrays(list(columns.values()), names=list(columns))
    found = {}
    for name in measures:
        values = np.zeros((4, 1, len(points)))
        try:
            model.compute(points.copy(), [imt.from_string(name)], *values)
        except KeyError:
            continue
        found[name] = values[:, 0].tolist()
    answers.append(found)
json.dump(answers, sys.stdout)
"""
# Reads faults and points, and prints Rx.
RX_JUDGE = """
import json, sys
import numpy as np
from openquake.hazardlib.geo import Mesh, MultiSurface, PlanarSurface, Point

answers = []
for patches, lon, lat in json.load(sys.stdin):
    planes = [PlanarSurface.from_corner_points(*(Point(*c) for c in patch)) for patch in patches]
    surface = MultiSurface(planes) if len(planes) > 1 else planes[0]
    answers.append(surface.get_rx_distance(Mesh(np.array(lon), np.array(lat))).tolist())
json.dump(answers, sys.stdout)
"""
RX_TOLERANCE_KM = 0.2


@cache
def ruptures(model: Model) -> list[Rupture]:
    """Return faults of one dip, whose tops lie at half the hypocentre's depth."""
    found = []
    magnitudes = np.linspace(*model.magnitudes, 7).round(2).tolist()
    for magnitude, depth, mechanism in itertools.product(
        magnitudes, DEPTHS_KM[model.setting], RAKES
    ):
        east, top, bottom = depth / np.tan(np.radians(DIP)) / 111.195, depth / 2, depth * 1.5
        ring = np.array([(0, 0, top), (0, 0.1, top), (east, 0.1, bottom), (east, 0, bottom)])
        found.append(Rupture(magnitude, east / 2, 0.05, depth, mechanism, (ring,)))
    return found


def sites(model: Model) -> tuple[np.ndarray, np.ndarray]:
    nearest_km = 40 if model.setting == "slab" else 0.5
    distances = np.geomspace(nearest_km, model.max_distance_km, 10).round(1)
    vs30 = [*np.geomspace(*model.vs30_range, 6).round(), ROCK_VS30]
    return np.repeat(distances, len(vs30)), np.tile(vs30, len(distances))


def question(model: Model, region: str) -> tuple:
    distance, vs30 = sites(model)
    sources = ruptures(model)
    fields = [(r.magnitude, r.depth_km, RAKES[r.mechanism], r.top_km) for r in sources]
    magnitude, depth, rake, top = np.repeat(fields, len(vs30), axis=0).T
    distance, vs30 = np.tile(distance, len(sources)), np.tile(vs30, len(sources))
    rhypo = [hypocentral_km(m, r) for m, r in zip(magnitude, distance, strict=True)]
    if model.distance == "rjb":
        rhypo = np.hypot(distance, depth)
    columns = {"mag": magnitude, "hypo_depth": depth, "rake": rake, "ztor": top, "vs30": vs30}
    columns |= {"rjb": distance, "rrup": distance, "rhypo": rhypo}
    # On the footwall, in the forearc, with an inferred Vs30 and the basin's depth unknown.
    columns |= {"dip": DIP, "rx": -1.0, "backarc": False, "vs30measured": False, "z1pt0": -999.0}
    columns |= {"region": 0}  # ESHM20's mean attenuation.
    return (
        PEERS[model.name] + (BSSA_VARIANTS.get(region, "") if model.name == "BSSA14" else ""),
        PARKER_REGIONS[region] if model.name.startswith("Parker") else {},
        [measure.name for measure in MEASURES if model.supports(measure)],
        {name: np.broadcast_to(values, vs30.shape).tolist() for name, values in columns.items()},
        PARKER_REVISED_C6 if model.name == "Parker20-interface" else {},
    )


def with_deep_volcanic(asked: tuple, answer: dict, environment: Path) -> dict:
    """Return the answer for Lanzano20, which OpenQuake has as two models that part at 5 km."""
    (deep,) = ask(environment, [("LanzanoLuzi2019deep", *asked[1:])])
    is_deep = np.array(asked[3]["hypo_depth"]) > 5
    return {name: np.where(is_deep, deep[name], answer[name]).tolist() for name in answer}


def hanging_wall_gaps(environment: Path) -> tuple[float, float]:
    """Return the largest gap in CY14's median around dipping faults, and the largest term."""
    model, questions, medians, terms = MODELS["CY14"], [], [], []
    lon, lat, vs30 = np.meshgrid(np.linspace(-0.3, 1, 27), (0, 0.2, 0.6), (180, 400, 1130))
    lon, lat, vs30 = lon.ravel(), lat.ravel(), vs30.ravel()
    for magnitude, dip, mechanism in itertools.product((5.0, 6.5, 7.5), (20, 45, 80), RAKES):
        rupture = with_scenario_fault(Rupture(magnitude, 0, 0, 9, mechanism), "crustal", 0, dip)
        at = rupture.geometry(lon, lat)
        columns = {"mag": magnitude, "rake": RAKES[mechanism], "ztor": at.top_km, "dip": at.dip}
        columns |= {"rjb": at.rjb_km, "rrup": at.rrup_km, "rx": at.rx_km, "vs30": vs30}
        columns |= {"vs30measured": False, "z1pt0": -999.0}
        columns = {key: np.broadcast_to(v, vs30.shape).tolist() for key, v in columns.items()}
        questions.append((PEERS[model.name], {}, [m.name for m in MEASURES], columns, {}))
        terms.append([model.hanging_wall_term(rupture, m, at, vs30) for m in MEASURES])
        medians.append([model.predict(rupture, m, at.rrup_km, vs30)[0] for m in MEASURES])
    theirs = [[answer[m.name][0] for m in MEASURES] for answer in ask(environment, questions)]
    return np.abs(np.add(medians, terms) - theirs).max(), np.max(terms)


def rx_gaps_km(environment: Path) -> list[float]:
    """Return the largest gap in Rx within 100 km of a plane, and of a fault with two bends."""
    top = np.array([(13, 42, 2), (13.1, 42.2, 2), (13.05, 42.4, 2), (13.2, 42.55, 2)])
    centre = Rupture(7, 13.15, 42.25, 8, "RS")
    lon, lat = centre.place_at(*np.random.default_rng(5).uniform(-70, 70, (2, 500)))
    rings = []
    for start, end in itertools.pairwise(top):
        azimuth = np.arctan2(*Rupture(7, *start, "RS").offset_km(*np.c_[end[:2]]))[0] + np.pi / 2
        offset = 10 * np.array([[np.sin(azimuth)], [np.cos(azimuth)]])
        bottom = [(*np.ravel(Rupture(7, *p, "RS").place_at(*offset)), 12) for p in (end, start)]
        rings.append(np.array([start, end, *bottom]))
    faults = [rings[:1], rings]
    questions = [(np.array(fault).tolist(), lon.tolist(), lat.tolist()) for fault in faults]
    return [
        np.abs(replace(centre, rings=tuple(fault)).across_strike_km(lon, lat) - theirs).max()
        for fault, theirs in zip(faults, ask(environment, questions, RX_JUDGE), strict=True)
    ]


def gaps(model: Model, region: str, answer: dict) -> np.ndarray:
    """Return the gaps in the median, that on rock, tau and phi; NaN where OpenQuake has none."""
    distance, vs30 = sites(model)
    found = []
    for name, values in answer.items():
        measure = Measure.parse(name)
        ours = np.stack(
            [model.predict(r, measure, distance, vs30, region) for r in ruptures(model)], axis=1
        )
        median, sigma, tau, phi = np.reshape(values, (4, *ours.shape[1:]))
        gap = np.abs(ours - [median, tau, phi])
        if not tau.any():
            gap[1:] = np.abs(np.hypot(*ours[1:]) - sigma) if sigma.any() else np.nan
        found.append([gap[0].max(), gap[0][:, vs30 >= ROCK_VS30].max(), gap[1].max(), gap[2].max()])
    return np.max(found, axis=0)


def samples(model: Model, region: str, columns: dict, answer: dict) -> list[list]:
    rng = np.random.default_rng(list((model.name + region).encode()))
    rock = np.array(columns["vs30"]) >= ROCK_VS30
    names = [name for name in ("PGA", "PGV", "SA(0.2)", "SA(1.0)", "SA(3.0)") if name in answer]
    mechanisms = {rake: mechanism for mechanism, rake in RAKES.items()}
    rows = []
    for name in itertools.islice(itertools.cycle(names), SAMPLES_EACH):
        departs = model.name in DEPARTURES and (model.name, name) != ("YA15", "PGA")
        k = rng.choice(np.flatnonzero(rock | (not departs)))
        point = [columns[key][k] for key in ("mag", "hypo_depth", "rrup", "vs30")]
        median, _, tau, phi = (round(values[k], 4) for values in answer[name])
        rows.append(
            [
                model.name,
                region,
                name,
                mechanisms[columns["rake"][k]],
                *point,
                median,
                tau or "",
                phi or "",
            ]
        )
    return rows


def ask(environment: Path, questions: list[tuple], judge: str = JUDGE) -> list:
    python = environment / "bin" / "python"
    if not python.exists():
        venv.create(environment, with_pip=True)
        for packages in (DEPENDENCIES, ("--no-deps", *PEER_PACKAGES)):
            subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True)
    # Without CI, the engine asks its makers' server for the newest version.
    run = subprocess.run(
        [python, "-c", judge],
        input=json.dumps(questions).encode(),
        stdout=subprocess.PIPE,
        env=os.environ | {"CI": "true"},
        check=True,
    )
    return json.loads(run.stdout)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--environment", type=Path, default=Path(".venv-hazardlib"))
    parser.add_argument("--samples", type=Path)
    options = parser.parse_args()

    cases = [(model, region) for model in MODELS.values() for region in model.regions]
    questions = [question(*case) for case in cases]
    answers = ask(options.environment, questions)
    print(
        "| Model | Region | Measures | Median | Median on rock | Tau | Phi |\n" + "|---" * 7 + "|"
    )
    rows, failed = [], False
    for (model, region), asked, answer in zip(cases, questions, answers, strict=True):
        if model.name == "Lanzano20":
            answer = with_deep_volcanic(asked, answer, options.environment)
        found = gaps(model, region, answer)
        judged = found[1:] if model.name in DEPARTURES else found
        failed |= bool((judged > TOLERANCE).any() or np.isnan(found[0]))
        cells = [
            f"{len(answer)} of {len(asked[2])}",
            *(f"{gap:.4f}".replace("nan", "none") for gap in found),
        ]
        print("|", " | ".join([model.name, region, *cells]), "|")
        if not model.name.startswith(IN_PYGMM):
            rows += samples(model, region, asked[3], answer)
    print("\nWhere OpenQuake has only a total sigma, its gap stands under tau and phi.")
    for name, reason in DEPARTURES.items():
        print(f"{name} on soil: {reason}.")
    gap, largest = hanging_wall_gaps(options.environment)
    print(f"CY14 with its hanging-wall term, which reaches {largest:.2f}: {gap:.4f}.")
    plane_km, bent_km = rx_gaps_km(options.environment)
    print(f"Rx: {plane_km:.3f} km for a plane, and {bent_km:.3f} km for a bent fault.")
    failed |= gap > TOLERANCE or max(plane_km, bent_km) > RX_TOLERANCE_KM
    if options.samples:
        header = (
            "model region measure mechanism magnitude depth_km distance_km vs30 ln_median tau phi"
        )
        with options.samples.open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([header.split(), *rows])
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
