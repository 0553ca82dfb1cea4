"""Ground motion from synthetic tables and ShakeMap lists, then from real ones."""

import copy
import gzip
import json
import math

import numpy as np
import pytest
from pytest import approx

from cesim_core.errors import InputError
from cesim_core.formats.stations import ReadOptions, has_predictions, read_stations
from cesim_core.shaking.measures import Measure


def read(content, measures="PGA", **options):
    if isinstance(content, list):
        content = json.dumps({"features": content})
    data = content.encode() if isinstance(content, str) else content
    parsed = [Measure.parse(name) for name in measures.split()] or None
    return read_stations(data, parsed, ReadOptions(**options))


def reasons(table):
    return {station.id: station.reason for station in table.dropped}


@pytest.mark.parametrize(
    ("header", "options", "measure", "expected"),
    [
        ("PGA (g)", {}, "PGA", 2),
        ("PGA (%g)", {}, "PGA", 0.02),
        ("pga_pctg", {}, "PGA", 0.02),
        ("PGA [cm/s²]", {}, "PGA", 2 / 980.665),
        ("PGA in gal", {}, "PGA", 2 / 980.665),
        ("pga_m_s2", {}, "PGA", 2 / 9.80665),
        ("PGA", {"units": "%g"}, "PGA", 0.02),
        ("PGA (%g)", {"units": "%g"}, "PGA", 0.02),
        ("PGV (m/s)", {"units": "g"}, "PGV", 200),
        ("PGV (ln(cm/s))", {}, "PGV", math.exp(2)),
        ("pgv", {"velocity_units": "cm/s"}, "PGV", 2),
        ("SA(1) (g)", {}, "SA(1.0)", 2),
        ("psa03 (%g)", {}, "SA(0.3)", 0.02),
        ("psa10_g", {}, "SA(1.0)", 2),
        ("Sa 0.3s [g]", {}, "SA(0.3)", 2),
        ("psa3p0_g", {}, "SA(3.0)", 2),
        ("Intensity", {"units": "g"}, "MMI", 2),
    ],
)
def test_units_come_from_the_header_or_the_options(header, options, measure, expected):
    table = read(f"lon,lat,pga_predicted,{header}\n1,2,9,2", measure, **options)
    assert table.values[measure] == approx([expected])
    assert (table.component, table.predictions) == ("as given", {})


def test_units_may_stand_in_a_row_or_a_column():
    assert read("lon,lat,PGA\n,,%g\n1,2,50").values["PGA"] == approx([0.5])
    assert read("lon,lat,PGA,units\n1,2,50,%g\n1,2,0.5,g").values["PGA"] == approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("header", "cells", "options", "message"),
    [
        ("PGA", "1", {}, 'Set station_file.units to "g", "%g"'),
        ("PGA_VALUE", "1", {}, "station_file.units"),
        ("PGV", "1", {"units": "g"}, "station_file.velocity_units"),
        ("PGA (%g)", "1", {"units": "g"}, "is in %g, but station_file.units is 'g'"),
        ("PGA_VALUE,STATION_TYPE", "1,seismic", {"units": "%g"}, "is in g, but"),
        ("PGA (g),units", "1,%g", {}, "contradicts"),
        ("PGA", "1", {"units": "furlongs"}, "must be"),
        ("PGA (µg)", "1", {}, "not a known unit"),
        ("PGA (cm/s)", "1", {}, "not a known unit"),
        ("Intensity (JMA)", "1", {}, "Convert it to MMI"),
        ("PGA (g)", "-1.5", {}, "Row 2: .* is negative"),
        ("PGA (g),PGA sigma (g)", "1,1", {}, "natural-log"),
        ("PGA (g),PGA (%g)", "1,100", {}, "Keep one"),
        ("value", "1", {}, "no column of ground motion"),
        ("PGA (g)", "1", {"value_column": "PGA"}, "without `ground_motion`"),
    ],
)
def test_doubtful_amplitudes_are_refused(header, cells, options, message):
    with pytest.raises(InputError, match=message):
        read(f"lon,lat,{header}\n1,2,{cells}", "PGA PGV MMI", **options)


def test_amplitudes_beyond_any_record_get_a_warning():
    assert "Check the units" in read("lon,lat,PGA\n1,2,35", units="g").notices[0].text


def test_tables_honour_flags_and_channels():
    table = read(
        "id,lon,lat,PGA (g),flag,channel\n"
        "A,1,2,.1,0.0,HNE\nB,1,2,.1,clipped,HNE\nC,1,2,.1,,HNZ\nD,1,2,0,,\nE,1,2,nan,,"
    )
    assert table.ids == ["A"]
    assert reasons(table) == {
        "B": "flagged clipped",
        "C": "vertical only",
        "D": "zero amplitude",
        "E": "no value",
    }


@pytest.mark.parametrize("channel", ["01.HNZ", "HNZ.01", "UD2", "u-d", "Up"])
def test_a_vertical_channel_is_never_taken_for_a_horizontal(channel):
    assert reasons(read(f"lon,lat,PGA (g),channel\n1,2,.1,{channel}")) == {"0": "vertical only"}
    listed = [station("A", {channel: [amplitude(80)], "HN1": [amplitude(10)]})]
    assert read(listed).values["PGA"] == approx([0.1])


@pytest.mark.parametrize("header", ["PGA_LN_SIGMA", "pga_sigma_ln", "PGA sd (ln)", "sigma"])
def test_a_sigma_is_found_under_its_usual_names(header):
    assert read(f"lon,lat,PGA (g),{header}\n1,2,.1,.3").sigmas["PGA"].tolist() == [0.3]


def test_openquake_stations_are_in_g_with_felt_reports_on_request():
    text = (
        "\ufeffSTATION_ID,STATION_NAME,LONGITUDE,LATITUDE,STATION_TYPE,"
        "PGA_VALUE,PGA_LN_SIGMA,SA(0.3)_VALUE,SA(0.3)_LN_SIGMA,VS30\n"
        "A,Alpha,1,2,seismic,0.3,0,,,400\nF,Felt,3,4,Macroseismic,0.2,0.7,0.5,0.8,\n"
    )
    assert "felt_reports" in reasons(read(text))["F"]
    table = read(text, "PGA SA(0.3) PGV", felt_reports=True)
    assert (table.values["PGA"].tolist(), table.sigmas["PGA"].tolist()) == ([0.3, 0.2], [0, 0.7])
    np.testing.assert_array_equal(table.values["SA(0.3)"], [np.nan, 0.5])
    np.testing.assert_array_equal(table.vs30, [400, np.nan])
    assert np.isnan(table.values["PGV"]).all()
    assert (
        table.notices[0].text == "SA(0.3) is missing at 1 of the 2 usable stations (no value: 1)."
    )


def amplitude(value, flag="0", name="pga", **more):
    return {"name": name, "value": value, "units": "%g", "flag": flag, **more}


def station(name, channels, **properties):
    listed = [{"name": key, "amplitudes": amplitudes} for key, amplitudes in channels.items()]
    geometry = {"type": "Point", "coordinates": [10, 45]}
    return {"id": name, "geometry": geometry, "properties": {"channels": listed, **properties}}


PREDICTIONS = [
    amplitude(20, ln_tau=0.4, ln_phi=0.6, ln_bias=0.3),
    {"name": "mmi", "value": 6.5, "units": "intensity", "tau": 0.3, "phi": 0.8, "bias": 1},
]
INSTRUMENT = station(
    "A",
    {
        "01.HNE": [amplitude(10, ln_sigma=0.1), amplitude(30, name="sa(1.0)")],
        "01.HN2": [amplitude(12, "", ln_sigma=0.2), amplitude(25, name="sa(1.0)")],
        "01.HNN": [amplitude(90, "Glitch,0")],
        "01.HNZ": [amplitude(80)],
    },
    station_type="seismic",
    intensity=6.1,
    vs30=350,
    elev=120,
    predictions=PREDICTIONS,
)
FELT = station(
    "F",
    {},
    station_type="macroseismic",
    intensity=5,
    intensity_stddev=0.3,
    pgm_from_mmi=[amplitude(6, ln_sigma=0.8)],
)


def test_each_measure_takes_its_largest_unflagged_horizontal_channel():
    table = read([INSTRUMENT], "PGA SA(1.0)")
    assert (table.values["PGA"], table.values["SA(1.0)"]) == (approx([0.12]), approx([0.3]))
    assert (table.sigmas["PGA"][0], table.vs30[0]) == (0.2, 350)
    assert table.component == "greater of two horizontal"


def test_predictions_leave_out_the_event_bias():
    predictions = read([FELT, INSTRUMENT], "PGA MMI PGV").predictions
    pga, mmi = predictions["PGA"], predictions["MMI"]
    assert (*pga.ln_median, *pga.tau, *pga.phi) == approx((math.log(0.2), 0.4, 0.6))
    assert (*mmi.ln_median, *mmi.tau, *mmi.phi) == (6.5, 0.3, 0.8)
    assert np.isnan(predictions["PGV"].ln_median).all()


def test_each_dropped_station_has_its_own_reason():
    table = read(
        [
            station("flag", {"HNE": [amplitude(1, "1,0,Outlier")], "HNZ": [amplitude(1)]}),
            station("up", {"HNZ": [amplitude(1)]}),
            station("odd", {"HN3": [amplitude(1)]}),
            station("zero", {"UNK": [amplitude(0.0)]}),
            station("null", {"H1": [amplitude("null")], "H2": [amplitude(None)]}),
            FELT,
        ]
    )
    assert (table.ids, table.read, table.dropped[0].x) == ([], 6, 10)
    assert reasons(table) == {
        "flag": "flagged 1,0,Outlier",
        "up": "vertical only",
        "odd": "no channel known to be horizontal",
        "zero": "zero amplitude",
        "null": "no value",
        "F": "felt report not requested (set station_file.felt_reports)",
    }


def test_felt_reports_bring_their_own_sigma():
    table = read([INSTRUMENT, FELT], "PGA MMI", felt_reports=True)
    assert (table.values["PGA"], table.sigmas["PGA"][1]) == (approx([0.12, 0.06]), 0.8)
    assert (table.values["MMI"].tolist(), table.sigmas["MMI"].tolist()) == ([6.1, 5], [0, 0.3])


def test_version_3_5_marks_felt_reports_by_their_network():
    old = [station("D", {"DERIVED": [amplitude(4, name="psa03")]}, network="DYFI")]
    assert read(old, "SA(0.3)").ids == []
    table = read(old, "SA(0.3)", felt_reports=True)
    assert (table.values["SA(0.3)"], table.predictions) == (approx([0.04]), {})


XML = """<?xml version="1.0"?><!DOCTYPE stationlist [<!ELEMENT acc EMPTY>]>
<stationlist xmlns="urn:synthetic">
<station code="A" netid="XX" name="Alpha" lon="10" lat="45">
  <comp name="HNE"><acc value="12" flag=""/><vel value="7" flag="0"/></comp>
  <comp name="HNN"><pga value="50" flag="G"/><psa10 value="-2" units="ln(g)" ln_stddev=".2"/></comp>
  <comp name="HN1" orientation="v"><acc value="99"/></comp>
</station>
<station code="1" netid="ciim" lon="11" lat="46" intensity="5" intensity_stddev="0.3"/>
</stationlist>"""


def test_station_xml_honours_units_flags_and_orientation():
    table = read(XML, "PGA PGV SA(1.0) MMI", felt_reports=True)
    assert (table.ids, table.names) == (["XX.A", "ciim.1"], ["Alpha", ""])
    first = [table.values[name][0] for name in ("PGA", "PGV", "SA(1.0)")]
    assert first == approx([0.12, 7, math.exp(-2)])
    assert (table.sigmas["SA(1.0)"][0], table.values["MMI"][1]) == (0.2, 5)


@pytest.mark.parametrize(
    ("content", "measures", "options", "message"),
    [
        (XML, "PGA", {"units": "g"}, "is in %g, but station_file.units"),
        (XML.replace('"12"', '"lots"'), "PGA", {}, r"'XX.A'\): the value 'lots' of pga"),
        (XML, "", {}, "add a `rupture` file"),
        ([INSTRUMENT], "", {}, "add a `rupture` file"),
        ("<shakemap_grid/>", "PGA", {}, "<shakemap_grid> and no <stationlist>"),
    ],
    ids=["units", "word", "plain XML", "plain JSON", "grid.xml"],
)
def test_shakemap_lists_that_cannot_be_used_say_why(content, measures, options, message):
    with pytest.raises(InputError, match=message):
        read(content, measures, **options)


def test_properties_serve_as_values_and_covariates():
    data = json.dumps({"features": [INSTRUMENT]}).encode()
    table = read_stations(data, None, ReadOptions(value_column="intensity"), covariates=["elev"])
    assert (table.values["value"][0], table.covariates["elev"][0]) == (6.1, 120)


def test_only_version_4_lists_have_predictions():
    text = json.dumps({"features": [INSTRUMENT]})
    assert has_predictions(gzip.compress(text.encode("utf-16")))
    for other in (json.dumps({"features": [FELT]}), XML, "lon,lat,predictions"):
        assert not has_predictions(other.encode())


def paths(node, path=()):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield (*path, key)
            yield from paths(node[key], (*path, key))


@pytest.mark.parametrize("junk", [None, "x", -1, 10**400, True, [], [[1]], {"a": 1}], ids=type)
def test_junk_anywhere_in_a_list_is_read_or_refused_but_never_crashes(junk):
    for *parents, last in paths([INSTRUMENT, FELT]):
        node = features = copy.deepcopy([INSTRUMENT, FELT])
        for key in parents:
            node = node[key]
        node[last] = junk
        try:
            table = read(features, "PGA MMI", felt_reports=True)
        except InputError as error:
            assert error.field == "stations"
        else:
            assert len(table.ids) + len(table.dropped) == 2


@pytest.mark.parametrize("event", ["la_thuile", "lone_pine", "northridge", "topaz"])
def test_pga_and_pgv_equal_those_that_shakemap_4_used(data, event):
    content = (data / event / "stationlist.json").read_bytes()
    features = json.loads(content)["features"]
    assert has_predictions(content)
    for measure, key, scale in (("PGA", "pga", 100), ("PGV", "pgv", 1)):
        table = read(content, measure, felt_reports=True)
        # An amplitude that the file rounds to zero has no logarithm, so it is dropped.
        own = [f for f in features if f["properties"][key] not in ("null", None, 0)]
        assert table.ids == [feature["id"] for feature in own]
        assert scale * table.values[measure] == approx([f["properties"][key] for f in own], 1e-12)


@pytest.mark.parametrize(
    ("name", "measures", "marker"),
    [
        ("napa/stationlist.xml", "PGA PGV SA(0.3) SA(1.0) SA(3.0)", b"<station "),
        ("sparse/macroseismic_only.json", "PGA MMI", b'"Feature"'),
        ("sparse/no_stations.json", "PGA", b'"Feature"'),
        ("sparse/shakemap35_ferndale.json", "PGA SA(0.3)", b'"Feature"'),
        ("sparse/shakemap35_one_station.json", "MMI", b'"Feature"'),
        ("ridgecrest/stations.csv", "PGA PGV", b",-1"),
        ("ridgecrest/residuals.csv", "", b"\n"),
        ("reference/ozone_stations.csv", "", b"\n"),
    ],
)
def test_every_station_of_a_real_file_is_accounted_for(data, name, measures, marker):
    content = (data / name).read_bytes().strip()
    table = read(content, measures, felt_reports=True)
    assert table.read == len(table.ids) + len(table.dropped) == content.count(marker)
    assert len(table.ids) >= 0.9 * table.read
