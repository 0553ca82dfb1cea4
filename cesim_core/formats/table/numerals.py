"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata

import numpy as np

from cesim_core.numerics.arrays import Bools, Floats

Cell = str | float  # Workbooks and JSON have typed numbers, which need no decimal mark.

# How flatfiles and loggers write an empty cell.
NO_DATA_CODES = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -888.0)
_OTHER_MARKERS = (
    -99.0,
    -99.9,
    -99.99,
    -9999.99,
    -999999.0,
    -32767.0,
    -32768.0,
    9999.0,
    9999.9,
    99999.0,
    999999.0,
)
_HUGE = 1e20  # GSLIB's 1e21 and 1e31, NetCDF's 9.97e36 and float32's largest value lie beyond it.
# How R, databases, spreadsheets and ShakeMap write an empty cell.
_BLANKS = frozenset({"", "na", "n/a", "#n/a", "null", "none"})
_MINUS_SIGNS = str.maketrans("−–", "--")
_DECIMAL_OR_GROUPED = r"[1-9]\d{0,2}[.,]\d{3}"
_AMBIGUOUS = re.compile(rf"[+-]?{_DECIMAL_OR_GROUPED}")
_PLAIN = {
    mark: re.compile(rf"[+-]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_FRACTION = {
    mark: rf"(?:\d[\d{other}'’ \xa0\u202f]*)?[{mark}]\d+(?:[eE][+-]?\d+)? *$"
    for mark, other in (".,", ",.")
}


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.strip().casefold() in _BLANKS


def is_marker(values: Floats) -> Bools:
    """Return which values stand for missing ones: usual markers that the others set apart.

    -999 is a marker among concentrations, but may be a true value among the depths of a sea.
    """
    huge, coded = np.abs(values) >= _HUGE, np.isin(values, NO_DATA_CODES + _OTHER_MARKERS)
    others = values[~(huge | coded | np.isnan(values))]
    if not others.size:
        return huge
    low, high = others.min(), others.max()
    reach = max(high - low, min(abs(low), abs(high)))
    far = (values < low - reach) | (values > high + reach)
    return np.asarray(huge | (coded & (far | ((values < 0) & (low >= 0)))))


def example_of_mark(lines: str, mark: str, below_1000: bool) -> str | None:
    """Return the first of the lines in which `mark` can only be a decimal mark, or None."""
    if mark not in lines:
        return None
    unambiguous = "" if below_1000 else rf"(?!{_DECIMAL_OR_GROUPED} *$)"
    match = re.search(rf"^ *[-+−–]?{unambiguous}{_FRACTION[mark]}", lines, re.MULTILINE)
    return match[0].strip() if match else None


class AmbiguousNumberError(ValueError):
    """A number such as 1,234 or 1.234, which could be about one or about a thousand."""


def number(cell: Cell, mark: str | None = ".", stated: bool = False) -> float:
    """Return the cell's value, or NaN for a blank. `stated` means that the user gave `mark`."""
    if not isinstance(cell, str):
        return cell
    if is_blank(cell):
        return math.nan
    # NFKC would also turn 10² into 102, so it serves only for digits and spaces.
    text = cell.strip().translate(_MINUS_SIGNS)
    if not text.isascii() and not any(c.isnumeric() and not c.isdecimal() for c in text):
        text = unicodedata.normalize("NFKC", text)
    if not stated and _AMBIGUOUS.fullmatch(text) and (mark is None or mark not in text):
        raise AmbiguousNumberError
    mark = mark or "."
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    elif not (_PLAIN[mark].fullmatch(text) or text.lstrip("+-").isalpha()):
        raise ValueError
    return float(text.replace(",", "."))


def amount(cell: Cell, mark: str | None) -> float:
    """Return the value of a cell that may have a currency sign, or infinity if it is no number.

    Where the file's other numbers show its decimal mark, the other mark parts thousands.
    """
    try:
        bare = cell.strip().strip("$€£¥") if isinstance(cell, str) else cell
        return number(bare, mark, stated=mark is not None)
    except ValueError:
        return math.inf
