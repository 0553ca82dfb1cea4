"""The part of a covariance that is too long for a torus.

A low-pass filter with a response between 0 and 1 splits a spectrum into two that are both
non-negative, and so splits a covariance into two valid ones. The rough part dies out within the
filter's width and embeds in a small torus. The smooth part is band-limited: it is drawn exactly at
a few Chebyshev nodes and interpolated. In three dimensions the filter acts on r C(r) as a plain
convolution, and a covariance that is valid there is valid in one and two.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpstrf

from cesim_core.geometry.grid import Grid
from cesim_core.geometry.separation import Separation
from cesim_core.model.covariance import Structure
from cesim_core.numerics import chebyshev
from cesim_core.numerics.arrays import Floats
from cesim_core.numerics.neighbours import shuffled
from cesim_core.numerics.spline import UniformSpline

NODES = {1: 64, 2: 32, 3: 16}  # On each axis, by dimension: a factorization in under a second.
# The filter is a sinc under a Gaussian. Lengths are in standard deviations of that Gaussian.
CUTOFF = 6.0  # Flat to 1e-8 at frequency 0, so the rough part has no long tail.
BANDWIDTH = 8.0  # The response is under 3% from here on, where the spectrum is small too.
ROUGH_REACH = 4.0
SAMPLES = 128
TIE_BREAK = 0.1


def shortest_reach(structure: Structure, plane: Grid) -> float:
    """Return the rough part's least reach, in ranges, for the nodes to resolve the smooth part."""
    dimensions = len(plane.shape)
    ranges_per_km = np.linalg.norm(structure.metric(dimensions), axis=0)[::-1]
    side = np.max(np.abs(plane.step_km()) * plane.shape * ranges_per_km)
    # A wave of frequency k over a side L takes k L / 2 nodes and a few more.
    return float(ROUGH_REACH * BANDWIDTH * side / 2 / (NODES[dimensions] - 4))


class SmoothPart:
    """A low-pass filtered structure, up to `farthest` ranges. The rest dies out within `reach`."""

    def __init__(self, structure: Structure, reach: float, farthest: float) -> None:
        step, half = reach / ROUGH_REACH / SAMPLES, 8 * SAMPLES
        x = np.arange(-half, half + 1) / SAMPLES
        response = np.sinc(CUTOFF / np.pi * x) * np.exp(-(x**2) / 2)
        # Half steps avoid r = 0; a few negative ones keep the spline even there.
        r = (np.arange(-half - 8, half + int(farthest / step) + 8) + 0.5) * step
        odd = np.convolve(r * structure.correlation(np.abs(r)), response / response.sum(), "valid")
        self._structure = structure
        self._table = UniformSpline(r[half:-half], structure.variance * odd / r[half:-half])

    def __call__(self, separation: Separation) -> Floats:
        return self._table(self._structure.ranges(separation))


@dataclass(frozen=True)
class SmoothField:
    """The sum of smooth parts as a low-rank field: noise @ factor, interpolated to the grid."""

    shape: tuple[int, ...]
    factor: Floats  # (rank, nodes)

    @classmethod
    def build(cls, grid: Grid, parts: Sequence[SmoothPart]) -> tuple["SmoothField", float]:
        """Return the field, and the largest error of its covariance on a sample of cells."""
        count = NODES[len(grid.shape)]

        def covariance(points: Floats) -> Floats:
            separation = grid.pairs(points, points)
            return np.asarray(sum(part(separation) for part in parts))

        nodes = chebyshev.mesh([chebyshev.nodes(0, n - 1, count) for n in grid.shape])
        # The sphere makes the matrix slightly indefinite, and pivots of that size amplify errors.
        sample = [np.linspace(0, n - 1, 7) for n in grid.shape]
        matrix, expected = covariance(nodes), covariance(chebyshev.mesh(sample))
        weights = [chebyshev.weights(0, axis[-1], count, axis) for axis in sample]
        # Nodes that mirror each other tie as pivots, and rounding would choose between them.
        scales = 1 + TIE_BREAK * shuffled(len(nodes)) / len(nodes)
        upper, pivots, rank, _ = dpstrf(matrix * np.outer(scales, scales), tol=1e-12)
        factor = np.triu(upper[:rank])[:, np.argsort(pivots)] / scales
        errors, rest = [], expected
        for row in chebyshev.along_axes(factor, weights):
            rest = rest - np.outer(row, row)
            errors.append(np.abs(rest).max())
        rank = int(np.flatnonzero(errors <= 2 * np.min(errors))[-1]) + 1
        return cls(grid.shape, factor[:rank]), float(errors[rank - 1])

    def weights(self) -> list[Floats]:
        count = NODES[len(self.shape)]
        return [chebyshev.weights(0, n - 1, count, np.arange(n, dtype=float)) for n in self.shape]
