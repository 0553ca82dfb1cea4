"""Stations beyond the padded grid. They never inflate it, however far away they lie.

They are drawn jointly, given the stations near them and a sample of nodes that thins out with
distance. Where they are uncorrelated with the map, that is drawing them apart from it. If they are
many, each is drawn given only its nearest earlier stations and a block of nodes that faces it.
"""

import itertools
import math

import numpy as np
from scipy.spatial import KDTree

from cesim_core.drawing.off_grid import OffGridWeights, joint_weights, listed_weights
from cesim_core.geometry.grid import Grid
from cesim_core.model.covariance import Covariance, covariance_at
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.chebyshev import mesh
from cesim_core.numerics.neighbours import earlier_neighbours

MAX_ANCHORS = 1500
NEIGHBOURS = 24
MOST_JOINT = 4000  # Stations in one factorization, with those on the grid that they are given.
FACING_NODES = {1: 8, 2: 5, 3: 3}  # On each axis, by dimension.
UNCORRELATED = 1e-5
# Extrapolating a smooth field takes huge weights. This bounds them, and with them the effect of
# the field's own small errors.
ANCHOR_JITTER = 1e-8


def outside_weights(
    grid: Grid, covariance: Covariance, points: Floats, given: int
) -> OffGridWeights:
    """Return the weights that draw points[given:], once the points before them are drawn."""
    earlier, step = np.empty(0, int), np.abs(grid.step_km())
    if given and len(points) - given <= MOST_JOINT:
        tree = KDTree(points[:given] * step)
        earlier = np.unique(tree.query(points[given:] * step, min(NEIGHBOURS, given))[1])
    if len(earlier) + len(points) - given > MOST_JOINT:
        before = earlier_neighbours(points * step, NEIGHBOURS, first=given)
        nodes = _facing(grid, points[given:])
        return listed_weights(grid, covariance, nodes, points, before, ANCHOR_JITTER)
    nodes = anchors(grid, covariance, points[given:])
    return joint_weights(
        grid, covariance, nodes, points, given=given, earlier=earlier, node_jitter=ANCHOR_JITTER
    )


def _facing(grid: Grid, points: Floats) -> Ints:
    """Return each point's nearest block of nodes, whose stride grows with its distance."""
    last, count = np.subtract(grid.shape, 1), FACING_NODES[len(grid.shape)]
    gaps = np.linalg.norm(points - np.clip(points, 0, last), axis=1, keepdims=True)
    stride = np.minimum(1 + gaps // 2, last // (count - 1))
    first = np.clip(np.rint(points - stride * (count - 1) / 2), 0, last - stride * (count - 1))
    nodes = first[:, None] + stride[:, None] * mesh([np.arange(float(count))] * len(last))
    return np.asarray(np.ravel_multi_index(tuple(nodes.astype(int).T), grid.shape).T)


def anchors(grid: Grid, covariance: Covariance, points: Floats) -> Ints:
    """Return the nodes that outside points depend on: blocks at strides 2^k that face each one."""
    last = np.subtract(grid.shape, 1)
    facing = np.clip(points, 0, last)
    gaps = np.linalg.norm(points - facing, axis=1)
    block = mesh([np.arange(-3.0, 4.0) if len(last) < 3 else np.arange(-2.0, 3.0)] * len(last))
    coarsest = math.ceil(math.log2(max(grid.shape)))
    found = np.empty(0, int)
    for level in itertools.count(coarsest, -1):
        stride = 2.0**level
        # A node much nearer to the next than to the point adds nothing.
        close = (gaps < 8 * stride) | (level > coarsest - 3)
        nodes = np.clip((np.rint(facing[close, None] / stride) + block) * stride, 0, last)
        correlated = covariance_at(covariance, grid.pairs(points[close, None], nodes))[:, 0]
        kept = nodes[correlated > UNCORRELATED].astype(int)
        more = np.union1d(found, np.ravel_multi_index(tuple(kept.T), grid.shape))
        if level < 0 or len(more) > MAX_ANCHORS:
            break
        found = more
    return found
