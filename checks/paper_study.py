"""The accuracy study of Bailey, Bandyopadhyay and Nychka (Section 3), run on cesim's samplers.

    python checks/paper_study.py [--layouts 100] [--processes 1] [--plot paper_study.png]

For 18 models, both methods and orders 1 to 4, it sets the SE that the realizations really have
beside the SE of dense Kriging, on synthetic layouts of 35 stations on a 61 x 61 grid. It prints
the paper's tables beside ours, draws the box plot, and fails if a target at order 4 is missed.
"""

import argparse
import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv
from threadpoolctl import threadpool_limits

from cesim_core import Grid, Matern, Stations, condition

METHODS = {"local": "Local Kriging", "nearest_neighbor": "Nearest neighbour Kriging"}
ORDERS = (1, 2, 3, 4)
TAUS = (0.1, 0.2, 0.3)
TARGET_PERCENT = {"local": 0.1, "nearest_neighbor": 1.0}
# Between the tabulated SE and Field.approximate_se(), as a ratio: a thousandth of the target.
SHORTCUT_TOLERANCE = 1e-6

# The paper's Tables 1 and 2: the mean share at orders 1 to 3. Rows run over theta, then tau.
PAPER_SHARES = {
    "local": [
        *[(0.115, 0.736, 0.974), (0.117, 0.746, 0.974), (0.123, 0.759, 0.974)],
        *[(0.066, 0.741, 0.970), (0.070, 0.756, 0.970), (0.074, 0.773, 0.972)],
        *[(0.069, 0.777, 0.973), (0.075, 0.791, 0.973), (0.085, 0.812, 0.974)],
    ],
    "nearest_neighbor": [
        *[(0.228, 0.896, 0.917), (0.215, 0.895, 0.915), (0.211, 0.896, 0.916)],
        *[(0.006, 0.840, 0.901), (0.003, 0.830, 0.900), (0.074, 0.773, 0.972)],
        *[(0.019, 0.785, 0.889), (0.007, 0.759, 0.884), (0.004, 0.738, 0.882)],
    ],
}
PAPER_CORRELATIONS = {1.0: 0.181, 0.5: 0.293}  # By the pair's spacing.


def matern(distances, theta, nu):
    """The paper's formula, apart from the library's."""
    x = np.sqrt(2 * nu) * np.maximum(distances, 1e-12) / theta
    return 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x)


def range_for(distance, nu):
    """The theta at which the correlation falls to 5% at this distance."""
    return brentq(lambda theta: matern(distance, theta, nu) - 0.05, 1, 100)


MODELS = [(range_for(distance, nu), nu) for nu in (0.5, 1.5) for distance in (20, 45, 70)]


@dataclass(frozen=True)
class Design:
    layouts: int = 100
    side: int = 61
    stations: int = 35

    def layout(self, number):
        return np.random.default_rng(number).uniform(0, self.side - 1, (self.stations, 2))


class Sampler:
    """`Field.approximate_se()` for one model, with the work that layouts and nuggets share.

    The embedding's covariance is tabulated once, through the embedding's own transforms. The
    off-grid weights are the library's. `study` holds the result to `Field.approximate_se()`.
    """

    def __init__(self, side, theta, nu):
        self.grid, self.structure = Grid.cartesian((side, side)), Matern(theta, nu)
        self.cells = np.indices((side, side)).reshape(2, -1).T[:, ::-1]
        self._cache = {}
        empty = self.field(np.empty((0, 2)), "local", 1, 0.0)._sampler.field
        self._embedding, shape = empty.latents[0].on_grid, empty.lattice.shape
        self._nodes = np.indices(shape).reshape(2, -1).T[:, ::-1] - empty.method.padding
        self._on_map = np.flatnonzero(np.all((self._nodes >= 0) & (self._nodes < side), axis=1))

    def field(self, points, method, order, tau):
        return condition(
            Stations(points, np.zeros(len(points))),
            self.grid,
            self.structure,
            nugget=tau**2,
            trend="none",
            method=method,
            neighborhood_order=order,
            cache=self._cache,
            threads=1,
        )

    def forget_weights(self):
        self._cache = {key: entry for key, entry in self._cache.items() if "weights" not in key}

    def errors(self, points, among, cross, method, order):
        """The SE of the draws, shaped (taus, cells), given the stations' exact covariances."""
        sampler = self.field(points, method, order, TAUS[0])._sampler
        unconditional, data = sampler.field, sampler.system.data
        off_grid = unconditional.latents[0].at_places
        turn = unconditional.rank[data.place[np.argsort(data.station)]]
        nodes = np.unique(off_grid.w1.indices)
        on_nodes = off_grid.values(off_grid.w1[:, nodes].toarray().astype(float))[turn]
        on_noise = off_grid.values(np.diag(np.sqrt(off_grid.gamma)))[turn]

        with_nodes = on_nodes @ self._drawn[nodes]
        synthetic = with_nodes[:, nodes] @ on_nodes.T + on_noise @ on_noise.T
        if method == "nearest_neighbor":
            cross = on_nodes @ self._exact[nodes]
        variances = []
        for tau in TAUS:
            nugget = tau**2 * np.eye(len(points))
            weights = np.linalg.solve(among + nugget, cross)
            shared = (synthetic + nugget) @ weights - 2 * with_nodes[:, self._on_map]
            variances.append(np.diag(self._drawn)[self._on_map] + np.sum(weights * shared, axis=0))
        return np.sqrt(variances)

    @cached_property
    def _drawn(self):
        """The covariance that the unconditional field really has, among all nodes."""
        embedding, table = self._embedding, np.eye(len(self._nodes))
        for row in table:
            row[:] = embedding.apply(embedding.adjoint(row.reshape(1, *embedding.shape))).ravel()
        return table

    @cached_property
    def _exact(self):
        return self.structure.correlation(cdist(self._nodes, self.cells) / self.structure.range_km)


def three_figures(values):
    unit = 10 ** (np.floor(np.log10(values)) - 2)
    return np.round(np.round(values / unit) * unit, 12)


def study(design, model):
    """The 95th percentile of the SE's error in percent, and the share right to three figures.

    Shaped (those two, methods, orders, taus, layouts).
    """
    scores = np.empty((2, len(METHODS), len(ORDERS), len(TAUS), design.layouts))
    with threadpool_limits(1):
        sampler = Sampler(design.side, *model)
        for layout in range(design.layouts):
            points = design.layout(layout)
            among, cross = (matern(cdist(points, to), *model) for to in (points, sampler.cells))
            solved = [np.linalg.solve(among + t**2 * np.eye(len(points)), cross) for t in TAUS]
            exact = np.sqrt(1 - np.sum(cross * solved, axis=1))
            for (m, method), (o, order) in itertools.product(enumerate(METHODS), enumerate(ORDERS)):
                drawn = sampler.errors(points, among, cross, method, order)
                if layout % 25 == 0:
                    t = (o + layout) % len(TAUS)
                    direct = sampler.field(points, method, order, TAUS[t]).approximate_se()
                    np.testing.assert_allclose(drawn[t], direct.ravel(), rtol=SHORTCUT_TOLERANCE)
                scores[:, m, o, :, layout] = (
                    100 * np.quantile(np.abs(drawn / exact - 1), 0.95, axis=1),
                    np.mean(three_figures(drawn) == three_figures(exact), axis=1),
                )
            sampler.forget_weights()
    return scores


def conditional_correlation(spacing, height, theta, nu):
    """Section 3.5: of two points astride a box's edge, given both their neighbourhoods of order 2.

    At `height` 0.5 they lie on the line through the boxes' centres, and at 0 on a row of nodes.
    """
    pair = np.array([(-spacing / 2, height), (spacing / 2, height)])
    points = np.vstack([pair, list(itertools.product(range(-2, 3), range(-1, 3)))])
    precision = np.linalg.inv(matern(cdist(points, points), theta, nu))
    return -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])


def largest_correlation(spacing, height):
    """The largest in size, over the paper's ranges and smoothnesses."""
    models = itertools.product(np.linspace(0.2, 10, 50), np.linspace(0.5, 1.5, 11))
    return max((conditional_correlation(spacing, height, *model) for model in models), key=abs)


def misses(percent):
    """From the errors shaped (models, methods, orders, taus, layouts). Every layout must pass."""
    return [
        f"{name}: {percent[:, m, -1].max():.3g}% at order 4, and the target is under {target}%."
        for m, (method, name) in enumerate(METHODS.items())
        if not percent[:, m, -1].max() < (target := TARGET_PERCENT[method])
    ]


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")


def report(percent, share):
    orders = [f"order {order}" for order in ORDERS]
    cases = list(itertools.product(enumerate(MODELS), enumerate(TAUS)))
    for m, (method, name) in enumerate(METHODS.items()):
        rows = []
        for ((k, (theta, _)), (t, tau)), paper in zip(cases, PAPER_SHARES[method], strict=False):
            ours = [f"{layouts.mean():.3f} ± {layouts.std():.3f}" for layouts in share[k, m, :, t]]
            beside = [f"{own} ({printed:.3f})" for own, printed in zip(ours, paper, strict=False)]
            rows.append([f"{theta:.2f}", str(tau), *beside, ours[-1]])
        title = f"{name}, exponential: share of SEs right to three figures, mean ± sd (the paper's)"
        print_table(title, ["theta", "tau", *orders], rows)
    for m, name in enumerate(METHODS.values()):
        rows = [
            [str(nu), f"{theta:.2f}", str(tau)]
            + [f"{np.median(errors):.4f} ({errors.max():.4f})" for errors in percent[k, m, :, t]]
            for (k, (theta, nu)), (t, tau) in cases
        ]
        title = f"{name}: 95th percentile of the SE's error in %, median layout (worst layout)"
        print_table(title, ["nu", "theta", "tau", *orders], rows)
    rows = [
        [str(spacing), str(paper), *(f"{largest_correlation(spacing, y):.3f}" for y in (0.5, 0))]
        for spacing, paper in PAPER_CORRELATIONS.items()
    ]
    header = ["spacing", "the paper's", "through the boxes' centres", "along a row of nodes"]
    print_table("Largest conditional correlation of a pair in adjacent boxes", header, rows)


def box_plot(percent, path):
    figure = Figure((9, 5.5), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True).flat
    for axes, (theta, nu), errors in zip(panels, MODELS, percent, strict=True):
        for m, name in enumerate(METHODS.values()):
            axes.boxplot(
                errors[m].reshape(len(ORDERS), -1).T,
                positions=np.add(ORDERS, 0.36 * m - 0.18),
                widths=0.3,
                patch_artist=True,
                boxprops={"facecolor": f"C{m}"},
                medianprops={"color": "black"},
                flierprops={"markersize": 2},
                manage_ticks=False,
                label=name,
            )
        axes.axhline(1, color="red", linestyle="--", label="1%")
        axes.set(yscale="log", xticks=ORDERS, title=f"ν = {nu}, θ = {theta:.2f}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel("Neighbourhood order. A box holds all layouts and all three nuggets.")
    figure.supylabel("95th percentile of the SE's error (%)")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--layouts", type=int, default=Design.layouts)
    parser.add_argument("--processes", type=int, default=1, help="each takes about 0.8 GB")
    parser.add_argument("--plot", type=Path, default=Path("paper_study.png"))
    options = parser.parse_args()
    if min(options.layouts, options.processes) < 1 or not options.plot.parent.is_dir():
        parser.error(
            "Give at least one layout and one process, and a plot in a folder that exists."
        )
    results = []
    with ProcessPoolExecutor(options.processes) as pool:
        for scores in pool.map(partial(study, Design(options.layouts)), MODELS):
            results.append(scores)
            print(f"{len(results)} of {len(MODELS)} covariances done", file=sys.stderr)
    percent, share = np.stack(results, axis=1)
    report(percent, share)
    box_plot(percent, options.plot)
    if missed := misses(percent):
        sys.exit("\n".join(missed))
    print(f"\nAll {options.layouts} layouts meet the targets at order 4.")


if __name__ == "__main__":
    main()
