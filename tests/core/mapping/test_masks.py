import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from rasterio.transform import Affine

from cesim_core import InputError, make_map
from tests.zones import COVARIANCE, geojson, keys, readings

DISC = shapely.Point(11.9, 10.2).buffer(7)
X, Y = np.meshgrid(np.arange(24) + 0.5, np.arange(20)[::-1] + 0.5)
INSIDE = shapely.contains_xy(DISC, X, Y)
SITES = [{"id": "in", "x": 12, "y": 10}, {"id": "out", "x": 1, "y": 1}, {"x": 90, "y": 1}]


def ascii_grid(values, cell=1, corner=(0, 0)):
    head = f"ncols 24\nnrows 20\nxllcorner {corner[0]}\nyllcorner {corner[1]}\ncellsize {cell}\n"
    rows = "\n".join(" ".join(map(str, row)) for row in np.nan_to_num(values, nan=-9999))
    return f"{head}NODATA_value -9999\n{rows}\n".encode()


def draws_of(result):
    return np.concatenate([batch["value"] for batch in result.realizations()])


@pytest.mark.parametrize(
    "mask",
    [geojson({"a": DISC}), ascii_grid(INSIDE.astype(int)), ascii_grid(np.where(INSIDE, 7, np.nan))],
    ids=["polygons", "zeros", "nodata"],
)
def test_a_mask_leaves_cells_out_and_changes_no_other(tmp_path, mask):
    zones = geojson({"all": shapely.box(0, 0, 24, 20)})
    whole = make_map(**keys())
    result = make_map(**keys(mask=mask, sites=SITES, thresholds=[-99], zones=zones))
    report = result.write(tmp_path)
    expected = np.where(INSIDE, draws_of(whole), np.nan)
    np.testing.assert_allclose(draws_of(result), expected, atol=1e-4)
    for path in tmp_path.glob("*.tif"):
        with rasterio.open(path) as file:
            assert np.isnan(file.nodata) and (np.isfinite(file.read()) == INSIDE).all(), path.name
    assert report.diagnostics.exceedance_area["value"][0].mean_km2 == INSIDE.sum()
    reasons = list(pd.read_csv(tmp_path / "sites_dropped.csv")["reason"])
    assert reasons == ["outside the mask", "outside the map"]
    zone = pd.read_csv(tmp_path / "zones.csv").iloc[0]
    assert zone["share_on_map"] == pytest.approx(INSIDE.mean())
    assert zone["mean"] == pytest.approx(np.nanmean(expected), rel=1e-5)


def test_a_mask_that_misses_the_map_is_refused():
    with pytest.raises(InputError, match="every cell lies outside the mask"):
        make_map(**keys(mask=geojson({"a": shapely.box(50, 50, 60, 60)})))


def test_the_default_grid_holds_the_zones_that_reach_in_among_the_stations():
    shapes = {"near": shapely.box(20, 5, 35, 15), "far": shapely.box(500, 0, 510, 10)}
    grid = {"crs": "local", "units": "km", "spacing": 1}
    zones = make_map(**keys(grid=grid, zones=geojson(shapes), realizations=0)).zones()
    assert list(zones["share_on_map"]) == [1, 0]


def geotiff(values, corner):
    profile = {"width": 24, "height": 20, "count": 1, "dtype": "float64", "nodata": np.nan}
    place = Affine(1000, 0, corner[0], 0, -1000, corner[1] + 20_000)
    with rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", crs="EPSG:28992", transform=place, **profile) as file:
            file.write(values, 1)
        return memory.read()


@pytest.mark.parametrize("make", [geotiff, lambda values, corner: ascii_grid(values, 1000, corner)])
def test_a_covariate_raster_gives_the_grid_the_mask_and_the_points_values(make):
    corner, (x, y, _) = (150_000, 400_000), readings(80)
    x, y = np.floor(x) + 0.5, np.floor(y) + 0.5
    place = {"x": corner[0] + 1000 * x, "y": corner[1] + 1000 * y}
    stations = pd.DataFrame(place | {"value": 3 + 2 * x * y})
    sites = pd.DataFrame({"x": [162_500, 162_500, 150_500, 150_500], "y": 410_500})
    result = make_map(
        stations=stations,
        sites=sites.assign(height=[np.nan, 10, 20, np.nan]),
        covariates=make(np.where(INSIDE, X * Y, np.nan), corner),
        request={"covariates": ["height"]},
        covariance=COVARIANCE,
        realizations=0,
    )
    assert result.grid.bounds == (150_500, 400_500, 173_500, 419_500)
    np.testing.assert_allclose(result.mean["value"], np.where(INSIDE, 3 + 2 * X * Y, np.nan), 1e-4)
    np.testing.assert_allclose(result.sites()["mean"], [3 + 2 * 12.5 * 10.5, 23, 43], 1e-4)
    assert [row.reason for row in result.report.sites.dropped] == ["where a covariate has no data"]
    assert result.report.stations.used == shapely.contains_xy(DISC, x, y).sum()
    assert {row.reason for row in result.report.stations.dropped} == {"no height"}
    codes = {notice.code for notice in result.notices}
    assert {"covariates_sampled", "stations_without_covariate"} <= codes
    assert "degrees_assumed" not in codes


def test_a_masked_map_of_shaking_has_intensity_towns_and_exports_inside_only(tmp_path):
    request = {
        "origin": {"lon": 13.2, "lat": 42.7, "magnitude": 6.3},
        "grid": {"bounds": [12.7, 42.3, 13.7, 43.1], "shape": [17, 21]},
        "stations": [{"lon": 13 + k / 9, "lat": 42.6, "values": {"PGA": 0.2}} for k in range(4)],
        "ground_motion": {"imts": ["PGA", "MMI"]},
        "thresholds": {"MMI": [6]},
        "exports": ["netcdf", "shakemap"],
        "realizations": 5,
    }
    west = geojson({"west": shapely.box(12, 42, 12.99, 44)})
    report = make_map(**request, mask=west).write(tmp_path)
    for name in ("mmi_median", "mmi_exceedance", "mmi_realizations", "mmi_ensemble_se", "pga_se"):
        with rasterio.open(tmp_path / f"{name}.tif") as file:
            assert (np.isfinite(file.read()) == (np.arange(21) < 6)).all(), name
    assert report.summary.peak["MMI"].lon < 12.99
    towns = pd.read_csv(tmp_path / "towns.csv").dropna(subset="mmi_median")
    people = sum(row.mean for row in report.diagnostics.people_in_towns)
    assert people == pytest.approx(towns["population"].sum(), abs=1)
