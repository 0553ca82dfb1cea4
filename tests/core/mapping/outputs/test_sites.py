import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tests.service import plain_request
from tests.site_jobs import REQUEST, assets, in_parts


def test_the_summary_gains_columns_after_those_of_the_first_release(run):
    result = run(REQUEST, sites=assets())
    table = pd.read_csv(result.folder / "sites_summary.csv")
    assert " ".join(table) == (
        "id lon lat site_id pga_mean pga_se pga_median psa1p0_mean psa1p0_se psa1p0_median name "
        "value custom_site_id pga_p05 pga_p95 pga_exceeds_0.05 pga_exceeds_0.1 psa1p0_p05 "
        "psa1p0_p95 psa1p0_exceeds_0.02"
    )
    assert table.name[:2].tolist() == ["'=A1, B", "Asset 0"]
    np.testing.assert_array_equal(table.value[:3], [np.nan, 0, 1000.5])
    ln_pga = norm(table.pga_mean, table.pga_se)
    np.testing.assert_allclose(table[["pga_p05", "pga_p95"]].T, np.exp(ln_pga.interval(0.9)), 1e-5)
    np.testing.assert_allclose(table["pga_exceeds_0.1"], ln_pga.sf(np.log(0.1)), atol=1e-6)


def counted(folder, thresholds):
    """From the Parquet file, as a user would."""
    draws = pd.read_parquet(folder / "sites.parquet")
    worth = pd.read_csv(folder / "sites_summary.csv").value.fillna(0).to_numpy()
    return [
        [k, measure, level, sum(own[measure] > level), worth[own.site[own[measure] > level]].sum()]
        for k, own in draws.groupby("realization")
        for measure, levels in thresholds.items()
        for level in levels
    ]


def test_the_counts_are_those_of_the_parquet_file_whole_or_split(run, tmp_path):
    first = pd.read_parquet(run(REQUEST, sites=assets()).folder / "sites.parquet")
    # Thresholds that tie with values as they print, on both sides of them in double precision.
    ties = [float(str(value)) for value in first.PGA.to_numpy()[:19]]
    assert {np.sign(float(np.float32(tie)) - tie) for tie in ties} >= {-1, 1}
    request = REQUEST | {"thresholds": {"PGA": [0.05, *ties], "SA(1.0)": [0.02]}}
    whole = run(request, sites=assets())
    split, report = in_parts(tmp_path, [0, 3, 11], request, sites=assets())
    for folder, found in ((whole.folder, whole.report), (split, report)):
        table = pd.read_csv(folder / "sites_exceedance.csv")
        assert list(table) == ["realization", "measure", "threshold", "sites", "value"]
        assert table.to_numpy().tolist() == counted(folder, request["thresholds"])
        [summary], own = found.diagnostics.sites_exceedance["SA(1.0)"], table[20::21]
        assert (summary.threshold, summary.total_value) == (0.02, 1000.5 * sum(range(40)))
        for spread, column in ((summary.sites, own.sites), (summary.value, own.value)):
            expected = [column.mean(), *column.quantile([0.05, 0.5, 0.95])]
            assert list(spread.model_dump().values()) == pytest.approx(expected)
            assert spread.p05 < spread.p95
        assert "1 of the 41 sites have no monetary value" in " ".join(found.warnings)


def test_a_plain_job_counts_its_sites_without_values(run):
    sites = b"lon,lat\n-117.5,35.5\n-117.2,35.9\n"
    result = run(plain_request(thresholds=[-100, 100]), sites=sites)
    table = pd.read_csv(result.folder / "sites_exceedance.csv")
    assert table[:2].to_numpy().tolist() == [[0, "value", -100, 2], [0, "value", 100, 0]]
    assert set(result.diagnostics["sites_exceedance"]["value"][0]) == {"threshold", "sites"}
    for keys in ({}, {"thresholds": [0], "realizations": 0}):
        result = run(plain_request(**keys), sites=sites)
        assert not (result.folder / "sites_exceedance.csv").exists()
