"""Values off the grid, drawn from a gridded field by local Kriging (the paper's Section 2.1).

    value = W1 @ field + coupling @ (values drawn before) + sqrt(gamma) * noise

A point alone in its part of the grid has the paper's W1 and gamma. Points in one box are drawn
jointly, each given those before it. So are points that a box edge merely happens to separate:
drawn apart, they would differ by more than the model allows, which Kriging then amplifies.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve_triangular

from cesim_core.drawing.bands import Bands
from cesim_core.geometry.grid import Grid
from cesim_core.model.covariance import Covariance, White, covariance_at, is_rough_and_isotropic
from cesim_core.numerics.arrays import Bools, Floats, Ints
from cesim_core.numerics.chebyshev import mesh
from cesim_core.numerics.neighbours import earlier_neighbours

JITTER = 1e-10  # Keeps smooth covariances factorable; above the float32 field's rounding.
NEGLIGIBLE_WEIGHT = 1e-12
# Of the search for neighbours, in box diagonals: a smooth field's residuals correlate this far.
SMOOTH_RADIUS = 3
CHUNK_NUMBERS = 2**16  # The work arrays stay in the processor's cache.


@dataclass(frozen=True)
class OffGridWeights:
    w1: sparse.csr_array  # (points, grid cells)
    coupling: sparse.csr_array  # (points, given + points), strictly lower triangular
    gamma: Floats

    @classmethod
    def stack(cls, first: "OffGridWeights", then: "OffGridWeights") -> "OffGridWeights":
        earlier = first.coupling.copy()
        earlier.resize((len(first.gamma), then.coupling.shape[1]))
        return cls(
            sparse.vstack([first.w1, then.w1], format="csr"),
            sparse.vstack([earlier, then.coupling], format="csr"),
            np.append(first.gamma, then.gamma),
        )

    def values(self, innovations: Floats) -> Floats:
        """Return the values (points, draws) from the innovations, W1 field + sqrt(gamma) noise."""
        if not self.coupling.nnz:
            return innovations
        return np.asarray(spsolve_triangular(-self.coupling, innovations, unit_diagonal=True))

    def on_innovations(self, weights: Floats) -> Floats:
        """Return weights on the values as weights on the innovations: the transpose of `values`."""
        if not self.coupling.nnz:
            return weights
        upper = -self.coupling.T
        return np.asarray(spsolve_triangular(upper, weights, lower=False, unit_diagonal=True))


def has_neighbourhood(grid: Grid, points: Floats, order: int) -> Bools:
    """Return whether the (2 order)^d nodes around each point lie on the grid."""
    box = np.floor(points)
    return np.asarray(np.all((box >= order - 1) & (box + order < grid.shape), axis=1))


def neighbourhoods(grid: Grid, points: Floats, order: int) -> Ints:
    """Return the flat indices (points, nodes) of the (2 order)^d nodes around each point."""
    strides = np.cumprod((1, *grid.shape[:0:-1]))[::-1]
    offsets = _stencil(order, len(grid.shape)) @ strides
    return np.asarray(
        (np.floor(points) @ strides).astype(np.int32)[:, None] + offsets.astype(np.int32)
    )


def local_weights(
    grid: Grid,
    covariance: Covariance,
    order: int,
    points: Floats,
    *,
    given: int,
    max_neighbours: int,
    crowded_order: int | None = None,
) -> OffGridWeights:
    """Return the weights of points[given:] on the nodes around each and on its earlier neighbours.

    A point that has all of its `max_neighbours` uses the smaller `crowded_order`, if that is given.
    """
    dimensions, count = len(grid.shape), len(points) - given
    stencil, bands = _stencil(order, dimensions), Bands.of(grid)
    before = _earlier(grid, covariance, points, given, max_neighbours)
    sizes = np.sum(before >= 0, axis=1)
    band = bands.blend.argmax(axis=0)[np.rint(points[given:, 0]).astype(int)]

    @cache
    def nodes_of(index: int, own_order: int) -> tuple[Ints, Floats]:
        """Return the nodes used and their inverse factor, which all points of a band share."""
        used = np.flatnonzero(np.abs(stencil - 0.5).max(axis=1) < own_order)
        among = covariance_at(covariance, bands.planes[index].pairs(stencil[used], stencil[used]))
        return used, linalg.solve_triangular(_cholesky(among), np.eye(len(used)), lower=True)

    w1, gamma = np.zeros((count, len(stencil)), np.float32), np.empty(count)
    coupling = np.zeros(before.shape)
    for index, plane in enumerate(bands.planes):
        for size in np.unique(sizes[band == index]):
            own_order = crowded_order if crowded_order and size == max_neighbours else order
            used, whiten = nodes_of(index, own_order)
            members = np.flatnonzero((band == index) & (sizes == size))
            chunks = 1 + len(members) * (size + 1) * max(len(used), size) // CHUNK_NUMBERS
            for rows in np.array_split(members, min(chunks, len(members))):
                group = points[np.column_stack([before[rows, :size], rows + given])]
                group -= np.floor(group[:, -1:])
                w1[rows[:, None], used], coupling[rows, :size], gamma[rows] = _regress(
                    plane, covariance, group, stencil[used], whiten
                )
    nodes = neighbourhoods(grid, points[given:], order)
    return OffGridWeights(
        _rows(w1, nodes, grid.size), _rows(coupling, np.maximum(before, 0), len(points)), gamma
    )


def joint_weights(
    grid: Grid,
    covariance: Covariance,
    nodes: Ints,
    points: Floats,
    *,
    given: int,
    earlier: Ints,
    node_jitter: float = 0.0,
) -> OffGridWeights:
    """Return the weights that jointly draw points[given:], given `nodes` and points[earlier]."""
    drawn = np.append(earlier, np.arange(given, len(points)))
    at = np.vstack([np.column_stack(np.unravel_index(nodes, grid.shape)), points[drawn]])
    matrix = covariance_matrix(grid, covariance, at)
    matrix[np.diag_indices(len(nodes))] += node_jitter
    factor, first = _cholesky(matrix), len(nodes) + len(earlier)
    # A row of the inverse factor holds one point's regression on everything before it.
    deviations = np.diag(factor)[first:].copy()
    last = np.eye(len(at), len(deviations), -first) * deviations
    rows = np.tril(-linalg.solve_triangular(factor, last, lower=True, trans="T").T, first - 1)
    return OffGridWeights(
        _rows(rows[:, : len(nodes)].astype(np.float32), nodes, grid.size),
        _rows(rows[:, len(nodes) :], drawn, len(points)),
        deviations**2,
    )


def listed_weights(
    grid: Grid,
    covariance: Covariance,
    nodes: Ints,
    points: Floats,
    earlier: Ints,
    jitter: float,
) -> OffGridWeights:
    """Return the weights of the last points, each on its own row of `nodes` and of `earlier`.

    An entry of -1 in `earlier` stands for no point.
    """
    given, size = len(points) - len(nodes), nodes.shape[1] + earlier.shape[1]
    weights, gamma = np.empty((len(nodes), size)), np.empty(len(nodes))
    is_used = np.hstack([nodes, earlier, nodes[:, :1]]) >= 0
    for rows in np.array_split(np.arange(len(nodes)), 1 + len(nodes) * size**2 // CHUNK_NUMBERS):
        at_nodes = np.stack(np.unravel_index(nodes[rows], grid.shape), axis=-1)
        group = np.hstack([at_nodes, points[earlier[rows]], points[given + rows, None]])
        among = covariance_at(covariance, grid.pairs(group, group))
        among *= is_used[rows, :, None] & is_used[rows, None]
        among[:, range(size), range(size)] += jitter
        weights[rows] = np.linalg.solve(among[:, :-1, :-1], among[:, :-1, -1:])[..., 0]
        gamma[rows] = among[:, -1, -1] - np.sum(weights[rows] * among[:, -1, :-1], axis=1)
    on_nodes, on_points = np.split(weights, [nodes.shape[1]], axis=1)
    return OffGridWeights(
        _rows(on_nodes.astype(np.float32), nodes, grid.size),
        _rows(on_points, np.maximum(earlier, 0), len(points)),
        np.maximum(gamma, 0),
    )


def covariance_matrix(grid: Grid, covariance: Covariance, points: Floats) -> Floats:
    """Return the points' covariance matrix, of which only the lower triangle is valid."""
    matrix = np.zeros((len(points), len(points)))
    for top in range(0, len(points), 32):
        rows, columns = slice(top, top + 32), slice(top + 32)
        matrix[rows, columns] = covariance_at(covariance, grid.pairs(points[rows], points[columns]))
    return matrix


def _earlier(grid: Grid, covariance: Covariance, points: Floats, given: int, most: int) -> Ints:
    """Return each point's nearest earlier points, in the most anisotropic structure's metric."""
    dimensions = len(grid.shape)
    metric = max((s.metric(dimensions) for s in covariance), key=np.linalg.cond)
    per_cell = metric[:, ::-1] * grid.step_km()
    corners = mesh([np.array([-1.0, 1.0])] * dimensions)
    diagonal = np.linalg.norm(corners @ per_cell.T, axis=1).max()  # It spans a point's own box.
    radius = diagonal * (1 if is_rough_and_isotropic(covariance) else SMOOTH_RADIUS)
    if isinstance(covariance[0], White):
        radius = 2  # In its ranges: only points at one place have anything in common.
    return earlier_neighbours(points @ per_cell.T, most, radius, given)


def _regress(
    plane: Grid, covariance: Covariance, groups: Floats, stencil: Floats, whiten: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the weights of each group's last point on the stencil and the others, and gamma."""
    flat = groups.reshape(-1, groups.shape[-1])
    explained = covariance_at(covariance, plane.pairs(flat, stencil)) @ whiten.T
    explained = explained.reshape(*groups.shape[:2], -1)
    left = covariance_at(covariance, plane.pairs(groups, groups)) - explained @ explained.mT
    left += JITTER * np.eye(groups.shape[1])
    on_others = np.linalg.solve(left[:, :-1, :-1], left[:, :-1, -1:]).mT
    on_stencil = (explained[:, -1:] - on_others @ explained[:, :-1])[:, 0] @ whiten
    gamma = left[:, -1, -1] - (on_others @ left[:, :-1, -1:])[:, 0, 0]
    return on_stencil, on_others[:, 0], np.maximum(gamma, 0)


def _cholesky(matrix: Floats) -> Floats:
    """Return the factor with the least jitter that works. The sphere can make it indefinite."""
    jitter = JITTER
    while True:
        matrix[np.diag_indices_from(matrix)] += jitter
        try:
            return np.asarray(linalg.cholesky(matrix.T, check_finite=False).T)
        except linalg.LinAlgError:
            jitter *= 100


def _stencil(order: int, dimensions: int) -> Floats:
    return mesh([np.arange(1.0 - order, order + 1)] * dimensions)


def _rows(weights: Floats, columns: Ints, width: int) -> sparse.csr_array:
    kept = np.abs(weights) > NEGLIGIBLE_WEIGHT
    starts = np.append(0, np.cumsum(kept.sum(axis=1))).astype(np.int32)
    indices = np.broadcast_to(columns, weights.shape)[kept].astype(np.int32, copy=False)
    return sparse.csr_array((weights[kept], indices, starts), shape=(len(weights), width))
