import io
import json
import shutil
import zipfile
from types import SimpleNamespace
from xml.etree.ElementTree import parse

import h5py
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import rasterio

from app.api.downloads import MEDIA_TYPES
from cesim_core import InputError, make_map
from cesim_core.formats.shakemap_grid import read_shakemap_grid
from cesim_core.mapping.outputs.room import SPARE_BYTES, output_bytes
from cesim_core.shaking.measures import Measure
from tests.service import plain_request
from tests.site_jobs import EXPORTS, MOTION, REQUEST, assets, in_parts, mapped

FILES = {
    "openquake": {"job.ini", "sites.csv", "gmf_data.csv", "gmf_measures.csv"},
    "oasis": {"oasis.zip"},
    "simcenter": {"simcenter.zip"},
    "netcdf": {"fields.nc"},
    "shakemap": {"grid.xml", "uncertainty.xml"},
}
UTM = {"crs": "EPSG:32611", "bounds": [410e3, 3910e3, 480e3, 4000e3], "shape": [10, 8]}
FROM_FERRO = {"crs": "EPSG:4805", "bounds": [-100.4, 35.3, -99.5, 36.2], "shape": [4, 4]}
CONSTANT = {"prior": {"model": "constant", "ln_median": -2, "tau": 0.4, "phi": 0.6}}


def zipped_table(path, name):
    with zipfile.ZipFile(path) as archive:
        return pd.read_csv(archive.open(name))


def test_each_export_adds_just_its_files(run):
    def names(**keys):
        return {path.name for path in run(REQUEST | keys, sites=assets()).folder.iterdir()}

    bare = names(exports=[])
    assert {"sites.parquet", "sites_summary.csv"} <= bare
    assert names() - bare == FILES["openquake"]
    for export, files in FILES.items():
        assert names(exports=[export]) - bare == files
        assert {name.rpartition(".")[2] for name in files} <= MEDIA_TYPES.keys()


def test_a_split_job_exports_what_a_whole_one_does(run, tmp_path):
    request = REQUEST | {"exports": EXPORTS}
    whole = run(request, sites=assets()).folder
    split, _ = in_parts(tmp_path, [0, 7], request, sites=assets())

    def content(folder):
        found = [pd.read_csv(folder / "gmf_data.csv")]
        for name in ("oasis.zip", "simcenter.zip"):
            with zipfile.ZipFile(folder / name) as archive:
                members = [member for member in archive.namelist() if member.endswith(".csv")]
                tables = [pd.read_csv(archive.open(member)) for member in members]
                found += [table.select_dtypes("number") for table in tables]
        with h5py.File(folder / "fields.nc") as file:
            found.append(file["psa1p0_realizations"][:])
        return found + list(
            read_shakemap_grid((folder / "grid.xml").read_bytes(), "").columns.values()
        )

    for one, other in zip(content(whole), content(split), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-4)


@pytest.mark.parametrize("grid", [REQUEST["grid"], UTM])
def test_the_netcdf_library_reads_the_rasters_at_their_places(run, grid):
    result = run(REQUEST | {"grid": grid, "exports": ["netcdf"], "quantiles": [0.1, 0.9]})
    for name in (
        "pga_mean",
        "pga_median",
        "pga_quantiles",
        "pga_exceedance",
        "psa1p0_realizations",
    ):
        with (
            rasterio.open(f'NETCDF:"{result.folder / "fields.nc"}":{name}') as netcdf,
            rasterio.open(result.folder / f"{name}.tif") as tiff,
        ):
            np.testing.assert_array_equal(netcdf.read(), tiff.read())
            assert netcdf.crs == tiff.crs and netcdf.bounds == pytest.approx(tiff.bounds)


def test_a_local_plane_has_a_netcdf_file_in_its_own_units(run):
    stations = [{"x": 1, "y": 2, "value": 3}, {"x": 7, "y": 5, "value": 4}]
    grid = {"crs": "local", "units": "km", "bounds": [0, 0, 9, 6], "spacing": 3}
    result = run(plain_request(grid=grid, exports=["netcdf"]) | {"stations": stations})
    with h5py.File(result.folder / "fields.nc") as file:
        assert (list(file["x"]), list(file["y"])) == ([0, 3, 6, 9], [6, 3, 0])
        assert file["x"].attrs["units"] == b"1000 metre"
        np.testing.assert_array_equal(file["realizations"], result["realizations"])


@pytest.mark.parametrize("keep", [True, False])
def test_the_netcdf_file_is_the_librarys_dataset(tmp_path, keep):
    result = make_map(request=REQUEST, exports=["netcdf"], keep_realizations=keep)
    result.write(tmp_path, figures=False)
    dataset = result.to_xarray(realizations=keep)
    assert ("pga_realizations" in dataset) == keep
    with h5py.File(tmp_path / "fields.nc") as file:
        assert set(file) == set(dataset.variables)
        for name, variable in dataset.data_vars.items():
            np.testing.assert_array_equal(file[name], variable)
            assert tuple(axis[0].name[1:] for axis in file[name].dims) == variable.dims
            assert file[name].attrs["units"].decode() == variable.units


def test_the_netcdf_file_has_the_units_of_udunits_and_ordered_coordinates(run):
    motion = MOTION | {"imts": ["PGA", "PGV", "MMI"]}
    keys = {"thresholds": {"PGA": [0.2, 0.05]}, "quantiles": [0.9, 0.1], "ground_motion": motion}
    result = run(REQUEST | keys | {"exports": ["netcdf"]})
    with h5py.File(result.folder / "fields.nc") as file:
        names = ("pga_median", "pga_mean", "pga_se", "pgv_realizations", "mmi_mean")
        assert [file[name].attrs["units"].decode() for name in names] == [
            *("9.80665 m s-2", "ln(re 9.80665 m s-2)", "1", "ln(re cm s-1)", "1")
        ]
        assert (list(file["pga_threshold"]), list(file["quantile"])) == ([0.05, 0.2], [0.1, 0.9])
        for name in ("pga_exceedance", "pga_quantiles"):
            np.testing.assert_array_equal(file[name], result[name][::-1])


def test_each_oed_location_gets_its_own_area_though_its_number_repeats(run):
    rows = ["P,A,1,35.4,-117.9", "P,A,2,20,-100", "P,B,1,35.8,-117.5", "Q,B,1,36.1,-117.3"]
    sites = "\n".join(["PortNumber,AccNumber,LocNumber,Latitude,Longitude", *rows]).encode()
    result = run(REQUEST | {"exports": ["oasis"]}, sites=sites)
    areas = zipped_table(result.folder / "oasis.zip", "areaperil_dict.csv")
    joined = pd.read_csv(io.BytesIO(sites)).merge(areas)  # As Oasis does, on the shared names.
    assert joined.area_peril_id.tolist() == [1, 2, 3]
    np.testing.assert_allclose(joined[["lon", "lat"]], joined[["Longitude", "Latitude"]])
    assert "joins on PortNumber, AccNumber, LocNumber" in result.warnings
    dropped = pd.read_csv(result.folder / "sites_dropped.csv")
    assert (dropped.row.tolist(), dropped.reason.tolist()) == ([1], ["outside the map"])


@pytest.mark.parametrize(
    ("component", "remark"),
    [("greater of two horizontal", "about 13% above the geometric"), ("geometric mean", "A loss")],
)
def test_every_export_states_its_horizontal_component(run, component, remark):
    motion = REQUEST["ground_motion"] | {"component": component}
    result = run(REQUEST | {"ground_motion": motion, "exports": EXPORTS}, sites=assets())
    folder = result.folder
    tables = [
        zipped_table(folder / f"{name}.zip", "measures.csv") for name in ("oasis", "simcenter")
    ]
    stated = [table.component[0] for table in (pd.read_csv(folder / "gmf_measures.csv"), *tables)]
    about = json.loads(pyarrow.parquet.read_schema(folder / "sites.parquet").metadata[b"cesim"])
    with h5py.File(folder / "fields.nc") as file:
        stated += [file["pga_median"].attrs["component"].decode(), about["legend"]["component"][0]]
    stated.append(read_shakemap_grid((folder / "grid.xml").read_bytes(), "").component)
    assert stated == [component] * 6
    assert f"component is {component!r}." in result.warnings and remark in result.warnings


@pytest.mark.parametrize(
    ("time", "written", "read_back"),
    [
        (None, "1970-01-01T00:00:00", ""),
        ("2020-02-03", "2020-02-03T00:00:00", "2020-02-03T00:00:00Z"),
        ("2020-02-03T04:05:06+01:00", "2020-02-03T03:05:06", "2020-02-03T03:05:06Z"),
    ],
)
def test_the_shakemap_grid_always_has_a_time_and_says_if_it_is_made_up(
    run, time, written, read_back
):
    origin = REQUEST["origin"] | {"time": time}
    result = run(REQUEST | {"origin": origin, "exports": ["shakemap"], "realizations": 0})
    grid = read_shakemap_grid((result.folder / "grid.xml").read_bytes(), "")
    assert (grid.event["event_timestamp"], grid.rupture.time) == (written, read_back)
    assert ("placeholder" in result.warnings) == written.endswith("T00:00:00")


def test_the_shakemap_grid_holds_medians_in_percent_of_g_and_the_users_text(run):
    origin = REQUEST["origin"] | {"lon": 179.9, "description": '<a> & "Ağrı"\x01'}
    grid = {"bounds": [179.5, 35.3, -179.7, 36.2], "shape": [10, 9]}
    motion = MOTION | {"imts": ["SA(1.0)", "PGV", "PGA"]}
    keys = {"origin": origin, "grid": grid, "ground_motion": motion, "stations": []}
    result = run(REQUEST | keys | {"exports": ["shakemap"], "realizations": 0})
    medians, sigmas = (
        read_shakemap_grid((result.folder / name).read_bytes(), name)
        for name in ("grid.xml", "uncertainty.xml")
    )
    assert medians.bounds == tuple(grid["bounds"]) and abs(medians.columns["LON"]).max() <= 180
    np.testing.assert_allclose(medians.columns["PSA10"], 100 * result["psa1p0_median"][0], 1e-4)
    for measure in map(Measure.parse, motion["imts"]):
        np.testing.assert_allclose(
            medians.mean(measure), result[f"{measure.prefix}_mean"][0], 0, 1e-4
        )
        np.testing.assert_allclose(sigmas.sigma(measure), result[f"{measure.prefix}_se"][0], 1e-4)
    assert (medians.vs30 == 400).all()
    event = parse(result.folder / "grid.xml").getroot()[0].attrib
    assert (event["event_description"], event["magnitude"]) == ('<a> & "Ağrı" ', "5.8")
    assert "grid.xml has no SA(0.3)," in result.warnings


@pytest.mark.parametrize(
    ("export", "request_", "sites", "cause"),
    [
        ("openquake", REQUEST, False, "Send `sites`"),
        ("oasis", plain_request(), True, "plain values"),
        ("simcenter", REQUEST | {"realizations": 0}, True, "holds realizations"),
        ("shakemap", plain_request(), False, "plain values"),
        ("shakemap", REQUEST | {"grid": UTM}, False, "longitudes and latitudes"),
        ("shakemap", REQUEST | {"grid": FROM_FERRO}, False, "WGS84"),
        ("shakemap", {"grid": REQUEST["grid"], "ground_motion": CONSTANT}, False, "earthquake"),
        (
            "shakemap",
            REQUEST | {"thresholds": [], "ground_motion": MOTION | {"imts": ["SA(0.25)"]}},
            False,
            r"no column for SA\(0.25\)",
        ),
        ("hazus", REQUEST, True, "'openquake', 'oasis'"),
    ],
)
def test_an_export_that_the_job_cannot_give_is_refused(export, request_, sites, cause):
    with pytest.raises(InputError, match=cause) as raised:
        mapped(request_ | {"exports": [export]}, **({"sites": assets()} if sites else {}))
    assert raised.value.field.startswith("exports")


@pytest.mark.parametrize("export", EXPORTS)
def test_the_room_that_is_asked_for_an_export_holds_it(tmp_path, monkeypatch, export):
    request = REQUEST | {"realizations": 60, "grid": REQUEST["grid"] | {"shape": [50, 50]}}
    bare, job = (mapped(request | {"exports": e}, sites=assets(400)) for e in ([], [export]))
    room = [output_bytes(one.maps.plan) for one in (bare, job)]
    job.write(tmp_path)
    size = sum((tmp_path / name).stat().st_size for name in FILES[export])
    assert size < 1.02 * (room[1] - room[0]) < 4 * size
    free = SimpleNamespace(free=SPARE_BYTES + room[0])
    monkeypatch.setattr(shutil, "disk_usage", lambda _: free)
    with pytest.raises(OSError, match="No space left"):
        job.write(tmp_path)
