"""Products with K, the covariance of the observations, at a cost that is linear in their number.

The stations are halved again and again into boxes. As in `tiles.py`, the stations far from a box
add up to a polynomial through its Chebyshev nodes, which it hands on to its halves. These boxes
follow the stations wherever they lie, off the map too, and shrink where they cluster.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.spatial import KDTree

from cesim_core.geometry.grid import Grid
from cesim_core.kriging.boxes import outer
from cesim_core.kriging.station_covariance import StationCovariance
from cesim_core.kriging.tiles import SINGLE_SIZE, Sources
from cesim_core.model.covariance import SAME_PLACE_KM, Covariance, White, covariance_at
from cesim_core.numerics import chebyshev
from cesim_core.numerics.arrays import Bools, Floats, Ints
from cesim_core.numerics.threads import in_parallel

NODES = {1: 12, 2: 10, 3: 6}  # On each axis, by dimension.
LEAF_PLACES = {1: 64, 2: 100, 3: 300}
# A station is near while its last Chebyshev coefficients, times its likely coefficient, exceed this
# many standard deviations of the field. It is left out once its whole covariance is negligible.
# The errors add up at random, so a box that sees more stations than this gets a tighter bound.
TOLERANCE, NEGLIGIBLE, TOLERANCE_STATIONS = 2e-5, 5e-6, 5000
# Solving amplifies an error in a product by as much as the coefficients exceed this size.
ORDINARY_SIZE = 3.0
LARGEST_SIZE = 2e6  # Beyond it, rounding errors would be mistaken for detail.


@dataclass(frozen=True)
class _Box:
    """The sums at a box's nodes, or at the places of a box that is not halved."""

    from_parent: Floats  # (points, the parent's nodes)
    sources: Ints
    covariances: Floats  # (sources, points)
    halves: list["_Box"]
    places: Ints

    def fill(self, at_parent: Floats, coefficients: Floats, sums: Floats) -> None:
        values = self.covariances.T @ coefficients.take(self.sources, axis=0)
        values += self.from_parent @ at_parent
        for half in self.halves:
            half.fill(values, coefficients, sums)
        if not self.halves:
            sums[self.places] = values


@dataclass(frozen=True)
class _Builder:
    grid: Grid
    covariance: Covariance
    places: Floats
    sizes: Floats  # Of each place's likely coefficient.
    scales: Floats  # Of each axis, which make the covariance about round.
    precision: DTypeLike

    def box(self, parent: Floats | None, candidates: Ints, threads: int, own: Ints) -> _Box:
        """Return the box around the places `own`. `parent` has the least and greatest positions."""
        places, count = self.places[own], NODES[len(self.scales)]
        bounds = np.array([places.min(axis=0), places.max(axis=0)])
        is_inside, is_felt = self._classify(bounds, candidates)
        if len(own) <= LEAF_PLACES[len(self.scales)]:
            sources = candidates[is_felt]
            covariances = self._covariances(sources, list(places.T))
            return _Box(self._weights(parent, places), sources, covariances, [], own)
        nodes = [chebyshev.nodes(low, high, count) for low, high in bounds.T]
        outside = candidates[is_felt & ~is_inside]
        covariances = self._covariances(outside, np.ix_(*nodes))
        tolerance = TOLERANCE / max(1, len(outside) / TOLERANCE_STATIONS) ** 0.5
        is_far = chebyshev.tails(covariances, count, len(nodes)) * self.sizes[outside] < tolerance
        near = np.append(candidates[is_inside], outside[~is_far])
        longest = np.argmax((bounds[1] - bounds[0]) * self.scales)
        halves = np.array_split(own[np.argsort(places[:, longest], kind="stable")], 2)
        build = partial(self.box, bounds, near, threads // 2)
        boxes = in_parallel(build, halves, 2) if threads > 1 else list(map(build, halves))
        from_parent = self._weights(parent, chebyshev.mesh(nodes))
        return _Box(from_parent, outside[is_far], covariances[is_far], boxes, own[:0])

    def _classify(self, bounds: Floats, index: Ints) -> tuple[Bools, Bools]:
        """Return which places lie in the ball around the box, and which are felt in it at all."""
        corners = chebyshev.mesh(list(bounds.T))
        points = np.vstack([corners, self.places[index]])
        separation = self.grid.pairs(bounds.mean(axis=0, keepdims=True), points)
        is_inside, largest = np.zeros(len(index), bool), np.zeros(len(index))
        for structure in self.covariance:
            to_corners, ranges = np.split(structure.ranges(separation)[0], [len(corners)])
            is_inside |= ranges <= 1.1 * to_corners.max()
            largest += structure.variance * structure.correlation(
                (ranges - to_corners.max()).clip(0)
            )
        is_felt = largest * self.sizes[index] > NEGLIGIBLE
        return is_inside & is_felt, is_felt

    def _covariances(self, index: Ints, points: Sequence[Floats]) -> Floats:
        return Sources(self.covariance, self.places[index]).at(self.grid, points, self.precision)

    def _weights(self, parent: Floats | None, points: Floats) -> Floats:
        if parent is None:
            return np.empty((len(points), 0), self.precision)
        # An axis along which the parent has no extent still needs an interval.
        weights = [
            chebyshev.weights(low, max(high, np.nextafter(low, np.inf)), NODES[len(parent.T)], axis)
            for (low, high), axis in zip(parent.T, points.T, strict=True)
        ]
        return outer(weights).T.astype(self.precision)


@dataclass(frozen=True)
class FastProduct:
    """K = `local` + the sum over terms of `from_sums` @ (the sums of a tree) @ `to_places`."""

    terms: list[tuple[_Box, sparse.csr_array]]  # Each tree with its `to_places`.
    from_sums: sparse.csr_array  # (observations, places * components)
    local: sparse.csr_array  # The errors and the white part.
    places: int

    @classmethod
    def of(
        cls, covariance: StationCovariance, expected: Floats, alpha: Floats, threads: int
    ) -> "FastProduct":
        """Return the product for coefficients of the `expected` size, and for `alpha`."""
        grid, data, variances = covariance.grid, covariance.data, covariance.z.variances
        each, count = np.arange(len(data.place)), len(data.places)
        entries = data.phi, (each, data.place * len(variances) + data.component)
        from_sums = sparse.csr_array(entries, shape=(len(each), count * len(variances)))
        deviations, sizes = np.sqrt(covariance.field_variances), np.zeros(count)
        amplified = max(1.0, np.max(expected * deviations) / ORDINARY_SIZE)
        np.add.at(sizes, data.place, np.square(np.maximum(expected, np.abs(alpha)) * deviations))
        precision = covariance.precision if sizes.max() < SINGLE_SIZE**2 else np.float64
        sizes = np.minimum(np.sqrt(sizes) * amplified, LARGEST_SIZE)

        terms, local = [], sparse.diags_array(data.error_variance).tocsr()
        for matrix, structures in covariance.z.terms():
            if isinstance(structures[0], White):
                among = sparse.kron(_white(grid, structures, data.places), matrix, format="csr")
                local = local + from_sums @ among @ from_sums.T
                continue
            own = sizes * np.max(np.diag(matrix) / variances)
            scales, every = np.linalg.norm(covariance.metric, axis=0), np.arange(count)
            builder = _Builder(grid, structures, data.places, own, scales, precision)
            to_places = sparse.kron(sparse.eye_array(count), matrix, format="csr") @ from_sums.T
            terms.append((builder.box(None, every, threads, every), to_places.astype(precision)))
        return cls(terms, from_sums.astype(precision), local.astype(precision), count)

    @property
    def precision(self) -> np.dtype[np.floating]:
        return cast(np.dtype[np.floating], self.local.dtype)

    def times(self, columns: Floats) -> Floats:
        result: Floats = self.local @ columns
        for tree, to_places in self.terms:
            coefficients = (to_places @ columns).reshape(self.places, -1)
            sums = np.empty_like(coefficients)
            tree.fill(coefficients[:0], coefficients, sums)
            result += self.from_sums @ sums.reshape(-1, columns.shape[1])
        return result


def _white(grid: Grid, structures: Covariance, places: Floats) -> sparse.csr_array:
    """Return the white part's covariance among the places, of which a few may all but coincide."""
    tree = KDTree(places * np.abs(grid.step_km()))
    # The factor allows for cells that narrow towards a pole.
    a, b = tree.query_pairs(12 * SAME_PLACE_KM, output_type="ndarray").T
    each = np.arange(len(places))
    a, b = np.concatenate([a, b, each]), np.concatenate([b, a, each])
    separation = grid.separation(list(places[a].T), list(places[b].T))
    return sparse.csr_array((covariance_at(structures, separation), (a, b)))
