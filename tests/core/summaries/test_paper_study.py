"""The paper's study of the SE's accuracy, on a smaller grid with the same density of stations."""

import numpy as np
import pytest

from cesim_core import Grid, Matern, Stations, condition
from tests import dense

SIDE, STATIONS, TAU = 19, 3, 0.1
ORDERS = (1, 2, 3, 4)
TARGET_PERCENT = {"local": 0.1, "nearest_neighbor": 1.0}
SHORTEST, LONGEST = Matern(6.68, 0.5), Matern(25.56, 1.5)  # Of the paper's six covariances.


def drawn_se(points, grid, structure, method, order):
    stations = Stations(points, np.zeros(len(points)))
    options = {"trend": "none", "method": method, "neighborhood_order": order}
    return condition(stations, grid, structure, nugget=TAU**2, **options).approximate_se().ravel()


@pytest.mark.parametrize("structure", [SHORTEST, LONGEST])
@pytest.mark.parametrize("method", TARGET_PERCENT)
def test_the_error_falls_with_each_order_and_meets_the_target_at_order_4(method, structure):
    grid, k = Grid.cartesian((SIDE, SIDE)), dense.kernel(structure)
    percent = np.empty((2, len(ORDERS)))
    for layout in range(2):
        points = np.random.default_rng(layout).uniform(0, SIDE - 1, (STATIONS, 2))
        cross = k(points, dense.cells(grid))
        weights = np.linalg.solve(k(points, points) + TAU**2 * np.eye(STATIONS), cross)
        exact = np.sqrt(1 - np.sum(cross * weights, axis=0))
        for column, order in enumerate(ORDERS):
            errors = np.abs(drawn_se(points, grid, structure, method, order) / exact - 1)
            percent[layout, column] = 100 * np.quantile(errors, 0.95)
    assert percent[:, -1].max() < TARGET_PERCENT[method]
    assert np.all(np.diff(percent.mean(axis=0)) < 0)
    assert percent[:, 0].max() > TARGET_PERCENT["local"]


def test_local_kriging_of_lone_stations_is_the_papers_formula():
    points, grid = np.array([(2.3, 3.6), (8.5, 2.2), (6.1, 8.7)]), Grid.cartesian((12, 12))
    k, cells = dense.kernel(SHORTEST), dense.cells(grid)
    on_grid, cross, among = k(cells, cells), k(points, cells), k(points, points)
    w1 = np.zeros(cross.shape)
    for row, point, covariances in zip(w1, points, cross, strict=True):
        near = np.all(np.abs(cells - point) < 1, axis=1)
        row[near] = np.linalg.solve(on_grid[near][:, near], covariances[near])
    gamma = 1 - np.sum(w1 * cross, axis=1)
    w2 = np.linalg.solve(among + TAU**2 * np.eye(3), cross).T
    miss = w2 @ w1 - np.eye(len(cells))
    expected = np.sqrt(np.diag(miss @ on_grid @ miss.T) + w2**2 @ (gamma + TAU**2))
    assert drawn_se(points, grid, SHORTEST, "local", 1) == pytest.approx(expected, rel=1e-4)
