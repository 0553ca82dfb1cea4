"""The inverse covariance of any observations, as one matrix. `system.py` has the symbols."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, get_lapack_funcs

from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.threads import factoring, in_parallel

BLOCK_ROWS = 64


@dataclass(frozen=True)
class Dense:
    """K^-1 - left @ right, which is P once `minus` has set `left` and `right`."""

    matrix: Floats
    factor: Floats | None  # Of K, kept only where the matrix has lost digits.
    left: Floats
    right: Floats

    @classmethod
    def of(cls, lower: Floats, threads: int, *, loses_digits: bool) -> "Dense":
        """Return K^-1, written over K's Cholesky factor. Only its lower triangle is filled."""
        kept, none = lower.T.copy("F") if loses_digits else None, np.empty((len(lower), 0))
        if len(lower):
            with factoring(len(lower), threads):
                get_lapack_funcs("potri", (lower,))(lower.T, overwrite_c=True)
        return cls(lower, kept, none, none.T)

    def minus(self, solved: Floats, covariance: Floats, threads: int) -> "Dense":
        """Return K^-1 - solved covariance solved', written over this matrix to save a copy."""
        matrix, left, right = self.matrix, solved, covariance @ solved.T

        def symmetrize(top: int) -> None:
            rows = slice(top, top + BLOCK_ROWS)
            block = matrix[rows, : rows.stop] - np.dot(left[rows], right[:, : rows.stop])
            block[:, top:] = np.tril(block[:, top:]) + np.tril(block[:, top:], -1).T
            matrix[rows, : rows.stop], matrix[:top, rows] = block, block[:, :top].T

        in_parallel(symmetrize, range(0, len(matrix), BLOCK_ROWS), threads)
        return replace(self, left=left, right=right)

    @property
    def precision(self) -> np.dtype[np.floating]:
        return self.matrix.dtype

    @property
    def has_lost_digits(self) -> bool:
        return self.factor is not None

    def times(self, columns: Floats) -> Floats:
        rounded = columns.astype(self.precision, copy=False)
        if self.factor is None:
            return self.matrix @ rounded
        solved: Floats = cho_solve((self.factor, False), rounded, check_finite=False)
        return solved - self.left @ (self.right @ columns)

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        return self.matrix[rows, columns]

    def between(self, weights: sparse.csr_array, threads: int) -> Floats:
        """Return weights' P weights."""
        outer, count = weights.T.tocsr().astype(self.precision), weights.shape[1]
        if outer.shape == self.matrix.shape and not (outer != sparse.eye_array(count)).nnz:
            return self.matrix
        form = np.empty((count, count), self.precision)

        def fill(top: int) -> None:
            form[top : top + 16] = (outer @ (outer[top : top + 16] @ self.matrix).T).T

        in_parallel(fill, range(0, count, 16), threads)
        return form
