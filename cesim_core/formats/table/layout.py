"""Headers that take more than one row: groups of columns, and units."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from cesim_core.formats.table.headers import folded, role
from cesim_core.formats.table.numerals import Cell, is_blank

_UNITS = re.compile(
    r"[(\[]?(ln\(.*|deg.*|decimal deg.*|°.?|k?m|ft|% ?g|g|gal|[cm]?m/s(ec)?.{0,2})[)\]]?"
)
_STARTS_AS_NUMBER = re.compile(r"\W*\d")
_MOTION = re.compile(r"(?<![a-z])(pg[av]|p?sa)(?![a-z])")
_FROM_PANDAS = re.compile(r"Unnamed: \d+_level_\d")
_CHANNEL_CODE = re.compile(r"channel (\d+) code")
_COORDINATES = ("lon", "lat", "x", "y")


def labels(row: Sequence[Cell]) -> list[str]:
    return ["" if _FROM_PANDAS.fullmatch(text := str(cell).strip()) else text for cell in row]


def under_groups(headers: list[str], above: Sequence[Cell]) -> list[str]:
    """Return the headers, with repeated measures labelled by the row above or a channel code."""
    counts = Counter(map(folded, headers))
    if not any(_MOTION.search(name) for name, count in counts.items() if count > 1):
        return headers
    codes = [_CHANNEL_CODE.fullmatch(folded(header)) for header in headers]
    groups = (
        [f"channel{code[1]}" if code else "" for code in codes] if any(codes) else labels(above)
    )
    spread = _spread(groups + [""] * len(headers))
    return [
        f"{group} {header}".strip() if _MOTION.search(folded(header)) else header
        for header, group in zip(headers, spread, strict=False)
    ]


def continued(headers: list[str], row: Sequence[Cell]) -> list[str] | None:
    """Return the headers with `row` as their next line, or None if it is a row of data."""
    below = labels(row)
    texts = [folded(text) for text in below]
    if not "".join(texts).strip("-:"):
        return headers
    if any(_STARTS_AS_NUMBER.match(text) for text in texts):
        return None
    pairs = list(zip_longest(headers, below, fillvalue=""))
    units = [
        _UNITS.fullmatch(folded(low)) and role(high) not in ("id", "name", "units")
        for high, low in pairs
    ]
    counts = Counter(headers)
    placed = any(
        role(high) in _COORDINATES and low not in ("", high) and not unit
        for (high, low), unit in zip(pairs, units, strict=True)
    )
    if not placed and any(
        _MOTION.search(folded(low)) or (not is_blank(low) and (not high or counts[high] > 1))
        for (high, low), unit in zip(pairs, units, strict=True)
        if not unit and role(high) is None
    ):
        groups = _spread([high for high, _ in pairs])
        return [
            _joined(group, low) if low not in ("", high) else high
            for group, (high, low) in zip(groups, pairs, strict=True)
        ]
    if any(units):
        return [_with_units(high, low) for high, low in pairs[: len(headers)]]
    return None


def _spread(groups: list[str]) -> list[str]:
    """Return the labels with each repeated to its right, as across a merged cell."""
    last = ""
    return [last := group or last for group in groups]


def _joined(group: str, label: str) -> str:
    if _UNITS.fullmatch(folded(label)):
        return _with_units(group, label)
    return label if role(group) in _COORDINATES else f"{group} {label}".strip()


def _with_units(header: str, cell: str) -> str:
    units = re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell).strip("-:")
    return f"{header} ({units})" if units and not header.endswith(f"({units})") else header
