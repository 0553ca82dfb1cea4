"""Variation that is peculiar to each place, and so independent of the stations and other places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cesim_core.drawing.unconditional import OWN_TERMS
from cesim_core.model.problem import Values
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.noise import Noise


@dataclass(frozen=True)
class OwnTerms:
    """All cells have one `sd` for each component. Sites at one position share their term."""

    sd: Values
    correlation: Floats  # Between the components.
    site_positions: Floats

    def widened(self, se: Values) -> Values:
        return Values(np.hypot(se.cells, self.sd.cells), np.hypot(se.sites, self.sd.sites))

    def add_to(self, draws: Values, seed: int, numbers: range) -> None:
        root = np.linalg.cholesky(self.correlation).astype(np.float32)
        on_cells = root * self.sd.cells.reshape(-1, 1).astype(np.float32)
        for cells, sites, number in zip(draws.cells, draws.sites, numbers, strict=True):
            noise = Noise(seed, number, OWN_TERMS)
            cells += (on_cells @ noise.normals(cells.size).reshape(len(root), -1)).reshape(
                cells.shape
            )
            normals = noise.normals(sites.size).reshape(sites.shape)
            sites += self.sd.sites * (root @ normals)[:, self._addresses]

    @cached_property
    def _addresses(self) -> Ints:
        return np.unique(self.site_positions, axis=0, return_inverse=True)[1].ravel()
