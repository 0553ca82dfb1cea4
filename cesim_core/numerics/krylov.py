"""Conjugate gradients for many columns at once, with a positive definite matrix A near identity.

Each column takes its own steps and stops by itself, so its result does not depend on the others.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, eigh_tridiagonal

from cesim_core.numerics.arrays import Floats

MAX_STEPS = 300  # The hardest networks that were tried take under 100.
MAX_ROOT_STEPS = 30  # `inverse_root` keeps a copy of the columns for each.

Product = Callable[[Floats], Floats]


@dataclass(frozen=True)
class _Step:
    """One step of conjugate gradients. The next one overwrites its arrays."""

    residual: Floats  # Before the step.
    squares: Floats  # The squared length of each column of the residual.
    direction: Floats
    length: Floats  # It is 0 for a column that has converged.


def solve(times: Product, columns: Floats, tolerance: float) -> Floats:
    """Return A^-1 columns, with residuals of at most `tolerance` times the columns' lengths."""
    solution = np.zeros_like(columns)
    for step in _steps(times, columns, tolerance, MAX_STEPS):
        solution += step.length * step.direction
    return solution


def inverse_root(times: Product, columns: Floats, tolerance: float) -> Floats:
    """Return A^(-1/2) columns, which turns white noise into noise of covariance A^-1.

    The residuals of conjugate gradients are Lanczos vectors, in whose basis A is tridiagonal:
    Saad (2003), Iterative methods for sparse linear systems, Section 6.7.3.
    """
    steps = [
        (step.residual.copy(), step.squares, step.length)
        for step in _steps(times, columns, tolerance, MAX_ROOT_STEPS)
    ]
    residuals, squares, lengths = zip(*steps, strict=True)
    weights = np.zeros((len(steps), columns.shape[1]), columns.dtype)
    for k, (square, length) in enumerate(
        zip(np.array(squares).T, np.array(lengths).T, strict=True)
    ):
        norm, inverse = np.sqrt(square[length > 0]), 1 / length[length > 0]
        ratio = norm[1:] / norm[:-1]
        diagonal = inverse + np.append(0, ratio**2 * inverse[:-1])
        values, vectors = eigh_tridiagonal(diagonal, -ratio * inverse[:-1])
        weights[: len(norm), k] = vectors @ (vectors[0] / np.sqrt(values)) * norm[0] / norm
    return np.asarray(sum(w * residual for w, residual in zip(weights, residuals, strict=True)))


def _steps(times: Product, columns: Floats, tolerance: float, most: int) -> Iterator[_Step]:
    residual, direction = columns.copy(), columns.copy()
    squares = _dots(residual, residual)
    enough, zeros = tolerance**2 * squares, np.zeros_like(squares)
    for _ in range(most):
        active = squares > enough
        if not active.any():
            return
        product = times(direction)
        curvature = _dots(direction, product)
        if np.any(curvature[active] <= 0):
            raise LinAlgError("The matrix is not positive definite.")
        length = np.divide(squares, curvature, out=zeros.copy(), where=active)
        yield _Step(residual, squares, direction, length)
        product *= length
        residual -= product
        before, squares = squares, _dots(residual, residual)
        direction *= np.divide(squares, before, out=zeros.copy(), where=active)
        direction += residual


def _dots(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", a, b))
