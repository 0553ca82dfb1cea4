import io
import json

import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod

from cesim_core import InputError, make_map
from cesim_core.mapping.outputs import spool
from cesim_core.mapping.outputs.writing import write_part
from tests.zones import geojson, keys, readings

SHAPES = {
    "block": shapely.box(2, 3, 9, 11),
    "ring": shapely.Point(14.2, 9.7).buffer(6).difference(shapely.Point(14, 10).buffer(2.5)),
    "overlap": shapely.Polygon([(5.3, 1.1), (20.6, 4.2), (8.8, 17.9)]),
    "tiny": shapely.box(11.2, 18.2, 11.3, 18.3),
    "islands": shapely.MultiPolygon([shapely.box(0, 0, 2.5, 2), shapely.box(20, 16, 23.2, 19)]),
}
QUAKE = {
    "origin": {"lon": 13.2, "lat": 42.7, "depth_km": 8, "magnitude": 6.3},
    "grid": {"bounds": [12.7, 42.3, 13.7, 43.1], "shape": [17, 21]},
    "seed": 1,
    "realizations": 12,
}
HALVES = {"west": shapely.box(12, 42, 13.2, 44), "east": shapely.box(13.2, 42, 14, 44)}


def codes(result):
    return {notice.code: notice.text for notice in result.notices}


def shares_of_cells(grid, shapes):
    x, y = (axis.ravel() for axis in np.meshgrid(*grid.axes))
    cells = shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5)
    areas = shapely.area(shapely.intersection(np.array(list(shapes))[:, None], cells))
    return x, y, areas / areas.sum(axis=1, keepdims=True)


def test_means_and_standard_errors_are_those_of_dense_block_kriging():
    draws = 3000
    result = make_map(**keys(zones=geojson(SHAPES), realizations=draws))
    x, y, weights = shares_of_cells(result.grid, SHAPES.values())
    sx, sy, values = readings()

    def covariance(ax, ay, bx, by):
        return 2 * np.exp(-np.hypot(ax[:, None] - bx, ay[:, None] - by) / 6)

    n = len(values)
    system = np.ones((n + 1, n + 1))
    system[:n, :n], system[n, n] = covariance(sx, sy, sx, sy) + 0.1 * np.eye(n), 0
    right = np.vstack([covariance(sx, sy, x, y) @ weights.T, np.ones(len(weights))])
    solved = np.linalg.solve(system, right)
    within = np.diag(weights @ covariance(x, y, x, y) @ weights.T)
    mean, se = values @ solved[:n], np.sqrt(within - np.sum(solved * right, axis=0))

    zones = result.zones()
    assert np.abs((zones["mean"] - mean) / se).max() < 3.5 / np.sqrt(draws)
    assert np.abs(zones["se"] / se - 1).max() < 3.5 / np.sqrt(2 * draws)
    np.testing.assert_allclose((zones["p95"] - zones["p05"]) / se, 2 * 1.645, rtol=0.06)
    np.testing.assert_allclose(zones["area_km2"], [shape.area for shape in SHAPES.values()])
    undrawn = make_map(**keys(zones=geojson(SHAPES), realizations=0)).zones()
    np.testing.assert_allclose(undrawn["mean"], mean, atol=1e-3)
    assert undrawn["se"].isna().all()


def test_the_tables_hold_what_the_realizations_and_the_sites_show(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "BLOCK_VALUES", 70)
    rng = np.random.default_rng(2)
    sites = pd.DataFrame({"x": rng.uniform(0, 24, 200), "y": rng.uniform(0, 20, 200)})
    sites["value"] = rng.integers(1, 100, 200)
    result = make_map(**keys(zones=geojson(SHAPES), sites=sites, thresholds=[5]))
    result.write(tmp_path, figures=False)
    draws = np.concatenate([batch["value"] for batch in result.realizations()]).reshape(20, -1)
    weights = shares_of_cells(result.grid, SHAPES.values())[2]
    inside = np.array([shapely.contains_xy(shape, sites.x, sites.y) for shape in SHAPES.values()])
    above = result.site_realizations()["value"].to_numpy().reshape(20, -1) > 5
    expected = {
        "mean": draws @ weights.T,
        "share_above_5": (draws > 5) @ weights.T,
        "sites_above_5": above @ inside.T.astype(int),
        "value_above_5": above @ (inside * sites["value"].to_numpy()).T,
    }
    each, table = pd.read_parquet(tmp_path / "zones.parquet"), pd.read_csv(tmp_path / "zones.csv")
    assert list(table.columns[:7]) == ["id", "name", "area_km2", "mean", "se", "p05", "p95"]
    assert list(each["id"]) == list(SHAPES) * 20
    for name, values in expected.items():
        np.testing.assert_allclose(each[name], values.ravel(), atol=1e-9)
        np.testing.assert_allclose(table[name], values.mean(axis=0), atol=1e-9)
        upper = table["p95" if name == "mean" else f"{name}_p95"]
        np.testing.assert_allclose(upper, np.percentile(values, 95, axis=0), atol=1e-9)
    assert list(table["sites"]) == list(inside.sum(axis=1))
    outlines = shapely.get_parts(shapely.from_geojson((tmp_path / "zones.geojson").read_text()))
    assert shapely.area(shapely.symmetric_difference(outlines, list(SHAPES.values()))).max() < 1e-4
    assert shapely.is_ccw(shapely.get_exterior_ring(shapely.get_parts(outlines))).all()


def test_a_site_on_a_shared_border_counts_once():
    shapes = {"a": shapely.box(0, 0, 10, 20), "b": shapely.box(10, 0, 24, 20)}
    sites = [{"x": 10, "y": y} for y in (3, 7.5)]
    assert make_map(**keys(zones=geojson(shapes), sites=sites)).zones()["sites"].sum() == 2


def test_zones_off_the_map_are_listed_and_named(tmp_path):
    shapes = {"=away": shapely.box(40, 0, 42, 3), "half": shapely.box(20, 0, 28, 5)}
    result = make_map(**keys(zones=geojson(shapes)))
    assert "'=away'" in codes(result)["zones_off_map"]
    assert "'half'" in codes(result)["zones_partly_off_map"]
    result.write(tmp_path, figures=False)
    table = pd.read_csv(tmp_path / "zones.csv")
    assert list(table["id"]) == ["'=away", "half"]
    assert list(table["mean"].isna()) == [True, False]
    np.testing.assert_allclose(table[["area_km2", "share_on_map"]], [[6, 0], [40, 0.5]])


def test_a_job_runs_when_every_zone_is_on_the_far_side_of_the_earth(tmp_path):
    grid = {"crs": "EPSG:32633", "bounds": [3e5, 4.68e6, 4e5, 4.78e6], "shape": [9, 9]}
    far = {"pacific": shapely.box(-175, -10, -150, 60)}
    report = make_map(**QUAKE | {"grid": grid}, zones=geojson(far)).write(tmp_path, figures=False)
    assert "zones_off_map" in {notice.code for notice in report.notices}
    assert json.loads((tmp_path / "zones.geojson").read_text())["features"][0]["geometry"] is None


@pytest.mark.parametrize(
    "grid",
    [
        {"bounds": [179, -17, -179, -15], "shape": [21, 21]},
        {"crs": "EPSG:32760", "bounds": [7.2e5, 8.12e6, 9.2e5, 8.32e6], "shape": [21, 21]},
    ],
)
def test_a_zone_across_the_antimeridian_is_one_zone_however_it_is_written(grid):
    corners = [(179.5, -16.5), (-179.6, -16.5), (-179.6, -15.8), (179.5, -15.8)]
    halves = [shapely.box(179.5, -16.5, 180, -15.8), shapely.box(-180, -16.5, -179.6, -15.8)]
    shapes = {
        "jump": shapely.Polygon(corners),
        "cut": shapely.MultiPolygon(halves),
        "past": shapely.box(179.5, -16.5, 180.4, -15.8),
        "world": shapely.box(-180, -80, 180, 80),
    }
    stations = [{"lon": 179.7, "lat": -16, "value": 1}, {"lon": -179.7, "lat": -16.2, "value": 4}]
    result = make_map(
        **keys(stations=stations, grid=grid, covariance={"range_km": 50}, zones=geojson(shapes))
    )
    zones = result.zones()
    true = abs(Geod(ellps="WGS84").geometry_area_perimeter(shapes["past"].segmentize(0.01))[0])
    np.testing.assert_allclose(zones["area_km2"][:3], true / 1e6, rtol=3e-3)
    np.testing.assert_allclose(zones["mean"][:3], zones["mean"][0], rtol=1e-4)
    assert list(zones["share_on_map"][:3]) == [1, 1, 1]
    everywhere = np.concatenate([batch["value"] for batch in result.realizations()]).mean()
    assert zones["mean"][3] == pytest.approx(everywhere, rel=1e-3)
    assert "polygons_repaired" not in codes(result)


def test_cells_are_weighted_by_their_true_area():
    grid = {"bounds": [0.5, 0.5, 9.5, 79.5], "spacing": 1}
    stations = [{"lon": 5, "lat": lat, "value": lat} for lat in (1, 30, 60, 79)]
    stations.append({"lon": 1, "lat": 40, "value": 40})
    request = keys(stations=stations, grid=grid, trend="linear", realizations=0)
    zones = make_map(**request, zones=geojson({"a": shapely.box(0, 0, 10, 80)})).zones()
    top = np.radians(80)
    mean_latitude = np.degrees((top * np.sin(top) + np.cos(top) - 1) / np.sin(top))
    assert zones["mean"][0] == pytest.approx(mean_latitude, abs=0.15)  # Unweighted, it is 40.


def test_invalid_polygons_are_repaired_or_refused_by_their_id():
    bow = shapely.Polygon([(2, 2), (8, 8), (8, 2), (2, 8)])
    doubled = shapely.MultiPolygon([shapely.box(0, 0, 4, 4), shapely.box(2, 0, 6, 4)])
    result = make_map(**keys(zones=geojson({"bow": bow, "doubled": doubled, **SHAPES})))
    assert "of 'bow', 'doubled' cross" in codes(result)["polygons_repaired"]
    np.testing.assert_allclose(result.zones()["area_km2"][:2], [18, 24])
    for shape in (shapely.Point(3, 3), shapely.Polygon([(1, 1), (2, 2), (3, 3)])):
        with pytest.raises(InputError, match="'bad'") as refusal:
            make_map(**keys(zones=geojson({**SHAPES, "bad": shape})))
        assert refusal.value.field == "zones"


@pytest.mark.parametrize("measure", ["MMI", "PGA"])
def test_the_people_of_the_zones_add_up_to_those_of_the_towns(tmp_path, measure):
    result = make_map(**QUAKE, ground_motion={"imts": [measure]}, zones=geojson(HALVES))
    report = result.write(tmp_path, figures=False)
    towns, people, zones = (
        pd.read_csv(tmp_path / f"{n}.csv") for n in ("towns", "people", "zones")
    )
    assert people["mean"].sum() == pytest.approx(towns["population"].sum(), abs=1)
    assert zones["people"][0] == towns["population"][towns["lon"] < 13.2].sum() > 0
    by_intensity = zones[[f"people_intensity_{k}" for k in range(1, 11)]].sum()
    np.testing.assert_allclose(by_intensity, people["mean"], atol=0.06)
    assert [row.mean for row in report.diagnostics.people_in_towns] == list(people["mean"])
    draws = np.concatenate([batch[measure] for batch in result.realizations()])
    if measure == "MMI":
        row, column = result.grid.positions(towns[["lon", "lat"]]).round().astype(int).T
        at_seven = (draws[:, row, column].round() == 7) @ towns["population"].to_numpy()
        assert people["mean"][6] == pytest.approx(at_seven.mean(), abs=0.06)
    else:  # The average is of g, and not of its logarithm.
        west = np.exp(draws[:, :, :11]) @ np.r_[np.ones(10), 0.5] / 10.5
        assert zones["pga_mean"][0] == pytest.approx(west.mean(), rel=2e-3)
        assert 4 < np.average(people["intensity"], weights=people["mean"]) < 7


def test_a_split_job_gives_the_same_tables(tmp_path):
    sites = [{"lon": 13 + k / 50, "lat": 42.7, "value": k} for k in range(20)]
    result = make_map(**QUAKE, zones=geojson(HALVES), sites=sites, thresholds=[0.1])
    whole, split = tmp_path / "whole", tmp_path / "split"
    result.write(whole, figures=False)
    parts = []
    for numbers in (range(5), range(5, 12)):
        write_part(tmp_path / "part", result._mapped.maps, numbers, lambda share: None)
        parts.append(io.BytesIO((tmp_path / "part").read_bytes()))
    split.mkdir()
    result._mapped.write(split, parts)
    for name, read in [
        ("zones.csv", pd.read_csv),
        ("people.csv", pd.read_csv),
        ("zones.parquet", pd.read_parquet),
    ]:
        pd.testing.assert_frame_equal(read(whole / name), read(split / name), rtol=1e-5)
