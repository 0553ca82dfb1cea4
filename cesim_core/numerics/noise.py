"""Standard normal numbers, in streams that depend on the seed and the realization alone."""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from cesim_core.numerics.arrays import Floats, Ints

BLOCK = 2**16  # Numbers at a time: the temporaries stay in the processor's cache.
SPARE_NORMALS = 2**12
OUTER_STRATA = 8  # Those beyond 3.8 standard deviations, on both sides together.
BYTE_VARIANCE = (128**2 - 1) / 3  # Of the odd numbers from -127 to 127.


class Noise:
    def __init__(self, seed: int, realization: int, purpose: int) -> None:
        self._bits = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(realization, purpose)))
        self._spare: Floats = np.empty(0, np.float32)

    def normals(self, count: int) -> Floats:
        """Return float32 normals. Small requests are served from one block, to save calls."""
        if count > SPARE_NORMALS:
            return self._tabled(count)
        if count > len(self._spare):
            self._spare = self._tabled(SPARE_NORMALS)
        taken, self._spare = self._spare[:count], self._spare[count:]
        return taken

    def uniforms(self, count: int) -> Floats:
        """Return uniform noise of variance 1, a byte to a number, in a third of the normals' time.

        It is only good for the terms of a long sum.
        """
        odd = self._integers(count, np.int8)
        odd |= 1
        return np.asarray(np.multiply(odd, BYTE_VARIANCE**-0.5, dtype=np.float32))

    def _tabled(self, count: int) -> Floats:
        """Return normals from a table of 65,536, but exact ones in its wide outermost intervals."""
        index, result = self._integers(count, np.uint16), np.empty(count, np.float32)
        for start in range(0, count, BLOCK):
            block = slice(start, start + BLOCK)
            _by_size().take(index[block], out=result[block], mode="wrap")  # "raise" would copy.
        outer = np.flatnonzero(index < OUTER_STRATA)
        if len(outer):
            shares = ((self._bits.random_raw(len(outer)) >> 11) + 0.5) * 2.0**-53
            result[outer] = np.copysign(ndtri(shares * OUTER_STRATA / 2**17), result[outer])
        return result

    def _integers(self, count: int, kind: type[np.integer[Any]]) -> Ints:
        return self._bits.random_raw(-(-count * np.dtype(kind).itemsize // 8)).view(kind)[:count]


@cache
def _by_size() -> Floats:
    """Return a standard normal's root mean square in each of 65,536 equally likely intervals.

    They run from the largest size to the least, with alternating signs.
    """
    edges = ndtri(np.arange(2**15, 2**16) / 2**16)
    beyond = np.append(edges * np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), 0)
    sizes = np.sqrt(1 - 2**16 * np.diff(beyond))[::-1]
    return np.column_stack([sizes, -sizes]).astype(np.float32).ravel()
