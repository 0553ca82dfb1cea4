import io
import json

import numpy as np
import pyarrow.csv
import pygmm
import pytest
import rasterio

from app.api.examples import JOBS
from cesim_core import InputError
from tests import dense
from tests.rasters import geotiff

PUBLISHED = {"prior": {"model": "BSSA14", "vs30": 400}, "correlation": "loth-baker-2013"}
EXAMPLE = JOBS["shaking"]["value"] | {
    "ground_motion": PUBLISHED | {"imts": ["PGA", "SA(1.0)"]},
    "grid": {"bounds": [-118, 35.3, -117.2, 36.2], "shape": [10, 9]},
}
CONSTANT = {"model": "constant", "ln_median": -2, "tau": 0.4, "phi": 0.6}


def bssa14(lon, lat, vs30):
    distance = dense.haversine(np.array([[lon, lat]]), np.array([[-117.6, 35.77]])).item()
    scenario = pygmm.Scenario(mag=5.8, dist_jb=distance, v_s30=vs30, mechanism="SS")
    return pygmm.BooreStewartSeyhanAtkinson2014(scenario)


def test_without_stations_the_result_is_the_prior_on_the_vs30_raster(run):
    vs30 = geotiff([[200, 200], [800, 800]], (-118, 35.3, -117.2, 36.2))
    result = run(EXAMPLE | {"stations": []}, vs30=vs30)
    soft, stiff = bssa14(-118, 36.2, 200), bssa14(-117.2, 35.3, 800)
    assert result["pga_median"][0, [0, -1], [0, -1]] == pytest.approx(
        [soft.pga, stiff.pga], rel=2e-3
    )
    assert result["pga_se"][0, 0, 0] == pytest.approx(soft.ln_std_pga, abs=2e-3)
    assert result["psa1p0_median"][0, 0, 0] == pytest.approx(
        soft.interp_spec_accels([1.0])[0], rel=2e-3
    )
    assert "the prior alone" in result.warnings and "No Vs30" not in result.warnings


def test_an_origin_alone_gets_a_grid_and_says_what_it_assumed(run):
    result = run({"origin": {"lon": 179.9, "lat": -17, "mag": 8.2, "depth": 60}, "realizations": 0})
    west, south, east, north = result.report.request["grid"]["bounds"]
    assert west % 360 < 179.9 < east % 360 and south < -17 < north
    assert result.codes == ["point_source", "no_stations", "vs30_unknown"]


def test_each_raster_says_what_it_holds(run):
    result = run(EXAMPLE | {"thresholds": [0.05]})
    for name, units, statistic in [
        ("mean", "ln(g)", "log mean"),
        ("median", "g", "median"),
        ("realizations", "ln(g)", "log realization"),
    ]:
        with rasterio.open(result.folder / f"psa1p0_{name}.tif") as file:
            assert (file.units[0], file.tags()["statistic"]) == (units, statistic)
            assert "RotD50" in file.tags()["component"]
    above = (np.exp(result["pga_realizations"]) > 0.05).mean(axis=0)
    assert result["pga_ensemble_exceedance"][0] == pytest.approx(above)


def test_two_measures_match_dense_joint_conditioning(run):
    points = np.array([(0.02, 0.03), (0.1, 0.05), (0.07, 0.12), (0.2, 0.2)])
    observed = [
        {"PGA": 0.3, "SA(1.0)": 0.1},
        {"PGA": 0.1},
        {"SA(1.0)": 0.25},
        {"PGA": 0.2, "SA(1.0)": 0.2},
    ]
    stations = [
        {"lon": lon, "lat": lat, "values": values, "sigma": 0.1}
        for (lon, lat), values in zip(points.tolist(), observed, strict=True)
    ]
    request = {
        "stations": stations,
        "grid": {"bounds": [0, 0, 0.15, 0.15], "shape": [6, 6]},
        "ground_motion": PUBLISHED | {"imts": ["PGA", "SA(1.0)"], "prior": CONSTANT},
        "realizations": 1000,
    }
    result = run(request)

    def covariance(a, b):
        """Loth and Baker's published coefficients for 0.01 s and 1 s, whose sums are 1 and 1.01."""
        h, scale = dense.haversine(a, b), np.outer(*[np.array([1, 1.01]) ** -0.5] * 2)
        tables = (
            np.array(
                [
                    [[0.29, 0.18], [0.18, 0.33]],
                    [[0.47, 0.27], [0.27, 0.48]],
                    [[0.24, -0.02], [-0.02, 0.2]],
                ]
            )
            * scale
        )
        decays = [np.exp(-3 * h / 20), np.exp(-3 * h / 70), h < 1e-6]
        return sum(np.kron(t, 0.6**2 * d + 0.4**2) for t, d in zip(tables, decays, strict=True))

    cells = np.array([(x, y) for y in np.linspace(0.15, 0, 6) for x in np.linspace(0, 0.15, 6)])
    values = np.log([row.get(key, np.nan) for key in ("PGA", "SA(1.0)") for row in observed]) + 2
    seen = ~np.isnan(values)
    among = covariance(points, points)[seen][:, seen] + 0.01 * np.eye(6)
    mean, joint = dense.solve(
        among, covariance(points, cells)[seen], covariance(cells, cells), values[seen]
    )

    def both(outputs, name):
        return np.hstack([outputs[f"{p}_{name}"].reshape(-1, 36) for p in ("pga", "psa1p0")])

    assert both(result, "mean")[0] == pytest.approx(mean - 2, abs=2e-3)
    assert both(result, "se")[0] == pytest.approx(np.diag(joint) ** 0.5, abs=2e-3)
    assert np.abs(dense.covariance_scores(both(result, "realizations"), mean - 2, joint)).max() < 5
    far = np.array([(90.0, 0)])
    event, _ = dense.solve(among, covariance(points, far)[seen], 1.0, values[seen])
    assert result.diagnostics["event_term"]["PGA"]["value"] == pytest.approx(event[0], abs=2e-3)

    motion = PUBLISHED | {"imts": ["SA(1.0)", "PGA"], "prior": CONSTANT}
    shuffled = run(
        request | {"stations": stations[::-1], "ground_motion": motion, "realizations": 0}
    )
    for name in ("mean", "se"):
        assert both(shuffled, name) == pytest.approx(both(result, name), abs=1e-6)


def test_jayaram_baker_has_its_published_range(run):
    motion = {"prior": CONSTANT | {"tau": 0, "ln_median": 0}, "correlation": "jayaram-baker-2009"}
    request = {"stations": [{"lon": 0, "lat": 0, "values": {"PGA": np.e}}], "ground_motion": motion}
    result = run(request | {"grid": {"bounds": [0, 0, 0.1, 0.1], "shape": [2, 2]}})
    assert result["pga_mean"][0, 1, 1] == pytest.approx(np.exp(-3 * 11.1195 / 40.7), abs=1e-4)


def test_a_raster_prior_brings_its_grid_and_drops_stations_off_it(run):
    prior = geotiff(
        [np.full((5, 4), -4.0), np.full((5, 4), -3.0)],
        (-118, 35.5, -117.2, 36.2),
        ["SA(1.0)", "PGA"],
    )
    motion = {"imts": ["PGA", "SA(1.0)"], "prior": {"tau": 0, "phi": {"PGA": 0.5, "SA(1.0)": 0.7}}}
    result = run(
        {
            "stations": [{"id": "off", "lon": 0, "lat": 0, "values": {"PGA": 1}}],
            "ground_motion": motion,
        },
        prior=prior,
    )
    assert result["pga_mean"].shape == (1, 5, 4)
    assert (result["pga_mean"].mean(), result["psa1p0_se"].mean()) == pytest.approx((-3, 0.7))
    assert result.report.stations.dropped[0].reason == "the prior has no value there"
    assert "All 1 stations were dropped" in result.warnings


def test_a_lone_prior_band_cannot_be_that_of_another_measure(run):
    def mean(band, measure):
        prior = geotiff([np.full((5, 4), -4.0)], (-118, 35.5, -117.2, 36.2), [band])
        motion = {"imts": [measure], "prior": {"tau": 0, "phi": 0.5}}
        result = run({"ground_motion": motion, "realizations": 0}, prior=prior)
        return result[f"{result.report.layers[0].prefix}mean"].mean()

    assert mean("log mean", "PGA") == mean("sa(1)", "SA(1.0)") == -4
    for band in ("SA(1.0)", "psa0p3"):
        with pytest.raises(InputError, match="has the bands"):
            mean(band, "PGA")


def test_the_openquake_export_is_the_rasters_realization_in_g(run):
    sites = b"id,lon,lat,vs30\non a node,-117.6,35.8,\nsoft,-117.65,35.85,180\n"
    result = run(EXAMPLE, sites=sites)
    table = pyarrow.csv.read_csv(result.folder / "gmf_data.csv").to_pydict()
    assert table["gmv_SA(1.0)"][::2] == pytest.approx(
        np.exp(result["psa1p0_realizations"][:, 4, 4]), 1e-3
    )
    prior = pyarrow.csv.read_csv(
        run(EXAMPLE | {"stations": []}, sites=sites).folder / "sites_summary.csv"
    )
    assert prior["pga_median"][1].as_py() == pytest.approx(
        bssa14(-117.65, 35.85, 180).pga, rel=2e-3
    )


@pytest.mark.parametrize(
    ("keys", "files", "cause"),
    [
        ({"origin": None}, {}, "needs the earthquake"),
        (
            {"ground_motion": {"prior": {"model": "constant", "tau": 1, "phi": 1}}},
            {},
            "needs ln_median",
        ),
        ({"ground_motion": {"prior": CONSTANT}}, {"vs30": b"x"}, "no use for `vs30`"),
        ({"covariance": {"range_km": 5}}, {}, "one measure"),
        ({"ground_motion": {"imts": ["PGA", "PGV"]}, "thresholds": [1]}, {}, "differ in units"),
        ({}, {"vs30": b'<VRTDataset rasterXSize="1" rasterYSize="1"/>'}, "not a GeoTIFF"),
    ],
)
def test_what_does_not_fit_together_is_refused(run, keys, files, cause):
    with pytest.raises(InputError, match=cause):
        run(EXAMPLE | keys, **files)


def test_shakemaps_verification_cases(run, data):
    cases = json.loads((data / "reference/shakemap_verification.json").read_text())
    for case in cases:
        stations = [
            {
                "lon": s["lon"],
                "lat": s["lat"],
                "values": {"PGA": np.exp(s["ln_value"])},
                "sigma": s["sigma"],
            }
            for s in case["stations"]
        ]
        lon = stations[0]["lon"]
        result = run(
            {
                "stations": stations,
                "grid": {"bounds": [lon, 38, lon + 1, 43], "shape": [21, 5]},
                "ground_motion": {
                    "prior": {"model": "constant", "ln_median": 0, "tau": 0.6, "phi": 0.8}
                },
                "covariance": {"range_km": 10},
                "realizations": 0,
            }
        )
        for place, row in (("at_first_station", -1), ("far_away", 0)):
            found = {name: result[f"pga_{name}"][0, row, 0] for name in ("mean", "se")}
            assert found == pytest.approx(case[place], abs=1e-3), case["test"]
    assert len(cases) == 13


@pytest.mark.parametrize(("correlation", "rmse"), [("loth-baker-2013", 0.57), ("fitted", 0.54)])
def test_ridgecrest_is_predicted_as_well_as_by_dense_kriging(run, data, correlation, rmse):
    stations, rupture = (
        (data / "ridgecrest" / name).read_bytes() for name in ("stations.csv", "rupture.json")
    )
    request = {
        "ground_motion": {"prior": {"model": "BSSA14"}, "correlation": correlation},
        "grid": {"shape": [60, 60]},
        "realizations": 0,
    }
    result = run(request, stations, rupture=rupture)
    assert 0.5 < result.diagnostics["cross_validation"]["PGA"]["rmse"] <= rmse
    assert 0.3 < result["pga_median"].max() < 1


def test_lone_pine_keeps_the_official_median_and_sigma(run, data):
    stations, grid, errors = (
        (data / "lone_pine" / name).read_bytes()
        for name in ("stationlist.json", "grid.xml", "uncertainty.xml")
    )
    request = {
        "ground_motion": {"imts": ["PGA", "MMI"]},
        "realizations": 200,
        "keep_realizations": False,
    }
    result = run(request, stations, shakemap_grid=grid, shakemap_uncertainty=errors)
    medians, sigmas = (
        np.loadtxt(io.BytesIO(text.split(b"<grid_data>")[1].split(b"</")[0])).T
        for text in (grid, errors)
    )
    for prefix, mean, sigma in (
        ("pga", np.log(medians[3] / 100), sigmas[3]),
        ("mmi", medians[2], sigmas[2]),
    ):
        assert result[f"{prefix}_mean"].ravel() == pytest.approx(mean, abs=1e-5)
        assert result[f"{prefix}_se"].ravel() == pytest.approx(sigma, abs=1e-5)
        scores = (result[f"{prefix}_ensemble_mean"].ravel() - mean) / sigma * 200**0.5
        ratio = result[f"{prefix}_ensemble_se"].ravel() / sigma
        assert 0.8 < np.mean(scores**2) ** 0.5 < 1.2 and np.abs(scores).max() < 5.5
        assert (
            ratio.mean() == pytest.approx(1, abs=0.01) and np.abs(ratio - 1).max() < 5.5 / 400**0.5
        )
    with rasterio.open(result.folder / "pga_ensemble_mean.tif") as file:
        assert file.shape == (217, 269)
        assert (*file.xy(0, 0), *file.xy(216, 268)) == pytest.approx(
            (-119, 37.35, -116.7667, 35.55), abs=1e-9
        )


def test_a_station_list_alone_gives_labelled_residuals(run, data):
    result = run({"realizations": 0}, (data / "northridge/stationlist.json").read_bytes())
    with rasterio.open(result.folder / "mean.tif") as file:
        assert "residual" in file.tags()["quantity"] and "not of shaking" in result.warnings
    used = [
        f["properties"]
        for f in json.loads((result.folder / "stations.geojson").read_text())["features"]
    ]
    residuals = [row["values"]["value"] for row in used if row["used"]]
    assert abs(np.mean(residuals)) < 0.1 and 0.5 < np.std(residuals) < 1.5
