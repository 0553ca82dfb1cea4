"""Smooth random fields on the Earth, as sums of quadratic B-splines with independent coefficients.

Each point touches nine nodes, so the cost is linear in the points. A node that no data touch keeps
its prior, and need not be stored. The idea is that of Nychka et al. (2015), A multiresolution
Gaussian process model for the analysis of large spatial datasets, JCGS 24(2).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cesim_core.geometry.separation import KM_PER_DEGREE
from cesim_core.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Lattice:
    """Nodes in longitude and latitude. `nodes` numbers those that are stored, in order."""

    step_degrees: float  # In latitude.
    columns: int  # Around the globe.
    nodes: Ints

    @classmethod
    def around(cls, lon: Floats, lat: Floats, step_km: float) -> "Lattice":
        """Return a lattice that is square at the points' middle latitude, with their nodes."""
        step = step_km / KM_PER_DEGREE
        columns = max(round(360 * math.cos(math.radians(np.median(lat))) / step), 3)
        nodes, _ = cls(step, columns, np.empty(0, int))._touched(lon, lat)
        return cls(step, columns, np.unique(nodes))

    def basis(self, lon: Floats, lat: Floats) -> sparse.csr_array:
        """Return the weights, shaped (points, stored nodes). With all nodes, a row has norm 1."""
        nodes, weights = self._touched(lon, lat)
        index, stored = self._find(nodes)
        starts = np.arange(0, nodes.size + 1, 9)
        entries = (weights * stored).ravel(), index.ravel(), starts
        return sparse.csr_array(entries, shape=(len(lon), len(self.nodes)))

    def sum_at(self, values: Floats, lon: Floats, lat: Floats, power: int = 1) -> Floats:
        """Return the sums of `values` (rows, nodes) times the weights to a power, at each point.

        The points broadcast. A grid of longitudes by latitudes is summed one axis at a time.
        """
        if lon.ndim == 1 and lat.shape[1:] == (1,):
            (rows, down), (columns, across) = map(_as_matrix, self._axes(lon, lat[:, 0]))
            index, stored = self._find(rows[:, None] * self.columns + columns)
            return np.asarray(down**power @ (values[:, index] * stored) @ across.T**power)
        lon, lat = np.broadcast_arrays(lon, lat)
        sums = self.basis(lon.ravel(), lat.ravel()).power(power) @ values.T
        return np.asarray(sums.T.reshape(len(values), *lon.shape))

    def _axes(self, lon: Floats, lat: Floats) -> tuple[tuple[Ints, Floats], tuple[Ints, Floats]]:
        columns, across = _splines(lon / 360 * self.columns)
        return _splines((lat + 100) / self.step_degrees), (columns % self.columns, across)

    def _touched(self, lon: Floats, lat: Floats) -> tuple[Ints, Floats]:
        """Return each point's nine nodes and their weights, both shaped (points, 3, 3)."""
        (rows, down), (columns, across) = self._axes(lon, lat)
        nodes = rows[:, :, None] * self.columns + columns[:, None]
        return nodes, down[:, :, None] * across[:, None]

    def _find(self, nodes: Ints) -> tuple[Ints, Floats]:
        """Return where each node is among those stored, and 1 if it is there or else 0."""
        index = np.searchsorted(self.nodes, nodes).clip(max=len(self.nodes) - 1)
        return index, (self.nodes[index] == nodes).astype(float)


def _splines(position: Floats) -> tuple[Ints, Floats]:
    """Return the three nodes around each position on one axis, and weights whose norm is 1."""
    nearest = np.rint(position)
    t = position - nearest
    weights = np.column_stack([(t - 0.5) ** 2 / 2, 0.75 - t**2, (t + 0.5) ** 2 / 2])
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return nearest.astype(int)[:, None] + np.arange(-1, 2), weights


def _as_matrix(splines: tuple[Ints, Floats]) -> tuple[Ints, Floats]:
    """Return the nodes that one axis touches, and its weights shaped (positions, those nodes)."""
    nodes, index = np.unique(splines[0], return_inverse=True)
    matrix = np.zeros((len(splines[1]), len(nodes)))
    np.put_along_axis(matrix, index.reshape(-1, 3), splines[1], axis=1)
    return nodes, matrix
