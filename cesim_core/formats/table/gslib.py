"""GSLIB (GeoEAS) files: a title, the number of columns, a name on each line, then the rows."""

import re

_COUNT = re.compile(r"\s*(\d{1,3})(?:\s+[-+.\deE\s]*)?")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# A name may go on with a description, as in "Xlocation in meter" or "East (ft)".
_AXIS = re.compile(
    r"(?:(?P<x>x|east(?:ing)?)|y|north(?:ing)?)(?:[-_ ]?(?:loc|coord)[a-z]*)?"
    r"(?:[\s,:(\[]+(?:in )?(?P<units>[a-z]+)[)\]]?)?",
    re.IGNORECASE,
)


def gslib_header(lines: list[str]) -> list[str] | None:
    """Return the columns' names if the lines start a GSLIB file. The rows follow the names."""
    if len(lines) < 2 or not (count := _COUNT.fullmatch(lines[1][:200])):
        return None
    width = int(count[1])
    names = [line.strip()[:200] for line in lines[2 : 2 + width]]
    first_row = "".join(lines[2 + width : 3 + width]).replace(",", " ").split()
    is_row = len(first_row) == width > 1 and all(map(_NUMBER.fullmatch, first_row))
    if not is_row or any(map(_NUMBER.fullmatch, names)):
        return None
    return [_as_header(name) for name in names]


def _as_header(name: str) -> str:
    if not (axis := _AXIS.fullmatch(name)):
        return name
    header = "x" if axis["x"] else "y"
    return f"{header} ({axis['units']})" if axis["units"] else header
