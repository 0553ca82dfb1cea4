"""OpenQuake's conditioned fields and losses. It is AGPL, and only run as a program."""

import csv
import io
import tempfile
from pathlib import Path

import h5py
import numpy as np

from benchmarks.cases import DRAWS, timed
from checks.exports.openquake import EXPOSURE, NRML, PACKAGE, STRUCTURAL, install
from checks.exports.peers import Peer

JOB = f"""[general]
description = Conditioned fields at synthetic assets
sites_csv = sites.csv
station_data_file = stations.csv
rupture_model_file = rupture.xml
rupture_mesh_spacing = 2
reference_vs30_value = 500
gsim = BooreEtAl2014
intensity_measure_types = PGA
ground_motion_correlation_model = JB2009
ground_motion_correlation_params = {{"vs30_clustering": False}}
max_sites_correl = 100000
truncation_level = 99
maximum_distance = 2000
number_of_ground_motion_fields = {DRAWS}
"""
FIELDS = "calculation_mode = scenario\n"
LOSSES = """calculation_mode = scenario_risk
exposure_file = exposure.xml
structural_vulnerability_file = vulnerability.xml
"""
# Kahramanmaraş as one plane. Its shape has no bearing on the time.
RUPTURE = """<?xml version="1.0"?>
<nrml xmlns:gml="http://www.opengis.net/gml" xmlns="http://openquake.org/xmlns/nrml/0.5">
  <simpleFaultRupture>
    <magnitude>7.8</magnitude><rake>0</rake><hypocenter lon="37.3" lat="37.15" depth="10"/>
    <simpleFaultGeometry>
      <gml:LineString><gml:posList>36.2 36.2 38.4 38.1</gml:posList></gml:LineString>
      <dip>90</dip><upperSeismoDepth>1</upperSeismoDepth><lowerSeismoDepth>19</lowerSeismoDepth>
    </simpleFaultGeometry>
  </simpleFaultRupture>
</nrml>
"""


def prepare(environment):
    """Install it if need be, and return its version."""
    with tempfile.TemporaryDirectory() as work:
        peer = Peer(environment, Path(work))
        if not environment.exists():
            peer.create(install)
        return peer.version(PACKAGE)


def seconds(environment, files):
    """Return the time of the whole process, from a portfolio's stations to fields or to losses."""
    stations, sites = (
        # The engine keeps five decimals, and refuses two points that are then the same.
        {f"{float(row['lon']):.5f},{float(row['lat']):.5f}": row for row in rows}
        for rows in (csv.DictReader(io.StringIO(files[n].decode())) for n in ("stations", "sites"))
    )
    readings = (f"{r['id']},{at},seismic,{r['PGA (g)']},0\n" for at, r in stations.items())
    header = "STATION_ID,LONGITUDE,LATITUDE,STATION_TYPE,PGA_VALUE,PGA_LN_SIGMA\n"
    texts = {
        "job.ini": JOB + FIELDS,
        "rupture.xml": RUPTURE,
        "stations.csv": header + "".join(readings),
        "sites.csv": "\n".join(["lon,lat", *sites, ""]),
    }
    if "vulnerability" in files:
        texts |= {
            "job.ini": JOB + LOSSES,
            "exposure.xml": NRML.format(EXPOSURE.format(cost_types=STRUCTURAL)),
            "assets.csv": files["sites"].decode(),
            "vulnerability.xml": files["vulnerability"].decode(),
        }
    with tempfile.TemporaryDirectory() as work:
        for name, text in texts.items():
            Path(work, name).write_text(text)
        taken, _ = timed(lambda: Peer(environment, Path(work)).run("oq", "run", "job.ini"))
        [path] = Path(work).rglob("calc_*[0-9].hdf5")
        with h5py.File(path) as results:
            assert len(results["stations_considered"]["sids"]) == len(stations)
            if "vulnerability" in files:  # It then keeps no shaking below the curves' first level.
                assert len(results["assetcol/array"]) == files["sites"].count(b"\n") - 1
                assert np.count_nonzero(results["risk_by_event/loss"][:]) == DRAWS
            else:
                counts = np.bincount(results["gmf_data/sid"][:])
                assert np.count_nonzero(counts == DRAWS) >= len(sites)
    return taken
