"""A request's grid cannot make the service open its own files, or fill its memory."""

import os
import tracemalloc

import pytest
from pyproj import CRS

from cesim_core import InputError
from cesim_core.geometry.crs import definition_names_a_file
from tests.service import plain_request

UTM = "+proj=utm +zone=11 +ellps=WGS84"
SHIFTED = CRS(f"{UTM} +nadgrids=PATH")
GRID = {"bounds": [400_000, 3_870_000, 500_000, 3_990_000], "shape": [12, 12]}
NAMING_A_FILE = {
    "nadgrids": f"{UTM} +nadgrids=PATH",
    "spaced": f"{UTM} nadgrids = PATH",
    "after null": f"{UTM} +nadgrids=@null,PATH",
    "geoidgrids": f"{UTM} +geoidgrids=PATH",
    "init": "+init=PATH:1",
    "pipeline": "+proj=tinshift +file=PATH",
    "escaped": '{"\\u0069nit": "PATH:1"}',
    "WKT 1": SHIFTED.to_wkt("WKT1_GDAL"),
    "WKT 2": SHIFTED.to_wkt().replace("nadgrids", ""),
    "PROJJSON": SHIFTED.to_json().replace("nadgrids", ""),
}


@pytest.mark.parametrize("form", NAMING_A_FILE)
def test_a_crs_that_names_a_file_is_refused_unopened(service, tmp_path, form):
    os.mkfifo(tmp_path / "blocks")  # To open it would be to wait for ever.
    crs = NAMING_A_FILE[form].replace("PATH", str(tmp_path / "blocks"))
    for path in ("/v1/jobs", "/v1/files/roles"):
        reply = service.post(plain_request(grid=GRID | {"crs": crs}), path=path)
        assert reply.status_code == 422 and "names a file" in reply.json()["detail"]


@pytest.mark.filterwarnings("ignore:'.init=")
@pytest.mark.parametrize(
    "crs",
    [
        "local",
        "+init=epsg:32611",
        f"{UTM} +nadgrids=@null",
        f"{UTM} +nadgrids=@null +wktext +no_defs",
        f"{UTM} +towgs84=-8,160,176",
        CRS(3857).to_wkt("WKT1_GDAL"),
        *(
            form
            for code in (27700, 4267, 2229)
            for form in (CRS(code).to_wkt(), CRS(code).to_json())
        ),
    ],
    ids=lambda crs: crs[:50],
)
def test_other_definitions_name_no_file(crs):
    assert not definition_names_a_file(crs)


@pytest.mark.parametrize("cells", [{"spacing": 2e-8}, {"shape": [2, 10**9]}])
def test_a_huge_grid_is_refused_before_any_of_it_is_made(service, run, cells):
    request = plain_request(grid={"bounds": [-118, 35, -117, 36]} | cells)
    assert service.post(request).json()["errors"][0]["field"] == "grid"
    run(plain_request(realizations=0))  # So that no import is counted.
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="coarser or smaller"):
            run(request)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
