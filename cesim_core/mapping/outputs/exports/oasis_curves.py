"""A job's curves as Oasis's vulnerability functions.

Oasis gives a coverage of a location one function, of one intensity. A mix of curves for one measure
becomes the mixture of their distributions. A mix that spans several measures has no one intensity,
so its mean loss ratio in each event is computed here, and stands in the footprint as its intensity.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cesim_core.formats.loss_exports.oasis import Bins
from cesim_core.formats.loss_exports.oasis_model import DAMAGE_RATIOS
from cesim_core.mapping.losses.portfolio import COUNTED, Cover, Portfolio, Use
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.vulnerability import LossCurve

# As many and as wide as the bins of shaking. The last is centred on 1, and the first stands for 0.
_RATIO_EDGES = 10 ** ((np.arange(301) - 299.5) / 50)
RATIO_BINS = Bins(_RATIO_EDGES, np.append(0, np.sqrt(_RATIO_EDGES[1:-1] * _RATIO_EDGES[2:])))


@dataclass(frozen=True)
class Function:
    """One mix of curves in one loss type, with the rows of the site file that take it."""

    loss_type: str
    parts: list[tuple[Use[LossCurve], float]]  # Each curve, with its weight.
    rows: Ints

    @property
    def measure(self) -> Measure | None:
        """The measure of all its curves, if they have the same."""
        measures = {use.measure for use, _ in self.parts}
        return measures.pop() if len(measures) == 1 else None

    @property
    def intensity(self) -> str:
        """The name by which the lookup finds its areas."""
        return self.measure.name if self.measure else f"{self.loss_type} ratio"

    def stop_loss(self, scatter: bool) -> Floats:
        """Return E[max(ratio - r, 0)], shaped (intensity bins, damage ratios)."""
        if not self.measure:
            return _certain(RATIO_BINS.middles)
        middles = Bins.of(self.measure).middles
        if not scatter:
            return _certain(np.sum([w * use.curve.mean(middles) for use, w in self.parts], axis=0))
        own = [w * use.curve.stop_loss(middles, DAMAGE_RATIOS) for use, w in self.parts]
        mixture: Floats = np.sum(own, axis=0)
        return mixture

    def ratio_bins(self, shaking: Floats, measures: Sequence[Measure]) -> Ints:
        """Return the bin of each mean ratio, from shaking shaped (measures, its assets)."""
        own = [w * use.curve.mean(shaking[measures.index(use.measure)]) for use, w in self.parts]
        return RATIO_BINS.holding(np.sum(own, axis=0))


def functions_of(portfolio: Portfolio | None) -> list[Function]:
    if not portfolio:
        return []
    return [function for cover in portfolio.losses for function in _functions(portfolio, cover)]


def _functions(portfolio: Portfolio, cover: Cover[LossCurve]) -> Iterator[Function]:
    uses = {use.curve.id: use for use in cover.uses}
    mixes = [tuple(sorted(mix.items())) for mix in portfolio.mixes]
    numbers = {mix: number for number, mix in enumerate(dict.fromkeys(mixes))}
    rows = np.flatnonzero((cover.status == COUNTED) & (cover.amounts > 0))
    of_rows = np.array([numbers[mix] for mix in mixes])[portfolio.assets.codes[rows]]
    ends = np.cumsum(np.bincount(of_rows, minlength=len(numbers)))
    groups = np.split(rows[np.argsort(of_rows, kind="stable")], ends[:-1])
    for mix, own in zip(numbers, groups, strict=True):
        if len(own):
            yield Function(cover.loss_type, [(uses[name], weight) for name, weight in mix], own)


def _certain(ratios: Floats) -> Floats:
    """Return the stop loss of ratios that have no scatter."""
    excess: Floats = ratios[:, None] - DAMAGE_RATIOS
    return excess.clip(min=0)
