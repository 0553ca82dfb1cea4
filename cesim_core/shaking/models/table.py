"""A paper's coefficients by period, from pyGMM's data files or from `coefficients/`."""

from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from cesim_core.numerics.arrays import Floats

# The periods under which tables list the two peaks.
PGV, PGA = -1.0, 0.0

Row = dict[str, float]


@dataclass(frozen=True)
class Table:
    """A CSV file whose last comment names its columns, the period first. It is read on use."""

    file: str
    in_pygmm: bool = False

    def __getitem__(self, period: float) -> Row:
        """Return the coefficients at a period, interpolated in log period between two rows."""
        if period in self.rows:
            return self.rows[period]
        rows = [self.rows[known] for known in self.spectral_periods]
        nodes = np.log(self.spectral_periods)
        return {
            name: float(np.interp(np.log(period), nodes, [row[name] for row in rows]))
            for name in rows[0]
        }

    @cached_property
    def spectral_periods(self) -> Floats:
        return np.array(sorted(period for period in self.rows if period > 0))

    @cached_property
    def rows(self) -> dict[float, Row]:
        lines = (self._folder() / self.file).read_text(encoding="utf-8").split("\n")
        names = [line for line in lines if line.startswith("#")][-1].strip().split(",")[1:]
        numbers = np.loadtxt(lines, delimiter=",").tolist()
        return {period: dict(zip(names, row, strict=True)) for period, *row in numbers}

    def _folder(self) -> Path:
        if self.in_pygmm:
            # Importing pyGMM would load all its models, and much of SciPy.
            return Path(str(distribution("pygmm").locate_file("pygmm/data")))
        return Path(__file__).with_name("coefficients")
