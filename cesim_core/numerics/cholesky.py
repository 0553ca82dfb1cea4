"""Cholesky factors by matrix products. Unlike SciPy's LAPACK, those release the GIL."""

import numpy as np
from scipy.linalg import LinAlgError, get_lapack_funcs

from cesim_core.numerics.arrays import Floats

LAPACK_ROWS = 96  # LAPACK factors this many in 0.1 ms, so it hardly holds up other threads.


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
