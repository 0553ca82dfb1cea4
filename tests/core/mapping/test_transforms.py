import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from scipy import stats

from cesim_core import InputError, make_map
from cesim_core.model.transforms import NormalScores
from tests.zones import geojson, keys, listed, readings

X, Y, SCORES = readings(60)
SMALL = {"range_km": 6.0, "variance": 0.5, "nugget": 0.025}
RAIN = np.maximum(np.round(SCORES - np.quantile(SCORES, 0.35), 1), 0) ** 2


def job(values, **more):
    return make_map(**keys(stations=listed(X, Y, values), covariance=SMALL) | more)


def draws_of(result):
    return np.concatenate([batch["value"] for batch in result.realizations()])


def band(folder, name):
    with rasterio.open(folder / f"{name}.tif") as file:
        return file.read(1), file.tags()


def test_a_logarithmic_job_is_the_lognormal_of_the_job_on_the_logarithms(tmp_path):
    sites, zones = [{"x": 3.5, "y": 4.5}], geojson({"a": shapely.box(0, 0, 24, 20)})
    gaussian = job(SCORES / 2)
    result = job(np.exp(SCORES / 2), transform="log", thresholds=[12], sites=sites, zones=zones)
    report = result.write(tmp_path)
    law = stats.lognorm(s=gaussian.se["value"], scale=np.exp(gaussian.mean["value"]))
    expected = {
        "mean": law.mean(),
        "se": law.std(),
        "median": law.median(),
        "p05": law.ppf(0.05),
        "exceedance": law.sf(12),
        "realizations": np.exp(draws_of(gaussian)[0]),
        "ensemble_mean": np.exp(draws_of(gaussian)).mean(axis=0),
    }
    for name, values in expected.items():
        written, tags = band(tmp_path, name)
        np.testing.assert_allclose(written, values, rtol=1e-3, atol=1e-5)
        assert tags["transform"] == "log" and "own units" in tags["scale"]
    assert report.layers[0].transform == "log" and not report.layers[0].logarithmic
    site = pd.read_csv(tmp_path / "sites_summary.csv").iloc[0]
    assert site["mean"] == pytest.approx(law.mean()[15, 3], rel=1e-3)
    assert site["median"] == pytest.approx(law.median()[15, 3], rel=1e-3)
    assert pd.read_parquet(tmp_path / "sites.parquet")["value"].between(1, 200).all()
    average = pd.read_csv(tmp_path / "zones.csv")["mean"][0]
    assert average == pytest.approx(expected["ensemble_mean"].mean(), rel=1e-4)


def test_zeros_and_ties_come_back_and_the_closed_forms_are_those_of_the_draws(tmp_path):
    result = job(RAIN, transform="normal_score", thresholds=[0, 1], realizations=1500)
    result.write(tmp_path, figures=False)
    draws = draws_of(result)
    assert draws.min() == 0 and 0.2 < np.mean(draws == 0) < 0.45
    assert draws.max() > RAIN.max()
    errors = (draws.mean(axis=0) - result.mean["value"]) / (result.se["value"] + 1e-3)
    assert np.sqrt(np.mean(errors**2)) < 1.5 / np.sqrt(1500)
    assert draws.std(axis=0).mean() == pytest.approx(result.se["value"].mean(), rel=0.02)
    with rasterio.open(tmp_path / "exceedance.tif") as file:
        for chance, threshold in zip(file.read(), (0, 1), strict=True):
            assert np.abs(chance - np.mean(draws > threshold, axis=0)).max() < 0.055


def test_the_moments_of_normal_scores_are_those_of_direct_integration():
    transform = NormalScores.of(RAIN)
    mean, sd = np.array([-2, -0.5, 0, 0.3, 1.5, 2.5]), np.array([0.2, 1, 0.02, 0, 0.6, 1.2])
    z = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    values = transform.inverse(mean[:, None] + sd[:, None] * z)
    found = transform.moments(mean, sd)
    np.testing.assert_allclose(found, [values.mean(axis=1), values.std(axis=1)], atol=1e-3)


@pytest.mark.parametrize("values", [RAIN, SCORES - 5, np.exp(SCORES), np.minimum(SCORES, 6)])
def test_every_reading_is_the_inverse_of_its_score_and_bounds_are_kept(values):
    transform = NormalScores.of(values)
    np.testing.assert_allclose(transform.inverse(transform.forward(values)), values, atol=1e-12)
    low, high = transform.inverse(np.array([-9.0, 9.0]))
    assert (low >= 0) == (values.min() >= 0)
    assert (high == values.max()) == (values.max() == 6)


def test_a_stations_sigma_is_in_the_units_of_its_value():
    stations = [{"x": 3.5, "y": 4.5, "value": 200, "sigma": 2}]
    result = job(SCORES, stations=stations, transform="log", covariance={"range_km": 6})
    assert result.se["value"][15, 3] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("values", "more", "field", "cause"),
    [
        (RAIN, {"transform": "log"}, "transform", r"above 0, but \d+ of the stations"),
        (SCORES, {"transform": "log", "thresholds": [0]}, "thresholds", "above 0"),
        (0 * SCORES, {"transform": "normal_score"}, "transform", "not all equal"),
        (
            SCORES,
            {"transform": "log", "covariance": {"range_km": 5, "variance": 1e5}},
            "covariance",
            "logarithms",
        ),
    ],
)
def test_what_a_transform_cannot_take_is_refused(values, more, field, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        job(values, **more)
    assert refusal.value.field == field


def test_skewed_values_get_a_suggestion_and_others_none():
    def suggestions(values, **more):
        notices = job(values, realizations=0, **more).notices
        return " ".join(n.text for n in notices if n.code in ("values_skewed", "negative_values"))

    assert 'Try "transform": "log"' in suggestions(np.exp(SCORES))
    assert 'Try "transform": "normal_score"' in suggestions(RAIN)
    assert suggestions(SCORES) == suggestions(RAIN, transform="normal_score") == ""
