"""The inverse covariance of p components that share one spatial correlation R, as p small ones.

Were every component read at every place without error, then apart from phi, with x for Kronecker's
product and a basis T in which T' A T = diag(d) and T' B T = I,

    K = A x R + B x I,        Q = K^-1 = (T x I) blocks[(d_j R + I)^-1] (T' x I).

Errors of variance E in the readings M take Q[:, M] (Q[M, M] + E^-1)^-1 Q[M, :] from that, by
Woodbury's identity. A missing reading is one of infinite error.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from cesim_core.drawing.off_grid import covariance_matrix
from cesim_core.geometry.grid import Grid
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import SAME_PLACE_KM, White
from cesim_core.model.observations import Observations
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.threads import blas_threads, in_parallel

MOST_EXCEPTIONS = 0.25  # If more readings are missing or have errors, `Dense` is as quick.
# The white part's least share in any combination of components, which bounds the condition number.
LEAST_WHITE = 1e-3
# Such places may share their white part. The factor allows for cells that narrow towards a pole.
NEARLY_ONE_PLACE_KM = 12 * SAME_PLACE_KM


@dataclass(frozen=True)
class Separable:
    """The sum of mixes[j]' inverses[j] mixes[j] - left @ right, with the methods of `Dense`."""

    inverses: list[Floats]  # Each (places, places).
    mixes: Floats  # (p, observations): T[component, j] / phi
    place: Ints
    left: Floats
    right: Floats

    precision = np.dtype(float)
    has_lost_digits = False

    @classmethod
    def solve(
        cls, grid: Grid, z: Coregionalization, data: Observations, columns: Floats, threads: int
    ) -> tuple["Separable", Floats] | None:
        """Return K^-1 and K^-1 @ columns, or None if the model or the data are not separable."""
        terms, (read, component) = z.terms(), np.unique(data.component, return_inverse=True)
        if len(read) < 2 or [isinstance(term[0], White) for _, term in terms] != [False, True]:
            return None
        (spatial, covariance), (white, whites) = ((m[np.ix_(read, read)], t) for m, t in terms)
        white = white * sum(structure.variance for structure in whites)
        error = np.full((len(read), len(data.places)), np.inf)
        error[component, data.place] = data.error_variance / data.phi**2
        if (
            np.isfinite(error).sum() < len(data.place)  # Some reading was made twice.
            or np.count_nonzero(error) > MOST_EXCEPTIONS * len(data.place)
            or linalg.eigvalsh(white)[0] < LEAST_WHITE * z.variances[read].max()
        ):
            return None
        flat = KDTree(data.places * np.abs(grid.step_km()))
        if flat.query_pairs(NEARLY_ONE_PLACE_KM):
            return None
        among = covariance_matrix(grid, covariance, data.places)
        shares, basis = linalg.eigh(spatial, white)
        found = in_parallel(lambda share: _inverse(share * among), shares, threads)
        inverses = [inverse for inverse in found if inverse is not None]
        if len(inverses) < len(found):
            return None

        mixes, (odd, at) = basis[component].T / data.phi, np.nonzero(error)
        to_odd, among_odd = np.zeros((len(data.place), len(odd))), np.diag(1 / error[odd, at])
        for inverse, mix, own in zip(inverses, mixes, basis[odd].T, strict=True):
            weighted = inverse[:, at] * own
            to_odd += mix[:, None] * weighted[data.place]
            among_odd += own[:, None] * weighted[at]
        with blas_threads(1):
            root = linalg.solve_triangular(np.linalg.cholesky(among_odd), to_odd.T, lower=True)
            whole = cls(inverses, mixes, data.place, root.T, root)
            return whole, whole.times(columns)

    def minus(self, solved: Floats, covariance: Floats, threads: int) -> "Separable":
        left, right = np.hstack([self.left, solved]), np.vstack([self.right, covariance @ solved.T])
        return replace(self, left=left, right=right)

    def times(self, columns: Floats) -> Floats:
        total = self.left @ -(self.right @ columns)
        for inverse, mix in zip(self.inverses, self._to_places, strict=True):
            total += mix.T @ (inverse @ (mix @ columns))
        return total

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        total: Floats = -np.einsum("...k,...k->...", self.left[rows], self.right.T[columns])
        for inverse, mix in zip(self.inverses, self.mixes, strict=True):
            total += mix[rows] * inverse[self.place[rows], self.place[columns]] * mix[columns]
        return total

    def between(self, weights: sparse.csr_array, threads: int) -> Floats:
        """Return weights' P weights, where each column weighs the observations of one place."""
        left, right = weights.T @ self.left, weights.T @ -self.right.T
        scales, place = self.mixes @ weights, np.zeros(weights.shape[1], int)
        rows, columns = weights.nonzero()
        place[columns] = self.place[rows]
        form = np.empty((len(place),) * 2)

        def fill(top: int) -> None:
            own = slice(top, top + 32)
            block = np.matmul(left[own], right.T, out=form[own])
            for inverse, scale in zip(self.inverses, scales, strict=True):
                term = inverse[place[own]].take(place, axis=1)
                term *= scale
                term *= scale[own, None]
                block += term

        in_parallel(fill, range(0, len(form), 32), threads)
        return form

    @cached_property
    def _to_places(self) -> list[sparse.csr_array]:
        index = self.place, np.arange(len(self.place))
        return [sparse.csr_array((mix, index)) for mix in self.mixes]


def _inverse(matrix: Floats) -> Floats | None:
    """Return (matrix + I)^-1 from its lower triangle, or None if the sphere makes it indefinite."""
    matrix[np.diag_indices_from(matrix)] += 1
    factor, failed = linalg.lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        return None
    upper, _ = linalg.lapack.dpotri(factor, overwrite_c=True)
    for top in range(0, len(upper), 64):  # By blocks, which are transposed within the cache.
        rows = slice(top, top + 64)
        upper[rows, :top] = upper[:top, rows].T
        upper[rows, rows] += np.triu(upper[rows, rows], 1).T
    return np.asarray(upper.T)
