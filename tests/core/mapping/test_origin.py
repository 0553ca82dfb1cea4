import pytest
from pydantic import ValidationError

from cesim_core import InputError, make_map
from cesim_core.mapping.request.origin import Origin

TOHOKU = {"lon": 142.37, "lat": 38.3, "magnitude": 9.0, "depth_km": 29}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "Give `lon`, `lat` and `magnitude`"),
        (TOHOKU | {"strike": 0}, "both `strike` and `dip`"),
        ({"setting": "craton"}, "Use one of crustal, interface, slab, stable, volcanic"),
    ],
)
def test_an_incomplete_origin_is_refused_with_what_it_needs(keys, message):
    with pytest.raises(ValidationError, match=message):
        Origin(**keys)


def test_a_setting_alone_survives_storage_and_changes_nothing_else():
    origin = Origin.model_validate_json(Origin(setting="slab").model_dump_json())
    assert (origin.point(), origin.stated()) == (None, {"setting": "slab"})


@pytest.mark.parametrize(
    ("written", "scale"), [("Mww", "moment"), ("MLv", "local"), ("mb", "body wave"), ("M", None)]
)
def test_the_type_of_a_magnitude_names_its_scale(written, scale):
    origin = Origin(**TOHOKU, magnitude_type=written)
    assert origin.point().magnitude_scale == scale


def test_strike_and_dip_draw_a_fault_of_the_settings_size_unless_a_file_has_one():
    origin = Origin(**TOHOKU, strike=195, dip=13)
    rupture, (notice,) = origin.with_fault(origin.point())
    # Strasser et al. (2010): 10 ** (-3.476 + 0.952 * 9).
    assert "interface earthquakes of this magnitude: 120,000 km²" in notice.text
    assert rupture.dip == pytest.approx(13, abs=0.01)
    kept, (notice,) = Origin(strike=0, dip=90).with_fault(rupture)
    assert (kept.rings, notice.code) == (rupture.rings, "faults_differ")


def test_a_fault_longer_than_any_on_earth_is_refused():
    origin = Origin(lon=20, lat=45, magnitude=9.8, strike=0, dip=90)
    with pytest.raises(InputError, match="over 3,000 km long"):
        origin.with_fault(origin.point())


def test_a_scenario_shakes_most_along_its_strike():
    origin = {"lon": 30.0, "lat": 40.0, "magnitude": 7.4, "strike": 90, "dip": 90}
    grid = {"bounds": [29.5, 39.6, 30.5, 40.4], "shape": [3, 3]}
    pga = make_map(origin=origin, grid=grid, realizations=0).mean["PGA"]
    assert pga[1, 0] == pytest.approx(pga[1, 2], abs=0.01)
    assert pga[1, 0] > pga[0, 1] + 1
