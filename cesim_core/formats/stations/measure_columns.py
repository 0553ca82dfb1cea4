"""What a column of ground motion holds, by its header, and the layouts that imply units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from cesim_core.formats.stations.amplitudes import leading_measure, parse_units, scale_named
from cesim_core.formats.stations.result import (
    AS_GIVEN,
    GEOMETRIC_MEAN,
    GREATER_OF_TWO,
    ROTD50,
    ROTD100,
)
from cesim_core.formats.table.headers import folded, name_and_units
from cesim_core.shaking.measures import Measure

ANY_AMPLITUDE = (Measure.parse("PGA"), Measure.parse("PGV"))
_AFTER_THE_MEASURE = re.compile(
    r"[ _]*(?:(?P<value>value)"
    r"|(?P<sigma>(?:ln[ _]?)?(?:sigma|stddev|stdev|std|sd)(?:[ _]ln$)?)|(?P<flag>flag))?"
    r"[ _,]*(?:in )?(?P<units>.*)"
)
# Values made from both horizontal channels, in the order in which they are preferred.
COMBINED = {
    ROTD50: r"rotd[ _]?\(?(?:percentile=)?50(?:\.0)?\)?",
    GREATER_OF_TWO: r"(?:greater|larger)(?:.?of.?two)?(?:.?horizontals?)?|h[ _]?max|max[ _]?h",
    GEOMETRIC_MEAN: r"geo(?:m|metric)?[ _]?mean|geom|gm|gmrot[di]50",
    ROTD100: r"rotd[ _]?\(?(?:percentile=)?100(?:\.0)?\)?",
    AS_GIVEN: r"horizontal|horiz|hor|h|max|unk|derived",
}
_CHANNEL = (
    r"(?:e[-_]?w|n[-_]?s|u[-_]?d)[12]?|east|north|up|vertical|vert|ver|longitudinal|long|transversal"
    r"|transverse|trans?|radial|(?:h|ch|comp)[123]|channel\d+|[bhesdc][hnlgp][enz123]|[0-3]\d\d|[enzuvwxyltr]"
)
_LABEL = re.compile(rf"(?<![a-z0-9])(?:{'|'.join(COMBINED.values())}|{_CHANNEL})(?![a-z0-9])")
_JOINED = re.compile(r"(?<=^pg[av])(?=(?:ew|ns|ud|[enzxyvh])(?![a-z]))")  # As in PGAew.
# PEER's T0.300S and ESM's T0_300. ESM's T90 is a duration.
_PERIOD = re.compile(r"t(\d+)[._](\d{3})s?(?![a-z0-9])")
# GeoNet names a spectral ordinate by its frequency, as in f3.3333SA_RotD50.
_FREQUENCY = re.compile(r"f(\d{1,3}\.\d{1,6})p?sa(?![a-z])")
# gmprocess has the damping beside the period, and true SA beside the pseudo one.
_DAMPED = re.compile(r"(p?sa)\(t=([\d.]+), ?d=(?:0\.050*|5(?:\.0*)?)\)")
_IN_WORDS = re.compile(r"peak[ _]?(?:ground[ _]?)?(acceleration|accel|acc|velocity|vel)")
_MAX_HEADER_CHARACTERS = 100


@dataclass(frozen=True)
class MeasureHeader:
    measure: str
    part: str  # "value", "sigma" or "flag"
    units: str
    says_value: bool  # as in OpenQuake's PGA_VALUE
    label: str = ""  # a key of COMBINED, or a channel's name
    spare: bool = False  # serves only where no other column gives the same


@dataclass(frozen=True)
class Layout:
    """A well-known table that does not state its units."""

    name: str
    acceleration: str
    velocity: str = "cm/s"


@lru_cache(maxsize=1024)
def measure_header(header: str) -> MeasureHeader | None:
    """Return what a header such as `PGA (%g)` or `U_pgv` holds, or None if it is no reading."""
    text = folded(header[:_MAX_HEADER_CHARACTERS])
    whole = _unlabelled(text)
    if whole and _has_known_units(whole):
        return whole
    text = _JOINED.sub("_", text)
    for label in _LABEL.finditer(text):
        rest = f"{text[: label.start()]} {text[label.end() :]}"
        rest = re.sub(r"[(\[] *[)\]]|(?<=[(\[]) *, *| *, *(?=[)\]])", "", rest)
        rest = re.sub(r"(?<![a-z0-9])[-.:](?= )|[-.:] |(?<= )[-.:](?=[a-z])", " ", rest)
        found = _unlabelled(" ".join(rest.strip(" _").split()))
        if found and found.measure != "MMI" and _has_known_units(found):
            return replace(found, label=component_named(label[0]) or label[0])
    return whole


def scale_in_header(header: str) -> str | None:
    """Return the scale that a header such as `I_MCS` or `EMS-98` names, unless that is MMI."""
    scale = scale_named(re.sub("^i(nt(ensit[yaà])?)?[ _]*(?=[em])", "", folded(header)))
    return None if scale == "MMI" else scale


def component_named(text: str) -> str | None:
    return next((key for key, names in COMBINED.items() if re.fullmatch(names, folded(text))), None)


def layout_of(headers: Sequence[str]) -> Layout | None:
    names = {name_and_units(header)[0] for header in headers}
    labels = {found.label for header in headers if (found := measure_header(header))}
    if {"station", "netid", "lat", "lon"} <= names and (labels - {""} or "imt" in names):
        return Layout("ShakeMap's workbooks", "%g")
    if {"earthquakeid", "stationid", "stationlatitude"} <= names:
        return Layout("gmprocess tables", "%g")
    if {"stlatitude", "stationcode"} <= names and labels & {"u", ROTD50}:
        return Layout("ESM flatfiles", "cm/s2")
    if "stationlatitude" in names and names & {"recordsequencenumber", "eqid", "t1000s"}:
        return Layout("PEER flatfiles", "g")
    if {"cuspid", "stationlat", "sitecode"} <= names:
        return Layout("GeoNet's flatfiles", "g", "m/s")
    return None


def _unlabelled(text: str) -> MeasureHeader | None:
    spare = True
    if period := _PERIOD.match(text):
        text = f"sa({period[1]}.{period[2]}){text[period.end() :]}"
    elif (frequency := _FREQUENCY.match(text)) and float(frequency[1]):
        text = f"sa({float(f'{1 / float(frequency[1]):.3g}'):f}){text[frequency.end() :]}"
    elif damped := _DAMPED.match(text):
        text, spare = f"sa({damped[2]}){text[damped.end() :]}", damped[1] == "sa"
    elif words := _IN_WORDS.match(text):
        text = f"pg{words[1][0]}{text[words.end() :]}"
    elif scale := scale_in_header(text):
        text = f"mmi ({scale})"
    elif text in ("cdi", "icorr"):  # The intensities of USGS's and EMSC's felt reports.
        text = "mmi"
    else:
        spare = False
    if not (found := leading_measure(text)):
        return None
    match = _AFTER_THE_MEASURE.fullmatch(found[1])
    assert match  # Every group is optional.
    units = match["units"]
    if units.startswith(("(", "[")):
        units = units[1:-1].strip()
    elif units and not any(parse_units(units, measure) for measure in ANY_AMPLITUDE):
        return None
    part = "sigma" if match["sigma"] else "flag" if match["flag"] else "value"
    return MeasureHeader(found[0], part, units, bool(match["value"]), spare=spare)


def _has_known_units(header: MeasureHeader) -> bool:
    return not header.units or any(parse_units(header.units, one) for one in ANY_AMPLITUDE)
