"""What the default model makes of the place, and of what an automatic feed leaves unknown."""

import json

import numpy as np
import pandas as pd
import pytest

from cesim_core import InputError, make_map
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.models import MODELS
from cesim_core.shaking.rupture import Rupture
from tests import dense
from tests.earthquakes import GRID, ORIGIN, codes, listed, mapped, median, network
from tests.rasters import geotiff

SMALL = ORIGIN | {"magnitude": 4.3}


def models_at(lon, lat, **origin):
    result = mapped(origin=SMALL | {"lon": lon, "lat": lat} | origin, grid={"shape": [4, 4]})
    return pd.DataFrame(map(dict, result.report.diagnostics.models.models))


def share(models, **facts):
    return models["prior_weight"][(models[list(facts)] == pd.Series(facts)).all(axis=1)].sum()


def test_european_models_serve_europe_and_nowhere_else():
    assert share(models_at(13.2, 42.7), name="Kotha20") > 0.3
    for place in [(-117.6, 35.8), (172.6, -43.5), (135.6, 34.8)]:
        assert not {"Kotha20", "Bindi11"} & set(models_at(*place)["name"])


def test_a_regions_own_variant_has_the_greater_share():
    japan = models_at(142.4, 38.3, magnitude=8.5, depth_km=25, rake=90)
    parker = share(japan, name="Parker20-interface")
    assert 0.6 < share(japan, name="Parker20-interface", region="japan") / parker < 0.8


def test_a_mix_of_the_users_own_is_the_weighted_mean_of_its_models():
    def ln_median(prior):
        return mapped(origin=SMALL, ground_motion={"prior": prior}).mean["PGA"]

    mix = ln_median({"models": [{"model": "BSSA14", "weight": 3}, {"model": "Kotha20"}]})
    parts = [ln_median({"model": name}) for name in ("BSSA14", "Kotha20")]
    assert mix == pytest.approx(0.75 * parts[0] + 0.25 * parts[1], abs=1e-4)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        ({"models": [{"model": "Kotha"}]}, "'Kotha20'"),
        ({"models": [{"model": "BSSA14", "region": "mars"}]}, "Use one of global"),
        ({"models": [{"model": "BSSA14", "weight": 0}]}, "greater than 0"),
        ({"models": [{"model": "CY14"}], "model": "BSSA14"}, "no use for"),
    ],
)
def test_a_wrong_mix_is_refused_with_what_would_be_right(prior, cause):
    with pytest.raises(InputError, match=cause):
        mapped(ground_motion={"prior": prior})


@pytest.mark.parametrize("correlation", ["loth-baker-2013", "learned"])
def test_the_hanging_wall_is_in_the_map(correlation):
    """A thrust that dips east, with one site above it and one as far from it on the footwall."""
    ring = [[20, 39.8, 1], [20, 40.2, 1], [20.2, 40.2, 15], [20.2, 39.8, 15], [20, 39.8, 1]]
    about = {"lon": 20.1, "lat": 40, "depth": 8, "mag": 7, "mech": "RS", "rake": 90}
    thrust = {
        "metadata": about,
        "features": [{"geometry": {"type": "Polygon", "coordinates": [ring]}}],
    }
    sites = pd.DataFrame({"lon": [20.15, 19.9], "lat": 40.0, "vs30": 760})
    motion = {"prior": {"model": "CY14"}, "correlation": correlation}
    found = mapped(
        origin=None, rupture=json.dumps(thrust).encode(), sites=sites, ground_motion=motion
    )
    rupture = Rupture(7, 20.1, 40, 8, "RS", rings=(np.array(ring, float),))
    km = rupture.rupture_km(sites["lon"], sites["lat"])
    footwall = MODELS["CY14"].predict(rupture, Measure.parse("PGA"), km, 760)[0]
    above, beside = found.sites()["pga_mean"] - footwall
    assert 0.4 < above < 0.8 and beside == pytest.approx(0, abs=0.02)


def test_a_network_without_vs30_may_be_off_as_a_whole_without_an_alarm():
    def lowered(vs30):
        points = np.array([20, 40]) + np.random.default_rng(0).uniform(-0.8, 0.8, (40, 2))
        values = median(points, model="Kotha20", vs30=450) / 12
        return mapped([s | {"vs30": vs30} for s in listed(points, values)])

    assert not codes(lowered(None), "severe")
    assert codes(lowered(450), "severe") == ["implausible_event_term"]


def test_a_magnitude_on_another_scale_widens_the_first_map_and_does_not_move_it():
    moment, local = (mapped(origin=SMALL | {"magnitude_type": kind}) for kind in ("Mw", "ML"))
    assert local.mean["PGA"] == pytest.approx(moment.mean["PGA"])
    # PGA grows by about 2 ln units for each unit of magnitude there, and ML is good to 0.25.
    assert np.sqrt(local.se["PGA"] ** 2 - moment.se["PGA"] ** 2) == pytest.approx(0.5, abs=0.1)


def test_seismometers_that_read_low_do_not_dent_the_map_around_them():
    stations = network(60, phi=0.1, tau=0, model="Kotha20")
    table = pd.DataFrame([(s["lon"], s["lat"], s["values"]["PGA"]) for s in stations])
    table.columns = ["lon", "lat", "PGA (g)"]
    table.loc[::2, "PGA (g)"] *= 0.5
    kinds = table.assign(sensors=["HH", "HN"] * 30)
    blind, told = (
        make_map(t, origin=ORIGIN, grid=GRID, realizations=0).report.diagnostics
        for t in (table, kinds)
    )
    assert told.cross_validation["PGA"].rmse < 0.6 * blind.cross_validation["PGA"].rmse


def test_stations_teach_the_direction_in_which_the_rupture_ran():
    stations = [s for s in network(80, phi=0.2, tau=0) if abs(s["lat"] - 40) > 0.2]
    for station in stations:
        station["values"]["PGA"] *= np.exp(0.5 * np.sign(station["lat"] - 40))
    found = mapped(stations).report.diagnostics.learned["PGA"].corrections
    assert found["directivity north"].value > 1.5 > abs(found["directivity east"].value)


def test_without_instruments_felt_reports_set_the_level():
    points = np.array([20, 40]) + np.random.default_rng(0).uniform(-0.7, 0.7, (60, 2))
    felt = pd.DataFrame(points, columns=["lon", "lat"]).assign(station_type="macroseismic")
    felt["PGA (g)"] = 4 * median(points)
    keys = {"station_file": {"felt_reports": True}, "realizations": 0}
    result = make_map(stations=felt, origin=ORIGIN, grid=GRID, **keys)
    inner = np.s_[4:13, 4:13]
    expected = np.log(4 * median(dense.cells(result.grid))).reshape(17, 17)
    assert np.mean((result.mean["PGA"] - expected)[inner]) == pytest.approx(0, abs=0.15)
    assert "underconfident" not in codes(result)
    # Amplitudes from intensities may all be off by 0.8, however many reports agree.
    assert result.se["PGA"].min() > 0.8


@pytest.mark.parametrize(
    ("motion", "expected"),
    [({}, False), ({"prior": {"model": "BSSA14"}, "correlation": "loth-baker-2013"}, True)],
)
def test_felt_reports_without_a_sigma_are_said_to_count_fully_only_where_they_do(motion, expected):
    table = b"lon,lat,PGA (g),station_type\n20.1,40.1,0.1,macroseismic\n20.3,40,0.05,seismic\n"
    keys = {"station_file": {"felt_reports": True}, "ground_motion": motion, "realizations": 0}
    result = make_map(stations=table, origin=ORIGIN, grid=GRID, **keys)
    assert ("felt_without_sigma" in codes(result)) == expected


def test_the_operators_first_raster_that_has_a_value_serves(tmp_path, monkeypatch):
    (tmp_path / "national.tif").write_bytes(
        geotiff(np.full((9, 9), 250.0), (19.5, 39.5, 20.5, 40.5))
    )
    (tmp_path / "global.tif").write_bytes(geotiff(np.full((9, 9), 700.0), (10, 30, 30, 50)))
    sites = pd.DataFrame({"lon": [20.1, 20.9], "lat": 40.0})
    stated = mapped(sites=sites.assign(vs30=[250, 700]))
    monkeypatch.setenv("CESIM_VS30", f"{tmp_path}/national.tif:{tmp_path}/global.tif")
    result = mapped(sites=sites)
    pd.testing.assert_frame_equal(result.sites()[["pga_mean"]], stated.sites()[["pga_mean"]])
    assert "vs30_unknown" not in codes(result)


@pytest.mark.parametrize(("vs30", "expected"), [(None, False), (300, True)])
def test_the_raster_prior_says_that_it_cannot_use_a_sites_vs30(vs30, expected):
    result = mapped(
        prior=geotiff(np.full((9, 9), -3.0), (18, 38, 22, 42)),
        ground_motion={"prior": {"tau": 0.4, "phi": 0.6}},
        sites=[{"lon": 20.1, "lat": 40, "vs30": vs30}],
    )
    assert ("vs30_unused" in codes(result)) == expected
