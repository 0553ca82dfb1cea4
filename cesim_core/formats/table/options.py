"""What a file cannot always say about itself."""

from dataclasses import dataclass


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
    felt_reports: bool = False


def option_key(field: str, option: str) -> str:
    """Return an option's key in the request, such as `station_file.units`."""
    return f"{field.removesuffix('s')}_file.{option}"
