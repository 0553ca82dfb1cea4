"""What is known of a place on Earth: its crust, the slab beneath it, and its geographic region."""

from cesim_core.shaking.earth.regions import Region, region_weights
from cesim_core.shaking.earth.tectonics import Crust, Slab, crust_at, slabs_under

__all__ = ["Crust", "Region", "Slab", "crust_at", "region_weights", "slabs_under"]
