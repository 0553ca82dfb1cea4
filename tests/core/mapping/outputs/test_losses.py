import io
import json

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

from cesim_core import InputError, make_map
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.inputs.saved import loaded, saved
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.losses import planning
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import Submission
from tests.curves import (
    FRAGILITY,
    JOB,
    LEVELS,
    MAPPING,
    MEANS,
    MEASURES,
    exposure,
    files,
    function,
    model,
    vulnerability,
)
from tests.site_jobs import MOTION, in_parts, mapped
from tests.zones import geojson

MEAN_ONLY = {"losses": {"scatter": False}}
STATISTICS = ["mean", "p05", "p50", "p95", "mean_error"]
ZONES = geojson(
    {
        "west": shapely.box(-118, 35.3, -117.6, 36.2),
        "north": shapely.box(-118, 35.8, -117.2, 36.2),
        "far": shapely.box(-100, 35, -99, 36),
    }
)


def run(folder, request=JOB, **others):
    return make_map(request=request, **files(**others)).write(folder, figures=False)


def texts(report):
    return {notice.code: notice.text for notice in report.notices}


def statistics(draws):
    """Return STATISTICS along the last axis, from draws along the first."""
    error = stats.sem(draws)
    return np.stack([draws.mean(axis=0), *np.percentile(draws, [5, 50, 95], axis=0), error], -1)


def mixed(folder, assets, of_curve):
    """Return what the curves give the assets in each realization of `sites.parquet`."""
    draws = pd.read_parquet(folder / "sites.parquet")
    brick = assets.taxonomy.map({"brick": 1, "frame": 0, "mixed": 0.25}).to_numpy()
    given = {
        name: of_curve(name, draws.pivot(index="realization", columns="site", values=imt).values)
        for name, imt in MEASURES.items()
    }
    return brick * given["brick"] + (1 - brick) * given["frame"]


def mean_ratio(name, shaking):
    return np.interp(shaking, LEVELS[name], MEANS[name], left=0)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("losses")
    curves = [vulnerability("contents", share=0.5), vulnerability()]
    report = run(folder, JOB | MEAN_ONLY, vulnerability=curves, fragility=FRAGILITY, zones=ZONES)
    return folder, report, pd.read_csv(io.BytesIO(exposure()))


def test_every_table_of_losses_is_the_curves_applied_to_the_kept_draws(whole):
    folder, report, assets = whole
    ratios = mixed(folder, assets, mean_ratio)
    by_type = {"structural": ratios * assets.structural.values}
    by_type["contents"] = ratios * assets.contents.values / 2
    total = sum(by_type.values())
    totals = pd.read_csv(folder / "losses.csv").set_index(["loss_type", "realization"]).loss
    groups = {
        "sites": np.eye(len(assets)),
        "taxonomies": [assets.taxonomy == name for name in ("brick", "frame", "mixed")],
        "zones": [assets.lon < -117.6, assets.lat > 35.8],
    }
    for name, losses in by_type.items():
        np.testing.assert_allclose(totals[name], losses.sum(axis=1), 1e-6)
    for name, members in groups.items():
        table = pd.read_csv(folder / f"{name}_losses.csv")[: len(members)]
        for prefix, losses in {"": total, "contents_": by_type["contents"]}.items():
            expected = statistics(losses @ np.transpose(members))
            np.testing.assert_allclose(table[[prefix + s for s in STATISTICS]], expected, 1e-5)
    assert (
        pd.read_csv(folder / "zones_losses.csv").set_index("id").loc["far", STATISTICS].isna().all()
    )

    summary = report.summary.losses
    found = [getattr(summary.total, name) for name in STATISTICS]
    assert found == pytest.approx(statistics(total.sum(axis=1)))
    assert summary.total.value == assets.structural.sum() + assets.contents.sum()
    assert [one.id for one in summary.assets] == list(assets.id[np.argsort(-total.mean(0))[:10]])
    assert {zone.name for zone in summary.zones} == {"Zone west", "Zone north"}
    for point in summary.exceedance:
        assert (total.sum(axis=1) > point.loss).mean() == pytest.approx(point.probability)
    assert len(summary.exceedance) == 19 and not summary.left_out
    assert "SA(1.0)" in texts(report)["measures_added"]
    assert "assets_outside_zones" in texts(report)


def test_damage_is_the_fragility_applied_to_the_kept_draws(whole):
    folder, report, assets = whole

    def collapse(name, shaking):
        if name == "frame":
            return np.interp(shaking, [0.05, 0.2, 0.6], [0, 0.1, 0.5])
        law = stats.lognorm(np.log(1.25) ** 0.5, scale=0.4 / 1.25**0.5)
        return law.cdf(shaking.clip(max=2)) * (shaking > 0.03)

    expected = mixed(folder, assets, collapse) * assets.number.values
    by_asset = pd.read_csv(folder / "sites_damage.csv")
    found = by_asset.query("damage_state == 'collapse'")[STATISTICS]
    np.testing.assert_allclose(found, statistics(expected), 1e-4, 1e-9)
    np.testing.assert_allclose(
        by_asset.groupby("id", sort=False)["mean"].sum(), assets.number, 1e-6
    )
    table = pd.read_csv(folder / "damage.csv").set_index("damage_state")
    assert list(table.index) == ["no_damage", "slight", "collapse"]
    assert list(table.loc["collapse", STATISTICS]) == pytest.approx(statistics(expected.sum(1)))
    draws = pd.read_csv(folder / "damage_realizations.csv").query("damage_state == 'collapse'")
    np.testing.assert_allclose(draws.buildings, expected.sum(axis=1), 1e-6)
    zone = pd.read_csv(folder / "zones_damage.csv").set_index(["id", "damage_state"])["mean"]
    assert zone["west", "collapse"] == pytest.approx(expected.mean(0)[assets.lon < -117.6].sum())
    damage = report.summary.damage["structural"]
    assert damage.buildings == pytest.approx(sum(one.mean for one in damage.states.values()))


def test_the_scatter_keeps_the_mean_and_is_independent_between_assets_and_draws(tmp_path):
    flat = model(function("brick", "PGA", [0, 9], [0.1, 0.1], [0.5, 0.5]))
    sites = [{"lon": -117.6, "lat": 35.7, "value": 10}] * 25
    request = JOB | {"realizations": 400, "sites": sites}
    report = run(tmp_path, request, sites=None, vulnerability=flat, taxonomy_mapping=None)
    total = report.summary.losses.total
    assert total.mean_error == pytest.approx(0.5 * 25**0.5 / 400**0.5, rel=0.12)
    assert total.mean == pytest.approx(25, abs=3 * total.mean_error)
    assert "one curve" in texts(report)["taxonomy_column"]


def test_a_split_job_gives_the_same_tables(tmp_path):
    given = files(fragility=FRAGILITY, zones=ZONES)
    parts, report = in_parts(tmp_path, [0, 7, 8], JOB, **given)
    (folder := tmp_path / "whole").mkdir()
    total = mapped(JOB, **given).write(folder).summary.losses.total
    assert dict(report.summary.losses.total) == pytest.approx(dict(total), rel=1e-5)
    tables = [*folder.glob("*losses.csv"), *folder.glob("*damage*.csv")]
    assert len(tables) >= 9
    for path in tables:
        pd.testing.assert_frame_equal(pd.read_csv(parts / path.name), pd.read_csv(path), rtol=1e-4)


def test_what_is_left_out_is_counted_with_its_value_and_never_shown_as_no_loss(tmp_path):
    odd = [
        "off,-100,35,brick,1,700,0",
        "=odd,-117.5,35.7,adobe,1,50,0",
        "blank,-117.5,35.8,brick,1,,0",
    ]
    report = run(tmp_path, sites=exposure(3, *odd, "nothing,-117.5,35.9,tent,1,0,0"))
    losses, said = report.summary.losses, texts(report)
    lacking = [(lack.reason, lack.assets, lack.value) for lack in losses.left_out]
    assert lacking == [("off the map", 1, 700), ("no curve", 1, 50), ("no value", 1, None)]
    assert losses.total.value == 6000
    assert "worth 700" in said["assets_off_map"] and "'blank'" in said["assets_without_value"]
    assert "worth 50" in said["assets_without_curve"] and "'adobe'" in said["assets_without_curve"]
    assert "contents, worth 900" in said["loss_types_without_curves"]
    table = pd.read_csv(tmp_path / "sites_losses.csv")[3:]
    assert list(table.id) == ["off", "'=odd", "blank", "nothing"]
    np.testing.assert_equal(table["mean"].values, [np.nan, np.nan, np.nan, 0])
    assert list(table.left_out.fillna("")) == ["off the map", "no curve", "no value", ""]
    adobe = pd.read_csv(tmp_path / "taxonomies_losses.csv").set_index("taxonomy").loc["adobe"]
    assert np.isnan(adobe["mean"]) and (adobe.left_out, adobe.value_left_out) == (1, 50)


def test_an_asset_with_a_curve_for_one_loss_type_counts_in_that_one(tmp_path):
    curves = [vulnerability(), vulnerability("contents", ["brick"])]
    losses = run(tmp_path, sites=exposure(4), vulnerability=curves).summary.losses
    assert losses.by_type["contents"].value == 900 and losses.total.value == 10_900
    assert [(lack.assets, lack.value) for lack in losses.left_out] == [(2, 900)]


@pytest.mark.parametrize(
    ("keys", "others", "complaint"),
    [
        ({}, {"sites": None}, "Curves need assets"),
        ({}, {"vulnerability": None}, "`taxonomy_mapping` needs"),
        ({"realizations": 0}, {}, "Ask for some"),
        ({}, {"sites": b"lon,lat,value\n-117.5,35.7,5"}, "which curve each takes"),
        ({}, {"sites": b"lon,lat,taxonomy,value\n-117.5,35.7,W1,5"}, "need 'W1'.*are 'brick'"),
        ({}, {"sites": b"lon,lat,taxonomy\n-117.5,35.7,brick"}, "column `structural`"),
        ({}, {"sites": b"lon,lat,taxonomy,structural\n-117.5,35.7,brick,"}, "both a structural"),
        ({}, {"vulnerability": vulnerability("nonstructural")}, "column `nonstructural`"),
        ({}, {"vulnerability": [vulnerability(), vulnerability(share=0.5)]}, "Two vulnerability"),
        ({}, {"vulnerability": vulnerability().replace(b"PGA", b"AvgSA")}, "'brick' is for"),
        ({"losses": {"taxonomy_column": "kind"}}, {}, "no column 'kind'"),
    ],
)
def test_a_job_that_can_give_no_true_loss_is_refused(keys, others, complaint):
    with pytest.raises(InputError, match=complaint):
        make_map(request=JOB | keys, **files(**others))


def test_only_the_curves_in_use_add_their_measures():
    curves = vulnerability().replace(b"SA(1.0)", b"AvgSA")
    result = make_map(request=JOB, **files(sites=exposure(1), vulnerability=curves))
    assert list(result.mean) == ["PGA"]


def test_shaking_is_converted_to_the_component_of_the_curves(tmp_path):
    request = JOB | {"ground_motion": MOTION | {"component": "greater of two horizontal"}}
    [notice] = [
        n for n in make_map(request=request, **files()).notices if n.code.startswith("curves_")
    ]
    assert (notice.code, notice.level) == ("curves_component_assumed", "warning")
    report = run(tmp_path, request | {"losses": {"scatter": False, "component": "RotD50"}})
    assets, ln_ratios = pd.read_csv(io.BytesIO(exposure())), {"brick": 0.113, "frame": 0.137}
    ratios = mixed(tmp_path, assets, lambda n, x: mean_ratio(n, x / np.exp(ln_ratios[n])))
    assert report.summary.losses.total.mean == pytest.approx(ratios.mean(0) @ assets.structural)


def test_levels_in_other_units_are_called_implausible():
    curves = model(function("brick", "PGA", [5, 20, 80], [0.1, 0.2, 0.5], [0, 0, 0]))
    result = make_map(request=JOB, **files(sites=exposure(1), vulnerability=curves))
    assert "'brick'" in texts(result.report)["curves_implausible"]


def test_no_row_need_be_kept_for_each_asset_and_realization(tmp_path, monkeypatch):
    kept = run(tmp_path / "kept")
    monkeypatch.setattr(planning, "MAX_ROWS_UNASKED", 100)
    assert run(tmp_path / "large").summary.losses == kept.summary.losses
    asked = {"keep_site_realizations": False, "thresholds": [0.1], "exports": ["oasis"]}
    assert run(tmp_path / "asked", JOB | asked).diagnostics.sites_exceedance
    for name in ("sites.parquet", "gmf_data.csv"):
        assert [path.parent.name for path in tmp_path.glob(f"*/{name}")] == ["kept"]


def test_curves_in_a_folder_are_recognised_and_those_of_casualties_are_named(tmp_path):
    given = [exposure(), vulnerability(), FRAGILITY, MAPPING, vulnerability("occupants")]
    for name, data in zip(("a.csv", "b.xml", "c.xml", "d.csv", "e.xml"), given, strict=True):
        (tmp_path / name).write_bytes(data)
    report = make_map(tmp_path, request=JOB).report
    roles = [file.role for file in report.inputs]
    assert roles == ["sites", "vulnerability", "fragility", "taxonomy_mapping", None]
    assert "occupants" in texts(report)["file_not_used"]


def test_the_curves_are_saved_with_a_jobs_other_inputs():
    submission = Submission.of(parse_request(json.dumps(JOB)), [], files(fragility=FRAGILITY))
    inputs = loaded(saved(read_inputs(submission, Limits())))
    assert inputs.curves.measures() == ["PGA", "SA(1.0)"]


def test_the_library_gives_the_same_realizations_as_the_files(tmp_path):
    result = make_map(request=JOB, **files(fragility=FRAGILITY))
    result.write(tmp_path, figures=False)
    for frame, name in [(result.losses(), "losses"), (result.damage(), "damage_realizations")]:
        pd.testing.assert_frame_equal(frame, pd.read_csv(tmp_path / f"{name}.csv"))
    with pytest.raises(InputError, match="Pass `fragility`"):
        make_map(request=JOB, **files()).damage()


def test_a_loss_type_in_which_nothing_is_at_stake_loses_nothing(tmp_path):
    sites = exposure(1, "off,-100,35,brick,1,700,5")  # The first asset has no contents.
    curves = [vulnerability(), vulnerability("contents")]
    request = JOB | {"realizations": 1, "exports": ["openquake", "oasis"]}
    losses = run(tmp_path, request, sites=sites, vulnerability=curves).summary.losses
    assert losses.by_type["contents"].mean == 0 and losses.left_out[0].value == 705
    assert losses.total.mean_error is None and not losses.exceedance


def test_the_scatter_adds_the_variance_that_the_curves_state(tmp_path):
    request, assets = JOB | {"realizations": 1000}, pd.read_csv(io.BytesIO(exposure()))
    run(tmp_path, request | {"keep_realizations": False, "exports": []})
    draws, values = pd.read_parquet(tmp_path / "sites.parquet"), assets.structural.values
    brick, variance = assets.taxonomy.map({"brick": 1, "frame": 0, "mixed": 0.25}).values, 0
    for name, weight in (("brick", brick), ("frame", 1 - brick)):
        shaking = draws.pivot(index="realization", columns="site", values=MEASURES[name]).values
        sd = mean_ratio(name, shaking) * np.interp(shaking, LEVELS[name], [0.8, 0.6, 0.4, 0.1])
        variance += sd**2 @ (weight * values) ** 2
    gaps = pd.read_csv(tmp_path / "losses.csv").loss - mixed(tmp_path, assets, mean_ratio) @ values
    assert (gaps / np.sqrt(variance)).std() == pytest.approx(1, abs=0.08)
