"""The places where earthquakes appear: USGS, any FDSN event service, and a folder.

A new one is a subclass of `Source`, and a line in `SOURCES`.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

from app.errors import UpstreamError
from app.events.sources.fdsn import Emsc, Fdsn
from app.events.sources.folder import Folder
from app.events.sources.interface import Source, check_options, id_fault
from app.events.sources.selection import Selection
from app.events.sources.usgs import Usgs
from app.settings import Settings
from cesim_core.errors import InputError, NotFoundError

__all__ = ["Selection", "Source", "ask_in_turn", "check_options", "configured", "watched"]

# In the order in which they are asked for an id.
SOURCES: dict[str, type[Source]] = {kind.name: kind for kind in (Folder, Fdsn, Emsc, Usgs)}

T = TypeVar("T")


def configured(settings: Settings, name: str | None = None) -> list[Source]:
    """Return the sources that are set up, or the one of this name."""
    if name is not None and name not in SOURCES:
        raise InputError(f"There is no source {name[:40]!r}. Use {', '.join(SOURCES)}.", "source")
    names = [name] if name else [n for n, kind in SOURCES.items() if kind.is_set_up(settings)]
    return [SOURCES[own](settings, Selection()) for own in names]


def watched(settings: Settings, selection: Selection) -> Source:
    """Return the one source that a watcher is to follow."""
    others = [source.name for source in configured(settings) if source.name != Usgs.name]
    if len(others) > 1 and not settings.source:
        raise InputError(
            f"A watcher follows one source, and {' and '.join(others)} are set up. "
            "Choose with --source, and start another watcher for the other."
        )
    usual = others[0] if others else Usgs.name
    source = SOURCES[settings.source or usual](settings, selection)
    if settings.stations_urls and not (settings.fdsn_url or isinstance(source, Fdsn)):
        raise InputError("Stations URLs go with an FDSN service. Give --fdsn, or --source emsc.")
    if selection.feed and source.name != Usgs.name:
        raise InputError(f"--feed names a feed of USGS, so it does not go with {source.title}.")
    source.check()
    return source


def ask_in_turn(sources: Sequence[Source], event_id: str, ask: Callable[[Source], T]) -> T:
    """Return the answer of the first source that has the earthquake."""
    if fault := id_fault(event_id):
        raise InputError(fault)
    if not sources:
        raise NotFoundError("No source of earthquakes is set up, and calls to USGS are barred.")
    errors: list[Exception] = []
    for source in sources:
        try:
            source.check()
        except InputError as error:  # It is the operator's to mend, and the next source may do.
            errors.append(UpstreamError(str(error)))
            continue
        try:
            return ask(source)
        except (NotFoundError, UpstreamError) as error:
            errors.append(error)
    causes = " ".join(map(str, errors))
    if any(isinstance(error, UpstreamError) for error in errors):
        raise UpstreamError(causes)
    raise NotFoundError(causes)
