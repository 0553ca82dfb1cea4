import json

import numpy as np
import pandas as pd
import pytest
import rasterio
from pyproj import Geod

from app.pictures.point import query
from cesim_core import InputError
from cesim_core.mapping.pictures.surfaces import Outputs
from tests.site_jobs import MOTION, REQUEST, assets, in_parts

ORIGIN = REQUEST["origin"]
OBSERVED = [{"PGA": 0.14, "PGV": 9.0}, {"PGA": 0.05}, {"PGV": 2.0}, {"PGA": 0.04, "PGV": 4.0}]
STATIONS = [s | {"values": v} for s, v in zip(REQUEST["stations"], OBSERVED, strict=True)]
CONSTANT = {"model": "constant", "ln_median": -2, "tau": 0.4, "phi": 0.6}


def asking(*imts, **keys):
    motion = MOTION | {"imts": list(imts)}
    return REQUEST | {"stations": STATIONS, "ground_motion": motion, "thresholds": {}} | keys


def of_pgv(pgv):
    lines = np.maximum(3.78 + 1.47 * np.log10(pgv), 2.89 + 3.16 * np.log10(pgv))
    return lines + 0.90 - 0.18 * ORIGIN["magnitude"]


def of_pga(pga, lon, lat):
    log = np.log10(980.665 * pga)
    metres = Geod(ellps="sphere").inv(*np.broadcast_arrays(ORIGIN["lon"], ORIGIN["lat"], lon, lat))[
        2
    ]
    km = np.hypot(metres / 1000, ORIGIN.get("depth_km", 10)).clip(10, 300)
    offset = -0.91 + 1.02 * np.log10(km) - 0.17 * ORIGIN["magnitude"]
    return np.maximum(1.78 + 1.55 * log, -1.60 + 3.70 * log) + offset


def cell_centres():
    (west, south, east, north), (rows, columns) = (
        REQUEST["grid"]["bounds"],
        REQUEST["grid"]["shape"],
    )
    return np.linspace(west, east, columns), np.linspace(north, south, rows)[:, None]


@pytest.mark.parametrize(
    "keys",
    [
        asking("MMI", trend="constant"),
        asking("PGA", "MMI"),
        asking("MMI", ground_motion={"imts": ["MMI"]}),
        asking("MMI", ground_motion=MOTION | {"imts": ["MMI"], "gmice": "faenza-michelini-2010"}),
    ],
    ids=["alone with a trend", "from PGA", "by the default model", "on the MCS scale"],
)
def test_the_closed_forms_are_those_of_the_realizations(run, keys):
    count, grid = 1000, REQUEST["grid"] | {"shape": [4, 5]}
    more = {"thresholds": {"MMI": [3, 5.5]}, "quantiles": [0.25], "grid": grid, "exports": []}
    result = run(keys | more | {"realizations": count}, sites=assets(3))
    sites = pd.read_csv(result.folder / "sites_summary.csv")
    at_sites = pd.read_parquet(result.folder / "sites.parquet").MMI.to_numpy().reshape(count, -1)
    draws = np.hstack([result["mmi_realizations"].reshape(count, -1), at_sites]).astype(float)

    def closed(raster, column=None, band=0):
        return np.append(result[f"mmi_{raster}"][band], sites[f"mmi_{column or raster}"])

    def assert_agrees(samples, expected):
        # A rare event may not occur at all, and then has no spread of its own.
        rare = samples.dtype == bool
        spread = np.sqrt(expected * (1 - expected)) if rare else samples.std(axis=0)
        scores = (samples.mean(axis=0) - expected) * count**0.5 / (spread + 0.02)
        assert np.abs(scores).max() < 4.5

    assert_agrees(draws, closed("mean"))
    assert_agrees((draws - closed("mean")) ** 2, closed("se") ** 2)
    for band, level in enumerate((3, 5.5)):
        assert_agrees(draws > level, closed("exceedance", f"exceeds_{level}", band))
    for name, share in (("p05", 0.05), ("median", 0.5), ("p95", 0.95)):
        inside = (closed(name) > 1) & (closed(name) < 10)
        assert inside.sum() > 10
        assert_agrees((draws < closed(name))[:, inside], share)
    inside = (quartile := result["mmi_quantiles"].ravel()) > 1
    assert_agrees((draws[:, :20] < quartile)[:, inside], 0.25)
    assert draws.min() >= 1 and draws.max() <= 10


@pytest.mark.parametrize("others", [["SA(1.0)", "PGA"], ["PGA", "PGV"]])
def test_it_changes_no_other_measure_and_follows_their_draws(run, others):
    without, both = (
        run(asking(*imts, realizations=60), sites=assets(3)) for imts in (others, ["MMI", *others])
    )
    for layer in without.report.layers:
        for kind in ("mean", "se", "realizations"):
            np.testing.assert_array_equal(both[layer.prefix + kind], without[layer.prefix + kind])
    tables = [pd.read_parquet(one.folder / "sites.parquet")[others] for one in (without, both)]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    if "PGV" in others:
        source, sd, expected = "PGV", 0.63, of_pgv(np.exp(both["pgv_realizations"]))
    else:
        source, sd, expected = (
            "PGA",
            0.66,
            of_pga(np.exp(both["pga_realizations"]), *cell_centres()),
        )
    assert both.report.layers[0].converted_from == [source]
    scatter = both["mmi_realizations"] - expected
    assert scatter.std() == pytest.approx(sd, abs=0.025)
    assert -0.05 < scatter.mean() < 0.25  # With or without the step to the greater horizontal.


def test_the_prior_is_taken_to_the_greater_horizontal(run):
    result = run(asking("PGV", "MMI", stations=[], realizations=0))
    factor = np.exp(0.125) if result.report.layers[0].component == "RotD50" else 1
    strong = result["pgv_median"] > 15
    expected = of_pgv(factor * result["pgv_median"][strong])
    assert strong.any() and result["mmi_median"][strong] == pytest.approx(expected, abs=0.01)


def test_the_european_relation_gives_mcs_and_says_so(run):
    prior = CONSTANT | {"ln_median": {"PGA": np.log(0.3), "PGV": np.log(10)}, "tau": 0, "phi": 0.2}
    motion = {"imts": ["MMI"], "prior": prior, "correlation": "loth-baker-2013"}
    motion |= {"gmice": "faenza-michelini-2010"}
    result = run(asking(ground_motion=motion, stations=[], realizations=0))
    assert result["mmi_mean"] == pytest.approx(5.11 + 2.35, abs=0.003)
    assert result["mmi_se"] == pytest.approx(np.hypot(0.2 * 2.35 / np.log(10), 0.63), abs=0.003)
    assert result.report.layers[0].scale == "MCS" and "on the MCS scale" in result.warnings
    with rasterio.open(result.folder / "mmi_mean.tif") as raster:
        assert raster.tags()["quantity"] == "MCS"


@pytest.mark.parametrize(("gmice", "scale"), [(None, "MMI"), ("faenza-michelini-2010", "MCS")])
def test_the_towns_and_the_contours_name_the_scale(run, gmice, scale):
    request = asking("PGV", "MMI", realizations=0, thresholds={"PGV": [3], "MMI": [5]})
    request["ground_motion"]["gmice"] = gmice
    folder = run(request).folder
    towns = pd.read_csv(folder / "towns.csv")
    assert list(towns)[-4:] == ["mmi_median", "mmi_p05", "mmi_p95", "mmi_scale"]
    assert set(towns.mmi_scale) == {scale}
    for prefix, expected in (("mmi", scale), ("pgv", None)):
        features = json.loads((folder / f"{prefix}_contours.geojson").read_text())["features"]
        assert {feature["properties"].get("scale") for feature in features} == {expected}


def test_an_unknown_relation_is_refused_with_the_known_ones(run):
    with pytest.raises(InputError, match=r"worden-2012.*faenza-michelini-2010"):
        run(asking(ground_motion={"imts": ["MMI"], "gmice": "wald-1999"}))


def test_alone_it_is_the_only_layer_and_a_draw_depends_on_its_number(run, tmp_path):
    request, sites = asking("MMI"), b"lon,lat\n-117.5,35.7\n-117.4,35.6\n-117.5,35.7\n"
    alone = run(request, sites=sites)
    assert [layer.name for layer in alone.report.layers] == ["MMI"]
    assert not list(alone.folder.glob("pg*")) and "mmi_converted" in alone.codes
    assert set(alone.diagnostics["event_term"]) == {"PGA", "PGV"}
    fewer = run(asking("PGA", "PGV", "MMI", realizations=3))
    np.testing.assert_allclose(fewer["mmi_realizations"], alone["mmi_realizations"][:3], atol=1e-4)
    split, _ = in_parts(tmp_path, [0, 1, 12], request, sites=sites)
    whole, parts = (pd.read_parquet(f / "sites.parquet") for f in (alone.folder, split))
    assert list(whole) == ["realization", "site", "id", "MMI"]
    np.testing.assert_allclose(parts.MMI, whole.MMI, atol=1e-4)
    np.testing.assert_array_equal(whole.MMI[::3], whole.MMI[2::3])
    features = json.loads((alone.folder / "stations.geojson").read_text())["features"]
    found = [feature["properties"]["values"]["MMI"] for feature in features]
    expected = [of_pgv(9), of_pga(0.05, STATIONS[1]["lon"], STATIONS[1]["lat"]), of_pgv(2)]
    assert found[:3] == pytest.approx(expected, abs=0.01)


def test_beside_spectral_measures_alone_it_says_what_it_read(run):
    result = run(asking("SA(1.0)", "MMI", realizations=1))
    assert [layer.name for layer in result.report.layers] == ["SA(1.0)", "MMI"]
    assert "inform every measure" in result.warnings


def test_a_model_without_pgv_gives_it_from_pga(run):
    motion = {"imts": ["MMI"], "prior": {"model": "Zhao06-crustal"}}
    result = run(asking(ground_motion=motion, realizations=1))
    assert result.report.layers[0].converted_from == ["PGA"]


def test_the_point_query_gives_its_own_interval(run):
    result = run(asking("MMI", thresholds=[4, 6], quantiles=[0.05, 0.5, 0.95]))
    point = query(Outputs.in_folder(result.folder, result.report), {"lon": -117.3, "lat": 35.5}, 2)
    [found], cell = point.layers, (slice(None), point.row, point.column)
    low, median, high = result["mmi_quantiles"][cell]
    assert (*found.interval_90, found.value) == pytest.approx((low, high, median))
    assert abs((high - median) - (median - low)) > 0.05
    assert [row.probability for row in found.exceedance] == list(result["mmi_exceedance"][cell])
    assert found.realization == result["mmi_realizations"][cell][2]


def test_one_number_cannot_be_the_prior_of_both_its_sources(run):
    with pytest.raises(InputError, match="converted from PGA and PGV"):
        run(asking(ground_motion={"imts": ["MMI"], "prior": CONSTANT}))
    motion = {"imts": ["MMI", "PGA"], "prior": CONSTANT}
    result = run(asking(ground_motion=motion, stations=[], covariance={"range_km": 9}))
    assert result["mmi_median"][0] == pytest.approx(of_pga(np.exp(-2), *cell_centres()), abs=0.02)
