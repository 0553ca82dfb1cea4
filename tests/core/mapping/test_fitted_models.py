import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats
from scipy.special import gamma, kv

from cesim_core import InputError, make_map
from cesim_core.kriging import fitting, likelihood
from cesim_core.summaries import variogram
from tests.zones import keys, listed, readings


def stretched(x, y, azimuth=0, ratio=1):
    east, north, angle = x - x[:, None], y - y[:, None], np.radians(azimuth)
    along = east * np.sin(angle) + north * np.cos(angle)
    return np.hypot(along, (east * np.cos(angle) - north * np.sin(angle)) / ratio)


def spherical(r):
    return np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0)


def matern(r, nu):
    x = np.maximum(np.sqrt(2 * nu) * r, 1e-12)
    return 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x)


def drawn(covariance, count, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 24, count), rng.uniform(0, 20, count)
    return x, y, np.linalg.cholesky(covariance(x, y)) @ rng.standard_normal(count)


def fitted(x, y, values, fit, **more):
    request = keys(stations=listed(x, y, values), covariance=None, realizations=0, fit=fit)
    return make_map(**request | {"trend": "none"} | more)


def log_likelihood(matrix, values):
    return stats.multivariate_normal(cov=matrix).logpdf(values)


def test_the_spherical_model_gives_dense_kriging_and_draws_of_that_spread():
    x, y, values = readings()
    covariance = {"model": "spherical", "range_km": 9, "variance": 2, "nugget": 0.1}
    result = make_map(**keys(covariance=covariance, trend="none", realizations=1000))
    cx, cy = (axis.ravel() for axis in np.meshgrid(*result.grid.axes))
    cross = 2 * spherical(np.hypot(x[:, None] - cx, y[:, None] - cy) / 9)
    weights = np.linalg.solve(2 * spherical(stretched(x, y) / 9) + 0.1 * np.eye(len(x)), cross)
    se = np.sqrt(2 - np.sum(weights * cross, axis=0))
    np.testing.assert_allclose(result.mean["value"].ravel(), values @ weights, atol=2e-3)
    np.testing.assert_allclose(result.se["value"].ravel(), se, atol=2e-3)
    draws = np.concatenate([batch["value"] for batch in result.realizations()])
    assert np.mean(draws.std(axis=0).ravel() / se) == pytest.approx(1, abs=0.015)


def test_a_fitted_anisotropy_is_near_the_true_one_and_at_least_as_likely():
    def true(x, y):
        return spherical(stretched(x, y, 60, 0.3) / 14) + 0.05 * np.eye(len(x))

    x, y, values = drawn(true, 200)
    result = fitted(x, y, values, {"model": "spherical", "anisotropy": "fitted"})
    fit = result.report.diagnostics.fit["value"]
    found, turned = fit.covariance, fit.covariance.anisotropy
    assert turned.azimuth == pytest.approx(60, abs=10) and 0.2 < turned.ratio < 0.45
    ranges = stretched(x, y, turned.azimuth, turned.ratio) / found.range_km
    matrix = found.variance * spherical(ranges) + found.nugget * np.eye(200)
    assert fit.log_likelihood == pytest.approx(log_likelihood(matrix, values), abs=1e-4)
    by_hand = {"model": "spherical", "anisotropy": {"azimuth": 60, "ratio": 0.3}}
    hand_set = fitted(x, y, values, by_hand).report.diagnostics.fit["value"]
    assert fit.log_likelihood >= hand_set.log_likelihood >= log_likelihood(true(x, y), values)
    again = fitted(x, y, values, None, covariance=result.report.request["covariance"])
    np.testing.assert_allclose(again.mean["value"], result.mean["value"], atol=1e-5)
    assert "fit_isotropic" not in {notice.code for notice in result.notices}


def test_an_anisotropy_that_chance_explains_is_called_so():
    notices = fitted(*readings(60), {"anisotropy": "fitted"}, trend="constant").notices
    assert "fit_isotropic" in {notice.code for notice in notices}


@pytest.mark.parametrize("nu", [0.5, 2.0])
def test_a_fitted_smoothness_is_near_the_true_one(nu):
    x, y, values = drawn(lambda x, y: matern(stretched(x, y) / 4, nu) + 1e-3 * np.eye(250), 250)
    fit = fitted(x, y, values, {"model": "matern", "smoothness": "fitted"}).report.diagnostics.fit
    found = fit["value"].covariance
    assert nu / 1.6 < found.smoothness < nu * 1.6
    matrix = found.variance * matern(stretched(x, y) / found.range_km, found.smoothness)
    expected = log_likelihood(matrix + found.nugget * np.eye(250), values)
    assert fit["value"].log_likelihood == pytest.approx(expected, abs=1e-3)


def test_a_sample_of_very_many_stations_gives_much_the_same_fit(monkeypatch):
    x, y, values = drawn(lambda x, y: np.exp(-stretched(x, y) / 2) + 0.2 * np.eye(600), 600)
    exact = fitted(x, y, values, {}).report.diagnostics.fit["value"].covariance
    monkeypatch.setattr(fitting, "EXACT_UP_TO", 100)
    monkeypatch.setattr(likelihood, "MAX_SCORED", 400)
    fit = fitted(x, y, values, {}).report.diagnostics.fit["value"]
    assert "400 of the observations" in fit.approximation
    for key in ("range_km", "variance", "nugget"):
        assert getattr(fit.covariance, key) == pytest.approx(getattr(exact, key), rel=0.35)


def test_a_microscale_nugget_makes_the_intervals_hold_withheld_readings():
    x, y, values = drawn(lambda x, y: np.exp(-stretched(x, y) / 10) + 0.5 * np.eye(900), 900)
    sites, held = pd.DataFrame({"x": x[250:], "y": y[250:]}), {}
    for nugget in ("error", "microscale"):
        result = fitted(x[:250], y[:250], values[:250], {"nugget": nugget}, sites=sites)
        table = result.sites()
        held[nugget] = np.mean((table["p05"] < values[250:]) & (values[250:] < table["p95"]))
        texts = [notice.text for notice in result.notices if notice.code == "large_nugget"]
        assert len(texts) == (nugget == "error")
        for text in texts:
            said = int(text.partition("about ")[2].partition("%")[0]) / 100
            assert said == pytest.approx(held[nugget], abs=0.07)
    assert held["error"] < 0.7 and 0.86 < held["microscale"] < 0.94


def test_a_word_other_than_fitted_is_refused_by_its_key():
    with pytest.raises(InputError, match="'fitted'") as refusal:
        fitted(*readings(), {"anisotropy": "auto"})
    assert refusal.value.field == "fit.anisotropy"


def test_the_variogram_is_that_of_every_pair_beside_the_model(tmp_path):
    x, y, values = readings(80)
    covariance = {"range_km": 6, "variance": 2, "nugget": 0.1, "microscale": 0.2}
    covariance["anisotropy"] = {"azimuth": 30, "ratio": 0.5}
    result = make_map(**keys(stations=listed(x, y, values), covariance=covariance, realizations=0))
    result.write(tmp_path, figures=False)
    table = pd.read_csv(tmp_path / "variogram.csv")
    i, j = np.triu_indices(80, 1)
    pairs = pd.DataFrame(
        {
            "distance_km": stretched(x, y)[i, j],
            "semivariance": (values[i] - values[j]) ** 2 / 2,
            "model": 0.3 + 2 * (1 - np.exp(-stretched(x, y, 30, 0.5)[i, j] / 6)),
        }
    )
    edges = np.linspace(0, np.hypot(np.ptp(x), np.ptp(y)) / 3, 16)
    bearing = np.degrees(np.arctan2(x[i] - x[j], y[i] - y[j])) % 180
    for rows, own in [
        (table["azimuth"].isna(), pairs),
        (table["azimuth"] == 120, pairs[np.abs(bearing - 120) <= 22.5]),
    ]:
        bins = own.groupby(pd.cut(own["distance_km"], edges), observed=True)
        np.testing.assert_allclose(table.loc[rows, pairs.columns], bins.mean(), rtol=1e-6)
        assert list(table.loc[rows, "pairs"]) == list(bins.size())
    with Image.open(tmp_path / "variogram.png") as image:
        assert (213, 94, 0) in {colour for _, colour in image.getcolors(10_000)}


def test_the_variogram_of_many_stations_takes_a_sample_of_their_pairs(tmp_path, monkeypatch):
    monkeypatch.setattr(variogram, "MAX_PAIRS", 3000)
    make_map(**keys(stations=listed(*readings(400)), realizations=0)).write(tmp_path, figures=False)
    table = pd.read_csv(tmp_path / "variogram.csv")
    assert len(table) == 15 and 2000 < table["pairs"].sum() < 4000
