"""Standard normal numbers, in streams that depend on the seed and the realization alone."""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from cesim_core.numerics.arrays import Floats, Ints

BLOCK = 2**16  # Numbers at a time: the temporaries stay in the processor's cache.
SPARE_NORMALS = 2**13
OUTER_STRATA = 8  # Those beyond 3.8 standard deviations, on both sides together.
LONG_WAVES = 24  # On each axis. With normals for these, a value's kurtosis is within 1e-3 of 3.


class Noise:
    def __init__(self, seed: int, realization: int, purpose: int) -> None:
        self._bits = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(realization, purpose)))

    def normals(self, count: int) -> Floats:
        """Return float32 normals by Box-Muller, which is three times as fast as NumPy's ziggurat.

        The radius comes from 31 bits, so the numbers reach 6.6 standard deviations. The angle
        has 16, which keeps every moment below the 65,536th.
        """
        result = np.empty(count + count % 2, np.float32)
        for start in range(0, count, BLOCK):
            block = result[start : start + BLOCK].reshape(2, -1)
            pairs = block.shape[1]
            bits = self._bits.random_raw(-(-3 * pairs // 4))
            radius = bits.view(np.int32)[:pairs].astype(np.float32)
            angle = bits.view(np.int16)[-pairs:].astype(np.float32)
            radius += 0.5
            np.abs(radius, out=radius)
            radius *= 2.0**-31
            np.log(radius, out=radius)
            radius *= -2
            np.sqrt(radius, out=radius)
            angle *= np.pi * 2.0**-15
            np.cos(angle, out=block[0])
            np.sin(angle, out=block[1])
            block *= radius
        return result[:count]

    def waves(self, shape: tuple[int, ...]) -> Floats:
        """Return noise for a torus: normals from a 16-bit table, twice as fast as `normals`.

        Their variance is exact and their kurtosis within 2e-4, but they stop at 4.4 standard
        deviations, so they are only good as terms of a long sum.
        """
        result = np.empty(math.prod(shape), np.float32)
        for start in range(0, len(result), BLOCK):
            block = result[start : start + BLOCK]
            index = self._integers(len(block), np.uint16)
            _strata().take(index, out=block, mode="wrap")  # The default mode copies the output.
        return result.reshape(shape)

    def _integers(self, count: int, kind: type[np.integer[Any]]) -> Ints:
        return self._bits.random_raw(-(-count * np.dtype(kind).itemsize // 8)).view(kind)[:count]


class QuickNoise(Noise):
    """Cheaper noise for exponential covariances on a map. It takes under half of the time."""

    _spare: Floats = np.empty(0, np.float32)

    def normals(self, count: int) -> Floats:
        """Return float32 normals. Small requests are served from one block, to save calls."""
        if count > SPARE_NORMALS:
            return self._tabled(count)
        if count > len(self._spare):
            self._spare = self._tabled(SPARE_NORMALS)
        taken, self._spare = self._spare[:count], self._spare[count:]
        return taken

    def _tabled(self, count: int) -> Floats:
        """Return normals from the table, but exact ones in its wide outermost intervals."""
        index = self._integers(count, np.uint16)
        result: Floats = _by_size().take(index, mode="wrap")
        outer = np.flatnonzero(index < OUTER_STRATA)
        if len(outer):
            shares = ((self._bits.random_raw(len(outer)) >> 11) + 0.5) * 2.0**-53
            result[outer] = np.copysign(ndtri(shares * OUTER_STRATA / 2**17), result[outer])
        return result

    def waves(self, shape: tuple[int, ...]) -> Floats:
        """Return normals for the longest waves, and uniform noise for the thousands of others.

        Rows run from the longest waves through the shortest and back, as in an FFT.
        """
        odd = self._integers(math.prod(shape), np.int8)
        odd |= 1
        result = odd.astype(np.float32).reshape(shape)
        result *= ((128**2 - 1) / 3) ** -0.5
        longest, rows = result[:, : 2 * LONG_WAVES], min(LONG_WAVES, len(result) // 2)
        normals = self.normals(2 * rows * longest.shape[1])
        longest[:rows], longest[-rows:] = normals.reshape(2, rows, -1)
        return result


@cache
def _by_size() -> Floats:
    """Return the table of `_strata` from the largest size to the least, with alternating signs."""
    return _strata().reshape(2, -1).T[::-1].ravel()


@cache
def _strata() -> Floats:
    """Return a standard normal's root mean square in each of 65,536 equally likely intervals."""
    edges = ndtri(np.arange(2**15, 2**16) / 2**16)
    beyond = np.append(edges * np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), 0)
    positive = np.sqrt(1 - 2**16 * np.diff(beyond))
    return np.append(positive, -positive).astype(np.float32)
