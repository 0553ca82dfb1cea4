"""Statistics of an ensemble that is seen one batch at a time."""

import numpy as np

from cesim_core.numerics.arrays import Floats

BLOCK_CELLS = 2**13  # A batch of them stays in the processor's cache.


class RunningStatistics:
    """The mean and standard deviation of the realizations so far, in the memory of two of them.

    Sums are taken about `centre`, which should be near the mean, so that no digits cancel.
    """

    def __init__(self, centre: Floats) -> None:
        self._centre = np.asarray(centre, np.float32)
        self.count = 0
        self.sums = np.zeros((2, *self._centre.shape))  # Of the deviations and of their squares.

    def add(self, batch: Floats) -> None:
        """Add realizations shaped (draws, *centre.shape)."""
        centre, sums = self._centre.ravel(), self.sums.reshape(2, -1)
        draws = batch.reshape(len(batch), centre.size)
        ones = np.ones(len(batch), np.float32)
        for start in range(0, centre.size, BLOCK_CELLS):
            block = slice(start, start + BLOCK_CELLS)
            deviations = draws[:, block] - centre[block]
            sums[0, block] += ones @ deviations
            sums[1, block] += ones @ np.square(deviations, out=deviations)
        self.count += len(batch)

    @property
    def mean(self) -> Floats:
        if self.count < 1:
            raise ValueError("A mean takes at least one realization.")
        return np.asarray(self._centre + self.sums[0] / self.count)

    @property
    def se(self) -> Floats:
        """The sample standard deviation, which estimates the field's standard error."""
        if self.count < 2:
            raise ValueError("A standard deviation takes at least two realizations.")
        squares = self.sums[1] - self.sums[0] ** 2 / self.count
        return np.asarray(np.sqrt(np.maximum(squares, 0) / (self.count - 1)))
