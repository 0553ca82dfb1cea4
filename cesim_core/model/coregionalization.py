"""Z with several cross-correlated components: a linear model of coregionalization."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy.linalg import eigh

from cesim_core.model.covariance import Covariance, Structure, White
from cesim_core.numerics.arrays import Floats

NEGLIGIBLE_VARIANCE = 1e-12  # Relative to the largest: the rounding of an eigendecomposition.


@dataclass(frozen=True)
class Latent:
    """An independent scalar field of unit variance, and how much of it each component holds."""

    covariance: Covariance
    loading: Floats


@dataclass(frozen=True)
class Coregionalization:
    """Cov(Z_c(s), Z_d(t)) is the sum over parts of matrix[c, d] * structure(s - t)."""

    parts: tuple[tuple[Floats, Structure], ...]

    @classmethod
    def scalar(cls, covariance: Covariance, microscale: float = 0.0) -> "Coregionalization":
        white = (White(variance=microscale),) if microscale else ()
        return cls(tuple((np.ones((1, 1)), structure) for structure in (*covariance, *white)))

    @cached_property
    def variances(self) -> Floats:
        return np.asarray(sum(np.diag(matrix) * part.variance for matrix, part in self.parts))

    def terms(self) -> list[tuple[Floats, Covariance]]:
        """Return the parts, summed into as few covariances as possible. White noise stays apart."""
        terms: list[tuple[Floats, Covariance]] = []
        for white in (False, True):
            group = [(m, part) for m, part in self.parts if isinstance(part, White) == white]
            if group and len(self.variances) == 1:
                summed = tuple(replace(p, variance=p.variance * m.item()) for m, p in group)
                terms.append((np.ones((1, 1)), summed))
            else:
                for _, same in groupby(group, key=lambda part: part[0].tobytes()):
                    matrices, structures = zip(*same, strict=True)
                    terms.append((matrices[0], structures))
        return terms

    def latents(self) -> list[Latent]:
        """Return independent fields whose weighted sum is Z. Each costs one FFT for each draw."""
        terms = self.terms()
        spatial = [term for term in terms if not isinstance(term[1][0], White)]
        latents = []
        if len(spatial) == 2 and np.linalg.cond(total := spatial[0][0] + spatial[1][0]) < 1e8:
            # Two matrices share a basis in which both are diagonal, which halves the fields.
            (first, one), (_, other) = spatial
            shares, basis = eigh(first, total)
            for share, loading in zip(shares.tolist(), (total @ basis).T, strict=True):
                weighted = [(share, s) for s in one] + [(1 - share, s) for s in other]
                latents.append(_latent(weighted, loading))
            terms = terms[2:]
        for matrix, covariance in terms:
            values, vectors = np.linalg.eigh(matrix)
            for value, vector in zip(values, vectors.T, strict=True):
                if value > NEGLIGIBLE_VARIANCE * values[-1]:
                    latents.append(_latent([(1.0, s) for s in covariance], vector * value**0.5))
        return latents


def _latent(weighted: list[tuple[float, Structure]], loading: Floats) -> Latent:
    kept = [(w * s.variance, s) for w, s in weighted if w > NEGLIGIBLE_VARIANCE]
    total = sum(variance for variance, _ in kept)
    sign = np.sign(loading[np.argmax(np.abs(loading))])  # The same draws from any LAPACK.
    covariance = tuple(replace(s, variance=variance / total) for variance, s in kept)
    return Latent(covariance, loading * sign * total**0.5)
