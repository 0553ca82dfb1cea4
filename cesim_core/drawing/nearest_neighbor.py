"""Nearest neighbour Kriging (the paper's Section 2.2), in a form that is a valid sampler.

The surrogate nodes are all the stations' neighbourhoods. They are drawn from their exact
conditional distribution, with its full covariance, and the field is conditioned on them exactly.
With W the regression of the stations on those nodes, that comes to two changes to local Kriging:
W replaces W1, and the update is spread from the nodes, with coefficients W' alpha.
"""

import numpy as np

from cesim_core.drawing.off_grid import (
    OffGridWeights,
    has_neighbourhood,
    joint_weights,
    neighbourhoods,
)
from cesim_core.drawing.outside import anchors
from cesim_core.errors import InputError
from cesim_core.geometry.grid import Grid
from cesim_core.model.covariance import Covariance
from cesim_core.numerics.arrays import Floats, Ints

MAX_SURROGATES = 12_000  # Their dense factorization takes 2.3 GB and some ten seconds.
MAX_PLACES = 20_000  # They join that factorization.


def check_surrogates(grid: Grid, order: int, points: Floats) -> Ints:
    """Return the nodes in the points' neighbourhoods. Raise InputError if they are too many."""
    if (places := len(np.unique(points, axis=0))) > MAX_PLACES:
        raise InputError(
            f"Nearest neighbour Kriging takes stations at {MAX_PLACES:,} places at most, and these "
            f'are at {places:,}. Use method "local".',
            "method",
        )
    nodes = np.unique(neighbourhoods(grid, points[has_neighbourhood(grid, points, order)], order))
    if len(nodes) > MAX_SURROGATES:
        raise InputError(
            f"Nearest neighbour Kriging at order {order} needs {len(nodes):,} surrogate nodes, and "
            f'the most is {MAX_SURROGATES:,}. Lower neighborhood_order, or use method "local".',
            "method",
        )
    return nodes


def surrogate_weights(
    grid: Grid, covariance: Covariance, order: int, points: Floats, inside: int
) -> OffGridWeights:
    """Return the points' weights on the surrogate nodes. points[inside:] lie beyond the grid."""
    nodes = np.union1d(
        check_surrogates(grid, order, points), anchors(grid, covariance, points[inside:])
    )
    return joint_weights(grid, covariance, nodes, points, given=0, earlier=np.empty(0, int))


def regression(grid: Grid, weights: OffGridWeights) -> tuple[Floats, Floats]:
    """Return the surrogate nodes' positions, and W shaped (points, nodes)."""
    nodes = np.unique(weights.w1.indices)
    positions = np.column_stack(np.unravel_index(nodes, grid.shape)).astype(float)
    return positions, weights.values(weights.w1[:, nodes].toarray().astype(float))
