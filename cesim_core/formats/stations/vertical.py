"""Flatfiles of vertical motions, whose column `PGA` looks just like a horizontal one."""

import re
from collections.abc import Sequence

from cesim_core.errors import InputError
from cesim_core.formats.stations.channels import Orientation, orientations
from cesim_core.formats.stations.measure_columns import COMBINED, measure_header
from cesim_core.formats.table.columns import listed
from cesim_core.formats.table.headers import folded

# A flatfile gives the filters and usable frequencies of just the components that it holds.
_ABOUT_FILTERS = re.compile(r"(?<![a-z])[hl]p(?![a-z])|freq|filter|corner|(high|low).?pass")
_VERTICAL = re.compile(r"(?<![a-z0-9])(v|z|ud|vert|vertical)(?![a-z0-9])")
_HORIZONTAL = re.compile(r"(?<![a-z0-9])(h[12]?|[uwenxy]|ew|ns|horiz[a-z]*|rotd\d*)(?![a-z0-9])")


def check_not_vertical(headers: Sequence[str]) -> None:
    """Refuse amplitudes that name no component, if all the columns that name one are vertical."""
    found = {h: m for h in headers if (m := measure_header(h)) and m.measure != "MMI"}
    unlabelled = {m.measure: h for h, m in found.items() if not m.label and m.part == "value"}
    labelled = {h: m for h, m in found.items() if m.label}
    # Beside `PGA_Z`, a plain `PGA` is the horizontal one.
    if not unlabelled or any(m.measure in unlabelled for m in labelled.values()):
        return
    labels = tuple({m.label for m in labelled.values()})
    filters = [header for header in headers if _ABOUT_FILTERS.search(folded(header))]
    has_horizontal = (
        any(label in COMBINED for label in labels)
        or any(own is not Orientation.VERTICAL for own in orientations(labels))
        or any(_HORIZONTAL.search(folded(header)) for header in filters)
    )
    signs = [*labelled, *(header for header in filters if _VERTICAL.search(folded(header)))]
    if signs and not has_horizontal:
        header = next(iter(unlabelled.values()))
        raise InputError(
            f"The stations file holds vertical motions, as its columns {listed(signs, 3)} show, "
            f"and maps are of horizontal ones. Send the horizontal file. If {header[:60]!r} is "
            'horizontal, add its component to its header, as in "PGA RotD50 (g)".',
            "stations",
        )
