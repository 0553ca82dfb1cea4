import json

import numpy as np
import pytest
import rasterio
from typer.testing import CliRunner

from app.cli import cli
from cesim_core.errors import InputError
from cesim_core.formats.shakemap_grid import read_shakemap_grid
from tests.ruptures import EVENT_XML, GEOMETRY

PEAKS = "id,lon,lat,PGA (g),PGV (cm/s),flag\nA,20.1,40.1,0.2,15,0\nB,19.9,40,0.3,20,glitch\n"
SMALL = ["--request", '{"grid": {"shape": [8, 8]}, "realizations": 0}', "--no-figure"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "peaks.csv").write_text(PEAKS)
    (tmp_path / "event.xml").write_bytes(EVENT_XML)
    return tmp_path


def run(*arguments):
    return CliRunner().invoke(cli, ["run", *map(str, arguments)], catch_exceptions=False).stdout


def report(folder):
    return json.loads((folder / "cesim-out/report.json").read_text())


def test_flags_are_keys_of_the_request_and_override_it(folder):
    flags = "-m PGA,PGV -n 2 --seed 7 --thresholds PGA=0.1,0.2 --thresholds PGV=10"
    places = "--origin 20,40,6.1,8,-90 --bounds 19,39,21,41"
    run("peaks.csv", *SMALL, *flags.split(), *places.split())
    request = report(folder)["request"]
    assert (request["realizations"], request["seed"]) == (2, 7)
    assert request["ground_motion"]["imts"] == ["PGA", "PGV"]
    assert request["thresholds"] == {"PGA": [0.1, 0.2], "PGV": [10]}
    assert (request["grid"]["bounds"], request["grid"]["shape"]) == ([19, 39, 21, 41], [8, 8])
    origin = {"lon": 20, "lat": 40, "magnitude": 6.1, "depth_km": 8, "rake": -90}
    assert request["origin"].items() >= origin.items()
    assert not list(folder.glob("cesim-out/*.png"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--origin 20,40", "--origin takes lon,lat,magnitude"),
        ("--bounds a,b,c,d", "--bounds takes west"),
        ("--thresholds 0.1 --thresholds PGV=10", "in every --thresholds"),
        ("--origin 40,120,6", "origin.lat"),
        ("--exports netcdf,oases", r"exports\[1\].*'oasis'"),
    ],
)
def test_a_bad_flag_says_what_it_takes(flags, message):
    with pytest.raises(InputError, match=message):
        run("peaks.csv", *flags.split())


def test_a_folder_is_mapped_with_an_account_of_its_files_and_stations(folder):
    (folder / "photo.jpg").write_bytes(b"\xff\xd8\xff")
    (folder / "earlier").mkdir()
    (folder / "earlier/report.json").write_text("{}")
    (folder / "earlier/peaks.csv").write_text(PEAKS.replace("A,", "C,"))
    lines = [" ".join(line.split()) for line in run(".", *SMALL[:2]).splitlines()]
    assert lines[:2] == ["rupture event.xml", "stations peaks.csv"]
    assert "1 dropped: flagged glitch (B)" in lines
    assert any(line.startswith("Note:") and "photo.jpg" in line for line in lines)
    assert (folder / "cesim-out/pga_map.png").read_bytes().startswith(b"\x89PNG")


def test_a_severe_notice_comes_before_the_rest(folder):
    (folder / "fault.json").write_bytes(GEOMETRY)
    lines = run("--rupture", "fault.json", "--origin", "20,43,6.6", *SMALL).splitlines()
    assert lines[1] == "THIS MAP IS LIKELY WRONG:"
    assert "km from the fault of fault.json" in lines[2]


def test_a_flag_settles_a_role_that_is_unclear(folder):
    (folder / "list.csv").write_text("id,lon,lat,value\n1,20,40,250000\n")
    with pytest.raises(InputError, match=r"list\.csv has a `value`.*--sites"):
        run("peaks.csv", "event.xml", "list.csv", *SMALL)
    run("peaks.csv", "event.xml", "--sites", "list.csv", *SMALL)
    assert report(folder)["inputs"][-1] == {"name": "list.csv", "role": "sites"}


def test_a_real_shakemaps_folder_gives_the_official_map(data, folder):
    run(data / "lone_pine", "-n", "0", "--no-figure")
    official = read_shakemap_grid((data / "lone_pine/grid.xml").read_bytes(), "grid").columns["PGA"]
    with rasterio.open(folder / "cesim-out/pga_median.tif") as file:
        np.testing.assert_allclose(file.read(1), official / 100, rtol=1e-5)
