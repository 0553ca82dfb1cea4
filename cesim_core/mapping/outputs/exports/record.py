"""The record that defines an export, and the conditions that exports share.

The request takes its list of exports from this package, so the plan is imported only for types.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cesim_core.formats.loss_exports.parquet import SiteDraws
from cesim_core.geometry.crs import is_local
from cesim_core.mapping.outputs.described import Output
from cesim_core.model.problem import Values
from cesim_core.notices import Notice, Notices

if TYPE_CHECKING:
    from cesim_core.mapping.outputs.maps import Maps
    from cesim_core.mapping.plan import Plan

NUMBER_BYTES = 12  # A number as text.
MEASURES = Output(
    "What the export holds. The tool does not read this file.",
    {
        "measure": "The layer's name.",
        "quantity": "The same, except that a converted intensity has its scale: MMI or MCS.",
        "units": "g, cm/s or intensity.",
        "component": "The horizontal component, which should be that of the vulnerability curves.",
    },
)


@dataclass(frozen=True)
class JobSize:
    """The counts from which the size of a job's files is estimated."""

    cells: int
    sites: int
    layers: int
    realizations: int
    bands: int  # The closed-form rasters and the kept realizations, of all layers.
    curves: int  # Those in use, counting each loss type.

    @property
    def site_values(self) -> int:
        return self.sites * self.realizations * self.layers


@dataclass(frozen=True)
class Stream:
    """An open file that takes each batch of realizations as it is drawn."""

    write: Callable[[Values], None]
    notices: Callable[[], Iterable[Notice]] = tuple  # Called after the last batch.
    site_columns: Mapping[str, Any] = field(default_factory=dict)  # For `sites_summary.csv`.


@dataclass(frozen=True)
class Export:
    """Files for another tool. It has a `stream`, or a `write` that runs after the last batch."""

    name: str
    title: str
    # Each yields why a job cannot have the export, as the rest of "The export ...".
    needs: tuple[Callable[["Plan"], Iterable[str]], ...]
    files: Mapping[str, Output]
    size_bytes: Callable[[JobSize], int]
    stream: Callable[[Path, "Maps"], AbstractContextManager[Stream]] | None = None
    write: Callable[[Path, "Maps", SiteDraws | None], Notices] | None = None
    is_default: bool = False  # Whether a job that lists no exports gets it, if it can.
    reads_site_draws: bool = False  # Whether its `write` needs `sites.parquet`.

    @property
    def labels(self) -> dict[str, str]:
        """The text of each file's link on the page."""
        return {name: output.label for name, output in self.files.items() if output.label}

    def obstacle(self, plan: "Plan") -> str | None:
        """Return the first reason why the job cannot have this export."""
        return next((reason for need in self.needs for reason in need(plan)), None)


def shaking_on_earth(plan: "Plan") -> Iterable[str]:
    if not plan.options.ground_motion:
        yield "holds shaking, and this job maps plain values. Add an earthquake or `ground_motion`"
    if is_local(plan.grid.crs):
        yield "holds longitudes and latitudes, which a local plane lacks. Map in a real CRS"


def realizations_at_sites(plan: "Plan") -> Iterable[str]:
    if not plan.sites:
        yield "holds values at sites, and the job has none. Send `sites`"
    if not plan.options.realizations:
        yield "holds realizations, and the job has none. Ask for some"
