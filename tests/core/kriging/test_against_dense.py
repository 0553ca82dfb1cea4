"""The fast path beside dense Kriging, over the whole space of models."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cesim_core import Anisotropy, Exponential, Grid, Matern, Stations, Wendland, condition
from cesim_core.kriging.iterative import Iterative
from tests import dense

TOLERANCE = 2e-3


def scattered(rng, count, high, clustered):
    points = rng.uniform(-0.1, 1.1, (count, len(high))) * high
    if clustered:
        centres = points[rng.integers(0, 3, count // 2)]
        points[count - count // 2 :] = centres + rng.normal(size=centres.shape) * 0.7
    return points


def plausible(rng, covariance, points, error):
    values, vectors = np.linalg.eigh(covariance(points, points) + np.eye(len(points)) * error)
    return vectors @ (np.sqrt(np.maximum(values, 0)) * rng.normal(size=len(points)))


@st.composite
def structures(draw):
    anisotropy = draw(st.none() | st.builds(Anisotropy, st.floats(0, 180), st.floats(0.25, 1)))
    common = {"variance": draw(st.floats(0.01, 100)), "anisotropy": anisotropy}
    range_km = draw(st.sampled_from([0.2, 1, 3, 10, 30, 100, 300, 1500]))
    return draw(
        st.sampled_from(
            [Exponential(range_km, **common), Wendland(range_km, **common)]
            + [Matern(range_km, nu, **common) for nu in (0.3, 1.0, 1.5, 2.5, 6.0)]
        )
    )


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.lists(structures(), min_size=1, max_size=2),
    st.sampled_from([0, 0, 1e-4, 0.1, 1, 5]),
    st.sampled_from(["none", "constant", "linear"]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_mean_and_se_match_for_any_model(parts, nugget_share, trend, clustered, seed):
    rng, grid = np.random.default_rng(seed), Grid.cartesian((130, 150))
    variance, covariance = sum(s.variance for s in parts), dense.kernel(parts)
    points, nugget = scattered(rng, 150, (149, 129), clustered), nugget_share * variance
    values = plausible(rng, covariance, points, nugget)
    field = condition(Stations(points, values), grid, parts, nugget=nugget, trend=trend)

    beside = np.ravel_multi_index(np.rint(points).astype(int).T[::-1], grid.shape, mode="clip")
    sample = np.append(beside, rng.integers(0, grid.size, 300))
    error = nugget + field.jitter * variance
    mean, se = dense.krige(covariance, points, values, dense.cells(grid)[sample], error, trend)
    assert np.abs(field.mean.ravel()[sample] - mean).max() < TOLERANCE * variance**0.5
    assert np.abs(field.se.ravel()[sample] - se).max() < TOLERANCE * variance**0.5


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(structures(), st.sampled_from([0, 1e-4, 0.1, 5]), st.booleans(), st.integers(0, 1000))
def test_the_draws_have_the_exact_se_for_any_model(structure, nugget_share, clustered, seed):
    rng, grid = np.random.default_rng(seed), Grid.cartesian((40, 50), 3.0)
    points = scattered(rng, 40, (147, 117), clustered)
    stations, nugget = Stations(points, np.zeros(40)), nugget_share * structure.variance
    field = condition(stations, grid, structure, nugget=nugget)
    gap = np.abs(field.approximate_se() - field.se)
    assert np.all(gap < 0.01 * field.se + TOLERANCE * structure.variance**0.5)


@pytest.mark.parametrize("structure", [Matern(5.0, 1.5), Matern(5.0, 2.5), Wendland(8.0)])
def test_a_smooth_field_with_an_exact_station_to_each_box_keeps_its_spread(structure):
    grid, points = Grid.cartesian((15, 15)), np.random.default_rng(0).uniform(0, 14, (200, 2))
    field = condition(Stations(points, np.zeros(200)), grid, structure)
    _, se = dense.krige(
        dense.kernel(structure), points, np.zeros(200), dense.cells(grid), 0, "constant"
    )
    gaps = np.abs(field.approximate_se().ravel() - se)
    assert np.all(gaps < 0.015 * np.maximum(se, 0.05 * se.max()))


@pytest.mark.parametrize(
    "bounds",
    [(-118, 34, -116, 36), (178.5, -18, -179, -16), (10, 61, 25, 69), (-60, -85, 60, -70)],
    ids=["california", "antimeridian", "65N", "antarctica"],
)
def test_lon_lat_grids_use_great_circle_distance(bounds):
    rng, grid = np.random.default_rng(1), Grid.from_bounds(bounds, shape=(90, 140))
    targets, structure = dense.cells(grid), Exponential(60.0)
    points = targets[rng.integers(0, grid.size, 80)] + rng.normal(size=(80, 2)) * 0.02
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    values = rng.normal(size=80)
    field = condition(Stations(points, values), grid, structure, nugget=0.05)
    mean, se = dense.krige(dense.kernel(structure, True), points, values, targets, 0.05, "constant")
    assert np.abs(field.mean.ravel() - mean).max() < TOLERANCE
    assert np.abs(field.se.ravel() - se).max() < TOLERANCE
    assert np.abs(field.approximate_se().ravel() / se - 1).max() < 0.015


@pytest.mark.parametrize("shape", [(700,), (8, 22, 18)])
@pytest.mark.parametrize("range_km", [4.0, 300.0])
def test_lines_and_volumes(shape, range_km):
    rng, grid = np.random.default_rng(2), Grid.cartesian(shape)
    structure = Exponential(range_km, anisotropy=Anisotropy(30, 0.7, 0.6) if shape[1:] else None)
    points, values = scattered(rng, 12, np.array(shape[::-1]), False), rng.normal(size=12)
    field = condition(Stations(points, values), grid, structure, nugget=0.01, trend="linear")
    mean, se = dense.krige(
        dense.kernel(structure), points, values, dense.cells(grid), 0.01, "linear"
    )
    assert np.abs(field.mean.ravel() - mean).max() < TOLERANCE
    assert np.abs(field.se.ravel() - se).max() < TOLERANCE
    assert np.abs(field.approximate_se().ravel() / se - 1).max() < 0.01


def test_a_grid_in_feet_keeps_the_range_in_km():
    feet_per_km, rng = 1000 * 3937 / 1200, np.random.default_rng(3)
    grid = Grid.from_bounds((6.3e6, 1.7e6, 6.6e6, 1.9e6), spacing=5000, crs="EPSG:2229")
    points, values = rng.uniform((6.3e6, 1.7e6), (6.6e6, 1.9e6), (30, 2)), rng.normal(size=30)
    field = condition(Stations(points, values), grid, Exponential(10.0), trend="none")
    targets = dense.cells(grid) / feet_per_km
    mean, _ = dense.krige(dense.kernel(Exponential(10.0)), points / feet_per_km, values, targets)
    assert np.abs(field.mean.ravel() - mean).max() < TOLERANCE


def test_covariates_sigma_and_microscale():
    rng, grid = np.random.default_rng(4), Grid.cartesian((30, 40))
    points, targets = scattered(rng, 30, (39, 29), False), dense.cells(grid)
    points[0] = (7, 9)

    def columns(at):
        return np.column_stack([np.ones(len(at)), 1000 + 200 * np.sin(at[:, 0] / 5)])

    values, sigma = rng.normal(size=30), rng.uniform(0, 0.5, 30)
    field = condition(
        Stations(points, values, sigma, {"height": columns(points)[:, 1]}),
        grid,
        Exponential(8.0),
        microscale=0.3,
        covariates={"height": columns(targets)[:, 1].reshape(grid.shape)},
    )
    k = dense.kernel(Exponential(8.0), microscale=0.3)
    among = k(points, points) + np.diag(sigma**2)
    mean, variance = dense.solve(
        among, k(points, targets), 1.3, values, columns(points), columns(targets)
    )
    assert np.abs(field.mean.ravel() - mean).max() < TOLERANCE
    assert np.abs(field.se.ravel() - variance**0.5).max() < TOLERANCE
    assert np.abs(field.approximate_se().ravel() - variance**0.5).max() < TOLERANCE


def test_leave_one_out_equals_kriging_without_each_station():
    rng, structure = np.random.default_rng(5), Matern(9.0, 1.5)
    points, values = rng.uniform(0, 30, (25, 2)), rng.normal(size=25)
    field = condition(
        Stations(points, values), Grid.cartesian((31, 31)), structure, nugget=0.2, trend="linear"
    )
    result = field.cross_validate()
    for station, error, z in zip(result.stations, result.errors, result.z, strict=True):
        rest = np.arange(25) != station
        mean, se = dense.krige(
            dense.kernel(structure), points[rest], values[rest], points[~rest], 0.2, "linear"
        )
        assert error == pytest.approx(values[station] - mean.item())
        assert z == pytest.approx(error / (se.item() ** 2 + 0.2) ** 0.5)
    assert len(result.stations) == 25


def test_a_tiny_se_keeps_its_digits():
    points, structure = np.random.default_rng(0).uniform(0, 49, (100, 2)), Matern(200.0, 2.5)
    grid = Grid.cartesian((50, 50))
    field = condition(Stations(points, np.zeros(100)), grid, structure, nugget=1e-8)
    _, se = dense.krige(
        dense.kernel(structure), points, np.zeros(100), dense.cells(grid), 1e-8, "constant"
    )
    assert field.jitter == 0 and np.median(se) < 2e-4
    assert field.se.ravel() == pytest.approx(se, rel=0.05)


@pytest.mark.parametrize(
    ("structure", "geographic"),
    [
        (Exponential(10.0), True),
        (Exponential(10.0, variance=1e-40), False),
        (Exponential(10.0, variance=1e11, anisotropy=Anisotropy(30, 0.5)), False),
        (Matern(20.0, 1.0, variance=1e-11), True),
        (Wendland(40.0), False),
    ],
)
def test_a_well_conditioned_network_loses_nothing_to_float32(structure, geographic):
    rng, sigma = np.random.default_rng(0), structure.variance**0.5
    grid = Grid.from_bounds((170, 50, 173, 52), shape=(200, 200))
    grid = grid if geographic else Grid.cartesian((200, 200))
    targets = dense.cells(grid)[::37]
    points = rng.uniform(targets.min(axis=0), targets.max(axis=0), (400, 2))
    values, nugget = sigma * rng.normal(size=400), 0.04 * sigma**2
    field = condition(Stations(points, values), grid, structure, nugget=nugget, trend="none")
    exact = dense.krige(dense.kernel(structure, geographic), points, values, targets, nugget)
    found = field.mean.ravel()[::37], field.se.ravel()[::37]
    assert np.abs(np.subtract(found, exact)).max() < 5e-4 * sigma


def test_a_crowded_network_loses_nothing_to_float32():
    rng, grid, structure = np.random.default_rng(0), Grid.cartesian((64, 64)), Exponential(15.0)
    points, values = rng.uniform(0, 63, (2600, 2)), rng.normal(0, 0.3, 2600)
    field = condition(Stations(points, values), grid, structure, nugget=0.025)
    projection, targets = field._system.kriging.projection, dense.cells(grid)[::7]
    assert isinstance(projection, Iterative) and projection.precision == np.float32
    exact = dense.krige(dense.kernel(structure), points, values, targets, 0.025, "constant")
    found = field.mean.ravel()[::7], field.se.ravel()[::7]
    assert np.abs(np.subtract(found, exact)).max() < 1e-3
    drawn = field.approximate_se(np.column_stack(np.unravel_index(range(0, 70, 7), grid.shape)))
    assert drawn == pytest.approx(exact[1][:10], rel=2e-3)


def test_a_thousand_readings_at_one_place_count_as_their_average():
    rng, grid, structure = np.random.default_rng(0), Grid.cartesian((128, 128)), Exponential(20.0)
    places, counts = rng.uniform(0, 127, (1001, 2)), np.append(np.ones(1000, int), 1000)
    values = rng.normal(size=1001)
    stations = Stations(places.repeat(counts, axis=0), values.repeat(counts))
    field, targets = condition(stations, grid, structure, nugget=0.06), dense.cells(grid)[::5]
    exact = dense.krige(dense.kernel(structure), places, values, targets, 0.06 / counts, "constant")
    assert np.abs(field.se.ravel()[::5] - exact[1]).max() < 1e-4


@pytest.mark.parametrize(("range_km", "nugget"), [(15, 0.01), (15, 0.04), (1800, 0.5)])
def test_thousands_of_stations_add_up_to_no_more_error(range_km, nugget):
    rng, grid = np.random.default_rng(0), Grid.cartesian((360, 360))
    structure, targets = Exponential(range_km), dense.cells(grid)[::397]
    points, values = rng.uniform(0, 359, (2000, 2)), 1e6 + rng.normal(size=2000)
    field = condition(Stations(points, values), grid, structure, nugget=nugget)
    exact = dense.krige(dense.kernel(structure), points, values, targets, nugget, "constant")
    found = field.mean.ravel()[::397], field.se.ravel()[::397]
    assert np.abs(np.subtract(found, exact)).max() < TOLERANCE
