"""Cholesky factors by matrix products. Unlike SciPy's LAPACK, those release the GIL."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, get_lapack_funcs

from cesim_core.numerics.arrays import Floats

LAPACK_ROWS = 96  # LAPACK factors this many in 0.1 ms, so it hardly holds up other threads.
BLOCK_ROWS = 256


def whiten(matrix: Floats) -> Floats:
    """Return L^-1, where K = L L'. It reads the lower triangle of K, and overwrites all of K."""
    if len(matrix) <= LAPACK_ROWS:
        potrf, trtri = get_lapack_funcs(("potrf", "trtri"), (matrix,))
        factor, failed = potrf(matrix.T)
        if failed:
            raise LinAlgError("The matrix is not positive definite.")
        matrix[:] = trtri(factor, overwrite_c=True)[0].T
        return matrix
    a, b = slice(len(matrix) // 2), slice(len(matrix) // 2, None)
    below = matrix[b, a] @ whiten(matrix[a, a]).T
    matrix[b, b] -= below @ below.T
    np.matmul(whiten(matrix[b, b]), -below @ matrix[a, a], out=matrix[b, a])
    matrix[a, b] = 0
    return matrix


@dataclass(frozen=True)
class Triangle:
    """A factor L with the inverses of its diagonal blocks. Its methods act on matrix columns."""

    matrix: Floats  # The upper triangle is not read.
    blocks: list[tuple[slice, Floats]]

    @classmethod
    def of(cls, matrix: Floats) -> "Triangle":
        trtri = get_lapack_funcs("trtri", (matrix,))
        cuts = [slice(top, top + BLOCK_ROWS) for top in range(0, len(matrix), BLOCK_ROWS)]
        return cls(matrix, [(own, np.tril(trtri(matrix[own, own].T)[0].T)) for own in cuts])

    def times(self, columns: Floats) -> Floats:
        rows = (
            self.matrix[own, : own.start] @ columns[: own.start]
            + np.tril(self.matrix[own, own]) @ columns[own]
            for own, _ in self.blocks
        )
        return np.vstack(list(rows))

    def solve(self, columns: Floats) -> Floats:
        result = columns.astype(self.matrix.dtype)
        for own, inverse in self.blocks:
            rest = result[own] - self.matrix[own, : own.start] @ result[: own.start]
            result[own] = inverse @ rest
        return result

    def solve_transposed(self, columns: Floats) -> Floats:
        result = columns.astype(self.matrix.dtype)
        for own, inverse in self.blocks[::-1]:
            result[own] = inverse.T @ result[own]
            result[: own.start] -= self.matrix[own, : own.start].T @ result[own]
        return result
