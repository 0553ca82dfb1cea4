"""The names, units and flags of ground-motion amplitudes, in every format."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

from cesim_core.errors import InputError
from cesim_core.formats.stations.result import Reading
from cesim_core.formats.table import ReadOptions
from cesim_core.formats.table.headers import folded
from cesim_core.formats.table.numerals import is_blank
from cesim_core.shaking.measures import Measure

_STANDARD_GRAVITY_M_S2 = 9.80665
_TO_G = {
    "g": 1.0,
    "%g": 0.01,
    "mg": 0.001,
    "mm/s2": 0.001 / _STANDARD_GRAVITY_M_S2,
    "m/s2": 1 / _STANDARD_GRAVITY_M_S2,
    "cm/s2": 0.01 / _STANDARD_GRAVITY_M_S2,
}
_TO_CM_S = {"cm/s": 1.0, "m/s": 100.0, "mm/s": 0.1}
# Keys have lost their punctuation, so that cm/s^2, cm_s2 and cm s-2 are one spelling.
_SPELLINGS = {
    **dict.fromkeys(("%g", "g%", "pctg", "percentg"), "%g"),
    **dict.fromkeys(("cms2", "cmss", "cmps2", "gal", "gals"), "cm/s2"),
    **dict.fromkeys(("ms2", "mss", "mps2"), "m/s2"),
    **dict.fromkeys(("cms", "cms1", "cmps", "kine"), "cm/s"),
    **dict.fromkeys(("ms", "ms1", "mps"), "m/s"),
    "mms": "mm/s",
    "mms2": "mm/s2",
    "mg": "mg",
    "g": "g",
}
_SCALES = {
    "mmi": "MMI",
    "mcs": "MCS",
    "ems": "EMS-98",
    "ems98": "EMS-98",
    "msk": "MSK",
    "msk64": "MSK",
}
_GOOD_FLAGS = ("0", "0.0", "nan", "false", "ok")
_NAME = re.compile(
    r"""(?P<plain>pga|pgv|mmi|intensity)(?![a-z])
      | psa(?P<tenths>\d\d)(?![\dp.,])
      | p?sa\ ?[(\[]\ ?(?:t\ ?=\ ?)?(?P<bracketed>\d*[.,]?\d+|\d+\.)\ ?(?:s|sec)?\ ?[)\]]
      | p?sa[\ _]?(?P<bare>\d+[.,p]\d+|\d(?!\d))(?:\ ?s(?:ec)?\b|s(?=_))?""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Units:
    factor: float  # to g or cm/s
    logarithmic: bool = False

    def linear(self, value: float) -> float:
        # Beyond this the exponential overflows, and the result is refused as too large anyway.
        return self.factor * (math.exp(min(value, 700.0)) if self.logarithmic else value)


@lru_cache(maxsize=256)
def leading_measure(text: str) -> tuple[str, str] | None:
    """Return the measure that `text` starts with, and the rest: SA(0.3) and `_sd` for psa03_sd."""
    text = folded(text)
    if not (match := _NAME.match(text)):
        return None
    if match["plain"]:
        name = match["plain"].replace("intensity", "mmi").upper()
    elif match["tenths"]:
        name = f"SA({int(match['tenths']) / 10})"
    else:
        name = f"SA({float(re.sub('[,p]', '.', match['bracketed'] or match['bare']))})"
    return name, text[match.end() :]


@lru_cache(maxsize=256)
def parse_units(text: str, measure: Measure) -> Units | None:
    """Return the units that `text` names, or None if they are not units of this measure."""
    if not measure.is_logarithmic:
        return Units(1.0) if folded(text) in ("", "intensity") or scale_named(text) else None
    key = re.sub(r"[-−/_^*·.()\[\] ]", "", folded(text)).replace("sec", "s")
    name = _SPELLINGS.get(key.removeprefix("ln"), "")
    factor = (_TO_CM_S if measure.name == "PGV" else _TO_G).get(name)
    return Units(factor, key.startswith("ln")) if factor else None


def scale_named(text: str) -> str | None:
    """Return MMI, MCS, EMS-98 or MSK for a name of one of these scales of twelve degrees."""
    return _SCALES.get(re.sub(r"[\W_]", "", folded(text)))


def settled_units(stated: str, measure: Measure, options: ReadOptions, where: str) -> Units:
    """Return the units that the file has `stated`, or else the request's. The two must agree."""
    if not measure.is_logarithmic:
        if units := parse_units(stated, measure):
            return units
        raise InputError(
            f"{where} is on the scale {stated[:60]!r}. Convert it to MMI, MCS or EMS-98.",
            "stations",
        )
    velocity = measure.name == "PGV"
    key = "station_file.velocity_units" if velocity else "station_file.units"
    option = options.velocity_units if velocity else options.units
    choices = '"cm/s" or "m/s"' if velocity else '"g", "%g", "m/s2" or "cm/s2"'
    given = parse_units(option or "", measure)
    if option is not None and given is None:
        raise InputError(f"{key} must be {choices}, not {option!r}.", key)
    if not stated:
        if given is None:
            raise InputError(
                f"{where} does not state its units. Set {key} to {choices}, "
                f'or put them in the header, as in "{measure.name} ({measure.units})".',
                key,
            )
        return given
    units = parse_units(stated, measure)
    if units is None:
        raise InputError(
            f"{where} is in {stated[:60]!r}, which is not a known unit of {measure.name}. "
            f"Use {choices}.",
            "stations",
        )
    if given and given.factor != units.factor:
        raise InputError(
            f"{where} is in {stated}, but {key} is {option!r}. Leave out {key}, "
            "or correct the file.",
            key,
        )
    return units


def is_flagged(flag: str) -> bool:
    return not is_blank(flag) and flag.strip().lower() not in _GOOD_FLAGS


def is_missing(found: Reading) -> bool:
    """Return whether the file lacks the value, as opposed to having a bad one."""
    return (
        isinstance(found, str) and found.startswith(("no value", "felt report without"))
    ) or str(found).endswith("column in the file")


def reading(value: float, sigma: float, flag: str, measure: Measure) -> Reading:
    """Return (value, sigma), or the reason to reject them. NaN stands for a missing number."""
    if is_flagged(flag):
        return f"flagged {flag.strip()[:60]}"
    if math.isnan(value):
        return "no value"
    if not measure.is_logarithmic and not 1 <= value <= 12:
        return "intensity outside 1 to 12"
    if value <= 0:
        return "zero amplitude" if value == 0 else "negative amplitude"
    return value, 0.0 if math.isnan(sigma) else sigma
