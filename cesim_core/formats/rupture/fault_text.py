"""ShakeMap's `*_fault.txt`: rows of two coordinates and a depth, with `>` between rings."""

import re
from collections.abc import Iterator

from cesim_core.errors import InputError
from cesim_core.formats.rupture.record import FIELD, Precedence, SourceRecord
from cesim_core.formats.rupture.rings import read_rings

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_VERTEX = re.compile(rf"({_NUMBER})[\s,;]+({_NUMBER})[\s,;]+({_NUMBER})[\s,;]*")


def is_fault_text(text: str) -> bool:
    """Return whether the rows form a closed ring, several rings or one plane, unlike a table."""
    try:
        rings = list(_rings(text[:200_000].rpartition("\n")[0] if len(text) > 200_000 else text))
    except InputError:
        return False
    first = rings[0] if rings else []
    return len(first) == 4 or (len(first) > 4 and (len(rings) > 1 or first[0] == first[-1]))


def read_fault_text(text: str) -> SourceRecord:
    """Return the rings as written. Older files have latitude first, which the origin will show."""
    rings, notices = read_rings(list(_rings(text)))
    if not rings:
        raise _refusal("is empty")
    return SourceRecord(Precedence.FAULT_TEXT, rings=rings, notices=notices)


def _rings(text: str) -> Iterator[list[list[float]]]:
    ring: list[list[float]] = []
    for number, whole in enumerate(text.splitlines(), 1):
        line = whole.partition("#")[0].strip()
        if vertex := _VERTEX.fullmatch(line):
            ring.append([float(value) for value in vertex.groups()])
        elif line and not line.startswith(">"):
            raise _refusal(f"has {line[:60]!r} in line {number:,}")
        if ring and (line.startswith(">") or (len(ring) > 3 and ring[0] == ring[-1])):
            yield ring
            ring = []
    if ring:
        yield ring


def _refusal(cause: str) -> InputError:
    return InputError(
        f"The rupture file {cause}. As text it needs rows of longitude, latitude and depth in km. "
        "GeoJSON, event.xml, QuakeML, SeisComP XML, FDSN text, .fsp, and OpenQuake's NRML and CSV "
        "are read too.",
        FIELD,
    )
