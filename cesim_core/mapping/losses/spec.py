"""The keys of a request that concern losses and damage."""

from cesim_core.schema import Name, Strict
from cesim_core.shaking.components import Component


class LossSpec(Strict):
    component: Component | None = None
    """The horizontal component that the curves are for. The map's shaking is converted to it
    before they are read. By default they are taken to be for the map's own."""
    scatter: bool = True
    """Whether each loss is drawn from its curve's distribution, independently for each asset.
    Otherwise it is the curve's mean, and the range shows the uncertainty of the shaking alone."""
    taxonomy_column: Name | None = None
    """The column of the sites that names their curves. By default `taxonomy`."""
