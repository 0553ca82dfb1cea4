import json

import numpy as np
import pandas as pd
import pytest

from cesim_core import InputError, make_map
from tests import dense
from tests.earthquakes import GRID, ORIGIN, codes, fault, listed, mapped, median, network
from tests.rasters import geotiff

CELLS = np.array([(x, y) for y in np.linspace(40.8, 39.2, 17) for x in np.linspace(19, 21, 17)])


def weights(result, key="weight"):
    found = dict.fromkeys(["crustal", "interface", "slab", "stable", "volcanic"], 0)
    for model in result.report.diagnostics.models.models:
        found[model.setting] += getattr(model, key)
    return found


def test_the_draws_have_the_dense_models_covariance_across_measures_and_at_sites():
    random = np.random.default_rng(1)
    stations = network(14, reach=0.3, magnitude=6.6)
    for station in stations[:10]:
        station["values"]["SA(1.0)"] = station["values"]["PGA"] * random.lognormal(-0.5, 0.4)
    del stations[0]["values"]["PGA"]
    sites = pd.DataFrame([(20.01, 40.02, 250), (20.012, 40.021, None), (19.8, 39.9, 700)])
    sites.columns = ["lon", "lat", "vs30"]
    result = mapped(
        stations,
        origin=ORIGIN | {"magnitude": 6.6},
        sites=sites,
        ground_motion={"imts": ["PGA", "SA(1.0)"]},
        grid={"bounds": [19.7, 39.8, 20.3, 40.2], "shape": [5, 5]},
        realizations=3000,
    )
    # The model's terms at every point, and from them its covariance as the textbook has it.
    field = result._mapped.maps.field
    problem, learned = field.system.problem, result.report.diagnostics.learned
    priors = problem.stations.prior, problem.on_grid, problem.sites.prior
    points = [(s["lon"], s["lat"]) for s in stations]
    points = np.vstack([points, dense.cells(result.grid), sites[["lon", "lat"]]])

    def term(pick):
        return np.hstack([np.reshape(pick(prior), (len(pick(prior)), -1)) for prior in priors])

    patterns = [term(lambda p: p.tau)]
    patterns += [term(lambda p, k=k: p.corrections[k]) for k in priors[0].corrections]
    assert len(patterns) >= 15
    patterns = np.array([np.broadcast_to(g, (2, len(points))).ravel() for g in patterns])
    ones = np.ones((len(points),) * 2)
    covariance = patterns.T @ patterns * np.kron(problem.event_correlation, ones)
    km, phi = dense.haversine(points, points), term(lambda p: p.phi).ravel()
    shapes = [*(np.exp(-km / r) for r in learned["PGA"].ranges_km), km < 1e-6]
    for k, shape in enumerate(shapes):
        deviations = np.sqrt([learned[name].variances[k] for name in ("PGA", "SA(1.0)")])
        between = np.outer(deviations, deviations) * field.estimates.learned.correlation
        covariance += np.kron(between, shape) * np.outer(phi, phi)

    values = np.full((2, len(points)), np.nan)
    values[:, :14] = np.log([[s["values"].get(m, np.nan) for s in stations] for m in learned])
    prior_mean, seen = term(lambda p: p.mean).ravel(), ~np.isnan(values.ravel())
    asked = np.tile(np.arange(len(points)) >= 14, 2)
    shift, joint = dense.solve(
        covariance[seen][:, seen],
        covariance[seen][:, asked],
        covariance[asked][:, asked],
        (values.ravel() - prior_mean)[seen],
    )
    mean, table, at_sites = prior_mean[asked] + shift, result.sites(), result.site_realizations()
    layers = {"PGA": "pga", "SA(1.0)": "psa1p0"}
    for maps, key, expected in (
        (result.mean, "mean", mean),
        (result.se, "se", np.diag(joint) ** 0.5),
    ):
        found = [np.append(maps[name], table[f"{prefix}_{key}"]) for name, prefix in layers.items()]
        assert np.ravel(found) == pytest.approx(expected, abs=1e-3)
    batches, draws = list(result.realizations()), []
    for name in layers:
        draws.append(np.concatenate([batch[name] for batch in batches]).reshape(3000, -1))
        draws.append(np.log(at_sites[name].to_numpy()).reshape(3000, -1))
    assert np.abs(dense.covariance_scores(np.hstack(draws), mean, joint)).max() < 4.5
    # Without the corrections' uncertainty, the same draws are far off.
    bare = covariance - patterns[1:].T @ patterns[1:] * np.kron(problem.event_correlation, ones)
    _, narrow = dense.solve(
        bare[seen][:, seen], bare[seen][:, asked], bare[asked][:, asked], 0 * seen[seen]
    )
    assert np.abs(dense.covariance_scores(np.hstack(draws), mean, narrow)).max() > 5


@pytest.mark.parametrize("motion", [{}, {"correlation": "loth-baker-2013"}])
def test_far_stations_hardly_move_the_near_field(motion):
    origin, near = ORIGIN | {"magnitude": 7.5}, network(8, magnitude=7.5)
    angles, degrees = np.arange(8) * np.pi / 4, np.linspace(7.5, 13, 8)
    points = np.column_stack([20 + 1.3 * degrees * np.cos(angles), 40 + degrees * np.sin(angles)])
    far = listed(points, 0.002 * (7.5 / degrees) ** 2, "F")
    with_far, without = (mapped(s, origin=origin, ground_motion=motion) for s in (near + far, near))
    assert with_far.report.stations.used == 16
    assert np.abs(with_far.mean["PGA"] - without.mean["PGA"]).max() < np.log(1.15)
    assert with_far.se["PGA"] == pytest.approx(without.se["PGA"], rel=0.05)


@pytest.mark.parametrize(
    ("origin", "setting"),
    [
        ({}, "crustal"),
        ({"magnitude": 7.8}, "crustal"),
        ({"lon": 142.4, "lat": 38.3, "magnitude": 9.1, "depth_km": 29, "rake": None}, "interface"),
        ({"lon": -93.9, "lat": 15.0, "magnitude": 7.1, "depth_km": 70, "rake": -90}, "slab"),
        ({"depth_km": 600}, "slab"),
        ({"lon": -155.3, "lat": 19.4, "magnitude": 5, "depth_km": 4}, "volcanic"),
        ({"lon": -77.9, "lat": 37.9}, "stable"),
        ({"setting": "stable"}, "stable"),
    ],
)
def test_the_models_suit_the_setting(origin, setting):
    result = mapped(origin=ORIGIN | origin, ground_motion={"imts": ["PGA", "PGV", "SA(10)"]})
    assert weights(result)[setting] > 0.8 and setting in result.report.diagnostics.models.reason
    assert all(np.isfinite(mean).all() for mean in result.mean.values())
    assert not codes(result, "severe")


def test_far_stations_alone_can_set_a_trend():
    far = listed([(20, 49), (32, 40)], [2e-5, 3e-5], "F")
    assert "constant" in mapped(far, trend="constant").report.diagnostics.trend["PGA"]


def test_the_event_term_does_not_depend_on_the_grid():
    wide = {"bounds": [5, 25, 35, 55], "shape": [9, 9]}
    small, large = (mapped(network(9), grid=grid) for grid in (GRID, wide))
    terms = (result.report.diagnostics.event_term["PGA"].value for result in (small, large))
    assert next(terms) == pytest.approx(next(terms), rel=0.05)


def test_readings_a_rounding_error_apart_teach_no_huge_variance():
    first, *_ = stations = network(20)
    twin = first | {"lon": first["lon"] + 1e-9, "values": {"PGA": 1.3 * first["values"]["PGA"]}}
    assert mapped([*stations, twin]).se["PGA"] == pytest.approx(mapped(stations).se["PGA"], rel=0.1)


def test_one_stations_vs30_does_not_speak_for_a_network():
    first, *others = (station | {"vs30": None} for station in network(30))
    assert 450 < mapped([first | {"vs30": 2000}, *others]).report.diagnostics.models.vs30 < 480


def test_the_stations_shift_the_weights_towards_the_model_that_made_them():
    mix = {"prior": {"models": [{"model": "BSSA14", "weight": 19}, {"model": "AB06"}]}}
    result = mapped(network(150, reach=4, phi=0.3, tau=0, model="AB06"), ground_motion=mix)
    assert weights(result, "prior_weight")["stable"] == pytest.approx(0.05)
    assert weights(result)["stable"] > 0.5


def test_the_variances_and_the_decay_are_learned():
    calm, rough = (mapped(network(200, phi=phi)).se["PGA"].mean() for phi in (0.3, 0.9))
    assert rough / calm == pytest.approx(3, rel=0.25)
    # Only the far half is recorded, and it falls off faster than any of the models.
    stations = [s for s in network(300, reach=2.5, phi=0.2, tau=0) if abs(s["lon"] - 20) > 0.5]
    for station in stations:
        km = np.hypot(85 * (station["lon"] - 20), 111 * (station["lat"] - 40))
        station["values"]["PGA"] *= (km / 50) ** -0.5
    spreading = mapped(stations).report.diagnostics.learned["PGA"].corrections["spreading 80 km"]
    assert spreading.value < -1 and spreading.se < 0.9


@pytest.mark.parametrize("count", [10, 19, 256])
def test_one_more_station_makes_no_jump(count):
    """It lies off the map, and reads what the prior expects."""
    stations, beside = network(count), listed([(22.6, 40)], median([(22.6, 40)]), "X")
    keys = {"ground_motion": {"prior": {"vs30": 400}}}
    fewer, more = mapped(stations, **keys), mapped(stations + beside, **keys)
    assert more.se["PGA"] == pytest.approx(fewer.se["PGA"], rel=0.05)
    assert more.mean["PGA"] == pytest.approx(fewer.mean["PGA"], abs=0.1)


def test_a_large_earthquake_given_as_a_point_has_wider_intervals_that_hold_the_fault():
    point = mapped(origin=ORIGIN | {"magnitude": 7.6})
    known = mapped(origin=None, rupture=fault(7.6, 0.7))
    along = np.s_[:3, 8]  # 65 to 90 km from the epicentre, and on the fault.
    assert np.all(point.se["PGA"][along] > 1.04 * known.se["PGA"][along])
    assert np.mean(np.abs(known.mean["PGA"] - point.mean["PGA"]) < 1.645 * point.se["PGA"]) > 0.95
    assert "point_source" in codes(point, "warning") and "point_source" not in codes(known)


def test_ground_without_vs30_is_the_stations_ground_with_wider_intervals():
    soil = [station | {"vs30": 250} for station in network(6, vs30=250)]
    keys = {"imts": ["SA(1.0)", "PGA"]}
    unknown = mapped(soil, ground_motion=keys)
    stated = mapped(soil, ground_motion=keys | {"prior": {"vs30": 250}})
    assert unknown.report.diagnostics.models.vs30 == 250
    assert unknown.mean["PGA"] == pytest.approx(stated.mean["PGA"], abs=0.06)
    assert np.median(unknown.se["SA(1.0)"] / stated.se["SA(1.0)"]) > 1.05
    assert (codes(unknown), codes(stated)) == (["vs30_unknown"], [])


def test_the_operators_raster_serves_where_the_job_has_none(tmp_path, monkeypatch):
    raster = geotiff(np.linspace(200, 900, 40) * np.ones((30, 1)), (10, 30, 30, 50))
    (tmp_path / "vs30.tif").write_bytes(raster)
    stations = [station | {"vs30": None} for station in network(5)]
    keys = {"sites": b"lon,lat\n20.3,40.1\n"}
    uploaded, stated = mapped(stations, vs30=raster, **keys), {"prior": {"vs30": 300}}
    overruled = mapped(stations, ground_motion=stated)
    monkeypatch.setenv("CESIM_VS30", str(tmp_path / "vs30.tif"))
    result = mapped(stations, **keys)
    assert result.mean["PGA"] == pytest.approx(uploaded.mean["PGA"], abs=1e-5)
    assert result.sites()["pga_se"][0] == pytest.approx(uploaded.sites()["pga_se"][0], abs=1e-5)
    assert "vs30_unknown" not in codes(result)
    assert np.array_equal(mapped(stations, ground_motion=stated).mean["PGA"], overruled.mean["PGA"])


def test_the_map_is_in_the_stations_component_or_the_one_asked_for():
    rows = "".join(
        f'<station code="{s["id"]}" lon="{s["lon"]}" lat="{s["lat"]}"><comp name="HNE">'
        f'<pga value="{100 * s["values"]["PGA"]}"/></comp></station>'
        for s in network(8)
    )
    stations = f"<stationlist>{rows}</stationlist>".encode()
    greater, rotd50 = (
        make_map(stations, origin=ORIGIN, grid=GRID, ground_motion=motion, realizations=0)
        for motion in ({}, {"component": "RotD50"})
    )
    assert [m.report.layers[0].component for m in (greater, rotd50)] == [
        "greater of two horizontal",
        "RotD50",
    ]
    # Boore and Kishida's ratio.
    assert np.exp(greater.mean["PGA"] - rotd50.mean["PGA"]) == pytest.approx(1.12, abs=0.005)


def test_felt_reports_have_a_bias_of_their_own_and_are_not_left_out_in_silence():
    instruments, felt = network(8, tau=0, phi=0.3), network(200, seed=1, tau=0, phi=0.3)
    rows = [(s["lon"], s["lat"], s["values"]["PGA"], "seismic") for s in instruments]
    rows += [(s["lon"], s["lat"], 4 * s["values"]["PGA"], "macroseismic") for s in felt]
    table = pd.DataFrame(rows, columns=["lon", "lat", "PGA (g)", "station_type"])
    left_out, used = (
        make_map(table, origin=ORIGIN, grid=GRID, station_file={"felt_reports": on}, realizations=0)
        for on in (False, True)
    )
    assert (left_out.notices[0].code, left_out.notices[0].level) == (
        "felt_reports_left_out",
        "severe",
    )
    assert "8 instruments" in left_out.warnings[0] and "200 felt" in left_out.warnings[0]
    assert used.report.stations.used == 208 and not codes(used, "severe")
    assert abs(np.mean(used.mean["PGA"].ravel() - np.log(median(CELLS)))) < np.log(4) / 4


@pytest.mark.parametrize(
    "motion",
    [
        {"imts": ["PGA", "PGV"]},
        {"prior": {"model": "CY14"}},
        {"correlation": "fitted"},
        {"prior": {"region": "italy"}, "correlation": "jayaram-baker-2009"},
        {"prior": {"model": "constant", "ln_median": -3, "tau": 0.4, "phi": 0.9}},
    ],
)
def test_a_resolved_request_gives_the_same_map(motion):
    stations = network(15) + listed([(0, 0)], [0.1], "X")
    first = mapped(stations, ground_motion=motion, realizations=2, seed=None)
    again = make_map(stations=stations, request=json.loads(json.dumps(first.report.request)))
    assert again.report.request == first.report.request
    for one, other in zip(first.realizations(2), again.realizations(2), strict=True):
        assert one["PGA"] == pytest.approx(other["PGA"], abs=1e-5)


def test_a_named_model_gives_its_published_median():
    motion = {"prior": {"model": "Parker20-slab", "vs30": 400}, "correlation": "loth-baker-2013"}
    result = mapped(origin=ORIGIN | {"depth_km": 70}, ground_motion=motion)
    expected = median(CELLS, model="Parker20-slab", depth_km=70)
    assert np.exp(result.mean["PGA"].ravel()) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    ("motion", "files", "cause"),
    [
        ({"prior": {"model": "Zhao06-slab"}, "imts": ["PGV"]}, {}, "does not predict PGV"),
        ({"prior": {"region": "mars"}}, {}, "BSSA14 has no region 'mars'"),
        ({"prior": {"model": "auto", "region": "italy"}}, {}, "no use for"),
        ({}, {"vs30": geotiff(np.full((2, 2), 0.76), GRID["bounds"])}, "in m/s"),
    ],
)
def test_what_a_model_lacks_is_refused(motion, files, cause):
    with pytest.raises(InputError, match=cause):
        mapped(ground_motion=motion, **files)
