import json

import pytest

from cesim_core.errors import InputError
from cesim_core.formats.rupture import is_rupture, list_events, pick_event, read_rupture
from cesim_core.formats.rupture.geojson import is_rupture_geojson
from tests.ruptures import EVENT_XML, emsc_event, fdsn_text, quakeml, seiscomp

NO_MAGNITUDE = "xx2020b|2020-02-03T05:05:06|40|20|5|XX|||||||Synthetic coast"
SECOND = "xx2020b|2020-02-03T05:05:06|40|20|5|XX||||ML|4.2|XX|Synthetic inland"


def two_in_quakeml():
    """The second has no magnitude, and has been withdrawn."""
    second = """</event><event publicID="smi:x/query?eventId=xx2020b&amp;format=xml">
    <type>not existing</type><origin/></event>"""
    first = quakeml().replace(b"<event>", b'<event publicID="quakeml:x/event/xx2020a">')
    return first.replace(b"</event>", second.encode())


def collection(*features):
    return json.dumps({"metadata": {"count": 2}, "features": [*map(json.loads, features)]}).encode()


@pytest.mark.parametrize(
    "reply",
    [
        two_in_quakeml(),
        fdsn_text(NO_MAGNITUDE),
        fdsn_text(NO_MAGNITUDE).replace(b"|", b" | ").replace(b"\n", b"\r\n"),
        fdsn_text(NO_MAGNITUDE).replace(b"|", b";").replace(b"\n", b"\r"),
        fdsn_text(NO_MAGNITUDE).replace(b"Longitude", b"Longtitude"),
        collection(emsc_event(), emsc_event(unid="xx2020b", mag=None)),
        b"six".join(seiscomp(["xx2020a", "xx2020b"]).rsplit(b"6.6", 1)),
    ],
    ids=lambda reply: "",
)
def test_a_bad_event_spoils_no_other(reply):
    good, bad = list_events(reply)
    assert (good.id, good.error, bad.id, bad.origin) == ("xx2020a", "", "xx2020b", None)
    assert "mag" in bad.error
    for origin in (good.origin, read_rupture(good.document)):
        assert (origin.magnitude, origin.lon, origin.lat, origin.depth_km) == (6.6, 20.05, 40, 5)
        assert (origin.id, origin.time) == ("xx2020a", "2020-02-03T04:05:06Z")
        assert origin.magnitude_scale == "moment"


@pytest.mark.parametrize(
    ("kind", "codes"), [("quarry blast", ["not_an_earthquake"]), ("induced earthquake", [])]
)
def test_a_source_that_is_no_earthquake_is_pointed_out(kind, codes):
    record = pick_event(list_events(quakeml(f"<type>{kind}</type>")))
    assert [notice.code for notice in record.event_notices] == codes


def test_a_withdrawn_event_is_marked():
    assert list_events(two_in_quakeml())[1].kind == "not existing"
    withdrawn = pick_event(list_events(quakeml("<type>not existing</type>")))
    assert [notice.code for notice in withdrawn.event_notices] == ["origin_withdrawn"]


@pytest.mark.parametrize(
    "reply",
    [b"", b"<quakeml><eventParameters/></quakeml>", collection(), fdsn_text().splitlines()[0]],
)
def test_a_reply_may_have_no_events(reply):
    assert list_events(reply) == []


@pytest.mark.parametrize("reply", [b"<html>Busy</html>", b"Error 500", quakeml()[:-9], EVENT_XML])
def test_a_reply_that_is_no_whole_list_is_refused(reply):
    with pytest.raises(InputError):
        list_events(reply)


def test_one_of_several_is_picked_by_its_id_its_description_or_its_time():
    events = list_events(fdsn_text(SECOND))
    for name in ("XX2020B", "smi:x/event/xx2020b", "synthetic inland"):
        assert pick_event(events, name).origin.magnitude == 4.2
    other = read_rupture(quakeml().replace(b"T04:05:06", b"T05:05:09"))
    assert pick_event(events, None, [other]).origin.magnitude == 4.2


@pytest.mark.parametrize(
    ("name", "cause"), [(None, "holds 2 events: xx2020a"), ("xx", "none is 'xx': xx2020a")]
)
def test_several_events_are_refused_until_one_is_picked(name, cause):
    with pytest.raises(InputError, match=cause + r".*xx2020b \(M4.2 .*station_file.event"):
        pick_event(list_events(fdsn_text(SECOND)), name, [read_rupture(EVENT_XML)])


@pytest.mark.parametrize(
    ("height", "stated", "depth"), [(-25, 25, 25), (25, 25, 25), (-25, None, 25), (1.2, -1.2, -1.2)]
)
def test_emscs_third_coordinate_is_a_height(height, stated, depth):
    event = emsc_event(height, depth=stated)
    message = b'{"action": "create", "data": %s}' % event
    for file in (event, collection(event), message):
        assert is_rupture_geojson(json.loads(file))
        assert read_rupture(file).depth_km == depth


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (emsc_event(-30), "'depth' is 5 km, and its third coordinate -30"),
        (fdsn_text().replace(b"2020-02-03T", b"03.02.2020 "), "time is '03.02.2020 04"),
        (fdsn_text().partition(b".6|XX")[0], "cut short"),
        (emsc_event(lat=41), "'lat' is 41, and its coordinate 40"),
        (emsc_event(-8, depth=None).replace(b"flynn_region", b"place"), "looks like a height"),
    ],
)
def test_an_event_that_is_damaged_or_contradicts_itself_is_refused(event, cause):
    with pytest.raises(InputError, match=cause):
        read_rupture(event)


def test_a_quakeml_depth_that_looks_like_km_is_pointed_out():
    record = pick_event(list_events(quakeml().replace(b"5000", b"29")))
    assert [notice.code for notice in record.notices] == ["depth_doubtful"]


def test_seiscomps_list_of_stations_is_no_earthquake():
    assert not is_rupture("<seiscomp><Inventory><network/></Inventory></seiscomp>")
