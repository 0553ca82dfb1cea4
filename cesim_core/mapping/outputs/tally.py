"""The interface of whatever is counted or summed over the stream of realizations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from cesim_core.mapping.report import Diagnostics
from cesim_core.model.problem import Values
from cesim_core.notices import Notices
from cesim_core.numerics.arrays import Floats


@dataclass(frozen=True)
class Findings:
    """What the realizations add to a job's report."""

    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    notices: Notices = ()
    summary: Mapping[str, object] = field(default_factory=dict)  # Fields of `Summary`.

    def __add__(self, other: "Findings") -> "Findings":
        found = {key: value for key, value in other.diagnostics if value is not None}
        return Findings(
            self.diagnostics.model_copy(update=found),
            self.notices + other.notices,
            {**self.summary, **other.summary},
        )


class Tally(Protocol):
    """A summary of the realizations that sees each once, in order, and keeps none in memory.

    A split job tallies each part on its own worker, stores its `arrays`, and merges them in order.
    """

    def add(self, batch: Values, numbers: range) -> None:
        """Add the realizations with these numbers, as `Maps.realizations` gives them."""

    def arrays(self) -> Iterator[Floats]:
        """Yield all that has been tallied."""

    def merge(self, count: int, arrays: Iterator[Floats]) -> None:
        """Take from `arrays` just what another tally yielded for the next `count` realizations."""

    def write(self, folder: Path) -> Findings:
        """Write the tally's files."""
