"""The OpenQuake engine computes a scenario loss from its export, and reads `grid.xml`.

Synthetic assets are put on some of the sites, with one synthetic vulnerability curve for each
measure. The engine is AGPL, and is only run as a program.
"""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from checks.exports.peers import Export, Gap, Peer

PACKAGE = "openquake-engine"
ASSETS = 200
LIST_REQUIREMENTS = f"import importlib.metadata as m; print(*m.requires({PACKAGE!r}), sep='\\n')"
READ_GRID = """
import sys, numpy
from openquake.hazardlib.shakemap.parsers import get_shakemap_array
numpy.save("grid.npy", get_shakemap_array(*sys.argv[1:]))
"""
NRML = '<?xml version="1.0"?>\n<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">{}</nrml>\n'
EXPOSURE = """
<exposureModel id="synthetic" category="buildings" taxonomySource="synthetic">
  <description>Synthetic assets</description>
  <conversions>
    <costTypes>{cost_types}</costTypes>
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
STRUCTURAL = '<costType name="structural" type="aggregated" unit="USD"/>'


@dataclass(frozen=True)
class Asset:
    lon: float
    lat: float
    taxonomy: str
    value: float
    mean_loss: float


def install(peer: Peer) -> None:
    """The engine asks for GDAL, which needs system libraries and which this run never uses."""
    peer.pip("--no-deps", f"{PACKAGE}==3.26.2")
    listed = peer.python(LIST_REQUIREMENTS).splitlines()
    peer.pip("--no-warn-conflicts", *(line for line in listed if not line.startswith("gdal")))
    peer.pip("pandas<3")  # Its conditioned fields fail on pandas 3's read-only arrays.


def check(export: Export, peer: Peer) -> Iterator[Gap]:
    assets = write_models(export, peer.work)
    peer.run("oq", "run", "job.ini", "--exports", "csv")
    [path] = (peer.work / "results").glob("avg_losses-rlz-*.csv")
    losses = pd.read_csv(path, comment="#", index_col="asset_id").structural
    found = [losses.get(f"a{number}", 0.0) for number in range(len(assets))]
    # The engine holds losses in float32 and prints six digits.
    yield Gap.of("Each asset's mean loss", found, [asset.mean_loss for asset in assets], 1e-4)
    [path] = peer.work.glob("oqdata/calc_*[0-9].hdf5")
    with h5py.File(path) as store:
        columns = {key: store["sitecol"][key][:] for key in ("lon", "lat")}
        kept = pd.DataFrame(columns, store["sitecol/custom_site_id"][:].astype(str))
    own = export.sites.drop_duplicates("site_id").set_index("custom_site_id").loc[kept.index]
    yield Gap.of("The place of each `custom_site_id`", kept, own[["lon", "lat"]], 1e-5)

    peer.python(READ_GRID, export.folder / "grid.xml", export.folder / "uncertainty.xml")
    grid = np.load(peer.work / "grid.npy")
    yield Gap.of("`grid.xml`: coordinates", [grid["lon"], grid["lat"]], export.centres(), 1e-6)
    names = [name for name in export.prefixes if name in grid["val"].dtype.names]
    for key, kind, what in (("val", "median", "grid"), ("std", "se", "uncertainty")):
        in_percent = [key == "val" and name not in ("PGV", "MMI") for name in names]
        found = np.array([grid[key][name] for name in names]) / 100 ** np.c_[in_percent]
        expected = [export.raster(export.prefixes[name] + kind).ravel() for name in names]
        yield Gap.of(f"`{what}.xml`: {', '.join(names)}", found, expected, 6e-5)


def write_models(export: Export, work: Path) -> list[Asset]:
    """Writes the calculation's inputs, and returns the assets with the losses to expect."""
    sites, random = export.sites.drop_duplicates("site_id"), np.random.default_rng(1)
    assets, curves = [], []
    for number, measure in enumerate(export.prefixes):
        taxonomy, shaking = f"class{number}", export.draws(measure)
        # The curve spans the shaking in the export, so that every value moves the loss.
        levels = np.geomspace(shaking.min() / 2, shaking.max() * 2, 12)
        ratios = np.linspace(0.01, 0.9, len(levels))
        curves.append(
            CURVE.format(
                taxonomy=taxonomy,
                measure=measure,
                levels=" ".join(map(str, levels)),
                ratios=" ".join(map(str, ratios)),
                zeros="0 " * len(levels),
            )
        )
        for row in random.choice(sites.index, ASSETS // len(export.prefixes)):
            value = float(random.integers(100_000, 1_000_000))
            ratio = np.interp(shaking[:, row], levels, ratios).mean()
            assets.append(Asset(sites.lon[row], sites.lat[row], taxonomy, value, value * ratio))

    rows = [f"a{n},{a.lon},{a.lat},{a.taxonomy},1,{a.value}\n" for n, a in enumerate(assets)]
    (work / "assets.csv").write_text("id,lon,lat,taxonomy,number,structural\n" + "".join(rows))
    (work / "exposure.xml").write_text(NRML.format(EXPOSURE.format(cost_types=STRUCTURAL)))
    (work / "vulnerability.xml").write_text(NRML.format(VULNERABILITY.format("".join(curves))))
    shutil.copy(export.folder / "job.ini", work)
    for name in ("sites.csv", "gmf_data.csv"):
        (work / name).symlink_to(export.folder / name)
    return assets
