"""Checks that the real OpenQuake engine computes the right scenario loss from an export.

    python checks/openquake.py FOLDER [--environment .venv-openquake]

FOLDER holds a job's `sites.csv` and `gmf_data.csv`. Synthetic assets are put on some of the sites,
with one synthetic vulnerability curve for each measure. The engine's mean loss, for each asset and
in total, must equal the loss computed here from the two files.

The engine is AGPL. It is installed in an environment of its own and only run as a program.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import venv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.csv

ENGINE = "openquake-engine==3.26.2"
ASSETS = 200
# The engine holds losses in float32 and prints six digits.
TOLERANCE = 1e-4
LIST_REQUIREMENTS = (
    "import importlib.metadata as m; print(*m.requires('openquake-engine'), sep='\\n')"
)
NRML = '<?xml version="1.0"?>\n<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">{}</nrml>\n'
EXPOSURE = """
<exposureModel id="synthetic" category="buildings" taxonomySource="synthetic">
  <description>Synthetic assets</description>
  <conversions>
    <costTypes><costType name="structural" type="aggregated" unit="USD"/></costTypes>
  </conversions>
  <assets>assets.csv</assets>
</exposureModel>
"""
VULNERABILITY = """
<vulnerabilityModel id="synthetic" assetCategory="buildings" lossCategory="structural">
  <description>Synthetic curves</description>{}
</vulnerabilityModel>
"""
CURVE = """
  <vulnerabilityFunction id="{taxonomy}" dist="LN">
    <imls imt="{measure}">{levels}</imls><meanLRs>{ratios}</meanLRs><covLRs>{zeros}</covLRs>
  </vulnerabilityFunction>"""
JOB = """[general]
description = Scenario loss from an export
calculation_mode = scenario_risk
sites_csv = sites.csv
gmfs_csv = gmf_data.csv
exposure_file = exposure.xml
structural_vulnerability_file = vulnerability.xml
asset_hazard_distance = 0.01
minimum_asset_loss = 0
export_dir = results
"""


@dataclass(frozen=True)
class Asset:
    lon: float
    lat: float
    taxonomy: str
    value: float
    mean_loss: float


def install(environment: Path) -> None:
    """The engine asks for GDAL, which needs system libraries and which this run never uses."""
    finished = environment / ENGINE
    if finished.exists():
        return
    print(f"Installing {ENGINE} in {environment}", flush=True)
    venv.create(environment, with_pip=True)
    python = environment / "bin" / "python"
    pip = [python, "-m", "pip", "install", "--quiet"]
    subprocess.run([*pip, "--no-deps", ENGINE], check=True)
    listed = subprocess.check_output([python, "-c", LIST_REQUIREMENTS], text=True).splitlines()
    needed = [line for line in listed if not line.startswith("gdal")]
    subprocess.run([*pip, "--no-warn-conflicts", *needed], check=True)
    finished.touch()


def write_models(export: Path, work: Path) -> list[Asset]:
    """Writes the calculation's inputs, and returns the assets with the losses to expect."""
    sites = pyarrow.csv.read_csv(export / "sites.csv").to_pydict()
    fields = pyarrow.csv.read_csv(export / "gmf_data.csv")
    site_of_row = fields["site_id"].to_numpy()
    columns = [name for name in fields.column_names if name.startswith("gmv_")]
    random = np.random.default_rng(1)
    assets, curves = [], []
    for number, column in enumerate(columns):
        taxonomy, shaking = f"class{number}", fields[column].to_numpy()
        # The curve spans the shaking in the export, so that every value moves the loss.
        levels = np.geomspace(shaking.min() / 2, shaking.max() * 2, 12)
        ratios = np.linspace(0.01, 0.9, len(levels))
        curves.append(
            CURVE.format(
                taxonomy=taxonomy,
                measure=column.removeprefix("gmv_"),
                levels=" ".join(map(str, levels)),
                ratios=" ".join(map(str, ratios)),
                zeros="0 " * len(levels),
            )
        )
        for row in random.integers(len(sites["site_id"]), size=ASSETS // len(columns)):
            value = float(random.integers(100_000, 1_000_000))
            ratio = np.interp(shaking[site_of_row == sites["site_id"][row]], levels, ratios).mean()
            assets.append(
                Asset(sites["lon"][row], sites["lat"][row], taxonomy, value, value * ratio)
            )

    rows = [f"a{n},{a.lon},{a.lat},{a.taxonomy},1,{a.value}\n" for n, a in enumerate(assets)]
    (work / "assets.csv").write_text("id,lon,lat,taxonomy,number,structural\n" + "".join(rows))
    (work / "exposure.xml").write_text(NRML.format(EXPOSURE))
    (work / "vulnerability.xml").write_text(NRML.format(VULNERABILITY.format("".join(curves))))
    (work / "job.ini").write_text(JOB)
    for name in ("sites.csv", "gmf_data.csv"):
        (work / name).symlink_to(export / name)
    return assets


def run_engine(environment: Path, work: Path) -> dict[str, float]:
    """The engine's mean loss for each asset id."""
    # HOME keeps the engine's database in the scratch folder; CI stops its online version check.
    settings = {"PATH": os.environ["PATH"], "HOME": str(work), "CI": "1", "OQ_DISTRIBUTE": "no"}
    run = subprocess.run(
        [environment / "bin" / "oq", "run", "job.ini", "--exports", "csv"],
        cwd=work,
        env=settings,
        capture_output=True,
        text=True,
    )
    if run.returncode:
        sys.exit(f"The engine failed:\n{run.stdout}{run.stderr}")
    [losses] = (work / "results").glob("avg_losses-rlz-*.csv")
    lines = [line for line in losses.read_text().splitlines() if not line.startswith("#")]
    return {row["asset_id"]: float(row["structural"]) for row in csv.DictReader(lines)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="holds sites.csv and gmf_data.csv")
    parser.add_argument("--environment", type=Path, default=Path(".venv-openquake"))
    arguments = parser.parse_args()
    environment = arguments.environment.resolve()
    with tempfile.TemporaryDirectory() as work:
        assets = write_models(arguments.folder.resolve(), Path(work))
        install(environment)
        losses = run_engine(environment, Path(work))
    expected = np.array([asset.mean_loss for asset in assets])
    computed = np.array([losses.get(f"a{number}", 0.0) for number in range(len(assets))])
    worst = np.abs(computed / expected - 1).max()
    print(f"Mean loss of {len(assets)} synthetic assets")
    print(f"  {ENGINE}: {computed.sum():,.0f}")
    print(f"  directly from the export: {expected.sum():,.0f}")
    print(f"  worst relative difference at an asset: {worst:.1e}")
    if not worst <= TOLERANCE:
        sys.exit(f"The losses differ by more than {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
