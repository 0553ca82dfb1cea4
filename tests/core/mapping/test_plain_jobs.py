import csv
import json

import numpy as np
import pyarrow.parquet
import pyproj
import pytest
import rasterio
import shapely
from scipy import stats

from cesim_core import Exponential, InputError, Wendland
from tests import dense
from tests.rasters import geotiff
from tests.service import plain_request


def centres(result, name="mean"):
    with rasterio.open(result.folder / f"{name}.tif") as file:
        return np.column_stack(file.xy(*np.indices(file.shape).reshape(2, -1)))


def columns(request, *keys):
    return np.array([[station[key] for key in keys] for station in request["stations"]])


def test_nested_structures_on_a_projected_grid_match_dense_kriging(run):
    request = plain_request(
        grid={"bounds": [410e3, 3875e3, 500e3, 3980e3], "spacing": 3000, "crs": "EPSG:32611"},
        covariance=[
            {"model": "wendland", "range_km": 30, "variance": 2, "nugget": 0.1},
            {"range_km": 50, "microscale": 0.3},
        ],
        trend="linear",
    )
    result = run(request)
    to_utm = pyproj.Transformer.from_crs(4326, 32611, always_xy=True)
    points = np.column_stack(to_utm.transform(*columns(request, "lon", "lat").T)) / 1000
    kernel = dense.kernel([Wendland(30, variance=2), Exponential(50)], microscale=0.3)
    values, targets = columns(request, "value")[:, 0], centres(result) / 1000
    mean, se = dense.krige(kernel, points, values, targets, 0.1, "linear")
    assert result["mean"].ravel() == pytest.approx(mean, abs=1e-3)
    assert result["se"].ravel() == pytest.approx(se, abs=1e-3)
    assert result.diagnostics["approximation"]["se_error"] < 0.01


def test_awkward_stations_just_work(run):
    stations = [
        {"id": "twin", "lon": -117.5, "lat": 35.5, "value": 1},
        {"id": "other twin", "lon": -117.5, "lat": 35.5, "value": 3},
        {"id": "outside", "lon": -116.9, "lat": 35.5, "value": 0},
        {"id": "far", "lon": 62.5, "lat": -35.5, "value": 0},
    ]
    result = run(plain_request(cells=11) | {"stations": stations, "covariance": {"range_km": 20}})
    assert result["realizations"][:, 5, 5] == pytest.approx(2, abs=1e-3)
    assert "'twin', 'other twin' share a place" in result.warnings
    assert result.report.stations.used == 4


def test_one_warning_counts_all_the_places_whose_stations_are_averaged(run):
    stations = [
        {"id": f"{name}{k}", "lon": -117.9 + k / 10, "lat": 35.5, "value": value}
        for k in range(7)
        for name, value in (("a", 1), ("b", 3))
    ]
    result = run(plain_request(cells=11) | {"stations": stations, "covariance": {"range_km": 20}})
    assert result.warnings.count("share a place") == 1
    assert "'a4', 'b4', and at 2 more places." in result.warnings


def test_stations_alone_are_enough_even_across_the_antimeridian(run):
    stations = plain_request(40)["stations"]
    for station in stations:
        station["lon"] = (station["lon"] + 297.5 + 180) % 360 - 180
    result = run(
        {
            "stations": [*stations, {"id": "stray", "lon": 100, "lat": 0, "value": 0}],
            "realizations": 0,
        }
    )
    west, _, east, _ = result.report.request["grid"]["bounds"]
    assert 0.9 < east - west < 1.3 and west % 360 < 180 < east % 360
    assert result.report.request["covariance"]["range_km"] > 0
    drawn = json.loads((result.folder / "stations.geojson").read_text())["features"][:-1]
    assert all(west < point["geometry"]["coordinates"][0] < east for point in drawn)


def test_a_single_station_gets_a_map_around_it(run):
    result = run(
        {
            "stations": [{"lon": 10, "lat": 50, "value": 4}],
            "covariance": {"range_km": 9},
            "realizations": 1,
        }
    )
    assert result["mean"] == pytest.approx(4)
    assert result.diagnostics["cross_validation"] == {}


def test_a_covariate_raster_enters_the_trend(run):
    request = plain_request(covariates=["height"])
    for station in request["stations"]:
        station["covariates"] = {"height": 100 * (station["lat"] - 35)}
        station["value"] = 2 + 0.5 * station["covariates"]["height"]
    heights = np.linspace(100, 0, 6)[:, None] * np.ones(6)
    result = run(request, covariates=geotiff(heights, (-118, 35, -117, 36)))
    assert result["mean"].ravel() == pytest.approx(2 + 50 * (centres(result)[:, 1] - 35), abs=1e-3)
    with pytest.raises(InputError, match="no data for some of the cells"):
        run(request, covariates=geotiff(heights, (-118, 35, -117.5, 36)))


@pytest.mark.parametrize(
    ("scale", "verdict"), [(1, None), (3, "overconfident"), (0.3, "underconfident")]
)
def test_a_miscalibrated_model_is_called_so(run, scale, verdict):
    request = plain_request(150, covariance={"range_km": 0.01, "variance": 1 / scale**2})
    found = [word for word in ("overconfident", "underconfident") if word in run(request).warnings]
    assert found == ([verdict] if verdict else [])


def test_an_outlier_is_named(run):
    request = plain_request(80, covariance={"range_km": 1})
    request["stations"][7]["value"] = 9.0
    check = run(request).diagnostics["cross_validation"]["value"]
    assert [row["id"] for row in check["outliers"]] == ["S7"]


def test_a_poor_approximation_and_a_stretched_projection_are_warned_of(run):
    smooth = {"model": "matern", "smoothness": 2.5, "range_km": 60, "nugget": 0.001}
    assert (
        "spread of the realizations"
        in run(plain_request(40, 8, covariance=smooth, neighborhood_order=1)).warnings
    )
    assert "spread" not in run(plain_request(40, 8, covariance=smooth)).warnings
    mercator = {"bounds": [-1.314e7, 4.16e6, -1.302e7, 4.3e6], "shape": [9, 9], "crs": "EPSG:3857"}
    assert "by up to 2" in run(plain_request(grid=mercator)).warnings


def test_level_sets_agree_with_the_realizations(run):
    request = plain_request(60, 30, thresholds=[-0.5, 1.0], quantiles=[0.1, 0.9], realizations=400)
    request["covariance"] = {"model": "matern", "smoothness": 1.5, "range_km": 50, "nugget": 0.01}
    result = run(request)
    draws, mean, se = result["realizations"], result["mean"][0], result["se"][0]
    assert result["ensemble_exceedance"][1] == pytest.approx((draws > 1).mean(axis=0))
    assert result["exceedance"][1] == pytest.approx(stats.norm.sf(1, mean, se), abs=1e-5)
    assert (draws < result["quantiles"][1]).mean() == pytest.approx(0.9, abs=0.01)

    cells = centres(result)
    step = np.radians(1 / 29)
    cell_km2 = (6371 * step) ** 2 * np.cos(np.radians(cells[:, 1]))
    with (result.folder / "exceedance_area.csv").open() as file:
        areas = [
            float(row["area_km2"]) for row in csv.DictReader(file) if row["threshold"] == "1.0"
        ]
    above = draws.reshape(400, -1) > 1
    assert areas == pytest.approx(above @ cell_km2, rel=1e-5)
    assert result.diagnostics["exceedance_area"]["value"][1]["p50_km2"] == pytest.approx(
        np.median(areas)
    )

    features = json.loads((result.folder / "contours.geojson").read_text())["features"]
    shapes = {f["properties"]["kind"]: shapely.geometry.shape(f["geometry"]) for f in features[3:]}
    assert shapes["pointwise band"].buffer(1e-5).contains(shapes["contour"])

    def share_within(kind):
        outside = ~shapely.intersects_xy(shapes[kind].buffer(1e-5), *cells.T)
        return np.mean(~((above != (mean.ravel() > 1)) & outside).any(axis=1))

    assert 0.9 <= share_within("simultaneous band") < 0.92
    assert share_within("pointwise band") < 0.7


def test_sites_change_no_raster_and_those_off_the_map_are_listed(run):
    sites = b'id,lon,lat\n"=SUM(1)",-117.5,35.5\nfar,10,10\nbetween,-117.55,35.55\n'
    result = run(plain_request(cells=11), sites=sites)
    assert np.array_equal(result["realizations"], run(plain_request(cells=11))["realizations"])
    table = pyarrow.parquet.read_table(result.folder / "sites.parquet").to_pydict()
    assert table["id"][:2] == ["=SUM(1)", "between"]
    assert table["value"][::2] == pytest.approx(result["realizations"][:, 5, 5], abs=1e-4)
    assert '"\'=SUM(1)"' in (result.folder / "sites_summary.csv").read_text()
    assert [row.id for row in result.report.sites.dropped] == [
        "far"
    ] and "sites_dropped" in result.warnings


def test_the_fitted_model_covers_the_ridgecrest_residuals(run, data):
    request = {"grid": {"shape": [40, 40]}, "realizations": 0}
    result = run(request, (data / "ridgecrest/residuals.csv").read_bytes())
    assert 0.87 <= result.diagnostics["cross_validation"]["value"]["coverage_90"] <= 0.93
