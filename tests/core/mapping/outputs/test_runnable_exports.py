"""The exports' own files lead to the job's losses. `checks.losses` has the real tools run them."""

import configparser
import zipfile

import numpy as np
import pandas as pd
import pytest

from cesim_core import make_map
from cesim_core.formats.curves.fragility import read_fragility
from cesim_core.formats.curves.vulnerability import read_vulnerability
from tests.curves import FRAGILITY, JOB, MEANS, exposure, files, vulnerability


def written(folder, scatter=True, **others):
    request = JOB | {"exports": ["openquake", "oasis"]}
    if others.get("vulnerability", True):
        request["losses"] = {"scatter": scatter}
    report = make_map(request=request, **files(**others)).write(folder, figures=False)
    with zipfile.ZipFile(folder / "oasis.zip") as archive:
        archive.extractall(folder / "oasis")
    return report


def job_ini(path):
    parser = configparser.ConfigParser()
    parser.read(path)
    return parser["general"]


def test_openquakes_jobs_name_files_that_hold_the_counted_assets_and_their_curves(tmp_path):
    curves = [vulnerability(), vulnerability("contents", ["brick"])]
    sites = exposure(4, "off,-100,35,brick,1,7,0", "hut,-117.5,35.7,adobe,1,5,0")
    report = written(tmp_path, sites=sites, vulnerability=curves, fragility=FRAGILITY)
    for name, mode in [("job.ini", "risk"), ("structural_damage_job.ini", "damage")]:
        job = job_ini(tmp_path / name)
        assert job["calculation_mode"] == f"scenario_{mode}"
        assert all((tmp_path / job[key]).exists() for key in job if key.endswith(("_file", "_csv")))
    assets = pd.read_csv(tmp_path / "exposure.csv")
    assert list(assets.id) == ["a0", "a1", "a2", "a3"] and list(assets.contents) == [0, 0, 0, 900]
    assert assets.structural.sum() == report.summary.losses.by_type["structural"].value
    contents = read_vulnerability((tmp_path / "vulnerability_contents.xml").read_bytes()).curves
    assert list(contents["brick"].means) == MEANS["brick"] and not contents["frame"].means.any()
    again = read_fragility((tmp_path / "fragility_structural.xml").read_bytes()).curves
    for name, curve in read_fragility(FRAGILITY).curves.items():
        np.testing.assert_equal(vars(again[name]), vars(curve))


def test_names_that_openquake_would_misread_are_numbered(tmp_path):
    sites = b"id,lon,lat,taxonomy,value\n=a,-117.5,35.7,5050,9\n=a,-117.6,35.7,NA,9"
    written(tmp_path, sites=sites, taxonomy_mapping=b"taxonomy,risk_id\n5050,brick\nNA,frame")
    assets, mapping = (pd.read_csv(tmp_path / f"{n}.csv") for n in ("exposure", "taxonomy_mapping"))
    assert assets.merge(mapping)[["id", "risk_id"]].values.tolist() == [
        ["row_0", "brick"],
        ["row_1", "frame"],
    ]


def test_without_curves_no_asset_can_borrow_a_neighbours_shaking(tmp_path):
    written(tmp_path, vulnerability=None, taxonomy_mapping=None)
    assert float(job_ini(tmp_path / "job.ini")["asset_hazard_distance"]) <= 0.01


@pytest.mark.parametrize("scatter", [False, True])
@pytest.mark.parametrize("second_measure", [b"PGA", b"SA(1.0)"])
def test_oasis_tables_join_into_each_events_mean_loss(tmp_path, scatter, second_measure):
    header = "AccNumber,LocNumber,Longitude,Latitude,taxonomy,BuildingTIV"
    rows = ["A,0,-100,35,brick,5", "A,1,-117.6,35.7,mixed,100", "A,1,-117.6,35.7,mixed,100"]
    rows += ["B,1,-117.5,35.9,brick,200", "B,1,-117.7,35.8,frame,300"]
    sites = "\n".join([header, *rows]).encode()
    given = {"sites": sites, "vulnerability": vulnerability().replace(b"SA(1.0)", second_measure)}
    codes = {notice.code for notice in written(tmp_path, scatter, **given).notices}
    assert ("oasis_without_scatter" in codes) == (scatter and second_measure != b"PGA")
    request = JOB | {"losses": {"scatter": False}}
    expected = make_map(request=request, **files(**given)).losses().loss

    def read(name):
        return pd.read_csv(tmp_path / "oasis" / name, dtype={"LocNumber": str})

    locations = read("location.csv")
    assert list(locations.LocNumber) == ["0", "1", "1", "1~2"]
    raw = (tmp_path / "oasis/model/footprint.bin").read_bytes()
    events = [
        pd.DataFrame(np.frombuffer(raw[start : start + size], "u4,i4,f4")).assign(event=event)
        for event, start, size in np.fromfile(tmp_path / "oasis/model/footprint.idx", "i4,i8,i8")
    ]
    footprint = pd.concat(events).rename(columns={"f0": "area_peril_id", "f1": "intensity_bin_id"})
    curves = read("model/vulnerability.csv")
    sums = curves.groupby(["vulnerability_id", "intensity_bin_id"]).probability.sum()
    np.testing.assert_allclose(sums, 1, 1e-6)
    ratios = read("model/damage_bin_dict.csv").rename(columns={"bin_index": "damage_bin_id"})
    items = locations.merge(read("lookup/vulnerability_dict.csv")).merge(read("lookup/areas.csv"))
    # Oasis keeps only the first item of a coverage.
    assert not items.duplicated(["AccNumber", "LocNumber", "coverage_type"]).any()
    joined = items.merge(footprint).merge(curves).merge(ratios)
    losses = joined.BuildingTIV * joined.probability * joined.interpolation
    np.testing.assert_allclose(losses.groupby(joined.event).sum(), expected, 0.025)
