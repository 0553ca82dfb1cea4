"""What a file cannot always say about itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cesim_core.shaking.intensity import GmiceName
from cesim_core.shaking.rupture import Rupture


@dataclass(frozen=True)
class ReadOptions:
    """The keys of a request's `station_file` and `site_file`. None leaves it to the file."""

    units: str | None = None  # of accelerations: "g", "%g", "m/s2" or "cm/s2"
    velocity_units: str | None = None  # "cm/s" or "m/s"
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    sheet: str | None = None
    value_column: str | None = None  # the column that a plain job maps
    event: str | None = None  # the earthquake to take from a table of several
    where: Mapping[str, str | float] = field(default_factory=dict)  # the rows to take, by column
    felt_reports: bool = False
    # The rest come from elsewhere in the job.
    gmice: GmiceName | None = None  # the relation that converts felt reports, if one is stated
    rupture: Rupture | None = None  # for that relation's terms in magnitude and distance
    maps_intensity: bool = False  # whether MMI is converted from the amplitudes that are read
    trusted: Sequence[str] = ()  # the ids of stations to use even if the file rejects them
    lenient: bool = False  # whether to ignore flags and depths, to learn what rejected rows read


def option_key(field: str, option: str) -> str:
    """Return an option's key in the request, such as `station_file.units`."""
    return f"{'station' if field == 'input' else field.removesuffix('s')}_file.{option}"
