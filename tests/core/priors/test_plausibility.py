import numpy as np
import pytest

from cesim_core import make_map
from tests.earthquakes import ORIGIN, PUBLISHED, codes, listed, mapped, median, network


@pytest.mark.parametrize("motion", [{}, PUBLISHED])
@pytest.mark.parametrize(("factor", "slip"), [(0.01, "%g"), (9.81, "m/s²")])
def test_a_whole_file_in_other_units_is_severe_and_first(motion, factor, slip):
    stations = [s | {"values": {"PGA": factor * s["values"]["PGA"]}} for s in network(12, tau=0)]
    first = mapped(stations, ground_motion=motion).notices[0]
    assert (first.level, first.code) == ("severe", "implausible_event_term")
    assert all(words in first.text for words in ("units", slip, "magnitude"))


@pytest.mark.parametrize("motion", [{}, PUBLISHED])
def test_ordinary_earthquakes_get_no_severe_notice(motion):
    for seed, count in enumerate([1, 2, 3, 5, 12, 40]):
        assert not codes(mapped(network(count, seed, tau=0.5), ground_motion=motion), "severe")


def test_no_slip_by_a_factor_of_ten_passes_in_silence():
    def scaled(stations, factor):
        return [s | {"values": {"PGA": factor * s["values"]["PGA"]}} for s in stations]

    for seed in range(4):
        assert "units" in mapped(scaled(network(30, seed, model="Kotha20"), 1 / 9.81)).warnings[0]
    stations = network(30, 1)
    assert "units" in mapped(scaled(stations[:10], 9.81) + stations[10:]).warnings[0]


def test_a_peak_that_a_misplaced_station_made_names_that_station():
    stations = network(3) + listed([(-20.3, 40.25)], [0.06], "X")
    result = mapped(stations, ground_motion=PUBLISHED)
    assert codes(result, "severe") == ["implausible_event_term", "implausible_peak"]
    assert all("'X0'" in text for text in result.warnings[:2])


def test_three_stations_that_all_miss_are_inconclusive():
    points = [(20.3, 40), (19.6, 40.2), (20, 39.5)]
    result = mapped(listed(points, median(points) * (4, 0.25, 4)), ground_motion=PUBLISHED)
    check = result.report.diagnostics.cross_validation["PGA"]
    assert (check.coverage_90, check.verdict) == (0, "inconclusive")
    assert mapped(network(60)).report.diagnostics.cross_validation["PGA"].verdict == "calibrated"


def test_a_crustal_model_for_a_great_earthquake_of_unknown_mechanism_is_doubted():
    event = b'<earthquake lon="142.4" lat="38.3" depth="29" mag="9.1" mech="ALL" rake="0"/>'
    result = mapped(origin=None, grid={"shape": [8, 8]}, rupture=event, ground_motion=PUBLISHED)
    assert "subduction interface" in result.warnings[codes(result).index("tectonic_setting")]


@pytest.mark.parametrize(
    ("origin", "words"),
    [
        ({"magnitude": 2.5}, "Magnitude 2.5 is outside the 3 to 8.5"),
        ({"magnitude": 7.3, "rake": -90}, "3 to 7 that BSSA14 covers for normal"),
        ({"depth_km": 90}, "below the crust"),
        ({"magnitude": 6.8}, "given as a point"),
        ({"lon": 16}, "of the cells lie beyond the 400 km"),
    ],
)
def test_leaving_a_named_models_range_is_reported(origin, words):
    assert words in " ".join(mapped(origin=ORIGIN | origin, ground_motion=PUBLISHED).warnings)


@pytest.mark.parametrize(("offset", "expected"), [(0.05, True), (20, False), (-0.5, False)])
def test_positive_values_whose_draws_go_negative_say_so(offset, expected):
    rows = np.random.default_rng(0).uniform(size=(15, 3)).tolist()
    result = make_map(
        stations=[{"lon": x, "lat": y, "value": offset + value} for x, y, value in rows],
        covariance={"range_km": 10, "variance": 0.2},
        grid={"shape": [8, 8]},
        seed=1,
    )
    assert ("negative_values" in codes(result)) == expected
    assert (next(result.realizations())["value"].min() < 0) == (offset < 20)
