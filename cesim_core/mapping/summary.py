"""A shaking job's answer in brief: which earthquake, how hard it shook, and where."""

from cesim_core.schema import Documented


class Earthquake(Documented):
    id: str
    description: str
    magnitude: float
    time: str | None
    """In ISO 8601, where the rupture or the origin states it."""
    lon: float
    lat: float
    depth_km: float


class Shaking(Documented):
    """At one place, in the layer's units."""

    lon: float
    lat: float
    median: float
    interval_90: tuple[float, float]


class Town(Shaking):
    """The shaking in the cell that holds a town's centre."""

    name: str
    region: str
    country: str
    population: int
    """0 where GeoNames has none."""


class Summary(Documented):
    """`peak` and `towns` have an entry for each layer, by its name."""

    earthquake: Earthquake | None
    peak: dict[str, Shaking]
    """The cell with the highest median, on land or at sea."""
    towns: dict[str, list[Town]]
    """At most 12, the most shaken first. So that villages cannot crowd out a city, the most shaken
    of 10,000, of 100,000 and of a million people are among them. `towns.csv` has them all."""
    towns_on_map: int
    credit: str
    """For the towns."""
