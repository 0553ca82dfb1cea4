"""K, the covariance among the observations, and the precision that it needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from cesim_core.geometry.grid import Grid
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import Covariance, Structure, White, covariance_at
from cesim_core.model.observations import Observations
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.threads import in_parallel

# Beyond this ratio of an observation's variance to its variance given the others, rounding errors
# reach the fourth digit of the SE.
MAX_REDUNDANCY = 2e8
# float32 halves the time and memory of many stations. The mean's rounding error grows with K's
# condition number, and the SE's with that times the number of stations within a range. Up to these
# bounds both stay within the tiles' error, 3e-4 of the field's deviation.
SINGLE_FROM = 300
SINGLE_CONDITION, SINGLE_SE_CONDITION, SINGLE_DESIGN_CONDITION = 2500, 1e5, 10
# Conjugate gradients and small factors lose far fewer digits than the whole inverse does.
SINGLE_ITERATIVE_CONDITION = 1e5
SINGLE_SCALE = 1e12  # Of the variance: products of K and P then stay within float32's exponents.
SAMPLED_ROWS = 32
AVERAGED_PLACES = 96  # At a time.
BLOCK_VALUES = 2**16  # The work arrays stay in the processor's cache.


@dataclass(frozen=True)
class StationCovariance:
    """K, whose entries are computed on demand."""

    grid: Grid
    z: Coregionalization
    data: Observations
    precision: DTypeLike = np.float64

    @property
    def field_variances(self) -> Floats:
        """K's diagonal without the errors."""
        return np.asarray(self.data.phi**2 * self.z.variances[self.data.component])

    @cached_property
    def metric(self) -> Floats:
        """The map from positions to a space in km where the most anisotropic structure is round."""
        axes = len(self.grid.shape)
        metrics = (s.metric(axes) * s.range_km for s in self._spatial)
        return np.asarray(max(metrics, key=np.linalg.cond)[:, ::-1] * self.grid.step_km())

    @cached_property
    def isotropic_points(self) -> Floats:
        """The observations' places in that space."""
        return self.data.places[self.data.place] @ self.metric.T

    def reach(self, correlation: float) -> float:
        """Return the distance in that space beyond which the correlation is less than this."""
        return max(s.reach(correlation) * s.range_km for s in self._spatial)

    def precision_for(self, *, inverting: bool) -> type:
        """Return float32 if K is large and its condition number allows, or else float64.

        That number is at most the greatest row sum, which is estimated from a sample of rows, over
        the least variance of an observation's error and white part.
        """
        data, count, variance = self.data, len(self.data.place), self.field_variances
        if count < SINGLE_FROM or not 1 / SINGLE_SCALE < variance.max() < SINGLE_SCALE:
            return np.float64
        noise, repeats = data.error_variance, np.bincount(data.place).max()
        if inverting:
            lengths = np.maximum(np.linalg.norm(data.design, axis=0), np.finfo(float).tiny)
            if len(self.z.variances) > 1 or (
                lengths.size and np.linalg.cond(data.design / lengths) >= SINGLE_DESIGN_CONDITION
            ):
                return np.float64
        else:
            noise = noise + self._own_white()
        if not noise.all():
            return np.float64
        rows = np.arange(0, count, count // SAMPLED_ROWS)
        row_sum = np.max(self.rows_times(rows, np.ones(count)) / variance[rows])
        row_sum += repeats**1.5 - repeats  # Equal rows round alike: their errors add up.
        bound = min(SINGLE_CONDITION, SINGLE_SE_CONDITION / row_sum)
        condition = row_sum * np.max(variance / noise)
        is_enough = condition < (bound if inverting else SINGLE_ITERATIVE_CONDITION)
        return np.float32 if is_enough else np.float64

    def among(self, index: Ints, threads: int = 1) -> Floats:
        """Return K among these observations. Only its lower triangle is valid."""
        matrix: Floats = np.zeros((len(index),) * 2, self.precision)
        height = max(16, BLOCK_VALUES // max(len(index), 1))

        def fill(top: int) -> None:
            rows, columns = slice(top, top + height), slice(top + height)
            matrix[rows, columns] = self._of_field(index[rows], index[columns])

        if threads > 1:
            in_parallel(fill, range(0, len(index), height), threads)
        else:
            for top in range(0, len(index), height):
                fill(top)
        matrix[np.diag_indices_from(matrix)] += self.data.error_variance[index]
        return matrix

    def of_averages(self, averaging: sparse.csr_array) -> Floats:
        """Return the lower triangle of averaging @ K @ averaging'. No observation is in two rows.

        Each row is of one component, and a row with one observation takes it as it is.
        """
        data, index, count = self.data, averaging.indices, averaging.shape[0]
        if len(index) == count:
            return self.among(index)
        kept, place = np.unique(data.place[index], return_inverse=True)
        weights = (averaging.data * data.phi[index]).astype(self.precision)
        by_place = sparse.csr_array((weights, place, averaging.indptr)).tocsc()
        component, places = data.component[index[averaging.indptr[:-1]]], data.places[kept]
        # The places of one average lie together in this order, so a block touches few averages.
        order = np.argsort(by_place.indices[by_place.indptr[:-1]], kind="stable")
        by_place, places = by_place[:, order], places[order]
        half: Floats = np.zeros((count, count), self.precision)
        for top in range(0, len(places), AVERAGED_PLACES):
            own, before = slice(top, top + AVERAGED_PLACES), slice(top + AVERAGED_PLACES)
            separation = self.grid.pairs(places[before], places[own], self.precision)
            touched = np.unique(by_place[:, own].indices)
            right, left = by_place[:, own].toarray()[touched].T, by_place[:, before]
            for between, covariance in self._terms:
                block = covariance_at(covariance, separation).astype(self.precision, copy=False)
                block[top:] /= 2  # The transpose adds the other half.
                half[touched] += (left @ block @ right).T * between[component[touched]][
                    :, component
                ]
        matrix = half + half.T + self._floor
        matrix[np.diag_indices(count)] += averaging.power(2) @ data.error_variance
        return matrix

    def rows_times(self, rows: Ints, vector: Floats) -> Floats:
        """Return these rows of K @ vector."""
        total, width = self.data.error_variance[rows] * vector[rows], BLOCK_VALUES // len(rows)
        for start in range(0, len(vector), width):
            columns = np.arange(start, min(start + width, len(vector)))
            total += self._of_field(rows, columns) @ vector[columns]
        return np.asarray(total)

    def _of_field(self, rows: Ints, columns: Ints) -> Floats:
        """Return a block of K without the errors."""
        data = self.data
        # The observations at one place mostly follow each other, and then share its distances.
        (a, of_rows), (b, of_columns) = _runs(data.place[rows]), _runs(data.place[columns])
        separation = self.grid.pairs(data.places[a], data.places[b], self.precision)
        total: Floats | float = self._floor
        for between, covariance in self._terms:
            block = covariance_at(covariance, separation).astype(self.precision, copy=False)
            if len(between) > 1:
                by_component = between.take(data.component[columns], axis=1)
                block = block.take(of_columns, axis=1)[of_rows]
                block *= by_component[data.component[rows]]
            elif block.shape != (len(rows), len(columns)):
                block = block.take(of_columns, axis=1)[of_rows]
            total = np.add(block, total, out=block)
        assert isinstance(total, np.ndarray)
        if self._phi is not None:
            total *= self._phi[rows, None]
            total *= self._phi[columns]
        return total

    def _own_white(self) -> Floats:
        """Return the least white variance of each observation that no other one shares."""
        data = self.data
        white = sum(m * s.variance for m, s in self.z.parts if isinstance(s, White))
        least = max(0.0, np.linalg.eigvalsh(np.atleast_2d(white))[0])
        _, reading, counts = np.unique(
            data.place * len(self.z.variances) + data.component, False, True, True
        )
        # Of repeated readings one may count the white part as its own: the first has least error.
        is_first = np.diff(reading, prepend=-1) > 0
        return np.asarray(np.where(is_first, least * data.phi**2 / counts[reading], 0.0))

    @cached_property
    def _terms(self) -> list[tuple[Floats, Covariance]]:
        return [(between.astype(self.precision), term) for between, term in self.z.terms()]

    @cached_property
    def _spatial(self) -> list[Structure]:
        return [structure for _, structure in self.z.parts if not isinstance(structure, White)]

    @cached_property
    def _phi(self) -> Floats | None:
        return None if np.all(self.data.phi == 1) else self.data.phi.astype(self.precision)

    @cached_property
    def _floor(self) -> float:
        """A covariance far below float32's rounding, which keeps factors from turning subnormal."""
        return 1e-9 * float(self.z.variances.min()) if self.precision == np.float32 else 0.0


def _runs(values: Ints) -> tuple[Ints, Ints]:
    """Return one value for each run of equal values, and each value's run."""
    is_new = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=is_new[1:])
    return values[is_new], np.cumsum(is_new) - 1
