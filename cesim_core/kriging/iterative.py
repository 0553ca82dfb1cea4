"""The inverse covariance of many observations, without any matrix over all of them.

Conjugate gradients solve with K. Their products go through a tree of boxes (`products.py`), and a
sparse factor makes them converge in a few steps (`vecchia.py`). The variances come from
neighbourhoods (`probed_variances.py`). All cost the same for each observation, however many there
are. `system.py` has the symbols.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError

from cesim_core.kriging.neighbourhoods import Neighbourhoods
from cesim_core.kriging.probed_variances import MOST_PROBES, PROBES, ProbedVariances
from cesim_core.kriging.products import FastProduct
from cesim_core.kriging.station_covariance import MAX_REDUNDANCY, StationCovariance
from cesim_core.kriging.tiles import Tiling
from cesim_core.kriging.vecchia import Vecchia
from cesim_core.model.problem import Values
from cesim_core.numerics import krylov
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.neighbours import shuffled
from cesim_core.numerics.noise import Noise
from cesim_core.numerics.threads import side_by_side

# The whitened residuals, relative to the data. An error of that share of the field's deviation is
# left in a prediction. Draws in float64 need more digits, since their SE can be tiny.
MEAN_TOLERANCE = 1e-6
DRAW_TOLERANCES = {np.dtype(np.float32): 1.5e-4, np.dtype(np.float64): 2e-5}
PROBE_RESIDUAL = 0.2  # In all, where the probes' noise has a deviation of 1 in each direction.
CHECKED_ROWS = 32  # Of each kind that `residual_error` looks at.


@dataclass(frozen=True)
class _Preconditioned:
    """G K G', which is near the identity."""

    factor: Vecchia
    product: FastProduct

    def times(self, columns: Floats) -> Floats:
        return self.factor.times(self.product.times(self.factor.transposed_times(columns)))

    def solve(self, columns: Floats, tolerance: float) -> Floats:
        """Return K^-1 columns."""
        # Each column is scaled, so that its squares neither overflow nor vanish in float32.
        scales = np.maximum(np.abs(columns).max(axis=0), np.finfo(float).tiny)
        whitened = self.factor.times((columns / scales).astype(self.product.precision, order="C"))
        solved = self.factor.transposed_times(krylov.solve(self.times, whitened, tolerance))
        return np.asarray(solved * scales)

    def probes(self, observations: int, count: int) -> tuple[Floats, Floats]:
        """Return random data z of covariance K, over the root of their number, and K^-1 z."""
        noise = Noise(0, 0, 0).normals(observations * count).reshape(-1, count) / count**0.5
        tolerance = PROBE_RESIDUAL / observations**0.5
        root = krylov.inverse_root(self.times, noise.astype(self.product.precision), tolerance)
        solved = self.factor.transposed_times(root)
        return self.product.times(solved), solved


@dataclass(frozen=True)
class Iterative:
    """K^-1 - low_rank low_rank'. It has the methods of `Dense`, with `explained` for `between`."""

    matrix: _Preconditioned
    probed: ProbedVariances
    within: sparse.csr_array  # K^-1 between observations that are left out together.
    low_rank: Floats

    @classmethod
    def solve(
        cls, covariance: StationCovariance, columns: Floats, threads: int
    ) -> tuple["Iterative", Floats]:
        """Return K^-1 and K^-1 @ columns, of which the first is the data and the rest the design.

        Raise LinAlgError if K is not positive definite, or too nearly singular.
        """
        factor = Vecchia.of(covariance, threads)
        diagonal = factor.inverse_diagonal()
        if np.any(diagonal * covariance.field_variances > MAX_REDUNDANCY):
            raise LinAlgError("Some observations all but determine another.")
        # Data that defy the model make the coefficients larger than the model expects.
        alpha = factor.transposed_times(factor.times(columns[:, :1]))[:, 0]
        product = FastProduct.of(covariance, np.sqrt(diagonal), alpha, threads)
        matrix = _Preconditioned(factor, product)

        def solve_columns() -> Floats:
            # Regressors that are nearly collinear would amplify each other's errors.
            basis, triangle = np.linalg.qr(columns[:, 1:])
            solved = matrix.solve(np.hstack([columns[:, :1], basis]), MEAN_TOLERANCE)
            return np.hstack([solved[:, :1], solved[:, 1:] @ triangle])

        def probe() -> ProbedVariances:
            count = min(PROBES * len(covariance.z.variances), MOST_PROBES)
            probes = (
                own.astype(covariance.precision) for own in matrix.probes(len(columns), count)
            )
            neighbourhoods = Neighbourhoods(covariance, np.arange(len(columns)))
            return ProbedVariances(covariance, neighbourhoods, *probes)

        solved, probed = side_by_side(solve_columns, probe, threads)
        within = probed.within_groups(covariance.data.left_out_together(covariance.z), threads)
        return cls(matrix, probed, within, np.empty((len(columns), 0))), solved

    def minus(self, solved: Floats, covariance: Floats, threads: int) -> "Iterative":
        scales = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
        return replace(self, low_rank=(solved * scales) @ (vectors * np.sqrt(values.clip(0))))

    @property
    def precision(self) -> np.dtype[np.floating]:
        return self.matrix.product.precision

    def times(self, columns: Floats) -> Floats:
        solved = self.matrix.solve(columns, DRAW_TOLERANCES[self.precision])
        return solved - self.low_rank @ (self.low_rank.T @ columns)

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        """Return entries of the matrix, between observations that are left out together."""
        shape = np.broadcast_shapes(rows.shape, columns.shape)
        own = self.within[tuple(np.broadcast_to(a, shape).ravel() for a in (rows, columns))]
        shared = np.einsum("...k,...k->...", self.low_rank[rows], self.low_rank[columns])
        return np.asarray(own.reshape(shape) - shared)

    def explained(
        self, tiling: Tiling, maps: Sequence[sparse.csr_array], variances: Floats, threads: int
    ) -> tuple[Values, float]:
        """Return k' P k for each map from the sources, and a bound on the error of the SE."""
        return self.probed.explained(tiling, maps, variances, self.low_rank, threads)

    def residual_error(self, alpha: Floats, data: Floats) -> float:
        """Return the most by which K alpha misses the data, in deviations of an observation.

        The rows that the tiles find worst, those with the largest coefficients and some others are
        computed again in full, so this takes in the error of the tiles too.
        """
        covariance = replace(self.probed.covariance, precision=np.float64)
        deviations = np.sqrt(covariance.field_variances + covariance.data.error_variance)
        fast = self.matrix.product.times(alpha[:, None].astype(self.precision))[:, 0]
        ranked = (np.argsort(-np.abs(a)) for a in ((fast - data) / deviations, alpha * deviations))
        rows = np.unique([order[:CHECKED_ROWS] for order in (*ranked, shuffled(len(alpha)))])
        exact = covariance.rows_times(rows, alpha)
        return float(np.max(np.abs(exact - data[rows]) / deviations[rows]))
