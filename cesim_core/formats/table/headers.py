"""What column names mean, whatever their case, spacing and units."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

# The first spelling wins where a file has several identifiers.
ID_SPELLINGS = (
    "id", "stationid", "siteid", "customsiteid", "assetid", "stationcode", "code", "station",
    "sta", "site", "asset",
)  # fmt: skip
_OF_THE_PLACE = "(?:station|sta|st|site)?"
_IN_DEGREES = "(?:dd|deg|degrees|wgs84)?"
_ROLES = {
    "id": "|".join(ID_SPELLINGS),
    "name": f"{_OF_THE_PLACE}name",
    "lon": f"{_OF_THE_PLACE}(?:lon|long|lng|longitude|longitud|longitudine){_IN_DEGREES}|stlo",
    "lat": f"{_OF_THE_PLACE}(?:lat|latitude|latitud|latitudine){_IN_DEGREES}|stla",
    "x": "(?:x|easting)(?:m|km|ft)?",
    "y": "(?:y|northing)(?:m|km|ft)?",
    "vs30": f"{_OF_THE_PLACE}vs30(?:ms|mps|msec)?",
    "value": "value",
    "sigma": "(?:ln)?(?:sigma|sd|std|stddev|stdev)",
    "type": "stationtype",
    "flag": "flags?",
    "channel": "channel|comp|component",
    "units": "units?",
}
_ROLE = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _ROLES.items()))
# These serve, the first before the others, where a file has none of a role's usual names.
_SPARE_SPELLINGS = {
    "id": (
        "locnumber", "locid", "locationid", "buildingid", "facilityid", "stacode", "stcode",
        "sitecode", "stationsequencenumber", "geocodedbox", "ziplocation",
    ),
    "name": ("locname", "assetname", "buildingname", "facilityname", "stationdescription"),
    "event": (
        "earthquakeid", "eventid", "esmeventid", "eqid", "evid", "evtid", "earthquakename",
        "eventname", "earthquake", "event", "cuspid", "origintime", "earthquaketime",
    ),
    "x": ("xcoord", "xcoordinate", "xloc", "xlocation"),
    "y": ("ycoord", "ycoordinate", "yloc", "ylocation"),
    "channel": (
        "channelcode", "channelname", "chan", "cha", "componentcode", "direction", "orientation",
    ),
    "location": ("locationcode", "loc", "location"),
    "measure": ("imt",),
    "flag": ("suspect",),
    "sensor": (
        "sensors", "sensortype", "sensor", "instrumentcode", "instrumenttype", "insttype",
        "instrument",
    ),
    "sensordepth": (
        "sensordepth", "sensordepthm", "instrumentdepth", "instrumentdepthm", "stationdepth",
        "stationdepthm", "stdepth", "stdp", "channeldepth", "streamdepth", "localdepth",
    ),
    "network": ("netid", "networkcode", "network", "net"),
    "vs30": (
        "vs30msselectedforanalysis", "preferredvs30", "preferredvs30ms", "measuredvs30",
        "vs30msecwa", "vs30mswa",
    ),
}  # fmt: skip
_SPARE_ROLES = {name: meaning for meaning, names in _SPARE_SPELLINGS.items() for name in names}
_BRACKETED = re.compile(r"([^(\[]*)[(\[](.*)[)\]]")


def folded(header: str) -> str:
    """Return the text in lower case, with plain spaces, digits and letters."""
    return " ".join(unicodedata.normalize("NFKC", header).casefold().split())


def name_and_units(header: str) -> tuple[str, str]:
    """Return a header's bare name and its units: `vs30` and `m/s` for `Vs_30 (m/s)`."""
    name, units = folded(header), ""
    if match := _BRACKETED.fullmatch(name):
        name, units = match[1], match[2].strip()
    return re.sub(r"[\W_]", "", name), units


@lru_cache(maxsize=256)
def role(header: str) -> str | None:
    name = name_and_units(header)[0]
    match = _ROLE.fullmatch(name)
    return match.lastgroup if match else _SPARE_ROLES.get(name)


def is_spare(header: str) -> bool:
    return name_and_units(header)[0] in _SPARE_ROLES


def rank(header: str) -> int:
    """Return a header's rank. Of several columns with one meaning, the lowest is read."""
    name = name_and_units(header)[0]
    if name in _SPARE_ROLES:
        return len(ID_SPELLINGS) + list(_SPARE_ROLES).index(name)
    return ID_SPELLINGS.index(name) if name in ID_SPELLINGS else 0


def is_named(header: str, name: str) -> bool:
    """Return whether a user who asks for `name` means this column, with or without its units."""
    bare, units = name_and_units(name)
    return folded(header) == folded(name) or (not units and name_and_units(header)[0] == bare)


def has_key(headers: Iterable[str]) -> bool:
    """Return whether the headers name an id and something else."""
    names = set(headers) - {""}
    return len(names) > 1 and "id" in map(role, names)


def has_coordinates(headers: Iterable[str]) -> bool:
    roles = {role(header) for header in set(headers)}
    return {"lon", "lat"} <= roles or {"x", "y"} <= roles
