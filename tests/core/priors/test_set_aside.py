import numpy as np
import pytest

from tests.earthquakes import ORIGIN, PUBLISHED, codes, listed, mapped, median, network

CLEAN = network(12)


def extra(lon, lat, pga):
    return listed([(lon, lat)], [pga], "X")


@pytest.mark.parametrize(
    ("station", "cause"),
    [
        (extra(0, 0, 0.02), "0, 0"),
        (extra(-20.3, 40.25, 0.06), "longitude seems to have the wrong sign"),
        (extra(40.25, 20.3, 0.06), "swapped"),
        (extra(20.07, 40.03, 2e-5), "sensor seems dead"),
        (extra(20.3, 40.25, 50_000), "more than any ground"),
        (extra(20.9, 40.7, 1.5), "times above"),
    ],
)
def test_a_broken_station_is_named_and_changes_nothing(station, cause):
    result, clean = mapped(CLEAN + station), mapped(CLEAN)
    (dropped,) = result.report.stations.dropped
    assert dropped.id == "X0" and cause in dropped.reason and "'X0'" in result.warnings[0]
    assert result.mean["PGA"] == pytest.approx(clean.mean["PGA"], abs=1e-5)
    assert result.se["PGA"] == pytest.approx(clean.se["PGA"], abs=1e-5)


SPOILS = {
    "sign": lambda s, random: s | {(key := random.choice(["lon", "lat"])): -s[key]},
    "swapped": lambda s, _: s | {"lon": s["lat"], "lat": s["lon"]},
    "dead": lambda s, random: s | {"values": {"PGA": 10 ** random.uniform(-7, -4.5)}},
    "units": lambda s, random: (
        s | {"values": {"PGA": s["values"]["PGA"] * random.choice([0.01, 100, 981])}}
    ),
}


@pytest.mark.parametrize("spoil", SPOILS)
def test_one_spoiled_station_leaves_the_map_within_a_fifth(spoil):
    random = np.random.default_rng(list(SPOILS).index(spoil))
    for count in (4, 4, 5, 7, 15, 60, 400):
        first, *others = network(count, seed=random.integers(10**6))
        spoiled = mapped([SPOILS[spoil](first, random), *others])
        gap = np.abs(spoiled.mean["PGA"] - mapped(others).mean["PGA"]).max()
        assert gap < np.log(1.2), count


def test_dead_sensors_cannot_vouch_for_each_other():
    dead = listed([(20.1, 40.1), (20.1, 40.1), (20.11, 40.1)], [1e-5] * 3, "X")
    assert {row.id for row in mapped(CLEAN + dead).report.stations.dropped} == {"X0", "X1", "X2"}


@pytest.mark.parametrize("factor", [0.03, 30])
def test_a_broken_row_that_is_listed_twice_is_no_witness_for_itself(factor):
    twice = listed([(20.6, 40.3)] * 2, factor * median([(20.6, 40.3)] * 2), "X")
    assert {row.id for row in mapped(CLEAN + twice).report.stations.dropped} == {"X0", "X1"}


def test_a_dead_majority_does_not_outvote_the_stations_that_bear_the_models_out():
    dead = [s | {"id": "X", "values": {"PGA": s["values"]["PGA"] / 1000}} for s in network(20, 1)]
    result = mapped(CLEAN + dead)
    assert [row.id for row in result.report.stations.dropped] == ["X"] * 20
    assert codes(result)[0] == "many_stations_set_aside"


def test_a_trend_neither_hides_a_dead_sensor_nor_is_refused_for_want_of_it():
    dead = extra(20.07, 40.03, 2e-5)
    (dropped,) = mapped(CLEAN[:4] + dead, trend="linear").report.stations.dropped
    assert dropped.id == "X0"
    for result in (
        mapped(CLEAN[:2] + dead, trend="linear"),
        mapped(CLEAN[:9] + dead, ground_motion={"correlation": "fitted"}),
    ):
        assert not result.report.stations.dropped
        assert "broken_stations_used" in codes(result, "severe")


def test_a_true_extreme_near_the_fault_survives():
    stations = network(80, magnitude=6.7) + extra(20.125, 40, 2.5)
    result = mapped(stations, origin=ORIGIN | {"magnitude": 6.7})
    assert not result.report.stations.dropped and not codes(result, "severe")
    assert np.exp(result.mean["PGA"][8, 9]) == pytest.approx(2.5, rel=0.05)


def test_a_basin_that_shakes_hard_survives_and_so_does_the_rock_beside_it():
    basin = np.array([20.75, 40.6]) + np.random.default_rng(0).uniform(-0.04, 0.04, (5, 2))
    rock = listed([(20.76, 40.61)], median([(20.76, 40.61)]), "R")
    result = mapped(network(60, tau=0) + listed(basin, 10 * median(basin), "B") + rock)
    assert not result.report.stations.dropped
    assert np.exp(result.mean["PGA"][2, 14]) > 3 * median([(20.75, 40.6)])


@pytest.mark.parametrize("trusted", [["X0"], "all"])
def test_the_user_can_overrule_it(trusted):
    motion = {"trusted_stations": trusted, "prior": {"vs30": 400}}
    result = mapped(CLEAN + extra(20, 40, 1e-4), ground_motion=motion)
    assert np.exp(result.mean["PGA"][8, 8]) == pytest.approx(1e-4, rel=0.05)


def test_a_trusted_id_that_no_station_has_is_reported():
    assert "'S99'" in mapped(CLEAN, ground_motion={"trusted_stations": ["S99"]}).warnings[0]


def test_setting_most_aside_is_severe():
    in_gal = [s | {"values": {"PGA": 981 * s["values"]["PGA"]}} for s in CLEAN]
    assert codes(mapped(in_gal))[0] == "many_stations_set_aside"


def test_an_origin_far_from_every_station_is_doubted_instead():
    result = mapped(CLEAN, origin=ORIGIN | {"lon": -20})
    assert result.report.stations.used == 12 and result.notices[0].level == "severe"
    assert "place of the origin" in result.warnings[0]


def test_a_request_that_names_its_model_keeps_every_station():
    result = mapped(CLEAN + extra(20.07, 40.03, 2e-5), ground_motion=PUBLISHED)
    assert result.report.stations.used == 13
    assert result.notices[0].level == "severe" and "'X0'" in result.warnings[0]


def test_a_lone_station_is_never_set_aside_for_differing_from_the_prior():
    result = mapped(listed([(20.3, 40.2)], median([(20.3, 40.2)]) / 200))
    assert result.report.stations.used == 1
    assert codes(result, "severe") == ["implausible_event_term"]


def test_stations_that_agree_on_a_steep_decay_outvote_the_prior():
    """As under a volcano: the nearest bear the models out, and the farthest are 100 times lower."""
    points = np.column_stack([20 + np.geomspace(0.05, 1.5, 40), np.full(40, 40.0)])
    fading = np.geomspace(1, 0.01, 40)
    result = mapped(listed(points, median(points, model="Kotha20") * fading))
    assert not result.report.stations.dropped


def test_one_dead_sensor_of_two_is_a_plain_warning():
    result = mapped(CLEAN[:1] + extra(20.07, 40.03, 2e-5))
    assert [row.id for row in result.report.stations.dropped] == ["X0"]
    assert not codes(result, "severe")
