import numpy as np
import pytest
from scipy import stats

from cesim_core import (
    Anisotropy,
    Exponential,
    Grid,
    InputError,
    Matern,
    RunningStatistics,
    Stations,
    condition,
)
from cesim_core.drawing.unconditional import Method
from cesim_core.kriging.prediction import Prediction, System
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import White
from cesim_core.model.problem import Points, Prior, Problem
from cesim_core.numerics.noise import Noise
from cesim_core.simulation import Sampler, Simulation
from tests import dense

GRID = Grid.cartesian((9, 11))
# Three in one box, two across a box's edge, one on a node, one off the map and one far away.
POINTS = np.array(
    [(2.2, 3.3), (2.6, 3.5), (2.4, 3.9), (6.99, 5.5), (7.01, 5.5), (9, 1), (-6, 4), (4000, 900)]
)
VALUES = np.array([0.3, 0.5, 0.2, -1.0, -1.0, 0.8, 1.5, -0.4])
# The largest of some 5,000 standard normal scores passes this about once in 300 seeds.
MOST_ERRORS = 5.0


def draws(field, count, **options):
    return np.concatenate(
        list(field.realizations(count, **{"seed": 1, "batch_size": 250} | options))
    )


@pytest.mark.parametrize(
    ("structure", "options"),
    [
        (Exponential(4.0), {"trend": "none"}),
        (Matern(5.0, 2.5, variance=3.0, anisotropy=Anisotropy(40, 0.5)), {"trend": "linear"}),
        (Exponential(100.0), {"microscale": 0.02}),
        (Exponential(4.0), {"refine": 3}),
        (Exponential(4.0), {"method": "nearest_neighbor", "microscale": 0.2}),
    ],
)
def test_the_draws_have_the_dense_conditional_covariance(structure, options):
    field = condition(Stations(POINTS, VALUES), GRID, structure, nugget=0.01, **options)
    covariance = dense.kernel(structure, microscale=options.get("microscale", 0))
    trend, sample = options.get("trend", "constant"), draws(field, 1500).reshape(1500, -1)
    mean, joint = dense.krige(covariance, POINTS, VALUES, dense.cells(GRID), 0.01, trend, True)
    assert np.abs(dense.covariance_scores(sample, mean, joint)).max() < MOST_ERRORS
    # The same check refuses draws that are right only cell by cell.
    scrambled = np.random.default_rng(0).permuted(sample, axis=0)
    assert np.abs(dense.covariance_scores(scrambled, mean, joint)).max() > 2 * MOST_ERRORS


def test_components_and_sites_are_drawn_jointly_with_an_event_term():
    rng, targets = np.random.default_rng(0), dense.cells(GRID)
    sites = np.array(
        [(2.2, 3.3), (2.3, 3.3), (4, 4), (5.5, 1.5), (5.52, 1.5), (5.5, 1.5), (10.4, 8.4)]
    )
    parts = [
        (np.array([[0.3, 0.2], [0.2, 0.4]]), Exponential(2.0)),
        (np.array([[0.5, 0.2], [0.2, 0.4]]), Exponential(7.0)),
        (np.array([[0.2, -0.05], [-0.05, 0.2]]), White()),
    ]
    event = np.array([[1, 0.5], [0.5, 1]])

    def phi(at):
        return 0.6 + np.outer([0.02, -0.01], np.clip(at[:, 0], 0, 10))

    def tau(at):
        return 0.3 + np.outer([0.01, 0.03], np.clip(at[:, 1], 0, 10))

    def covariance(a, b):
        h = dense.distances(a, b)
        z = sum(np.kron(m, np.exp(-h / s.range_km)) for m, s in parts)
        return np.outer(phi(a), phi(b)) * z + np.outer(tau(a), tau(b)) * np.kron(event, h * 0 + 1)

    values = rng.normal(size=(2, len(POINTS)))
    values[0, 1] = values[1, 5] = np.nan
    problem = Problem(
        GRID,
        Points(GRID.positions(POINTS), Prior(0.0, phi(POINTS), tau(POINTS))),
        values,
        0.01,
        "none",
        Prior(0.0, phi(targets).reshape(2, 9, 11), tau(targets).reshape(2, 9, 11)),
        Points(GRID.positions(sites), Prior(0.0, phi(sites), tau(sites))),
        event,
    )
    system = System.solve(problem, Coregionalization(tuple(parts)))
    simulation = Simulation(Prediction.of(system), Sampler.build(system, Method()))
    seen, everywhere = ~np.isnan(values.ravel()), np.vstack([targets, sites])
    mean, joint = dense.solve(
        covariance(POINTS, POINTS)[seen][:, seen] + 0.01 * np.eye(seen.sum()),
        covariance(POINTS, everywhere)[seen],
        covariance(everywhere, everywhere),
        values.ravel()[seen],
    )

    def flat(both):
        cells = both.cells.reshape(*both.sites.shape[:-1], -1)
        return np.concatenate([cells, both.sites], axis=-1).reshape(*both.sites.shape[:-2], -1)

    assert flat(simulation.mean) == pytest.approx(mean, abs=1e-4)
    assert flat(simulation.se) == pytest.approx(np.diag(joint) ** 0.5, abs=1e-4)
    batches = list(simulation.realizations(range(1500), seed=1))
    sample = np.concatenate([flat(batch) for batch in batches])
    assert np.abs(dense.covariance_scores(sample, mean, joint)).max() < MOST_ERRORS
    assert batches[0].sites[..., 2] == pytest.approx(batches[0].cells[..., 4, 4], abs=1e-4)
    assert np.array_equal(batches[0].sites[..., 3], batches[0].sites[..., 5])


@pytest.mark.parametrize("method", ["local", "nearest_neighbor"])
def test_the_closed_form_approximate_se_is_the_spread_of_the_draws(method):
    # At order 1 on a coarse grid the approximation is poor, so the two SEs can be told apart.
    rng, grid = np.random.default_rng(1), Grid.cartesian((12, 12))
    stations = Stations(rng.uniform(0, 11, (14, 2)), np.zeros(14))
    field = condition(stations, grid, Matern(6.0, 2.5), method=method, neighborhood_order=1)
    spread, approximate = draws(field, 4000).std(axis=0), field.approximate_se()
    assert np.abs(spread / approximate - 1).max() < 0.05 < np.abs(spread / field.se - 1).max()
    assert field.approximate_se([(3, 4), (11, 0)]) == pytest.approx(
        approximate[[3, 11], [4, 0]], 1e-3
    )


def test_a_draw_depends_on_the_seed_and_its_number_alone():
    def field(order=slice(None), **options):
        return condition(Stations(POINTS[order], VALUES[order]), GRID, Exponential(4.0), **options)

    expected = draws(field(threads=1), 7)
    assert draws(field(threads=3), 7, batch_size=2) == pytest.approx(expected, abs=1e-5)
    assert draws(field(), 3, first=4) == pytest.approx(expected[4:], abs=1e-5)
    assert draws(field(slice(None, None, -1)), 7) == pytest.approx(expected, abs=1e-5)
    assert np.abs(draws(field(), 7, seed=2) - expected).mean() > 0.3
    assert list(field().realizations(0)) == []


def test_a_cache_changes_no_draw_and_keeps_what_still_holds():
    cache = {}

    def run(points, values):
        field = condition(Stations(points, values), GRID, Exponential(40.0), cache=cache)
        return draws(field, 2), sorted(key.split(":")[1] for key in cache)

    first, _ = run(POINTS, VALUES)
    assert np.array_equal(run(POINTS, VALUES)[0], first)
    assert run(POINTS, -VALUES)[1] == ["embedding", "weights"]
    assert run(np.vstack([(-30, 2), POINTS[1:]]), VALUES)[1] == ["embedding", "weights", "weights"]


def test_exact_stations_at_one_place_count_as_their_average():
    field = condition(Stations([(3, 4), (3, 4), (8, 1)], [1.0, 2.0, 0.0]), GRID, Matern(5.0, 1.5))
    assert draws(field, 5)[:, 4, 3] == pytest.approx(1.5, abs=1e-3)
    assert field.se[4, 3] < 1e-4


def test_one_station_gives_a_flat_mean_and_the_variogram_as_variance():
    field = condition(Stations([(0, 0)], [2.0]), GRID, Exponential(4.0))
    assert field.mean == pytest.approx(2.0)
    assert field.se[0] ** 2 == pytest.approx(2 - 2 * np.exp(-np.arange(11) / 4), abs=1e-4)
    assert field.cross_validate() is None


def test_no_stations_give_the_prior():
    field = condition(
        Stations(np.empty((0, 2)), []), GRID, Exponential(1.0, variance=4), trend="none"
    )
    assert field.se == pytest.approx(2.0)
    assert draws(field, 300).std() == pytest.approx(2.0, rel=0.03)


def test_a_map_cut_out_of_a_network_keeps_the_exact_spread():
    rng, grid = np.random.default_rng(2), Grid.cartesian((60, 60))
    points = rng.uniform(-100, 160, (150, 2))
    field = condition(Stations(points, np.zeros(150)), grid, Exponential(50.0), nugget=0.01)
    assert np.abs(field.approximate_se() / field.se - 1).max() < 0.005


def test_thousands_of_stations_beyond_the_map_keep_the_spread():
    rng, grid = np.random.default_rng(2), Grid.cartesian((30, 30))
    points = rng.uniform(-60, 90, (4500, 2))
    field = condition(Stations(points, np.zeros(4500)), grid, Exponential(30.0), nugget=0.05)
    edge = np.array([(row, column) for row in (0, 29) for column in range(0, 30, 4)])
    assert field.approximate_se(edge) == pytest.approx(field.se[tuple(edge.T)], rel=0.01)
    assert field._sampler.field.latents[0].at_places.coupling.nnz < 50 * len(points)


@pytest.mark.parametrize("length", [4, 10, 30])
def test_long_cells_keep_the_spread(length):
    grid = Grid.cartesian((8, 40), (1.0, 1 / length))
    points = np.random.default_rng(0).uniform(0, (39 / length, 7), (30, 2))
    field = condition(Stations(points, np.zeros(30)), grid, Exponential(10.0))
    assert np.abs(field.approximate_se() / field.se - 1).max() < 0.01
    assert draws(field, 500).std(axis=0) == pytest.approx(field.se, rel=0.15)


def test_running_statistics_equal_those_of_the_whole_ensemble():
    field = condition(Stations(POINTS, VALUES + 1000), GRID, Exponential(4.0), nugget=0.1)
    statistics = RunningStatistics(field.mean)
    for batch in field.realizations(21, seed=1, batch_size=4):
        statistics.add(batch)
    whole = draws(field, 21, batch_size=4).astype(float)
    assert statistics.mean == pytest.approx(whole.mean(axis=0), abs=1e-5)
    assert statistics.se == pytest.approx(whole.std(axis=0, ddof=1), abs=1e-5)


def test_the_noise_is_standard_normal_into_the_tails():
    numbers = Noise(1, 0, 0).normals(2**20 + 1)
    assert stats.kstest(numbers, "norm").pvalue > 0.01
    assert np.sum(np.abs(numbers) > 3.5) == pytest.approx(2**21 * stats.norm.sf(3.5), rel=0.15)


def test_normals_are_exact_beyond_their_table_and_never_repeat():
    noise = Noise(1, 0, 0)
    numbers = np.abs(noise.normals(2**23))
    assert stats.kstest(numbers[numbers > 3.85], stats.truncnorm(3.85, np.inf).cdf).pvalue > 0.01
    assert numbers.max() > 4.9
    few = np.array([noise.normals(3000) for _ in range(8)])
    assert np.abs(np.corrcoef(few) - np.eye(8)).max() < 0.08


def test_the_uniform_noise_is_centred_and_of_unit_variance():
    levels, counts = np.unique(Noise(1, 0, 0).uniforms(2**18 + 1).astype(float), return_counts=True)
    assert stats.chisquare(counts).pvalue > 0.01
    assert (len(levels), levels.mean()) == (128, pytest.approx(0, abs=1e-9))
    assert np.mean(levels**2) == pytest.approx(1, abs=1e-6)


def test_the_fields_tails_reach_past_those_of_its_summands():
    nowhere, grid = Stations(np.empty((0, 2)), []), Grid.cartesian((500, 500))
    values = np.abs(draws(condition(nowhere, grid, Exponential(0.3), trend="none"), 60))
    for level, tolerance in ((3.0, 0.02), (4.5, 0.3)):
        expected = 2 * values.size * stats.norm.sf(level)
        assert np.sum(values > level) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("stations", "options", "cause"),
    [
        (Stations([(1, 1)], [np.nan]), {}, "values is not finite"),
        (Stations([(1, 1)], [1], -1), {}, "sigma"),
        (Stations([(1, 1, 1)], [1]), {}, "coordinates shaped"),
        (Stations([(1, 1)], [1]), {"nugget": -1}, "nugget"),
        (Stations([(1, 1), (2, 2), (3, 3)], [1, 2, 0]), {"trend": "linear"}, "one line"),
        (Stations([(1, 1)], [1]), {"neighborhood_order": 0}, "order"),
        (Stations([(1, 1)], [1], covariates={"a": [1]}), {}, "same covariates"),
    ],
)
def test_bad_input_names_its_cause(stations, options, cause):
    with pytest.raises(InputError, match=cause):
        condition(stations, GRID, Exponential(4.0), **options)
