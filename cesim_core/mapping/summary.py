"""A shaking job's answer in brief: which earthquake, how hard it shook, and where."""

from cesim_core.mapping.losses.report import Damage, Losses
from cesim_core.schema import Documented, optional
from cesim_core.shaking.rupture import Rupture


class Earthquake(Documented):
    id: str
    description: str
    magnitude: float
    time: str | None
    """The origin time in ISO 8601, where the rupture or the origin states it."""
    lon: float
    lat: float
    depth_km: float

    @classmethod
    def of(cls, rupture: Rupture) -> "Earthquake":
        facts = {key: getattr(rupture, key) for key in cls.model_fields}
        return cls(**facts | {"time": rupture.time or None})


class Shaking(Documented):
    """The shaking at one place, in the layer's units."""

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
    """The number of inhabitants, or 0 where GeoNames has none."""


class Summary(Documented):
    """The job's answer. `peak` and `towns` have an entry for each layer, by its name."""

    earthquake: Earthquake | None
    peak: dict[str, Shaking]
    """The cell with the highest median, on land or at sea."""
    towns: dict[str, list[Town]]
    """Up to 12 towns, the most shaken first. They include the most shaken with at least 10,000,
    100,000 and a million people, so that villages cannot hide a city. `towns.csv` has all."""
    towns_on_map: int
    cell_km: float | None = optional()
    """The size of a cell. Large cells can miss the peak, and misstate a town's shaking."""
    credit: str
    """The credit to give for the towns' data."""
    losses: Losses | None = optional()
    """The ground-up losses, if the job has vulnerability curves."""
    damage: dict[str, Damage] | None = optional()
    """The damage by loss type, if the job has fragility curves."""
