"""Polynomial interpolation from Chebyshev nodes in a box, one axis at a time."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from cesim_core.numerics.arrays import Floats


def nodes(low: float, high: float, count: int) -> Floats:
    return (low + high) / 2 + (high - low) / 2 * np.cos(_angles(count))


def weights(low: float, high: float, count: int, points: Floats) -> Floats:
    """Return the matrix (count, points) that takes values at the nodes to values at the points."""
    angles = np.arccos(np.clip((2 * points - low - high) / (high - low), -1, 1))
    return to_coefficients(count) @ np.cos(np.arange(count)[:, None] * angles)


@lru_cache
def to_coefficients(count: int) -> Floats:
    """Return the matrix that takes values at the nodes to the coefficients of T_0, T_1, ..."""
    return np.linalg.inv(np.cos(np.arange(count)[:, None] * _angles(count)))


def along_axes(values: Floats, matrices: Sequence[Floats]) -> Floats:
    """Return `values` (rows, flattened box) with one (old, new) matrix applied along each axis."""
    leading = [len(values), *(len(matrix) for matrix in matrices)]
    matrices = [matrix.astype(values.dtype, copy=False) for matrix in matrices]
    result = values.reshape(-1, leading.pop()) @ matrices[-1]
    for matrix in matrices[-2::-1]:
        result = matrix.T @ result.reshape(-1, leading.pop(), result.shape[-1])
        result = result.reshape(-1, result.shape[1] * result.shape[2])
    return result


def tails(values: Floats, count: int, axes: int) -> Floats:
    """Return each row's largest coefficient of the top two degrees, given its node values.

    What rounding alone could have put there does not count.
    """
    coefficients = _highest_degrees(count, axes).astype(values.dtype) @ values.T
    rounding = 2 * np.finfo(values.dtype).eps * (np.abs(values[:, 0]) + np.abs(values[:, -1]))
    return np.asarray(np.abs(coefficients, out=coefficients).max(axis=0) - rounding)


def mesh(axes: Sequence[Floats]) -> Floats:
    """Return all combinations of the axes' values, shaped (points, axes), the last axis fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


@lru_cache
def _highest_degrees(count: int, axes: int) -> Floats:
    """Return the matrix (coefficients of the top two degrees, nodes)."""
    every = along_axes(np.eye(count**axes), [to_coefficients(count)] * axes)
    return np.array(every.T[np.indices((count,) * axes).max(axis=0).ravel() >= count - 2])


@lru_cache
def _angles(count: int) -> Floats:
    return np.linspace(np.pi, 0, count)
