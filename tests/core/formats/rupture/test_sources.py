from itertools import pairwise

import numpy as np
import pytest

from cesim_core.errors import InputError
from cesim_core.formats.rupture import is_rupture, merge_records, read_record, read_rupture
from cesim_core.shaking.rupture import Rupture
from tests import ruptures
from tests.ruptures import EAST_KM, EVENT_XML, GEOMETRY, KM, fault_text, fsp, mesh, nrml, quakeml

# Above the fault, 10 km west of its trace, 20 km east of its bottom, and 30 km beyond each end.
LON = [20.05, 20 - 10 * EAST_KM, 20 + 30 * EAST_KM, 20.05, 20.05]
LAT = [40, 40, 40, 40.1 + 30 * KM, 39.9 - 30 * KM]
JOYNER_BOORE_KM = [0, 10, 20, 30, 30]
OTHER_SOLUTION = """<origin publicID="o2"><longitude><value>20.3</value></longitude>
<latitude><value>40.2</value></latitude><depth><value>12000</value></depth></origin>
<magnitude publicID="m2"><mag><value>6.1</value></mag><type>mb</type></magnitude>"""


def read(*files):
    rupture, notices = merge_records({f"file {n}": read_record(f) for n, f in enumerate(files, 1)})
    return rupture, [notice.code for notice in notices]


def hypocentre(rupture):
    return rupture.magnitude, rupture.lon, rupture.lat, rupture.depth_km


@pytest.mark.parametrize(
    ("files", "mechanism", "codes"),
    [
        ([GEOMETRY, EVENT_XML], "U", []),
        ([quakeml(), GEOMETRY], "U", []),
        ([fault_text(), EVENT_XML], "U", []),
        ([fault_text((1, 0, 2)), EVENT_XML], "U", ["fault_latitude_first"]),
        ([fault_text((1, 0, 2)), GEOMETRY, EVENT_XML], "U", []),
        ([nrml()], "RS", []),
        ([nrml(), EVENT_XML], "RS", []),
        ([nrml(ruptures.PLANE * 2, "multiPlanesRupture")], "RS", []),
        ([nrml(ruptures.SIMPLE, "simpleFaultRupture")], "RS", []),
        ([nrml(ruptures.COMPLEX, "complexFaultRupture")], "RS", []),
        ([ruptures.seiscomp(), GEOMETRY], "U", []),
        ([ruptures.fdsn_text(), GEOMETRY], "U", []),
        ([ruptures.emsc_event(), GEOMETRY], "U", []),
        ([ruptures.kite(mesh().swapaxes(0, 1))], "RS", []),
        ([ruptures.kite([mesh(2)[:, 0], mesh(5)[::-1, -1]])], "RS", []),
        ([ruptures.gridded(mesh(2, 2))], "RS", []),
        ([ruptures.gridded(mesh(30, 40))], "RS", []),
        ([ruptures.openquake_csv(mesh(100, 120))], "RS", []),
        ([ruptures.openquake_csv(mesh(2, 2).reshape(1, 4, 3))], "RS", []),
        ([ruptures.openquake_csv(mesh(3, 5)[:, :3], mesh(3, 5)[:, 2:])], "RS", []),
        ([fsp().replace(b"% LAT LON", b"  LAT LON")], "RS", ["rupture_trimmed"]),
        ([fsp()], "RS", ["rupture_trimmed"]),
        ([fsp("top-center")], "RS", ["rupture_trimmed"]),
        ([fsp(segments=2)], "RS", ["rupture_trimmed"]),
        ([ruptures.ffm_geojson()], "RS", ["rupture_trimmed"]),
    ],
    ids=lambda value: "",
)
def test_every_source_gives_the_same_earthquake(files, mechanism, codes):
    assert all(is_rupture(file.decode()) for file in files if not file.startswith(b"{"))
    rupture, found = read(*files)
    assert (hypocentre(rupture), rupture.mechanism, found) == (
        (6.6, 20.05, 40, 5),
        mechanism,
        codes,
    )
    np.testing.assert_allclose(rupture.joyner_boore_km(LON, LAT), JOYNER_BOORE_KM, atol=0.1)
    assert (rupture.top_km, rupture.dip) == pytest.approx((0, 45), abs=0.2)


def test_times_come_from_whichever_file_has_one():
    assert read(fsp())[0].time == read(ruptures.ffm_geojson())[0].time == "2020-02-03"
    assert read(EVENT_XML, fsp(), quakeml())[0].time == "2020-02-03T04:05:06Z"


def at(time, file=EVENT_XML):
    return file.replace(b"/>", f' time="{time}"/>'.encode())


@pytest.mark.parametrize(
    ("time", "codes"),
    [
        ("2020-02-03T04:05:31Z", []),
        ("2020-02-04", []),
        ("2020-02-03T00:00:00Z", []),
        ("1970-01-01T00:00:00Z", []),
        ("2020-02-03T06:05:07", ["origin_times_differ"]),
    ],
)
def test_times_that_may_be_of_one_earthquake_are_taken(time, codes):
    assert read(at(time), quakeml())[1] == codes


@pytest.mark.parametrize("time", ["2020-02-03T04:09:00Z", "2020-02-11T04:05:06Z", "2020-02-06"])
def test_origins_at_different_times_are_two_earthquakes(time):
    with pytest.raises(InputError, match="they are two earthquakes"):
        read(at(time), quakeml())


def test_a_bent_surface_keeps_its_shape():
    nodes = mesh(21, 31)
    nodes[..., 2] = nodes[..., 2] ** 2 / 5  # It steepens with depth, to 20 km.
    nodes[..., 0] += 5 * EAST_KM * np.sin(np.linspace(0, np.pi, 31))
    dense = Rupture(
        6.6, 20.05, 40, 5, "U", tuple(np.vstack([a, b[::-1]]) for a, b in pairwise(nodes))
    )
    lon, lat = np.random.default_rng(1).uniform((19.8, 39.8), (20.5, 40.2), (100, 2)).T
    for file in (ruptures.openquake_csv(nodes), ruptures.kite(nodes.swapaxes(0, 1))):
        found = read_rupture(file)
        assert sum(map(len, found.rings)) < 300
        np.testing.assert_allclose(found.rupture_km(lon, lat), dense.rupture_km(lon, lat), atol=0.2)
    found = read_rupture(ruptures.gridded(nodes))
    np.testing.assert_allclose(found.rupture_km(lon, lat), dense.rupture_km(lon, lat), atol=1)


def test_openquakes_csv_states_the_setting_and_may_have_holes():
    nodes = mesh(5, 5)
    nodes[-1, 0] = np.nan
    found = read_rupture(ruptures.openquake_csv(nodes, trt="Subduction Interface"))
    assert (found.setting, found.dip) == ("interface", pytest.approx(45, abs=0.2))


def test_the_origin_file_overrules_the_origin_beside_a_fault():
    rupture, codes = read(nrml(), EVENT_XML.replace(b"6.6", b"6.8"))
    assert (rupture.magnitude, codes) == (6.8, ["origins_differ"])


def test_a_fault_that_fits_in_either_order_is_pointed_out():
    ring = np.add(ruptures.RING, (20, 0, 0)).tolist()
    rupture, codes = read(fault_text(ring=ring), EVENT_XML.replace(b"20.05", b"40.05"))
    assert (rupture.rings[0].tolist(), codes) == (ring, ["fault_order_unclear"])


def test_a_moment_tensor_with_no_origin_gives_the_mechanism():
    axes = "".join(
        f"<{a}Axis><plunge><value>{v}</value></plunge></{a}Axis>" for a, v in ("t5", ("p", 80))
    )
    focal = f"<focalMechanism><principalAxes>{axes}</principalAxes></focalMechanism>"
    tensor = f"<quakeml><event>{focal}</event></quakeml>".encode()
    assert read(tensor, EVENT_XML)[0].mechanism == "NS"
    with pytest.raises(InputError, match="file 1 has no origin"):
        read(tensor)


def test_rupture_json_overrules_another_fault_beside_it():
    other = read_record(GEOMETRY.replace(b"10.0", b"15.0"))
    records = {"old_fault.json": other, "rupture.json": read_record(GEOMETRY)}
    rupture, notices = merge_records(records | {"event.xml": read_record(EVENT_XML)})
    assert (rupture.rings[0].tolist(), notices[0].code) == (ruptures.RING, "faults_differ")


def test_an_epicentre_far_from_its_fault_is_severe():
    records = {"a": read_record(GEOMETRY), "b": read_record(EVENT_XML.replace(b"40.0", b"42.1"))}
    (notice,) = merge_records(records)[1]
    assert (notice.level, "222 km from the fault" in notice.text) == ("severe", True)


def test_a_hypocentre_far_below_its_fault_is_pointed_out():
    assert read(GEOMETRY, EVENT_XML.replace(b'"5"', b'"33"'))[1] == []
    assert read(GEOMETRY, EVENT_XML.replace(b'"5"', b'"80"'))[1] == ["depth_doubtful"]


def test_quakeml_gives_its_preferred_solution_or_says_which_it_took():
    ids = "<preferredOriginID>o2</preferredOriginID><preferredMagnitudeID>m2</preferredMagnitudeID>"
    rupture, codes = read(quakeml(OTHER_SOLUTION + ids))
    assert (hypocentre(rupture), codes) == ((6.1, 20.3, 40.2, 12), ["magnitude_scale"])
    rupture, codes = read(quakeml(OTHER_SOLUTION))
    assert (hypocentre(rupture), codes) == ((6.6, 20.05, 40, 5), ["origin_chosen"])


@pytest.mark.parametrize(
    ("dip", "rake", "mechanism"), [(10, 90, "RS"), (80, 90, "RS"), (50, -80, "NS"), (85, 175, "SS")]
)
def test_quakeml_gives_the_mechanism_of_its_nodal_planes(dip, rake, mechanism):
    plane = f"<dip><value>{dip}</value></dip><rake><value>{rake}</value></rake>"
    planes = f"<nodalPlanes><nodalPlane1>{plane}</nodalPlane1></nodalPlanes>"
    assert (
        read_rupture(quakeml(f"<focalMechanism>{planes}</focalMechanism>")).mechanism == mechanism
    )


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([GEOMETRY], "file 1 has a fault but no origin"),
        ([EVENT_XML, EVENT_XML.replace(b"6.6", b"6.1")], "file 1 has M6.6, and file 2 M6.1"),
        ([nrml(), EVENT_XML.replace(b"40.0", b"45.0")], "files of one earthquake"),
        ([nrml(), nrml().replace(b'"10.0"', b'"15.0"')], "different faults"),
        ([fault_text().replace(b"40.1 0.0", b"40.1")], "'20.0 40.1' in line 4"),
        ([fsp().rsplit(b"\n", 3)[0]], "16 of the 18 cells"),
        ([fsp(segments=2).rpartition(b"% SEGMENT")[0]], "1 of its 2 segments"),
        ([quakeml("</event><event>")], "holds 2 events"),
        ([ruptures.gridded(mesh()[0])], "lie on one line"),
        ([ruptures.kite([mesh()[:, 0]])], "two profiles"),
        ([ruptures.openquake_csv(mesh()[..., :2])], "`mesh` is no list of surfaces"),
        ([nrml("")], "has no planarSurface"),
    ],
    ids=lambda value: "",
)
def test_what_cannot_be_settled_is_refused(files, message):
    with pytest.raises(InputError, match=message):
        read(*files)
