"""The SE and the leave-one-out errors from neighbourhoods, beside those from all stations."""

import numpy as np
import pytest

from cesim_core import Exponential, Grid
from cesim_core.kriging import local_variance
from cesim_core.kriging.dense import Dense
from cesim_core.kriging.prediction import Prediction, System
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.problem import Points, Problem
from cesim_core.summaries.cross_validation import cross_validate
from tests import dense

SIDE, COUNT = 100, 700


@pytest.fixture(autouse=True)
def small_neighbourhoods(monkeypatch):
    """The first ones are far too small, so only their widening gives the right result."""
    scaled = {
        "MIN_OBSERVATIONS": 500,
        "MOST_NEAR": 120,
        "BOX_RING": 2,
        "BLOCK_RING": 2,
        "BUDGET": 50,
    }
    for name, value in scaled.items():
        monkeypatch.setattr(local_variance, name, value)


def worst_gaps(range_km, nugget, white=0.0, clustered=False, twins=20, before_se=lambda: None):
    """Of the SE in deviations of the field, and of the leave-one-out scores; and the system."""
    rng, grid = np.random.default_rng(0), Grid.cartesian((SIDE, SIDE))
    points = rng.uniform(-8, SIDE + 8, (COUNT, 2))
    if clustered:
        points[200:] = points[rng.integers(0, 12, COUNT - 200)] + 4 * rng.normal(size=(500, 2))
    points[-twins:] = points[:twins]
    values, sites = rng.normal(size=COUNT), np.vstack([points[30:40].clip(0, 99), [[50.5, 3.2]]])
    at_stations, at_sites = (Points(grid.positions(p)) for p in (points, sites))
    problem = Problem(grid, at_stations, values[None], trend="linear", sites=at_sites)
    system = System.solve(
        problem, Coregionalization.scalar((Exponential(range_km),), white), nugget
    )
    before_se()
    se, (check,) = Prediction.of(system).se, cross_validate(system)

    kernel = dense.kernel(Exponential(range_km), microscale=white)
    targets = np.vstack([dense.cells(grid)[::7], sites])
    _, exact = dense.krige(kernel, points, values, targets, nugget, "linear")
    trend, among = dense.design(points, "linear"), kernel(points, points) + nugget * np.eye(COUNT)
    inverse = np.linalg.inv(np.block([[among, trend], [trend.T, np.zeros((3, 3))]]))[:-3, :-3]
    together = dense.distances(points, points) == 0 if white else np.eye(COUNT)
    covariance = np.linalg.inv(inverse * together)
    scores = covariance @ inverse @ values / np.sqrt(np.diag(covariance))
    found = np.append(se.cells.ravel()[::7], se.sites)
    return np.abs(found - exact).max(), np.abs(check.z / scores - 1)[abs(scores) > 1].max(), system


@pytest.mark.parametrize(
    "model",
    [
        (10, 0.04),
        (300, 0.5),
        (20, 0.1, 0.0, True),
        (20, 0.01, 0.3, True),
        (20, 1e-4, 0.05, False, COUNT // 2),
    ],
    ids=str,
)
def test_neighbourhoods_widen_until_they_tell_what_all_stations_do(model):
    se, scores, system = worst_gaps(*model)
    assert isinstance(system.kriging.projection, local_variance.LocalVarianceSolver)
    assert se < 3e-4 and scores < 1e-3


def test_neighbourhoods_that_are_not_widened_are_wrong(monkeypatch):
    monkeypatch.setattr(local_variance, "SE_REMAINDER", np.inf)
    monkeypatch.setattr(local_variance, "DIAGONAL_REMAINDER", np.inf)
    se, scores, _ = worst_gaps(20, 0.1, 0.0, True)
    assert se > 3e-3 and scores > 1e-2


@pytest.mark.parametrize("kind", [Dense, local_variance.LocalVarianceSolver])
def test_the_whole_inverse_takes_over_where_neighbourhoods_cost_more(monkeypatch, kind):
    def no_budget():
        monkeypatch.setattr(local_variance, "BUDGET", 0.01)

    if kind is Dense:
        no_budget()
    se, scores, system = worst_gaps(20, 0.1, before_se=no_budget)
    assert isinstance(system.kriging.projection, kind)
    assert se < 3e-4 and scores < 1e-3
