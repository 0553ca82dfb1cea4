from dataclasses import replace

import numpy as np
import pygmm
import pytest

from cesim_core.formats.rupture import read_rupture
from cesim_core.shaking.ground_motion import Tables, extent_km
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.mixture import Candidate, candidates_for
from cesim_core.shaking.models import MODELS
from cesim_core.shaking.rupture import Rupture

PERIODS = [0.01, 0.075, 0.123, 0.3, 0.62, 1.0, 3.0, 10.0]
MEASURES = [Measure.parse(name) for name in ["PGA", "PGV", *(f"SA({t})" for t in PERIODS)]]
SOURCE = Rupture(5.5, 0, 0, 10, "SS")


def bssa14(distance, vs30, measures=MEASURES, region="global", source=SOURCE, **changes):
    candidate = Candidate(MODELS["BSSA14"], region)
    tables = Tables.as_published(candidate, replace(source, **changes), measures, "RotD50")
    return tables.look_up(tables.values[0], distance, vs30)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("magnitude", "mechanism", "region"),
    [(3.0, "U", "italy"), (5.0, "NS", "china"), (7.1, "SS", "california"), (8.5, "RS", "japan")],
)
def test_the_tables_match_direct_calls(magnitude, mechanism, region):
    random = np.random.default_rng(1)
    distance = np.append(np.expm1(random.uniform(0, 7, 200)), [0, 0, 110, 270, 105, 20_015])
    vs30 = np.append(np.exp(random.uniform(4.4, 7.7, 200)), [150, 760, 225, 300, 1300, 1500])
    median, tau, phi = bssa14(
        distance, vs30, region=region, magnitude=magnitude, mechanism=mechanism
    )
    for k, (r, v) in enumerate(zip(distance, vs30, strict=True)):
        direct = pygmm.BooreStewartSeyhanAtkinson2014(
            pygmm.Scenario(mag=magnitude, mechanism=mechanism, region=region, dist_jb=r, v_s30=v)
        )
        expected = [np.log(direct.pga), np.log(direct.pgv), *direct.interp_ln_spec_accels(PERIODS)]
        sigma = [direct.ln_std_pga, direct.ln_std_pgv, *direct.interp_ln_stds(PERIODS)]
        np.testing.assert_allclose(median[:, k], expected, atol=1.5e-3, rtol=0)
        np.testing.assert_allclose(np.hypot(tau, phi)[:, k], sigma, atol=2e-4, rtol=0)


@pytest.mark.parametrize(
    ("magnitude", "distance", "vs30", "tau", "phi"),
    [
        (7, 10, 760, [0.348, 0.346, 0.298], [0.495, 0.552, 0.625]),
        (4, 10, 760, [0.398, 0.401, 0.498], [0.695, 0.644, 0.553]),
        (7, 290, 760, [0.348, 0.346, 0.298], [0.495 + 0.1, 0.552 + 0.082, 0.625 + 0.098]),
        (7, 10, 200, [0.348, 0.346, 0.298], [0.495 - 0.07, 0.552 - 0.08, 0.625 - 0.02]),
    ],
)
def test_tau_and_phi_are_the_published_coefficients(magnitude, distance, vs30, tau, phi):
    measures = [Measure.parse(name) for name in ("PGA", "PGV", "SA(1.0)")]
    predicted = bssa14(distance, vs30, measures, magnitude=magnitude)
    np.testing.assert_allclose(predicted[1:], [tau, phi], atol=1e-9)


def test_ridgecrest_gives_the_reference_residuals(data):
    rupture = read_rupture((data / "ridgecrest/rupture.json").read_bytes())
    table = {"delimiter": ",", "skiprows": 1, "unpack": True}
    lon, lat, pga, vs30 = np.loadtxt(
        data / "ridgecrest/stations.csv", usecols=(1, 2, 3, 5), **table
    )
    x, y, expected = np.loadtxt(data / "ridgecrest/residuals.csv", usecols=(1, 2, 3), **table)
    distance = rupture.joyner_boore_km(lon, lat)
    (median,), _, (phi,) = bssa14(distance, vs30, MEASURES[:1], "california", rupture)
    residual = np.log(pga / 100) - median
    at_place = (x[:, None] == lon) & (y[:, None] == lat)
    average = at_place / at_place.sum(axis=1, keepdims=True)
    assert np.sqrt(np.mean((average @ residual) ** 2)) == pytest.approx(0.581, abs=0.001)
    np.testing.assert_allclose(average @ ((residual + 0.022) / phi), expected, atol=0.02)


def test_one_vs30_for_all_points_gives_what_one_for_each_does():
    distance = np.array([5.0, 50.0])
    np.testing.assert_allclose(bssa14(distance, 333.0), bssa14(distance, np.full(2, 333.0)))


@pytest.mark.parametrize("setting", ["crustal", "interface", "slab", "stable", "volcanic"])
def test_a_mix_holds_each_model_within_its_range_and_one_decay_beyond(setting):
    source = replace(SOURCE, magnitude=7, depth_km=30)
    candidates = candidates_for(source, {setting: 1})
    tables = Tables.within_ranges(candidates, source, MEASURES, "RotD50")
    distance, vs30 = np.array([33.0, 140.0]), np.array([450.0, 700.0])
    for candidate, values in zip(candidates, tables.values, strict=True):
        direct = candidate.model.predict(source, MEASURES[0], distance, vs30, candidate.region)
        # The geometric mean of PGA is 0.013 under RotD50.
        np.testing.assert_allclose(tables.look_up(values[:, 0], distance, vs30), direct, atol=0.03)
        far = tables.look_up(values[0], np.array([1500.0, 3000.0]), 450.0)
        np.testing.assert_allclose(far[:, 0] - far[:, 1], 2.2 * np.log(2), atol=0.01)


def test_the_extent_ends_where_shaking_fades_and_covers_the_fault():
    radius = extent_km(replace(SOURCE, magnitude=4.6))
    scenario = pygmm.Scenario(mag=4.6, mechanism="SS", dist_jb=radius, v_s30=760)
    assert pygmm.BooreStewartSeyhanAtkinson2014(scenario).pga == pytest.approx(0.001, rel=0.03)
    assert extent_km(replace(SOURCE, magnitude=2)) == 30
    ring = np.array([[0, 0, 0], [0, 2, 0], [0, 2, 15], [0, 0, 15]])
    long_fault = replace(SOURCE, magnitude=7.8, rings=(ring,))
    assert extent_km(long_fault) == pytest.approx(300 + 222.4, abs=0.1)
