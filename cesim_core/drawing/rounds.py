"""Local Kriging of very many points, for many fields at once.

Each point needs only a few of those before it, so the points fall into a few hundred rounds, each
of which needs only earlier rounds. A round is one sparse product, whatever the number of fields.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cesim_core.drawing.off_grid import OffGridWeights
from cesim_core.numerics.arrays import Floats, Ints

BLOCK_VALUES = 2**15  # Transposed at a time, within the processor's cache.


@dataclass(frozen=True)
class Rounds:
    nodes: Ints  # The cells that any point needs.
    deviations: Floats  # sqrt(gamma)
    # Each round's points, and their weights on the nodes, the given points and earlier points.
    rounds: Sequence[tuple[Ints, sparse.csr_array]]

    @classmethod
    def of(cls, weights: OffGridWeights) -> "Rounds":
        w1, count = weights.w1, len(weights.gamma)
        is_needed = np.zeros(w1.shape[1], bool)
        is_needed[w1.indices] = True
        nodes, column = np.flatnonzero(is_needed), np.cumsum(is_needed, dtype=np.int32) - 1
        on_nodes = sparse.csr_array((w1.data, column[w1.indices], w1.indptr), (count, len(nodes)))
        whole = sparse.hstack([on_nodes, weights.coupling.astype(np.float32)], format="csr")
        # Within a round, points that follow each other lie together and read the same values.
        busy = np.flatnonzero(np.diff(whole.indptr))
        turn = _round_numbers(weights.coupling)[busy]
        order = np.lexsort((whole.indices[whole.indptr[busy]], turn))
        groups = np.split(busy[order], np.flatnonzero(np.diff(turn[order])) + 1)
        rounds = [(points, whole[points]) for points in groups if len(points)]
        return cls(nodes, np.sqrt(weights.gamma).astype(np.float32), rounds)

    def apply(self, noise: Floats, at_nodes: Floats, given: Floats) -> None:
        """Overwrite `noise` with the values at the points. Each array has a row for every field."""
        if not self.rounds:
            noise *= self.deviations
            return
        known, width = at_nodes.shape[1] + given.shape[1], max(64, BLOCK_VALUES // len(noise))
        state = np.empty((known + noise.shape[1], len(noise)), np.float32)
        state[:known], own = np.hstack([at_nodes, given]).T, state[known:]
        blocks = [slice(start, start + width) for start in range(0, len(own), width)]
        for block in blocks:
            own[block] = (noise[:, block] * self.deviations[block]).T
        for points, weights in self.rounds:
            values = weights @ state
            values += own.take(points, axis=0)
            own[points] = values
        for block in blocks:
            noise[:, block] = own[block].T


def _round_numbers(coupling: sparse.csr_array) -> Ints:
    """Return each point's round: one more than the latest round among the points that it needs."""
    count, given = coupling.shape[0], coupling.shape[1] - coupling.shape[0]
    turns = np.zeros(given + count, np.int32)
    # A block that is short beside all before it needs few of its own points, and soon settles.
    edges = np.unique(np.geomspace(1, count + 1, 60).round().astype(int)) - 1
    for start, stop in itertools.pairwise(edges):
        starts = coupling.indptr[start : stop + 1]
        needed, rows = coupling.indices[starts[0] : starts[-1]], np.flatnonzero(np.diff(starts))
        while len(rows):
            latest = np.maximum.reduceat(turns[needed], starts[rows] - starts[0]) + 1
            if np.array_equal(latest, turns[given + start + rows]):
                break
            turns[given + start + rows] = latest
    return turns[given:]
