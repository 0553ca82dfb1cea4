"""Draws the pictures of docs/method.md from synthetic data: python checks/method_figures.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from cesim_core import Exponential, Grid, Stations, condition
from cesim_core.drawing.long_range import SmoothPart
from cesim_core.drawing.off_grid import local_weights
from cesim_core.drawing.outside import anchors

HERE = Path(__file__).parents[1] / "docs/images"


def steps():
    grid, structure, at = (
        Grid.cartesian((200,)),
        Exponential(40.0),
        np.array([20, 55, 70, 130, 180]),
    )

    def kriged(values):
        stations = Stations(at[: len(values)], values)
        return condition(stations, grid, structure, nugget=0.01, trend="none")

    data = np.array([0.8, -0.6, -1.1, 1.2, 0.1])
    field, free = kriged(data), next(kriged([]).realizations(1, seed=3))[0]
    synthetic = free[at] + np.random.default_rng(0).normal(0, 0.1, len(at))
    predicted = kriged(synthetic).mean
    figure = Figure((10, 2.9), layout="constrained")
    first, second, third = figure.subplots(1, 3, sharey=True)
    for axes in (first, third):
        axes.fill_between(
            *grid.axes, field.mean - 2 * field.se, field.mean + 2 * field.se, alpha=0.15
        )
        axes.plot(field.mean)
        axes.plot(at, data, "ko", zorder=3)
    second.plot(free, "C1", predicted, "C2")
    second.plot(at, synthetic, "ks")
    third.plot(field.mean + free - predicted, "C3")
    first.set_title("1. The mean, ± 2 SE")
    second.set_title("2 to 4. A free draw and its prediction")
    third.set_title("5. The mean plus their difference")
    figure.savefig(HERE / "steps.png", dpi=90)


def split():
    line, structure, reach_km = Grid.cartesian((120,)), Exponential(40.0), 100.0
    (km,) = line.axes
    separation = line.pairs(km[:, None], np.zeros((1, 1)))
    whole = structure.correlation(km / structure.range_km)
    smooth = SmoothPart(structure, reach_km / structure.range_km, 4.0)(separation)[:, 0]
    figure = Figure((6, 2.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(km, whole, "k", label="Exponential, range 40 km")
    axes.plot(km, smooth, "--", label="Smooth part: low rank")
    axes.plot(km, whole - smooth, label="Rough part: on the torus")
    axes.set(xlabel="Distance (km)", ylabel="Covariance")
    axes.legend()
    figure.savefig(HERE / "split.png", dpi=90)


def off_grid():
    figure = Figure((9, 3.9), layout="constrained")
    near, far = figure.subplots(1, 2, subplot_kw={"aspect": 1, "xticks": [], "yticks": []})
    grid, covariance = Grid.cartesian((9, 13)), (Exponential(30.0),)
    points = np.array([(5.4, 2.6), (3.3, 8.3), (3.8, 8.7), (3.4, 9.2)])
    weights = local_weights(grid, covariance, 2, points, given=0, max_neighbours=8)
    near.plot(*np.indices(grid.shape).reshape(2, -1)[::-1], ".", color="0.7")
    near.plot(*np.unravel_index(weights.w1.indices, grid.shape)[::-1], "C0o")
    for pair in zip(*weights.coupling.nonzero(), strict=True):
        near.plot(*points[list(pair)].T[::-1], "C3")
    near.plot(*points.T[::-1], "k^")
    near.set_title("Order 2; linked stations are drawn jointly")

    grid, outside = Grid.cartesian((65, 85)), np.array([(30.0, 92.0)])
    far.plot(*np.unravel_index(anchors(grid, covariance, outside), grid.shape)[::-1], "C0.")
    far.plot([0, 84, 84, 0, 0], [0, 0, 64, 64, 0], color="0.7", zorder=0)
    far.plot(*outside.T[::-1], "k^")
    far.set_title("The nodes that serve a station outside")
    figure.savefig(HERE / "off_grid.png", dpi=90)


def printed_formula():
    """The SE's error under the paper's Section 3.2 as printed, on one layout of its study."""
    grid, structure, nugget = Grid.cartesian((61, 61)), Exponential(6.68), 0.01
    points = np.random.default_rng(0).uniform(0, 60, (35, 2))
    stations, cells = (
        Stations(points, np.zeros(35)),
        np.indices(grid.shape).reshape(2, -1).T[:, ::-1],
    )

    def variance(observed, error, targets):
        among, cross = (
            structure.correlation(cdist(observed, to) / 6.68) for to in (observed, targets)
        )
        return 1 - np.sum(
            cross * np.linalg.solve(among + error * np.eye(len(among)), cross), axis=0
        )

    exact = np.sqrt(variance(points, nugget, cells))
    for order in (1, 4):
        near = np.abs(cells[:, None] - points).max(axis=2).min(axis=1) < order
        printed = np.sqrt(variance(cells[near], nugget + exact[near] ** 2, cells))
        options = {"method": "nearest_neighbor", "neighborhood_order": order, "trend": "none"}
        ours = condition(stations, grid, structure, nugget=nugget, **options).approximate_se()
        errors = 100 * np.quantile(
            np.abs(np.array([printed, ours.ravel()]) / exact - 1), 0.95, axis=1
        )
        print(f"Order {order}: {errors[0]:.2g}% as printed, {errors[1]:.2g}% in cesim")


if __name__ == "__main__":
    steps()
    split()
    off_grid()
    printed_formula()
