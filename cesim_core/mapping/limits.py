"""How large a job may be."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """The limits of a job. All but `sites` count each measure. The service has them as settings."""

    stations: int = 200_000
    sites: int = 1_000_000
    cells: int = 2**25
    values: int = 20_000_000_000  # Cells times realizations.
    site_values: int = 1_000_000_000  # Sites times realizations.
