"""A row of numbers for each realization, kept on disk so that memory does not grow with them."""

import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from cesim_core.numerics.arrays import Floats

BLOCK_VALUES = 2**20  # In memory at once.


@dataclass(frozen=True)
class ColumnSummary:
    """Each column's statistics over the realizations. They are NaN where those are too few."""

    mean: Floats
    sd: Floats
    p05: Floats
    p50: Floats
    p95: Floats


class Spool:
    """Rows of `width` numbers, in a nameless file in `folder`."""

    def __init__(self, folder: Path, width: int, dtype: DTypeLike = np.float64) -> None:
        self.width, self.count, self._dtype = width, 0, np.dtype(dtype)
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115  (it closes with the spool)
        weakref.finalize(self, self._file.close)

    def append(self, rows: Floats) -> None:
        """Add one row, or several."""
        block = np.ascontiguousarray(rows, self._dtype).reshape(-1, self.width)
        self._file.seek(self.count * self.width * self._dtype.itemsize)
        self._file.write(block.data)
        self.count += len(block)

    def rows(self) -> Iterator[Floats]:
        return (self._read(row * self.width, self.width) for row in range(self.count))

    def blocks(self) -> Iterator[tuple[range, Floats]]:
        """Yield several rows at a time, with their numbers."""
        step = max(1, BLOCK_VALUES // self.width)
        for start in range(0, self.count, step):
            numbers = range(start, min(start + step, self.count))
            values = self._read(start * self.width, len(numbers) * self.width)
            yield numbers, values.reshape(-1, self.width)

    def summary(self) -> ColumnSummary:
        result = np.full((5, self.width), np.nan)
        if not self.count:
            return ColumnSummary(*result)
        step = max(1, BLOCK_VALUES // self.count)
        for start in range(0, self.width, step):
            size = min(step, self.width - start)
            rows = [self._read(row * self.width + start, size) for row in range(self.count)]
            block, own = np.array(rows).T.copy(), result[:, start : start + size]
            own[0] = block.mean(axis=1)
            if self.count > 1:
                own[1] = block.std(axis=1, ddof=1)
            # As `np.percentile` does, which takes several times as long on short columns.
            block.sort(axis=1)
            rank = np.array([0.05, 0.5, 0.95]) * (self.count - 1)
            below, above = (block[:, end(rank).astype(int)] for end in (np.floor, np.ceil))
            own[2:] = (below + (above - below) * (rank % 1)).T
        return ColumnSummary(*result)

    def _read(self, start: int, count: int) -> Floats:
        self._file.seek(start * self._dtype.itemsize)
        return np.frombuffer(self._file.read(count * self._dtype.itemsize), self._dtype)


class SpooledTally:
    """The part of a `Tally` that stores and merges, for one that keeps a row for each draw."""

    def __init__(self, scratch: Path, width: int) -> None:
        self.spool = Spool(scratch, width)

    def arrays(self) -> Iterator[Floats]:
        return self.spool.rows()

    def merge(self, count: int, arrays: Iterator[Floats]) -> None:
        for _ in range(count):
            self.spool.append(next(arrays))
