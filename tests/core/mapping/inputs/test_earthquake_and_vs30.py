"""Whole jobs: files that say the same give the same map."""

import json

import numpy as np
import pygmm
import pytest

from cesim_core import make_map
from cesim_core.errors import InputError
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.inputs.saved import loaded, saved
from cesim_core.mapping.inputs.sorting import sort_files
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import File, Submission
from tests import ruptures
from tests.ruptures import EAST_KM, EVENT_XML, GEOMETRY

ORIGIN = {"lon": 20.05, "lat": 40.0, "magnitude": 6.6, "depth_km": 5, "rake": 90}
# The middle cell of its western edge is 10 km from the fault, and 14 km from the epicentre.
GRID = {"bounds": [20 - 10 * EAST_KM, 39.9, 20.1, 40.1], "shape": [3, 3]}
POINTS = b"lon,lat,vs30\n19.88,40,300\n20.1,40,620\n"


def mapped(*files, **keys):
    motion = {"prior": {"model": "BSSA14"}, "correlation": "loth-baker-2013"}
    return make_map(*files, grid=GRID, ground_motion=motion, realizations=0, **keys)


def bssa14(km, mechanism, vs30=760):
    scenario = pygmm.Scenario(mag=6.6, dist_jb=km, v_s30=vs30, mechanism=mechanism)
    return pytest.approx(np.log(pygmm.BooreStewartSeyhanAtkinson2014(scenario).pga), abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "mechanism"),
    [
        ({"rupture": GEOMETRY, "origin": ORIGIN}, "RS"),
        ({"rupture": [GEOMETRY, EVENT_XML]}, "U"),
        ({"rupture": ruptures.fault_text(), "origin": ORIGIN}, "RS"),
        ({"files": [EVENT_XML, ruptures.fault_text()]}, "U"),
        ({"rupture": ruptures.nrml()}, "RS"),
    ],
)
def test_the_fault_comes_from_one_source_and_the_origin_from_another(keys, mechanism):
    assert mapped(**keys).mean["PGA"][1, 0] == bssa14(10, mechanism)


def test_a_setting_stands_alone_beside_a_rupture_file_but_not_without_one():
    keys = {"grid": GRID, "realizations": 0, "origin": {"setting": "stable"}}
    alone = make_map(rupture=EVENT_XML, **keys)
    whole = make_map(**keys | {"origin": ORIGIN | {"rake": None, "setting": "stable"}})
    crustal = make_map(rupture=EVENT_XML, **keys | {"origin": {"setting": "crustal"}})
    np.testing.assert_array_equal(alone.mean["PGA"], whole.mean["PGA"])
    assert np.abs(alone.mean["PGA"] - crustal.mean["PGA"]).min() > 0.01
    with pytest.raises(InputError, match="`magnitude`, or send a rupture file"):
        make_map(**keys)


DEEP = (
    b'<earthquake lon="20.05" lat="40" depth="25" mag="6.6" magtype="ML" mech="RS" '
    b'time="2020-02-03T04:05:06Z" locstring="Coast"/>'
)
OF_THE_FILE = {
    "lon": 20.05,
    "lat": 40,
    "depth_km": 25,
    "magnitude": 6.6,
    "magnitude_type": "ML",
    "mechanism": "RS",
    "time": "2020-02-03T04:05:06Z",
    "description": "Coast",
}


def read(origin, *files):
    request = parse_request(json.dumps({"origin": origin}))
    stored = parse_request(request.model_dump_json())
    return read_inputs(Submission(stored, tuple(File("rupture", f) for f in files)), Limits())


@pytest.mark.parametrize(
    ("origin", "changed", "levels"),
    [
        ({"mag": 6.9}, {"magnitude": 6.9, "magnitude_type": ""}, ["warning"]),
        ({"mag": 4.0}, {"magnitude": 4.0, "magnitude_type": ""}, ["severe"]),
        ({"depth": 10}, {"depth_km": 10}, ["warning"]),
        ({"depth": 0}, {"depth_km": 0}, ["warning"]),
        ({"lat": 40.1}, {"lat": 40.1}, ["warning"]),
        ({"rake": 0}, {"mechanism": "SS"}, ["warning"]),
        ({"magnitude_type": "Mw"}, {"magnitude_type": "Mw"}, []),
        ({"description": "Mine"}, {"description": "Mine"}, []),
        ({"time": "2020-02-03T06:05:09+02:00"}, {"time": "2020-02-03T04:05:09Z"}, []),
        ({"lon": 20.05, "lat": 40, "mag": 6.6}, {"magnitude_type": ""}, []),
        (
            {"lon": 20.05, "lat": 40.1, "mag": 6.7},
            {"lat": 40.1, "magnitude": 6.7, "magnitude_type": ""},
            ["warning"],
        ),
    ],
)
def test_the_keys_of_an_origin_override_the_files_and_the_rest_stay(origin, changed, levels):
    inputs = read(origin, DEEP, GEOMETRY)
    assert {key: getattr(inputs.rupture, key) for key in OF_THE_FILE} == OF_THE_FILE | changed
    assert inputs.rupture.rings[0].tolist() == ruptures.RING
    assert [n.level for n in inputs.notices if n.code == "origins_differ"] == levels


@pytest.mark.parametrize("files", [[], [GEOMETRY], [DEEP.replace(b'"40"', b'"45"')]])
def test_an_origin_is_10_km_deep_unless_a_file_of_its_earthquake_has_a_depth(files):
    assert read({"lon": 20.05, "lat": 40, "mag": 6.6}, *files).rupture.depth_km == 10


def test_an_origin_with_no_file_has_the_digest_that_it_had_with_its_depth_filled_in():
    text = '{"origin": {"lon": 20, "lat": 40, "mag": 6.6%s}}'
    bare = sort_files(parse_request(text % ""), [], [], Limits()).request
    assert Submission(bare).digest() == Submission(parse_request(text % ', "depth": 10')).digest()


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ([], "Add `lon` and `lat`, or send a rupture file"),
        ([GEOMETRY], "no origin.* its `lon`, `lat` and `magnitude`"),
        ([DEEP, DEEP.replace(b'"40"', b'"45"')], "Send the files of one earthquake"),
    ],
)
def test_a_magnitude_alone_needs_the_files_of_one_earthquake(files, cause):
    with pytest.raises(InputError, match=cause):
        read({"mag": 6.9}, *files)


def test_a_strike_and_a_dip_give_the_origin_of_a_file_a_fault():
    # The fault runs east and west through the hypocentre, and is over 20 km long.
    result = mapped(rupture=EVENT_XML, origin={"strike": 90, "dip": 90})
    assert result.mean["PGA"][1, 1] == bssa14(0, "U")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, None),
        ({"magnitude": 6.63}, "M6.63 instead of M6.6"),
        ({"lat": 40.02}, "2 km from 20.05, 40"),
        ({"depth_km": 10}, "10 km instead of 5 km"),
        ({"rake": 0}, "another style of faulting"),
    ],
)
def test_an_origin_that_overrides_a_file_says_so(changes, words):
    notices = mapped(rupture=ruptures.nrml(), origin=ORIGIN | changes).notices
    found = [(n.level, words in n.text) for n in notices if n.code == "origins_differ"]
    assert found == ([("warning", True)] if words else [])


@pytest.mark.parametrize(
    "keys",
    [
        {"station_file": {"event": "xx2020b"}},
        {"origin": ORIGIN | {"rake": None, "time": "2020-02-03T05:05:10Z"}},
    ],
)
def test_the_request_picks_one_of_several_events(keys):
    result = mapped(rupture=ruptures.seiscomp(["xx2020a", "xx2020b"]), **keys)
    assert any("xx2020b (M6.6 2020-02-03T05:05:06Z) is taken" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("second", "cause"),
    [({"time": "2020-02-11T04:05:06Z"}, "two earthquakes"), ({"mag": 6.2}, "of one earthquake")],
)
def test_the_files_of_two_earthquakes_are_refused_though_they_have_one_name(
    tmp_path, second, cause
):
    first = {"mag": 6.6, "lon": 20.05, "lat": 40, "depth": 5, "time": "2020-02-03T04:05:06Z"}
    paths = [tmp_path / name / "rupture.json" for name in "ab"]
    for path, metadata in zip(paths, (first, first | second), strict=True):
        path.parent.mkdir()
        path.write_text(json.dumps(json.loads(GEOMETRY) | {"metadata": metadata}))
    with pytest.raises(InputError, match=cause):
        mapped(*paths)


def test_the_default_rake_of_shakemap_is_strike_slip_to_bssa14():
    stated = b'"mag": 6.6, "lon": 20.05, "lat": 40, "depth": 5, "mech": "ALL", "rake": 0.0, "ref'
    assert mapped(GEOMETRY.replace(b'"ref', stated)).mean["PGA"][1, 0] == bssa14(10, "SS")


@pytest.mark.parametrize(
    "file",
    [POINTS, b"ncols 2\nnrows 1\nxllcorner 19.8\nyllcorner 39.8\ndx 0.2\ndy 0.4\n300 620\n"],
)
def test_vs30_comes_from_points_or_from_a_text_grid(file):
    assert mapped(ruptures.nrml(), vs30=file).mean["PGA"][1, 0] == bssa14(10, "RS", 300)


def test_the_origin_time_is_checked_and_kept_with_what_was_read():
    text = '{"origin": {"lon": 20, "lat": 40, "magnitude": 6.6, "time": "%s", "setting": "slab"}}'
    request = parse_request(text % "2020-02-03T06:05:06+02:00")
    parts = {"rupture": GEOMETRY, "vs30": POINTS, "shakemap_info": b"{"}
    inputs = loaded(saved(read_inputs(Submission.of(request, [], parts), Limits())))
    assert (inputs.rupture.time, inputs.rupture.setting) == ("2020-02-03T04:05:06Z", "slab")
    assert inputs.vs30.sample(20.1, 40, "EPSG:4326") == [620]
    assert (inputs.settings, inputs.notices[0].code) == (None, "file_not_used")
    with pytest.raises(InputError, match=r"origin\.time: Give the time in ISO 8601"):
        parse_request(text % "03/02/2020")
