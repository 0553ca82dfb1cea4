"""All that the user names is used, or stops the job."""

import bz2
import json

import h5py
import pytest

from cesim_core import InputError, make_map
from cesim_core.formats.recognising import Sent
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.inputs.paths import local_submission
from cesim_core.mapping.inputs.sorting import sort_files
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import File
from tests.core.formats.test_station_rules import packet, rrsm, stream
from tests.core.mapping.inputs.test_sorting import CONTOURS, PEAKS, READINGS, submitted, used
from tests.ruptures import EVENT_XML
from tests.shakemaps import STATION_JSON, zipped
from tests.vectors import shapefile_parts

KML = b'<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document/></kml>'
LINE = {"geometry": {"type": "LineString", "coordinates": [[20, 40], [21, 40]]}, "properties": {}}
UNREAD = {
    "towns.kml": (KML, "KML.*Convert it to CSV"),
    "towns.kmz": (zipped({"doc.kml": KML, "icon.png": b""}), "KMZ"),
    "towns.fgb": (b"fgb\x03fgb\x00" + bytes(40), "FlatGeobuf.*Convert it to CSV"),
    "peaks.csv.bz2": (bz2.compress(PEAKS), "bz2.*Unpack it"),
    "peaks.json": (b'{"records": [{"x": 1}]}', "JSON of a kind that is not read"),
    "peaks.xml": (b"<records><record/></records>", "XML of a kind that is not read"),
    "pipes.geojson": (json.dumps({"features": [LINE]}).encode(), "lines.*`sites`"),
    "more.csv": (b"place,peak\nhere,3\n", "no header that names the coordinates"),
}


def inputs_of(files, request=None):
    return read_inputs(submitted(files, request), Limits())


@pytest.mark.parametrize("name", UNREAD)
def test_a_file_that_cannot_be_read_is_an_error_if_named_and_a_warning_in_a_folder(name):
    data, cause = UNREAD[name]
    with pytest.raises(InputError, match=f"^{name} is .*{cause}"):
        inputs_of({"good.csv": PEAKS, name: data})
    folder = zipped({"good.csv": PEAKS, name: data, "event.xml": EVENT_XML})
    [notice] = inputs_of({"f.zip": folder}).notices
    assert (notice.code, notice.level) == ("file_not_used", "warning")
    assert notice.text.startswith(f"f.zip/{name}")


@pytest.mark.parametrize("role", ["stations", "sites", "rupture", "vs30", "shakemap_grid"])
def test_a_format_that_is_not_read_is_refused_by_name_in_any_role(role):
    job = {"origin": {"lon": 20, "lat": 40, "magnitude": 5}}
    for name in ("towns.kml", "towns.fgb", "peaks.csv.bz2"):
        with pytest.raises(InputError, match=UNREAD[name][1]):
            make_map(**job, **{role: UNREAD[name][0]})


def test_shakemaps_hdf_is_refused_alone_and_passed_over_among_its_products(tmp_path):
    with h5py.File(path := tmp_path / "shake_result.hdf", "w") as file:
        file["arrays/imts/PGA/mean"] = [[1.0]]
    with pytest.raises(InputError, match=r"^shake_result.hdf is HDF.*grid.xml"):
        make_map(path, PEAKS, EVENT_XML)
    with pytest.raises(InputError, match=r"^shake_result.hdf: .* HDF5.*grid.xml"):
        make_map(PEAKS, EVENT_XML, shakemap_grid=path)
    products = {
        path.name: path.read_bytes(),
        "shakemap.kmz": UNREAD["towns.kmz"][0],
        "attenuation_curves.json": b'{"gmpe": {}, "distances": {}}',
        "coverage_pga_low_res.covjson": b'{"type": "Coverage"}',
        "cont_pga.json": CONTOURS,
        "pga.jpg": b"\xff\xd8\xff",
    }
    files = {"stationlist.json": STATION_JSON, "event.xml": EVENT_XML} | products
    assert used(submitted(files)) == {"stationlist.json": "stations", "event.xml": "rupture"}
    assert not any(file.doubtful for file in submitted(files).files)
    with pytest.raises(InputError, match=r"^towns\.kml is KML"):
        submitted(files | {"towns.kml": KML})


@pytest.mark.parametrize(
    "data",
    [
        json.dumps(rrsm()),
        packet(stream([("HNE", 0, 0.2)])),
        "id,lon,lat,IMT,value,units\nA,20,40,PGA,0.2,g\nA,20,40,PGV,9,cm/s",
    ],
    ids=["RRSM", "packet", "long table"],
)
def test_the_agencies_files_are_known_as_stations(data):
    assert len(inputs_of({"a": data.encode(), "b": EVENT_XML}).stations.ids) == 1


def test_readings_under_an_unknown_name_are_never_sites_in_silence():
    def second(header, name="b.csv", first=PEAKS):
        files = {"a.csv": first, name: f"{header}\nN1,20,40,7.5".encode()}
        inputs = inputs_of(files | ({"event.xml": EVENT_XML} if first is PEAKS else {}))
        assert inputs.sites.ids == ["N1"]
        return [notice.code for notice in inputs.notices]

    for column in ("Max Acc (gal)", "Ivme (cm/s2)", "shindo"):
        with pytest.raises(InputError, match=r"^b.csv has a column .* that looks like readings"):
            second(f"id,lon,lat,{column}")
    assert second("id,lon,lat,Max Acc (gal)", "sites.csv") == ["file_role_doubtful"]
    assert second("Station,lon,lat,ivme") == ["file_role_doubtful"]
    assert second("id,lon,lat,ozone", first=READINGS) == ["file_role_doubtful"]
    assert second("id,lon,lat,pupils") == second("id,lon,lat,elevation", first=READINGS) == []


def test_a_column_of_vulnerability_classes_is_no_intensity():
    assets = b"id,lon,lat,taxonomy,EMS98\n1,20,40,W1,C\n"
    assert used(submitted({"a": assets, "b": PEAKS})) == {"a": "sites", "b": "stations"}


@pytest.mark.parametrize("key", [{"event": "7"}, {"where": {"event": 7}}])
def test_a_key_that_selects_rows_needs_a_file_with_its_column(key):
    files, request = {"a.csv": PEAKS, "event.xml": EVENT_XML}, {"station_file": key}
    with pytest.raises(InputError, match=r"column .*a\.csv") as refusal:
        inputs_of(files, request)
    assert refusal.value.field == f"station_file.{next(iter(key))}"
    several = b"event,id,lon,lat,PGA (g)\n7,B,20,40,0.1\n8,C,20,41,0.1\n"
    assert inputs_of(files | {"b.csv": several}, request).stations.ids == ["A", "B"]


def test_files_that_belong_together_may_all_be_named(tmp_path):
    costs = '<costTypes><costType name="structural" type="per_asset"/></costTypes>'
    model = f"<conversions>{costs}</conversions><assets>list.csv</assets>"
    (tmp_path / "model.xml").write_text(f"<nrml><exposureModel>{model}</exposureModel></nrml>")
    (tmp_path / "list.csv").write_text("id,lon,lat,number,taxonomy,structural\na,20,40,3,RC,1000\n")
    square = [[(20, 40), (20, 41), (21, 41), (21, 40), (20, 40)]]
    for name, data in shapefile_parts([square], {"value": [3000], "taxonomy": ["W"]}).items():
        (tmp_path / f"shapes.{name.rpartition('.')[2]}").write_bytes(data)
    for paths in ([tmp_path / "list.csv", tmp_path / "model.xml"], [*tmp_path.glob("shapes.*")]):
        submission = local_submission(parse_request("{}"), [PEAKS, EVENT_XML, *paths], {}, Limits())
        assert list(read_inputs(submission, Limits()).sites.values) == [3000]


def test_a_station_that_is_plausible_as_it_stands_is_not_taken_for_swapped():
    # Exchanged, its coordinates would be the epicentre's.
    origin = {"lon": 38.4, "lat": 37.4, "magnitude": 4.2}
    result = make_map(b"id,lon,lat,PGA (g)\nF,37.4,38.4,0.0004", origin=origin, realizations=0)
    assert result.report.stations.used == 1


def test_the_page_learns_a_files_columns_and_what_its_request_states():
    loose = [Sent("job.json", b'{"seed": 3, "sites": []}')]
    named = [File("stations", b"id,lon,lat,owner,zinc,lead\n1,20,40,Town,3.5,\n2,20,41,Farm,4,7\n")]
    found = sort_files(parse_request('{"realizations": 2}'), named, loose, Limits())
    assert (found.request_file, found.value_columns()) == ({"seed": 3}, [[], ["zinc", "lead"]])
