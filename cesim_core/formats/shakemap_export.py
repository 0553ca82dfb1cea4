"""Writes ShakeMap's `grid.xml` and `uncertainty.xml`, in the layout of its version 4."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from cesim_core.formats.rupture.record import NO_TIME, has_clock
from cesim_core.formats.shakemap_grid import column_name
from cesim_core.geometry.grid import Grid
from cesim_core.notices import Notices, info
from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.rupture import Rupture
from cesim_core.summaries.marginals import Marginal
from cesim_core.version import __version__

NAMESPACE = "http://earthquake.usgs.gov/eqcenter/shakemap"
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_TIME_FORMAT = "%Y-%m-%dT%H:%M:%S"  # Always in UTC.
_BLOCK_CELLS = 2**16  # Printed at a time.

Fields = dict[tuple[str, str], Floats]  # By name and units, each shaped like the grid.


def has_column(measure: Measure) -> bool:
    """Return whether the format can name the measure: it counts periods in tenths of a second."""
    return column_name(measure).isalnum()


def write_shakemap(
    folder: Path,
    grid: Grid,
    rupture: Rupture,
    stations: int,
    layers: Mapping[Measure, Marginal],
    vs30: Floats | None,
    legend: Mapping[str, str],
) -> Notices:
    """Write both files. `layers` has the distribution of ln(g), ln(cm/s) or intensity."""
    medians: Fields = {}
    sigmas: Fields = {}
    for measure in sorted(layers, key=column_name):
        median, se = layers[measure].quantile(0.5), layers[measure].se
        median = np.exp(median) if measure.is_logarithmic else median
        name, units = column_name(measure), measure.units
        medians[name, "%g" if units == "g" else units] = median * (100 if units == "g" else 1)
        sigmas[f"STD{name}", f"ln({units})" if measure.is_logarithmic else units] = se
    if vs30 is not None:
        medians["SVEL", "m/s"] = vs30
    head = _head(grid, rupture, stations, legend)
    _write(folder / "grid.xml", head, grid, medians)
    _write(folder / "uncertainty.xml", head, grid, sigmas)
    if has_clock(rupture.time):
        return ()
    text = (
        f"grid.xml needs the earthquake's time, and has the placeholder {_event_time(rupture)}. "
        "Give origin.time if its reader uses the time of day, as PAGER does."
    )
    return (info("shakemap_time", text),)


def _event_time(rupture: Rupture) -> str:
    return datetime.fromisoformat(rupture.time or NO_TIME).strftime(_TIME_FORMAT)


def _head(grid: Grid, rupture: Rupture, stations: int, legend: Mapping[str, str]) -> str:
    (west, south, east, north), event_id = grid.bounds, rupture.id or "cesim"
    root = {
        "xmlns": NAMESPACE,
        "event_id": event_id,
        "shakemap_id": event_id,
        "shakemap_version": 1,
        "code_version": f"cesim {__version__}",
        "process_timestamp": datetime.now(UTC).strftime(_TIME_FORMAT),
        "shakemap_originator": "cesim",
        "map_status": "automatic",
        "shakemap_event_type": "ACTUAL" if stations else "SCENARIO",
        **legend,  # Additions to the format, which its readers ignore.
    }
    event = {
        "event_id": event_id,
        "magnitude": rupture.magnitude,
        "depth": rupture.depth_km,
        "lat": rupture.lat,
        "lon": rupture.lon,
        "event_timestamp": _event_time(rupture),
        "event_description": rupture.description,
        "seismic_stations": stations,
        "point_source": not rupture.rings,
    }
    specification = {
        "lon_min": f"{_wrapped(west):.6f}",
        "lat_min": f"{south:.6f}",
        "lon_max": f"{_wrapped(east):.6f}",
        "lat_max": f"{north:.6f}",
        "nominal_lon_spacing": f"{grid.step[1]:.6f}",
        "nominal_lat_spacing": f"{-grid.step[0]:.6f}",
        "nlon": grid.shape[1],
        "nlat": grid.shape[0],
    }
    return (
        '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
        f"<shakemap_grid{_attributes(root)}>\n<event{_attributes(event)} />\n"
        f"<grid_specification{_attributes(specification)} />\n"
    )


def _write(path: Path, head: str, grid: Grid, fields: Fields) -> None:
    places = {("LON", "dd"): _wrapped(grid.axes[0]), ("LAT", "dd"): grid.axes[1][:, None]}
    columns = [np.broadcast_to(values, grid.shape) for values in (places | fields).values()]
    line, step = "%.6f %.6f" + " %.5g" * len(fields) + "\n", max(1, _BLOCK_CELLS // grid.shape[1])
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(head)
        for index, (name, units) in enumerate(places | fields, 1):
            file.write(f'<grid_field index="{index}" name="{name}" units="{units}" />\n')
        file.write("<grid_data>\n")
        for top in range(0, grid.shape[0], step):
            block = np.stack([column[top : top + step].ravel() for column in columns], axis=1)
            file.write(line * len(block) % tuple(block.ravel().tolist()))
        file.write("</grid_data>\n</shakemap_grid>\n")


def _attributes(values: Mapping[str, object]) -> str:
    """Return XML attributes, without those whose value is empty."""
    texts = {key: _NOT_XML.sub(" ", str(value)) for key, value in values.items()}
    quotes = {'"': "&quot;"}
    return "".join(f' {key}="{escape(text, quotes)}"' for key, text in texts.items() if text)


def _wrapped(lon: Floats | float) -> Floats:
    return np.where(np.abs(lon) <= 180, lon, (lon + 180) % 360 - 180)
