"""Reads ShakeMap's `grid.xml` and `uncertainty.xml`, versions 3.5 and 4."""

import io
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast, get_args
from xml.etree.ElementTree import Element

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.containers import parse_xml, unzipped
from cesim_core.formats.rupture import point_rupture
from cesim_core.formats.text import decoded, marked_encoding
from cesim_core.formats.unread import refuse_binary
from cesim_core.notices import Notice, warning
from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.components import Component
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.rupture import Rupture

_OPENING, _CLOSING = b"<grid_data>", b"</grid_data>"
# From a column's units to the measure's. Blank units are the first, ShakeMap's own.
_FACTORS = {
    "g": {"%g": 0.01, "pctg": 0.01, "g": 1.0, "": 0.01},
    "cm/s": {"cm/s": 1.0, "cms": 1.0, "": 1.0},
    "intensity": {"intensity": 1.0, "mmi": 1.0, "": 1.0},
}
# A printed 0 stands for anything under half the rounding step: take the middle of that interval.
_ZERO_IN_STEPS = 0.25


@dataclass(frozen=True, eq=False)
class ShakeMapGrid:
    """A grid.xml or uncertainty.xml. Arrays are (rows, columns), and row 0 is north.

    `bounds` is west, south, east and north of the outermost nodes, with longitudes from -180 to
    180: east < west crosses the antimeridian. `version` counts the revisions of this event's map.
    `columns` and `units` are as in the file, where NaN marks the nodes that an operator masked.
    """

    field: str
    event_id: str
    version: str
    bounds: tuple[float, float, float, float]
    shape: tuple[int, int]
    event: Mapping[str, str]
    columns: Mapping[str, Floats]
    units: Mapping[str, str]
    component: Component = "greater of two horizontal"

    @property
    def rupture(self) -> Rupture:
        """The origin as a point. The file states no mechanism."""
        names = {"magnitude": "mag", "event_description": "locstring", "event_timestamp": "time"}
        origin = {names.get(key, key): text for key, text in self.event.items()}
        return point_rupture(origin | {"id": self.event_id}, self.field)

    @property
    def vs30(self) -> Floats | None:
        """The Vs30 in m/s, if the file has it. The 0 of a masked node becomes NaN."""
        values = self.columns.get("SVEL")
        return None if values is None else np.where(values > 0, values, np.nan)

    def mean(self, measure: Measure) -> Floats:
        """Return the ln of the median in g or cm/s, or MMI itself.

        A median that the file rounds to 0 has no logarithm. It is taken as a quarter of the
        column's least positive value, and `notices` says so.
        """
        name = column_name(measure)
        values, factors = self._column(name), _FACTORS[measure.units]
        if self.units[name] not in factors:
            raise InputError(
                f"The {name} column of the {self.field} file is in {self.units[name][:60]!r}. "
                f"Give it in {next(iter(factors))}, as ShakeMap does.",
                self.field,
            )
        if not measure.is_logarithmic:
            return values.copy()
        if not (values > 0).any():
            raise InputError(
                f"Every {name} in the {self.field} file is 0. Leave {measure.name} out.", self.field
            )
        floor = _ZERO_IN_STEPS * values[values > 0].min()
        return np.asarray(np.log(np.maximum(values, floor) * factors[self.units[name]]))

    def sigma(self, measure: Measure) -> Floats:
        """Return the conditional total standard deviation, in the units of `mean`."""
        return self._column("STD" + column_name(measure)).copy()

    def notices(self, measure: Measure) -> list[Notice]:
        """Return what `mean` had to assume."""
        name = column_name(measure)
        values = self._column(name)
        notices, units = [], self.units[name] or next(iter(_FACTORS[measure.units]))
        if measure.is_logarithmic and not self.units[name]:
            text = f"The {self.field} file states no units for {name}, so it is taken as {units}."
            notices.append(warning("grid_units_assumed", text))
        if measure.is_logarithmic and (zeros := np.sum(values == 0)) and (values > 0).any():
            text = (
                f"The {self.field} file rounds {measure.name} to 0 at {zeros:,} of {values.size:,} "
                f"nodes. They are taken as {_ZERO_IN_STEPS * values[values > 0].min():g} {units}, "
                "a quarter of its least positive value."
            )
            notices.append(warning("grid_zeros", text))
        return notices

    def check_same_map(self, other: "ShakeMapGrid") -> None:
        """Refuse medians and uncertainties that were not made together."""
        for key in ("event_id", "version", "shape", "bounds"):
            if getattr(self, key) != getattr(other, key):
                raise InputError(
                    f"The {self.field} file has {key} {getattr(self, key)!r}, and the "
                    f"{other.field} file {getattr(other, key)!r}. "
                    "Send grid.xml and uncertainty.xml from the same version of one ShakeMap.",
                    other.field,
                )

    def _column(self, name: str) -> Floats:
        if name not in self.columns:
            wants_sigma = name.startswith("STD")
            # The grid.xml of version 3.5 has STDPGA too, so only the medians tell the two apart.
            has_medians = any(c.startswith(("PG", "PSA", "MMI")) for c in self.columns)
            if wants_sigma == has_medians:
                found = "grid.xml" if has_medians else "uncertainty.xml"
                advice = (
                    f"It looks like {found}. Were the files swapped? Send grid.xml as "
                    "shakemap_grid and uncertainty.xml as shakemap_uncertainty."
                )
            else:
                advice = "Ask for measures that it has."
            raise InputError(
                f"The {self.field} file has no {name} column, only "
                f"{', '.join(self.columns)[:200]}. {advice}",
                self.field,
            )
        values = self.columns[name]
        if (bad := np.isinf(values) | (values < 0)).any():
            raise InputError(
                f"Data row {bad.argmax() + 1:,} of the {self.field} file has {values[bad][0]:g} "
                f"for {name}. Every node needs a number of 0 or more, or NaN.",
                self.field,
            )
        if np.isnan(values).all():
            raise InputError(f"Every {name} in the {self.field} file is NaN.", self.field)
        return values


def read_shakemap_grid(data: bytes, field: str, name: str = "") -> ShakeMapGrid:
    """Read either file, plain or zipped. `field` names the request part in messages."""
    content = unzipped(data, field)
    refuse_binary(content, field)
    if marked_encoding(content) not in (None, "utf-8"):
        # The mark overrules whatever encoding the XML declares.
        content = decoded(content, field).encode("utf-8-sig")
    head, opening, rest = content.partition(_OPENING)
    numbers, closing, tail = rest.partition(_CLOSING)
    if opening and not closing:
        raise _damaged(field, "is cut short: its <grid_data> never ends")
    # The XML parser need not see the numbers, which are nearly all of the file.
    root = parse_xml(head + tail, field)
    specification = root.find("grid_specification")
    if specification is None or not opening:
        raise _damaged(field, "lacks a <grid_specification> or <grid_data>")
    (west, south, east, north), shape = _geometry(specification, field)
    units = _units_by_column(root, field)
    table = _table(numbers, math.prod(shape), len(units), field)
    columns = dict(zip(units, table.T.reshape(-1, *shape), strict=True))

    span = east - west if east > west else east - west + 360
    lon, lon_step = np.linspace(west, west + span, shape[1], retstep=True)
    lat, lat_step = np.linspace(north, south, shape[0], retstep=True)
    with np.errstate(invalid="ignore"):
        placed = np.abs((columns["LON"] - lon + 180) % 360 - 180) < lon_step / 2
    placed &= np.abs(columns["LAT"] - lat[:, None]) < -lat_step / 2
    if not placed.all():
        raise _damaged(
            field, f"has data row {placed.argmin() + 1:,} away from its <grid_specification> node"
        )
    event = root.find("event")
    return ShakeMapGrid(
        field=field,
        event_id=root.get("event_id", ""),
        version=root.get("shakemap_version", ""),
        bounds=(_wrapped(west), south, _wrapped(east), north),
        shape=shape,
        event={} if event is None else event.attrib,
        columns=columns,
        units=units,
        component=_component(root, f"{name} {head.decode('latin-1')}"),
    )


def _component(root: Element, name_and_header: str) -> Component:
    """Return the component that cesim's export states. ShakeMap's own files can only hint at it."""
    for component in get_args(Component):
        if root.get("component") == component:
            return cast(Component, component)
    is_rotd50 = re.search(r"(?i)rotd[_ -]?50", name_and_header)
    return "RotD50" if is_rotd50 else "greater of two horizontal"


def column_name(measure: Measure) -> str:
    """Return PSA03 for SA(0.3). A period between the tenths gets a name that no column has."""
    if not measure.is_spectral:
        return measure.name
    tenths = round(measure.period_s * 10)
    return f"PSA{tenths:02d}" if tenths / 10 == measure.period_s else measure.name


def _geometry(specification: Element, field: str) -> tuple[list[float], tuple[int, int]]:
    keys = specification.attrib
    try:
        bounds = [float(keys[key]) for key in ("lon_min", "lat_min", "lon_max", "lat_max")]
        shape = int(keys["nlat"]), int(keys["nlon"])
    except (KeyError, ValueError) as error:
        cause = f"lacks a number in its <grid_specification> ({str(error)[:80]})"
        raise _damaged(field, cause) from None
    west, south, east, north = bounds
    if min(shape) < 2 or not (-90 <= south < north <= 90 and 0 < abs(east - west) <= 360):
        raise _damaged(field, f"has an impossible grid of {shape} nodes over {bounds}")
    return bounds, shape


def _units_by_column(root: Element, field: str) -> dict[str, str]:
    """Return the columns' names and units, in the order of the data."""
    listed = root.findall("grid_field")
    by_index = {element.get("index", "").strip(): element for element in listed}
    ordered = [by_index[key] for n in range(len(listed)) if (key := str(n + 1)) in by_index]
    units = {e.get("name", "").upper(): e.get("units", "").strip().lower() for e in ordered}
    if len(units) != len(listed) or not {"LON", "LAT"} <= units.keys():
        raise _damaged(field, "needs distinct <grid_field>s, indexed from 1, with LON and LAT")
    return units


def _table(numbers: bytes, nodes: int, columns: int, field: str) -> Floats:
    if not numbers or numbers.isspace():
        raise _damaged(field, "has an empty <grid_data>")
    try:
        lines = io.TextIOWrapper(io.BytesIO(numbers), "latin-1")  # Takes any line ends.
        table = np.loadtxt(lines, ndmin=2, comments=None)
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")[:200]
        raise _damaged(field, f"has a damaged <grid_data>: {cause}") from None
    if table.shape != (nodes, columns):
        raise _damaged(
            field,
            f"has {len(table):,} data rows of {table.shape[1]} values, "
            f"where its header promises {nodes:,} of {columns}",
        )
    return table


def _wrapped(lon: float) -> float:
    # Rounding keeps 181.1 from becoming -178.89999999999998.
    return lon if abs(lon) <= 180 else round((lon + 180) % 360 - 180, 10)


def _damaged(field: str, cause: str) -> InputError:
    return InputError(
        f"The {field} file {cause}. Send a whole grid.xml or uncertainty.xml as ShakeMap wrote it.",
        field,
    )
