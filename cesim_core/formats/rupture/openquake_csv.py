"""OpenQuake's ruptures as CSV: a row for each, with its surfaces as meshes in JSON."""

import csv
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
from cesim_core.numerics.arrays import Floats

_HEADER = re.compile(
    r'^.{0,40}\bmag"?([,;\t]) *"?rake\b.{0,200}\bmesh\b.*', re.IGNORECASE | re.MULTILINE
)
# The csv module refuses a cell of more than 128 kB, which a mesh can be.
_MESH = re.compile(r"\[\s*\[\s*\[\s*\[[^\"]*\]")


def is_openquake_csv(text: str) -> bool:
    return bool(_HEADER.search(text[:4096]))


def openquake_events(text: str) -> Iterator[ListedEvent]:
    """Yield each rupture, with its `rup_id` or else its `seed` as its id."""
    text = "\n".join(text.splitlines())
    found = _HEADER.search(text)
    assert found
    header, separator = found[0], found[1]
    names = [name.lower() for name in _cells(header, separator)]
    for line in text[found.end() :].split("\n"):
        cells = _cells(_MESH.sub("", line, count=1), separator)
        if any(cells) and not cells[0].startswith("#"):
            row, mesh = dict(zip(names, cells, strict=False)), _MESH.search(line)
            read = partial(_record, row, mesh[0] if mesh else "[]")
            name = row.get("rup_id") or row.get("seed", "")
            yield ListedEvent.read(name, read, f"{header}\n{line}\n".encode())


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"The rupture's row cannot be read: {error}.", FIELD) from None
    return [cell.strip() for cell in cells]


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
