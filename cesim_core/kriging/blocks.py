"""An approximate inverse covariance of any number of observations, for learning from them.

The field's covariance B is kept within compact blocks of neighbours and dropped between them. The
terms of low rank reach everywhere. In the symbols of `system.py`, by Woodbury's identity,

    P = B^-1 - W S W',   W = B^-1 F,   S = (F' W + L)^-1.

Up to one block's worth of observations it is exact. Maps are never made from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.cholesky import whiten

BLOCK_SIZE = 256  # A block is inverted in about 2 ms.


def neighbour_blocks(points_km: Floats, size: int = BLOCK_SIZE) -> list[Ints]:
    """Return blocks of nearby points, made by halving each block across its longest side."""
    blocks: list[Ints] = [np.arange(len(points_km))] if len(points_km) else []
    while blocks and max(map(len, blocks)) > size:
        halves = []
        for block in blocks:
            points = points_km[block]
            order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
            halves += np.split(block[order], [len(block) // 2])
        blocks = [half for half in halves if len(half)]
    return blocks


@dataclass(frozen=True)
class BlockInverse:
    blocks: Sequence[Ints]
    inverses: Sequence[Floats]
    solved_design: Floats  # W
    beta_covariance: Floats  # S

    @classmethod
    def of(
        cls, blocks: Sequence[Ints], covariances: Sequence[Floats], design: Floats, prior: Floats
    ) -> "BlockInverse":
        """Return P from the blocks' covariances. `prior` is L's diagonal: 0 for a flat prior."""
        inverses, solved = [_inverse(matrix) for matrix in covariances], np.zeros(design.shape)
        for block, inverse in zip(blocks, inverses, strict=True):
            solved[block] = inverse @ design[block]
        return cls(blocks, inverses, solved, np.linalg.pinv(design.T @ solved + np.diag(prior)))

    def times(self, columns: Floats) -> Floats:
        result: Floats = -self.solved_design @ (
            self.beta_covariance @ (self.solved_design.T @ columns)
        )
        for block, inverse in zip(self.blocks, self.inverses, strict=True):
            result[block] += inverse @ columns[block]
        return result

    def within_blocks(self) -> list[Floats]:
        """Return the diagonal blocks of P."""
        parts = (self.solved_design[block] for block in self.blocks)
        pairs = zip(self.inverses, parts, strict=True)
        return [inverse - part @ self.beta_covariance @ part.T for inverse, part in pairs]

    def leave_one_out(self, residual: Floats) -> tuple[Floats, Floats]:
        """Return each observation's leave-one-out error, and that error's standard deviation."""
        diagonal = np.ones(len(residual))
        for block, matrix in zip(self.blocks, self.within_blocks(), strict=True):
            diagonal[block] = np.maximum(np.diag(matrix), 1e-9)  # 0 where a trend needs it.
        return self.times(residual) / diagonal, diagonal**-0.5


def _inverse(matrix: Floats) -> Floats:
    root = whiten(matrix.copy())
    return root.T @ root
