"""All that is kept of an ensemble besides the realizations themselves."""

from collections.abc import Callable
from pathlib import Path

from cesim_core.mapping.outputs.losses.damage import DamageTally
from cesim_core.mapping.outputs.losses.money import LossTally
from cesim_core.mapping.outputs.map_files import MapTally
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.people import PeopleTally
from cesim_core.mapping.outputs.tally import Tally
from cesim_core.mapping.outputs.zones import ZoneTally

# Each returns None for a job that has no use for it. The folder is for its scratch files.
TALLIES: tuple[Callable[[Maps, Path], Tally | None], ...] = (
    MapTally.of,
    PeopleTally.of,
    ZoneTally.of,
    LossTally.of,
    DamageTally.of,
)


def tallies_of(maps: Maps, scratch: Path) -> list[Tally]:
    return [tally for make in TALLIES if (tally := make(maps, scratch))]
