import gzip
import itertools
import json

import pytest

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.rupture import read_record, read_rupture

RING = [[10, 45, 0], [10.2, 45, 0], [10.2, 45.1, 12], [10, 45.1, 12], [10, 45, 0]]


def synthetic(geometry=None, **metadata):
    origin = {"mag": 6.5, "lon": 10.1, "lat": 45.05, "depth": 8} | metadata
    features = [{"geometry": geometry}] if geometry else []
    return json.dumps({"metadata": origin, "features": features}).encode()


def with_ring(ring):
    return synthetic({"type": "MultiPolygon", "coordinates": [[ring]]})


def test_a_finite_fault_keeps_every_segment(data):
    rupture = read_rupture((data / "ridgecrest/rupture.json").read_bytes())
    assert (rupture.magnitude, rupture.lon, rupture.lat) == (7.1, -117.5993, 35.7695)
    assert (rupture.id, rupture.mechanism, len(rupture.rings)) == ("ci38457511", "SS", 11)


def test_an_origin_is_a_point_of_unspecified_mechanism(data):
    rupture = read_rupture((data / "napa/event.xml").read_bytes())
    assert (rupture.magnitude, rupture.lon, rupture.lat) == (6.0, -122.3123, 38.2152)
    assert (rupture.depth_km, rupture.mechanism, rupture.rings) == (11.1, "U", ())
    assert rupture.description.endswith("American Canyon, CA")


@pytest.mark.parametrize(
    ("metadata", "mechanism"),
    [
        ({}, "U"),
        ({"mech": "ALL", "rake": None}, "U"),
        ({"mech": "ALL", "rake": 0.0}, "SS"),
        ({"rake": -85}, "NS"),
        ({"mech": "NM"}, "NS"),
        ({"mech": "rs", "rake": 0.0}, "RS"),
        ({"type": "RS"}, "RS"),
        ({"type": "earthquake"}, "U"),
    ],
)
def test_a_stated_mechanism_comes_before_the_rake(metadata, mechanism):
    assert read_rupture(synthetic(**metadata)).mechanism == mechanism


@pytest.mark.parametrize(
    "file",
    [
        with_ring(RING),
        with_ring(RING[:-1]),
        gzip.compress(with_ring(RING)),
        with_ring(RING).decode().encode("utf-16"),
        synthetic({"type": "Polygon", "coordinates": [RING]}),
    ],
    ids=["plain", "open ring", "gzip", "utf-16", "polygon"],
)
def test_ways_of_saving_give_the_same_fault(file):
    assert [ring.tolist() for ring in read_rupture(file).rings] == [RING[:-1]]


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (b"", "is empty"),
        (b"{", "not valid JSON"),
        (b"[]", "no 'metadata'"),
        (b"<stationlist/>", "no <earthquake>"),
        (b'<earthquake lat="1" lon="2" depth="3"/>', "'mag' .* is missing"),
        (synthetic(mag=float("nan")), "'mag' .* is nan"),
        (synthetic(mag=True), "'mag' .* is True"),
        (synthetic(lat=-117), "'lat' .* from -90 to 90"),
        (synthetic(depth=8000), "'depth' .* 800 km"),
        (synthetic(mech="thrust"), "Use SS, NM, RS or ALL"),
        (synthetic({"type": "LineString", "coordinates": RING}), "is a LineString"),
        (synthetic({"type": "MultiPolygon"}), "not GeoJSON"),
        (with_ring([vertex[:2] for vertex in RING]), "Ring 1 .* three numbers"),
        (with_ring(RING[1:-1]), "has 3 distinct vertices"),
        (with_ring([[lat, lon, z] for lon, lat, z in RING]), "km from the epicentre"),
        (with_ring([[lon, lat, 5] for lon, lat, _ in RING]), "no top edge that lies above"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(file, message):
    with pytest.raises(InputError, match=message) as refusal:
        read_rupture(file)
    assert refusal.value.field == "rupture"


def test_a_fault_of_too_many_vertices_is_refused():
    with pytest.raises(TooLargeError, match="10,000 vertices"):
        read_rupture(with_ring(RING * 2000))


def test_the_default_rake_of_shakemap_is_marked_as_unknown():
    assert not read_rupture(synthetic(mech="ALL", rake=0.0)).mechanism_known
    assert read_rupture(synthetic(rake=0.0)).mechanism_known
    assert read_rupture(synthetic(mech="SS", rake=0.0)).mechanism_known


def test_corners_in_any_order_give_the_same_plane():
    for order in itertools.permutations(RING[:-1]):
        (ring,) = read_rupture(with_ring([*order, order[0]])).rings
        assert ring.tolist() in (RING[:-1], [RING[n] for n in (1, 0, 3, 2)])


def test_a_bent_fault_may_start_at_any_vertex_and_run_either_way():
    top = [[10, 45, 1], [10.2, 45, 1], [10.3, 45.1, 2]]
    ring = top + [[lon - 0.05, lat + 0.1, 15] for lon, lat, _ in top[::-1]]
    for start, way in itertools.product(range(6), (1, -1)):
        (found,) = read_rupture(with_ring((ring[start:] + ring[:start])[::way])).rings
        assert found[:3].tolist() in (top, top[::-1])
        assert found[3:].tolist() in (ring[3:], ring[:2:-1])


def test_edges_with_different_numbers_of_vertices_keep_the_outline():
    rupture = read_rupture(with_ring([RING[0], [10.1, 44.9, 0], *RING[1:]]))
    lon, lat = [10.1, 10.1, 10.1], [44.91, 45.09, 44.8]
    assert rupture.joyner_boore_km(lon, lat) == pytest.approx([0, 0, 11.12], abs=0.01)


@pytest.mark.parametrize(
    ("factor", "codes"), [(1000, ["rupture_metres"]), (-1, ["rupture_heights"])]
)
def test_heights_and_metres_become_depths_in_km_with_a_notice(factor, codes):
    record = read_record(with_ring([[lon, lat, z * factor] for lon, lat, z in RING]))
    assert record.rings[0].tolist() == RING[:-1]
    assert [notice.code for notice in record.notices] == codes


def test_an_event_of_the_usgs_feed_is_an_origin(data):
    rupture = read_rupture((data / "usgs_feeds/detail_ci3144585.geojson").read_bytes())
    assert (rupture.magnitude, rupture.id, rupture.time) == (
        6.7,
        "ci3144585",
        "1994-01-17T12:30:55Z",
    )


@pytest.mark.parametrize(
    ("attributes", "time"),
    [
        ('time="2020-02-03T06:05:06.7+02:00"', "2020-02-03T04:05:06Z"),
        ('time="2020-02-03T04:05:06GMT"', "2020-02-03T04:05:06Z"),
        ('year="2020" month="2" day="3" hour="4" minute="5" second="6"', "2020-02-03T04:05:06Z"),
        ('time="yesterday"', ""),
        ("", ""),
    ],
)
def test_the_origin_time_is_in_utc(attributes, time):
    file = f'<earthquake lat="1" lon="2" depth="3" mag="5" {attributes}/>'
    assert read_rupture(file.encode()).time == time
