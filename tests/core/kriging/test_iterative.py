"""The solver for many stations, beside dense Kriging on networks that are hard for it."""

import numpy as np
import pytest
from scipy import linalg

from cesim_core import Anisotropy, Exponential, Grid, Matern, Stations, Wendland, condition
from cesim_core.kriging import iterative, probed_variances, products, system, tiles, vecchia
from cesim_core.kriging import neighbourhoods as choices
from cesim_core.kriging.prediction import Prediction, System
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import Spherical, White
from cesim_core.model.problem import Points, Prior, Problem
from cesim_core.numerics import krylov
from cesim_core.summaries.cross_validation import cross_validate
from tests import dense
from tests.service import plain_request

COUNT, PROMISE = 700, 2e-3
PLANE = Grid.cartesian((48, 48), 2.0)


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    """Every part is scaled down with the network, so that none of them holds all of it."""
    for module, name, value in [
        (system, "MOST_DENSE_OBSERVATIONS", 0),
        (system, "MOST_DENSE_UNSCREENED", 0),
        (system, "MOST_SEPARABLE_PLACES", 0),
        (vecchia, "COARSEST_STATIONS", 50),
        (tiles, "MOST_NEAR", 250),
        (probed_variances, "REGION_STATIONS", 100),
        (choices, "LEAST_STATIONS", 20),
        (probed_variances, "SE_LAYERS", 1.0),
        (choices, "WIDER", ((100, 300), (200, 500), (400, 700))),
    ]:
        monkeypatch.setattr(module, name, value)


def network(layout, grid):
    rng, (low, high) = np.random.default_rng(0), np.reshape(grid.bounds, (2, -1))
    shares = rng.uniform(-0.05, 1.05, (COUNT, len(low)))
    if layout == "towns":
        shares[100:] = shares[rng.integers(0, 8, COUNT - 100)] + rng.normal(0, 0.01, (600, 2))
    elif layout == "one town":
        shares[100:] = rng.normal(0.3, 0.01, (600, 2))
    elif layout == "shared":
        shares[150:] = shares[rng.integers(0, 150, COUNT - 150)]
    elif layout == "beyond":
        shares = 6 * shares - 2
    return low + shares * (high - low)


def gaps(layout, structure, nugget, white=0.0, grid=PLANE):
    """The worst errors of the mean, the SE and the leave-one-out scores, and the reported one."""
    points, kernel = network(layout, grid), dense.kernel(structure, grid.is_geographic, white)
    among = kernel(points, points) + nugget * np.eye(COUNT)
    noise = np.random.default_rng(1).normal(size=COUNT)
    values = 1000 + np.linalg.cholesky(among + 1e-10 * np.eye(COUNT)) @ noise
    sites = points[-60:].clip(*np.reshape(grid.bounds, (2, -1)))
    at_stations, at_sites = (Points(grid.positions(p)) for p in (points, sites))
    problem = Problem(grid, at_stations, values[None], trend="linear", sites=at_sites)
    solved = System.solve(problem, Coregionalization.scalar((structure,), white), nugget, 1)
    assert isinstance(solved.kriging.projection, iterative.Iterative)
    found, (check,) = Prediction.of(solved), cross_validate(solved)

    targets, jitter = np.vstack([dense.cells(grid)[::7], sites]), solved.kriging.jitter
    among += jitter * np.eye(COUNT)
    trend, at_targets = (dense.design(p, "linear") for p in (points, targets))
    cross = kernel(points, targets)
    mean, variance = dense.solve(among, cross, 1 + white, values, trend, at_targets)
    bordered = np.block([[among, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
    inverse = np.linalg.inv(bordered)[:COUNT, :COUNT]
    together = dense.distances(points, points) == 0 if white else np.eye(COUNT)
    covariance = np.linalg.inv(inverse * together)
    scores = covariance @ inverse @ (values - 1000) / np.sqrt(np.diag(covariance))
    return {
        "mean": np.abs(np.append(found.mean.cells.ravel()[::7], found.mean.sites) - mean).max(),
        "se": np.abs(
            np.append(found.se.cells.ravel()[::7], found.se.sites) - np.sqrt(variance.clip(0))
        ).max(),
        "scores": np.abs(check.z - scores[check.stations]).max(),
        "reported": found.error,
    }


@pytest.mark.parametrize(
    "case",
    [
        ("even", Exponential(6.0), 0.04),
        ("even", Exponential(2000.0), 0.5),
        ("even", Exponential(40.0), 0.0),
        ("even", Matern(25.0, 2.5), 0.0),
        ("even", Wendland(30.0), 0.01),
        ("even", Exponential(40.0, anisotropy=Anisotropy(40, 0.15)), 0.05),
        ("even", Spherical(35.0), 0.0),
        ("towns", Spherical(20.0), 0.1),
        ("towns", Exponential(30.0), 0.5),
        ("towns", Matern(20.0, 1.5), 0.0),
        ("one town", Exponential(30.0), 0.2),
        ("shared", Exponential(30.0), 0.3, 0.2),
        ("shared", Exponential(30.0), 0.01),
        ("beyond", Exponential(80.0), 0.1),
        (
            "even",
            Exponential(300.0),
            0.1,
            0.1,
            Grid.from_bounds((170, 60, -170, 72), shape=(40, 50)),
        ),
        ("even", Exponential(20.0), 0.01, 0.0, Grid.cartesian((900,))),
        ("even", Exponential(5.0), 0.1, 0.0, Grid.cartesian((6, 14, 14))),
    ],
    ids=lambda case: f"{case[0]} {type(case[1]).__name__} {case[1].range_km:g} {case[2]:g}",
)
def test_hard_networks_keep_the_promised_accuracy(case):
    found = gaps(*case)
    assert max(found["mean"], found["se"], found["reported"]) < PROMISE
    assert found["scores"] < 0.02


@pytest.mark.parametrize(
    ("module", "name", "value", "wrong"),
    [
        (choices, "WIDER", (), "se"),
        (krylov, "MAX_STEPS", 1, "mean"),
        (products, "TOLERANCE", 1.0, "mean"),
    ],
)
def test_the_job_measures_the_error_of_each_shortcut(monkeypatch, module, name, value, wrong):
    monkeypatch.setattr(module, name, value)
    monkeypatch.setitem(products.NODES, 2, 4 if module is products else products.NODES[2])
    found = gaps("towns", Exponential(30.0), 0.5)
    assert found["reported"] > PROMISE and found["reported"] > found[wrong] / 2 > PROMISE / 2


def test_a_job_warns_only_if_it_misses_the_promise(run, monkeypatch):
    request = plain_request(400, realizations=0)
    assert "off exact Kriging" not in run(request).warnings
    monkeypatch.setattr(krylov, "MAX_STEPS", 1)
    assert "off exact Kriging" in run(request).warnings


def test_several_measures_with_gaps_errors_and_an_event_term():
    rng, points, targets = (
        np.random.default_rng(0),
        network("towns", PLANE)[:300],
        dense.cells(PLANE),
    )
    alike = 0.6 + 0.4 * np.eye(3)
    parts = [(0.3 * alike, Exponential(8.0)), (np.diag([0.5, 0.3, 0.4]) + 0.1, Exponential(60.0))]
    parts.append((0.2 * alike**2, White()))

    def phi(at):
        return 0.6 + np.outer([2, -1, 1], at[:, 0]) / 400

    def covariance(a, b):
        h = dense.distances(a, b)
        z = sum(np.kron(matrix, np.exp(-h / s.range_km)) for matrix, s in parts)
        return np.outer(phi(a), phi(b)) * z + 0.4**2 * np.kron(alike, np.ones(h.shape))

    error = rng.choice([0, 0.3], (3, 300), p=[0.7, 0.3])
    among = covariance(points, points) + np.diag(error.ravel())
    values = (np.linalg.cholesky(among) @ rng.normal(size=900)).reshape(3, 300)
    values[rng.uniform(size=values.shape) < 0.2] = np.nan
    stations = Points(PLANE.positions(points), Prior(0.0, phi(points), 0.4))
    on_grid = Prior(0.0, phi(targets).reshape(3, *PLANE.shape), 0.4)
    problem = Problem(PLANE, stations, values, error, "none", on_grid, None, alike)
    solved = System.solve(problem, Coregionalization(tuple(parts)), threads=2)
    found, seen, targets = Prediction.of(solved), ~np.isnan(values.ravel()), targets[::13]
    among, own = among[seen][:, seen], np.diag(covariance(targets, targets))
    mean, variance = dense.solve(
        among, covariance(points, targets)[seen], own, values.ravel()[seen]
    )
    assert found.mean.cells.reshape(3, -1)[:, ::13].ravel() == pytest.approx(mean, abs=1e-3)
    assert found.se.cells.reshape(3, -1)[:, ::13].ravel() == pytest.approx(variance**0.5, abs=1e-3)

    component, station = np.nonzero(~np.isnan(values))
    inverse = np.linalg.inv(among)
    errors = np.linalg.solve(
        inverse * np.equal.outer(station, station), inverse @ values.ravel()[seen]
    )
    for c, check in enumerate(cross_validate(solved)):
        assert check.errors == pytest.approx(errors[component == c], abs=0.01)


@pytest.mark.parametrize(("structure", "nugget"), [(Exponential(30.0), 0.1), (Matern(15, 2.5), 0)])
def test_the_draws_are_those_of_the_dense_solver_in_any_batch(monkeypatch, structure, nugget):
    def draws(batch_size):
        stations = Stations(network("even", PLANE), np.zeros(COUNT))
        field = condition(stations, PLANE, structure, nugget=nugget, trend="linear")
        return np.vstack(list(field.realizations(4, seed=1, batch_size=batch_size)))

    found = draws(4)
    assert draws(1) == pytest.approx(found, abs=5e-4)
    monkeypatch.setattr(system, "MOST_DENSE_OBSERVATIONS", COUNT)
    monkeypatch.setattr(system, "MOST_DENSE_UNSCREENED", COUNT)
    assert found == pytest.approx(draws(4), abs=PROMISE)


@pytest.mark.parametrize("sigma", [1e-15, 1e-4, 1e5])
def test_the_units_of_the_values_change_nothing(sigma):
    def moments(scale):
        stations = Stations(network("even", PLANE), scale * np.sin(np.arange(COUNT)))
        structure = Exponential(10.0, variance=scale**2)
        field = condition(stations, PLANE, structure, nugget=0.2 * scale**2)
        return np.array([field.mean, field.se]) / scale

    assert moments(sigma) == pytest.approx(moments(1.0), abs=2e-4)


def test_the_inverse_root_is_that_of_the_eigenvalues():
    rng = np.random.default_rng(0)
    basis, columns = linalg.qr(rng.normal(size=(80, 80)))[0], rng.normal(size=(80, 3))
    values = np.geomspace(0.3, 5, 80)
    found = krylov.inverse_root(lambda x: (basis * values) @ (basis.T @ x), columns, 1e-6)
    assert found == pytest.approx((basis / values**0.5) @ (basis.T @ columns), abs=1e-4)


_rng = np.random.default_rng(2)
GLOBE = Grid.from_bounds((-80, -60, 80, 80), shape=(30, 40))


@pytest.mark.parametrize(
    ("points", "grid", "range_km"),
    [
        (np.full((400, 2), 31.3), PLANE, 20.0),
        (_rng.uniform(0, 90, (3, 2)).repeat(150, axis=0), PLANE, 20.0),
        (np.column_stack([_rng.uniform(0, 90, 500), np.full(500, 40.0)]), PLANE, 20.0),
        (_rng.uniform(5000, 5100, (500, 2)), PLANE, 20.0),
        (np.vstack([_rng.uniform(0, 90, (500, 2)), (1e5, 0)]), PLANE, 20.0),
        (_rng.uniform(0, 90, (500, 2)), PLANE, 0.01),
        (_rng.uniform((-180, -90), (180, 90), (600, 2)), GLOBE, 3000.0),
    ],
    ids=["one place", "three places", "a row", "all far", "one far", "no correlation", "the globe"],
)
def test_degenerate_networks_need_no_special_care(points, grid, range_km):
    structure, values = Exponential(range_km), np.sin(np.arange(len(points)))
    field = condition(Stations(points, values), grid, structure, nugget=0.3, trend="none")
    kernel, targets = dense.kernel(structure, grid.is_geographic), dense.cells(grid)[::5]
    exact = dense.krige(kernel, points, values, targets, 0.3)
    found = field.mean.ravel()[::5], field.se.ravel()[::5]
    assert np.abs(np.subtract(found, exact)).max() < PROMISE
