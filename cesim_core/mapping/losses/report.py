"""The losses and the damage in a job's summary."""

from typing import Literal

from cesim_core.schema import Documented, optional

Reason = Literal["off the map", "no curve", "no value"]


class Estimate(Documented):
    """The mean over the realizations, and their 5%, 50% and 95% points."""

    mean: float
    p05: float
    p50: float
    p95: float
    mean_error: float | None
    """The Monte Carlo standard error of the mean. It takes two realizations."""


class Loss(Estimate):
    """A ground-up loss, in the currency of the assets' values."""

    value: float
    """What the assets that it counts are worth."""


class RankedLoss(Loss):
    id: str
    name: str = ""
    site: int | None = optional()
    """An asset's row in `sites_summary.csv`, from 0."""


class LossExceedance(Documented):
    probability: float
    """The share of the realizations that lose more."""
    loss: float


class LeftOut(Documented):
    """The assets that a total lacks for one reason, in one loss type or more."""

    reason: Reason
    assets: int
    value: float | None
    """What they are worth in those loss types, if that is known."""


class Losses(Documented):
    total: Loss
    """The sum of the loss types in `by_type`."""
    by_type: dict[str, Loss]
    left_out: list[LeftOut]
    scatter: bool
    """Whether the ranges include the curves' own scatter."""
    exceedance: list[LossExceedance]
    """The total's exceedance curve, as far as the realizations resolve it."""
    assets: list[RankedLoss]
    """Up to ten assets, the largest mean loss first."""
    taxonomies: list[RankedLoss]
    """Likewise."""
    zones: list[RankedLoss]
    """Likewise, if the job has zones."""


class Damage(Documented):
    """What one fragility model gives."""

    buildings: float
    """How many it counts."""
    states: dict[str, Estimate]
    """The expected number of buildings in each damage state, from `no_damage` up."""
    left_out: list[LeftOut]
