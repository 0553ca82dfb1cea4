"""OpenQuake's ruptures as CSV: a row for each, with its surfaces as meshes in JSON."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.containers import parse_json
from cesim_core.formats.rupture.catalogue import ListedEvent
from cesim_core.formats.rupture.meshes import cloud_rings, mesh_rings, profile_rings
from cesim_core.formats.rupture.record import (
    DEPTHS_KM,
    FIELD,
    Precedence,
    SourceRecord,
    point_rupture,
    setting_named,
)
from cesim_core.formats.rupture.rings import check_count, ordered_ring
from cesim_core.formats.rupture.rows import Header
from cesim_core.numerics.arrays import Floats

# The csv module refuses a cell of more than 128 kB, which a mesh can be.
_MESH = re.compile(r"\[\s*\[\s*\[\s*\[[^\"]*\]")


def openquake_header(text: str) -> Header | None:
    return Header.find(text, {"mag", "rake", "mesh"})


def openquake_events(text: str, header: Header) -> Iterator[ListedEvent]:
    """Yield each rupture, with its `rup_id` or else its `seed` as its id."""
    for line in header.lines_below(text):
        row, mesh = header.row(_MESH.sub("", line, count=1)), _MESH.search(line)
        read = partial(_record, row, mesh[0] if mesh else "[]")
        yield ListedEvent.read(
            row.get("rup_id") or row.get("seed", ""), read, header.document(line)
        )


def _record(row: dict[str, str], meshes: str) -> SourceRecord:
    point = point_rupture(row | {"depth": row.get("dep"), "magtype": "Mw"})
    point = replace(point, setting=setting_named(row.get("trt")))
    surfaces = parse_json(meshes.encode(), FIELD)
    if not surfaces:
        raise _no_mesh()
    rings: tuple[Floats, ...] = ()
    for surface in surfaces:
        rings += _rings(surface, "Gridded" in row.get("kind", ""))
        check_count(sum(map(len, rings)))
    return SourceRecord.of(Precedence.NRML, point, rings=rings)


def _rings(surface: object, is_gridded: bool) -> tuple[Floats, ...]:
    try:
        mesh = np.moveaxis(np.array(surface, float, ndmin=3), 0, -1)
    except (TypeError, ValueError, OverflowError):
        raise _no_mesh() from None
    if mesh.shape[2:] != (3,) or (np.abs(mesh) > (360, 90, DEPTHS_KM[1])).any():
        raise _no_mesh()
    known = np.isfinite(mesh).all(axis=2)
    if known.sum() < 4:
        raise _no_mesh()
    if mesh.shape[:2] == (1, 4) and not is_gridded:  # A plane's two top and two bottom corners.
        return (ordered_ring(mesh[0, [0, 1, 3, 2]], 1),)
    if min(mesh.shape[:2]) == 1:
        return cloud_rings(mesh[known])
    if known.all():
        return mesh_rings(mesh)
    # A kite's mesh has NaN where a profile is shorter than the others.
    columns = zip(mesh.swapaxes(0, 1), known.T, strict=True)
    return profile_rings([column[own] for column, own in columns if own.sum() > 1])


def _no_mesh() -> InputError:
    return InputError(
        "The rupture's `mesh` is no list of surfaces, each with its longitudes, latitudes and "
        "depths in km. Send the file as OpenQuake wrote it.",
        FIELD,
    )
