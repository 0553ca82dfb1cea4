"""The earthquake of a job, from its request and its files."""

from cesim_core.errors import InputError
from cesim_core.formats.rupture import (
    Precedence,
    SourceRecord,
    merge_records,
    pick_event,
    read_events,
    with_depth_of,
)
from cesim_core.formats.shakemap_grid import ShakeMapGrid
from cesim_core.formats.shakemap_info import ShakeMapInfo
from cesim_core.mapping.submission import Submission, naming
from cesim_core.notices import Notices
from cesim_core.shaking.rupture import Rupture


def rupture_of(
    submission: Submission, grid: ShakeMapGrid | None, info: ShakeMapInfo | None
) -> tuple[Rupture | None, Notices]:
    """Return the job's earthquake, if it has one, and what had to be chosen or assumed."""
    origin = submission.request.origin
    point = origin.point() if origin else None
    records = _records(submission, grid, info, point)
    if origin and point:
        if not origin.has_depth:
            point = with_depth_of(records, point)
        records["`origin`"] = SourceRecord.of(Precedence.REQUEST, point)
    if not records:
        if origin:
            missing = [
                f"`{key}`" for key in ("lon", "lat", "magnitude") if getattr(origin, key) is None
            ]
            raise InputError(f"Add {' and '.join(missing)}, or send a rupture file.", "origin")
        return None, ()
    with naming(""):  # Its messages name the files themselves.
        rupture, notices = merge_records(records, origin.stated() if origin else {})
    if not origin:
        return rupture, notices
    rupture, of_fault = origin.with_fault(rupture)
    return rupture, notices + of_fault


def _records(
    submission: Submission,
    grid: ShakeMapGrid | None,
    info: ShakeMapInfo | None,
    point: Rupture | None,
) -> dict[str, SourceRecord]:
    """Return what each file says, by its name.

    The request's `point` and the other files' origins help to pick from a list of events.
    """
    records: dict[str, SourceRecord] = {}
    catalogues = {}
    for number, file in enumerate(submission.files_for("rupture"), 1):
        name = file.name or "The rupture file"
        if name in records or name in catalogues:
            name = f"file {number}, {name}"
        with naming(file.name):
            if len(events := read_events(file.data)) > 1:
                catalogues[name] = file.name, events
            else:
                records[name] = pick_event(events)
    if info and info.origin:
        records["ShakeMap's info.json"] = SourceRecord.of(Precedence.INFO, info.origin)
    others = [o for o in (point, *(record.origin for record in records.values())) if o]
    if grid:
        try:
            records["ShakeMap's grid"] = SourceRecord.of(Precedence.GRID, grid.rupture)
            others.append(grid.rupture)
        except InputError:
            if not (catalogues or others):
                raise
    for name, (file_name, events) in catalogues.items():
        with naming(file_name):
            records[name] = pick_event(events, submission.request.station_file.event, others)
    return records


def lists_several_events(submission: Submission) -> bool:
    """Return whether a rupture file lists several events, of which `station_file.event` is one."""
    name = submission.request.station_file.event or ""
    for file in submission.files_for("rupture"):
        with naming(file.name):
            events = read_events(file.data)
        if len(events) > 1 and any(event.is_named(name) for event in events):
            return True
    return False
