"""The earthquake of a job, from its request and its files."""

from cesim_core.errors import InputError
from cesim_core.formats.rupture import (
    Precedence,
    SourceRecord,
    iso_time,
    merge_records,
    read_record,
)
from cesim_core.formats.shakemap_grid import ShakeMapGrid
from cesim_core.formats.shakemap_info import ShakeMapInfo
from cesim_core.mapping.request.origin import Origin
from cesim_core.mapping.submission import Submission, naming
from cesim_core.notices import Notices
from cesim_core.shaking.rupture import Rupture, mechanism_of


def rupture_of(
    submission: Submission, grid: ShakeMapGrid | None, info: ShakeMapInfo | None
) -> tuple[Rupture | None, Notices]:
    records = {}
    if origin := submission.request.origin:
        records["`origin`"] = SourceRecord.of(Precedence.REQUEST, _point(origin))
    for number, file in enumerate(submission.files_for("rupture"), 1):
        name = file.name or "The rupture file"
        with naming(file.name):
            records[f"{name} ({number})" if name in records else name] = read_record(file.data)
    if info and info.origin:
        records["ShakeMap's info.json"] = SourceRecord.of(Precedence.INFO, info.origin)
    if grid:
        try:
            records["ShakeMap's grid"] = SourceRecord.of(Precedence.GRID, grid.rupture)
        except InputError:
            if not any(record.origin for record in records.values()):
                raise
    with naming(""):  # Its messages name the files themselves.
        return merge_records(records) if records else (None, ())


def _point(origin: Origin) -> Rupture:
    return Rupture(
        origin.magnitude,
        origin.lon,
        origin.lat,
        origin.depth_km,
        "U" if origin.rake is None else mechanism_of(origin.rake),
        description=origin.description,
        setting=origin.setting,
        time=iso_time(origin.time),
    )
