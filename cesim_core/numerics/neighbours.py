"""Orders of points, and each point's nearest predecessors, to take them one after another."""

import itertools
import math

import numpy as np
from scipy.spatial import KDTree

from cesim_core.numerics.arrays import Floats, Ints

HALVINGS = 12  # `coarse_to_fine` tells points apart down to 2^-12 of its unit.


def earlier_neighbours(points: Floats, count: int, radius: float = np.inf, first: int = 0) -> Ints:
    """Return up to `count` earlier points for each of points[first:], nearest first, then -1.

    Each is looked up among at most twice as many points as precede it, so most searches find
    enough earlier points at once. The others are repeated more widely.
    """
    found = np.full((len(points) - first, count), -1, np.int32)
    start = first
    while start < len(points):
        stop = min(len(points), max(2 * start, 3 * count), start + 2**17)
        tree, wanted = KDTree(points[:stop]), 2 * count
        # In the tree's own order, one search finds in the processor's cache what the last left.
        asked = tree.indices[tree.indices >= start]
        if radius < np.inf:  # Most points may be alone, which a search for two shows sooner.
            asked = asked[
                tree.query(points[asked], [2], distance_upper_bound=radius)[1][:, 0] < stop
            ]
        while len(asked):
            _, index = tree.query(points[asked], k=wanted, distance_upper_bound=radius)
            earlier = index < asked[:, None]
            order = np.argsort(~earlier, axis=1, kind="stable")[:, :count]
            found[asked - first] = np.take_along_axis(np.where(earlier, index, -1), order, axis=1)
            asked, wanted = (
                asked[(found[asked - first, -1] < 0) & (index[:, -1] < stop)],
                3 * wanted,
            )
        start = stop
    return found


def coarse_to_fine(points: Floats) -> Ints:
    """Return an order in which the points fill in ever finer detail, from a spacing of 1 down.

    At each spacing, every box that has no point yet takes the one nearest its centre. A point's
    few nearest predecessors then lie on all sides of it, and so say nearly all that is known.
    """
    if not len(points):
        return np.empty(0, int)
    whole = ((points - np.floor(points.min(axis=0))) * 2**HALVINGS).astype(np.int64)
    codes = morton_codes(whole, math.ceil(math.log2(whole.max() + 2)))
    left, levels = np.argsort(codes, kind="stable"), np.zeros(len(points), np.int8)
    for level in range(HALVINGS, 0, -1):
        starts = np.flatnonzero(np.diff(codes[left] >> level * points.shape[1], prepend=-1))
        counts = np.diff(starts, append=len(left))
        off_centre = np.square(whole[left] % 2**level - 2 ** (level - 1)).sum(axis=1)
        # The least key of a box names its most central point, or is -1 if it has a point already.
        keys = np.where(levels[left] > 0, -1, off_centre * len(points) + left)
        least = np.minimum.reduceat(keys, starts)
        levels[least[least >= 0] % len(points)] = level
        if not len(left := left[np.repeat(counts > 1, counts)]):
            break
    order = shuffled(len(points))
    return order[np.argsort(-levels[order], kind="stable")]


def morton_codes(whole: Ints, bits: int) -> Ints:
    """Return the coordinates' bits interleaved. Sorted by that, each halved box is one run."""
    codes, axes = np.zeros(len(whole), np.int64), np.ascontiguousarray(whole.T)
    for bit, axis in itertools.product(range(bits - 1, -1, -1), axes):
        codes <<= 1
        codes |= axis >> bit & 1
    return codes


def shuffled(count: int) -> Ints:
    """Return a fixed random permutation. NumPy never changes its legacy generator's stream."""
    return np.random.RandomState(0).permutation(count)
