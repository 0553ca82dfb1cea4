"""Each point's nearest predecessors, for drawing or scoring points one after another."""

import numpy as np
from scipy.spatial import KDTree

from cesim_core.numerics.arrays import Floats, Ints


def earlier_neighbours(points: Floats, count: int, radius: float = np.inf, first: int = 0) -> Ints:
    """Return up to `count` earlier points for each of points[first:], nearest first, then -1.

    The points should be in random order. Each is looked up among at most twice as many points as
    precede it, so about half or more of the neighbours that are found are earlier points.
    """
    found = np.full((len(points) - first, count), -1, np.int32)
    start = first
    while start < len(points):
        stop = min(len(points), max(2 * start, 3 * count), start + 2**17)
        tree = KDTree(points[:stop])
        # In the tree's own order, one search finds in the processor's cache what the last left.
        asked = tree.indices[tree.indices >= start]
        if radius < np.inf:  # Most points may be alone, which a search for two shows sooner.
            asked = asked[
                tree.query(points[asked], [2], distance_upper_bound=radius)[1][:, 0] < stop
            ]
        _, index = tree.query(points[asked], k=3 * count, distance_upper_bound=radius)
        earlier = index < asked[:, None]
        order = np.argsort(~earlier, axis=1, kind="stable")[:, :count]
        found[asked - first] = np.take_along_axis(np.where(earlier, index, -1), order, axis=1)
        start = stop
    return found


def shuffled(count: int) -> Ints:
    """Return a fixed random permutation. NumPy never changes its legacy generator's stream."""
    return np.random.RandomState(0).permutation(count)
