import json
import pickle
import subprocess
import sys
import zlib

import numpy as np
import pandas as pd
import pytest
import rasterio

from cesim_core import InputError, make_map
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.inputs.saved import loaded, saved
from cesim_core.mapping.job import map_plan
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.plan import make_plan
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import Submission
from tests.earthquakes import GRID, ORIGIN, fault, mapped, network
from tests.rasters import geotiff

SITES = pd.DataFrame({"lon": [20.1, 19.5], "lat": [40.0, 40.3]}, pd.Index(["a", "b"], name="id"))


def test_the_result_holds_what_its_files_do(tmp_path):
    result = mapped(network(9), sites=SITES, realizations=np.int64(5))
    report = result.write(tmp_path / "maps")
    draws = np.concatenate([batch["PGA"] for batch in result.realizations(batch_size=2)])
    dataset = result.to_xarray()
    for name, array in {
        "mean": result.mean["PGA"],
        "se": result.se["PGA"],
        "realizations": draws,
    }.items():
        with rasterio.open(tmp_path / f"maps/pga_{name}.tif") as file:
            assert file.read().squeeze() == pytest.approx(array, abs=1e-5)
            corner = dataset[f"pga_{name}"].sel(lon=21, lat=40.8, method="nearest")
            assert np.ravel(corner) == pytest.approx(next(file.sample([(21, 40.8)])), abs=1e-5)
    summary = pd.read_csv(tmp_path / "maps/sites_summary.csv")
    assert list(result.sites()["id"]) == ["a", "b"]
    assert list(result.sites()["pga_median"]) == pytest.approx(list(summary["pga_median"]))
    stored = pd.read_parquet(tmp_path / "maps/sites.parquet")
    pd.testing.assert_frame_equal(result.site_realizations(), stored, rtol=1e-4)
    assert json.loads((tmp_path / "maps/report.json").read_text())["warnings"] == report.warnings
    assert (tmp_path / "maps/pga_map.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="not empty"):
        result.write(tmp_path / "maps")


@pytest.mark.parametrize(
    ("keys", "cause"), [({"realisations": 3}, "key is unknown"), ({"rupture": 3}, "path or bytes")]
)
def test_a_wrong_keyword_is_named(keys, cause):
    with pytest.raises(InputError, match=f"{next(iter(keys))}.*{cause}"):
        make_map(origin=ORIGIN, **keys)


def test_a_dataframe_gets_the_role_that_it_would_as_a_file():
    places = {"lon": [20.1, 19.5, 20.4], "lat": [40.0, 40.3, 39.7]}
    readings = pd.DataFrame(places | {"value": [1.0, 2.0, 3.0]})
    prices = pd.DataFrame(places | {"value": [2e5, 3e5, 4e5]})
    job = {"covariance": {"range_km": 30}, "grid": GRID, "realizations": 0}
    with pytest.raises(InputError, match=r"^file 2 has a `value` as another file has"):
        make_map(readings, prices, **job)
    result = make_map(readings, prices.assign(taxonomy="W1"), **job)
    assert [file.role for file in result.report.inputs] == ["stations", "sites"]
    assert list(result.sites()["mean"]) == pytest.approx([1, 2, 3], abs=0.01)


def test_a_keyword_overrides_only_the_keys_of_the_request_that_it_names():
    request = {"ground_motion": {"prior": {"model": "CY14"}, "imts": ["PGV"]}, "realizations": 0}
    result = make_map(request=request, ground_motion={"imts": ["PGA"]}, origin=ORIGIN, grid=GRID)
    motion = result.report.request["ground_motion"]
    assert (motion["prior"]["model"], motion["imts"]) == ("CY14", ["PGA"])


def test_it_imports_nothing_of_the_service_and_no_table_writer():
    code = f"""import sys, cesim_core
cesim_core.make_map(origin={ORIGIN}, grid={GRID}, realizations=0)
print([name for name in ("app", "fastapi", "redis", "pyarrow") if name in sys.modules])"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_saved_inputs_give_the_same_map_and_damaged_ones_none():
    request = parse_request(json.dumps({"stations": network(5), "grid": GRID, "seed": 1}))
    vs30 = geotiff([[200, 300], [400, 800]], GRID["bounds"])
    files = {"rupture": fault(6.5, 0.1), "vs30": vs30, "sites": SITES.to_csv().encode()}
    inputs = read_inputs(Submission.of(request, [], files), Limits())
    data = saved(inputs)
    first, again = (map_plan(make_plan(one, Limits())).maps.field for one in (inputs, loaded(data)))
    assert np.array_equal(first.simulation.mean.cells, again.simulation.mean.cells)
    assert np.array_equal(first.simulation.se.sites, again.simulation.se.sites)

    head, foreign = data[: data.index(b"\n") + 1], pickle.dumps(subprocess.Popen)
    for other in (data[:-9], data.replace(b"inputs 1", b"inputs 0"), b""):
        assert loaded(other) is None
    assert loaded(head + zlib.crc32(foreign).to_bytes(4) + foreign) is None
