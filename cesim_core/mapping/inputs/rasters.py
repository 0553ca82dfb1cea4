"""The rasters that a job is sent, with their bands in the order that it needs."""

import re
from collections.abc import Sequence
from dataclasses import replace

from cesim_core.errors import InputError
from cesim_core.formats.raster_input import Raster
from cesim_core.shaking.measures import Measure


def bands_named(raster: Raster, names: Sequence[str], part: str) -> Raster:
    """Return the raster with the bands of these names, or with all its bands if it names none."""
    measures = [measure_in(name) for name in raster.band_names]
    found = [m or name.strip().upper() for m, name in zip(measures, raster.band_names, strict=True)]
    wanted = [measure_in(name) or name.upper() for name in names]
    if set(wanted) <= set(found):
        values = raster.values[[found.index(name) for name in wanted]]
        return replace(raster, values=values, band_names=tuple(names))
    # A lone band may be called anything but another measure.
    if len(found) == len(wanted) and not any(measures if len(found) == 1 else found):
        return raster
    raise InputError(
        f"The {part} raster has the bands {list(raster.band_names)[:20]}. Give it bands named "
        f"{list(names)}, or just that many without names, in that order.",
        part,
    )


def measure_in(name: str) -> str | None:
    """Return the measure that a band's name gives, such as SA(1.0) for psa1p0, or None."""
    try:
        return Measure.parse(re.sub(r"(?i)^psa(\d+)p(\d+)$", r"SA(\1.\2)", name.strip())).name
    except InputError:
        return None
