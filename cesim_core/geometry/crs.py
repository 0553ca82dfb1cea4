"""Coordinate reference systems: their units, and points carried from one to another."""

import json
import math
import re
from contextlib import suppress
from functools import lru_cache

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from cesim_core.errors import InputError
from cesim_core.numerics.arrays import Floats

WGS84 = "EPSG:4326"
_NAMES_A_FILE = re.compile(
    r'PARAMETERFILE|GEOIDMODEL|EXTENSION|grids\W|\b(file|init|model)\s*=|"PROJ[ -]|\+\w+=',
    re.IGNORECASE,
)
# In a PROJ string, PROJJSON or WKT, without its quotes.
_FILE_KEY = re.compile(r"grids\s*[=:,]|\b(file|init|model)\s*[=:]", re.IGNORECASE)
# These look like files, and are built into PROJ.
_BUILT_IN = re.compile(
    r"(nadgrids=|PROJ4_GRIDS,|PARAMETERFILE\[[^,]*,)@?null(?=[\s,]*(\]|ID\[|$)|\s)"
    r"|init[=:]\s*(epsg|esri|ignf):\w+",
    re.IGNORECASE,
)


def local_crs(units: str) -> str:
    """Return the WKT of a plane with no place on Earth, in "m" or "km"."""
    unit = {
        "m": '"metre",1,AUTHORITY["EPSG","9001"]',
        "km": '"kilometre",1000,AUTHORITY["EPSG","9036"]',
    }
    return (
        f'LOCAL_CS["Local plane",UNIT[{unit[units]}],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
    )


def is_local(crs: str | None) -> bool:
    return crs is not None and crs.startswith(("LOCAL_CS[", "ENGCRS["))


def names_a_file(wkt: str) -> bool:
    """Return whether the WKT might make PROJ open a datum grid, at any path or address."""
    return bool(_NAMES_A_FILE.search(wkt))


def definition_names_a_file(crs: str) -> bool:
    """Return the same for a CRS in any form that a request may give, without opening that file."""

    def stripped(text: str) -> str:
        return _BUILT_IN.sub(" ", text.replace('"', ""))

    if crs == WGS84:
        return False
    text = crs
    with suppress(ValueError, RecursionError):
        text = json.dumps(json.loads(crs), ensure_ascii=False)  # This undoes any escapes.
    if _FILE_KEY.search(stripped(text)):  # Merely parsing it might open one of these.
        return True
    try:
        wkt = stripped(CRS.from_user_input(crs).to_wkt())
    except (ProjError, ValueError, RecursionError):
        return False  # It is refused later, for what it is.
    return "PARAMETERFILE" in wkt or "GEOIDMODEL" in wkt


@lru_cache(maxsize=64)
def km_per_unit(crs: str | None) -> float | None:
    """Return the length of the CRS's unit in km, or None for longitude and latitude."""
    if crs is None:
        return 1.0
    if crs == WGS84:  # Spares a forked worker the opening of PROJ's database.
        return None
    try:
        parsed = CRS.from_user_input(crs)
        if not is_local(crs):
            _transformer(WGS84, crs)
    except (ProjError, ValueError, RecursionError):
        raise InputError(
            f"{crs!r} is not a known CRS of the Earth. Give a code such as EPSG:4326 or "
            'EPSG:32611, a PROJ string or WKT, or "local" for a plane with no place on Earth.',
            "grid.crs",
        ) from None
    if parsed.is_projected or is_local(crs):
        return float(parsed.axis_info[0].unit_conversion_factor) / 1000
    if (
        parsed.is_geographic
        and not parsed.is_derived
        and math.isclose(parsed.axis_info[0].unit_conversion_factor, math.pi / 180)
    ):
        return None
    raise InputError(f"{crs!r} is neither projected nor lon/lat in degrees.", "grid.crs")


def transform(x: Floats, y: Floats, source: str, target: str) -> tuple[Floats, Floats]:
    """Return the points in the target CRS, infinite where it cannot hold them."""
    if source == target:
        return x, y
    if is_local(source) and is_local(target):
        scale = (km_per_unit(source) or 1) / (km_per_unit(target) or 1)
        return x * scale, y * scale
    if is_local(source) or is_local(target):
        raise InputError(
            "A local plane has no place on Earth, so nothing in longitude and latitude or in "
            "another CRS can be put on it. Give x and y, or map in a real CRS.",
            "grid.crs",
        )
    x, y = np.broadcast_arrays(x, y)
    # A spare point, since pyproj takes an array of one element for a scalar.
    new_x, new_y = _transformer(source, target).transform(np.append(x, 0), np.append(y, 0))
    return np.reshape(new_x[:-1], x.shape), np.reshape(new_y[:-1], y.shape)


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)
