"""A sparse matrix G with G K G' near the identity: Vecchia's approximation, by blocks.

The stations fall into levels, each a random sample four times as large as the one before. A level
is cut into compact blocks. A block's rows of G take out what earlier stations predict of it: those
around it, and a few from each coarser level, which reach further. Schäfer, Katzfuss and Owhadi
(2021), Sparse Cholesky factorization by Kullback-Leibler minimization.

G only speeds up conjugate gradients, so no result depends on how good it is.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cesim_core.kriging.blocks import neighbour_blocks
from cesim_core.kriging.station_covariance import StationCovariance
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.cholesky import whiten
from cesim_core.numerics.neighbours import shuffled
from cesim_core.numerics.threads import in_parallel

COARSEST_STATIONS, LEVEL_RATIO = 400, 4
BLOCK_STATIONS = 128  # With one component. With several, blocks have fewer.
# Each station of a block brings its nearest stations of the levels so far, and each of a sample
# brings its nearest of every coarser level.
NEIGHBOURS, COARSE_NEIGHBOURS, COARSE_SAMPLE = 32, 10, 8


@dataclass(frozen=True)
class _Block:
    own: slice  # Its rows of G.
    index: Ints  # The observations that it is given, and then its own.
    rows: Floats


@dataclass(frozen=True)
class Vecchia:
    blocks: list[_Block]

    @classmethod
    def of(cls, covariance: StationCovariance, threads: int) -> "Vecchia":
        """Return G. Raise LinAlgError if the covariance of some block is not positive definite."""
        data = covariance.data
        _, first, station = np.unique(data.station, return_index=True, return_inverse=True)
        order = np.argsort(first)[shuffled(len(first))]  # Whatever order they were listed in.
        each = np.arange(len(station))
        readings = sparse.csr_array((each, (station, each)))[order]
        size = int(BLOCK_STATIONS * np.sqrt(len(first) / len(station)))
        pairs = [
            (readings[given].indices, readings[own].indices)
            for given, own in _blocks(covariance.isotropic_points[first[order]], size)
        ]
        ends = itertools.pairwise(np.cumsum([0, *(len(own) for _, own in pairs)]))

        def block(task: tuple[tuple[Ints, Ints], tuple[int, int]]) -> _Block:
            (given, own), (start, stop) = task
            index = np.append(given, own)
            rows = whiten(covariance.among(index))[len(given) :].copy()
            return _Block(slice(start, stop), index, rows)

        return cls(in_parallel(block, zip(pairs, ends, strict=True), threads))

    def times(self, columns: Floats) -> Floats:
        result = np.empty(columns.shape, columns.dtype)
        for block in self.blocks:
            np.matmul(block.rows, columns.take(block.index, axis=0), out=result[block.own])
        return result

    def transposed_times(self, columns: Floats) -> Floats:
        result = np.zeros(columns.shape, columns.dtype)
        for block in self.blocks:
            total = block.rows.T @ columns[block.own]
            total += result.take(block.index, axis=0)
            result[block.index] = total
        return result

    def inverse_diagonal(self) -> Floats:
        """Return the diagonal of G' G, which is near that of K^-1."""
        diagonal = np.zeros(self.blocks[-1].own.stop)
        for block in self.blocks:
            diagonal[block.index] += np.einsum("ij,ij->j", block.rows, block.rows)
        return diagonal


def _blocks(points: Floats, size: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield the earlier points that each block is given, and its own. The points are shuffled."""
    ends = [len(points)]
    while ends[0] > COARSEST_STATIONS:
        ends.insert(0, ends[0] // LEVEL_RATIO)
    yield np.empty(0, int), np.arange(ends[0])
    trees, is_earlier = [KDTree(points[: ends[0]])], np.arange(len(points)) < ends[0]
    for start, stop in itertools.pairwise(ends):
        blocks = [start + block for block in neighbour_blocks(points[start:stop], size)]
        samples = points[[b[np.linspace(0, len(b) - 1, COARSE_SAMPLE, dtype=int)] for b in blocks]]
        coarse = np.hstack([_nearest(tree, samples, COARSE_NEIGHBOURS) for tree in trees])
        trees.append(KDTree(points[:stop]))
        for own, far in zip(blocks, coarse, strict=True):
            around = np.union1d(_nearest(trees[-1], points[own], NEIGHBOURS), far)
            yield around[is_earlier[around]], own
            is_earlier[own] = True


def _nearest(tree: KDTree, points: Floats, count: int) -> Ints:
    return np.asarray(tree.query(points, count)[1])
