"""Amplitudes and intensities in the columns of a table: one to a measure, or one to a channel."""

import math
import re
from dataclasses import replace
from itertools import product

import numpy as np

from cesim_core.formats.stations import channels
from cesim_core.formats.stations.column_readings import column_readings, columns_of
from cesim_core.formats.stations.felt import felt_rows, from_intensity, reads_intensities
from cesim_core.formats.stations.long_tables import by_station, is_amplitude
from cesim_core.formats.stations.measure_columns import COMBINED, component_named, measure_header
from cesim_core.formats.stations.repeats import Groups
from cesim_core.formats.stations.result import (
    AS_GIVEN,
    FELT_NOT_REQUESTED,
    GREATER_OF_TWO,
    Columns,
    Motions,
    Reading,
)
from cesim_core.formats.stations.sensors import (
    UNKNOWN,
    is_depth,
    off_surface,
    sensor_depths_m,
    sensor_kind,
)
from cesim_core.formats.stations.vertical import check_not_vertical
from cesim_core.formats.table import Table
from cesim_core.formats.table.headers import folded
from cesim_core.formats.table.numerals import is_blank
from cesim_core.formats.table.points import read_ids
from cesim_core.shaking.components import ln_ratio
from cesim_core.shaking.measures import Measure

_MMI = Measure.parse("MMI")
_CHANNEL_CODE = re.compile(r"channel (\d+) code")


def is_wanted(header: str, measures: set[str]) -> bool:
    """Return whether a column holds one of `measures`, or helps to read or judge them."""
    found = measure_header(header)
    if found is None:
        return (
            bool(_CHANNEL_CODE.fullmatch(folded(header)))
            or is_amplitude(header)
            or is_depth(header)
        )
    return found.measure in measures | {"PGA", "PGV", "MMI"}


def table_motions(
    table: Table, measures: list[Measure], row_channels: list[str], groups: Groups | None = None
) -> Motions:
    """Return the motions of each row or, in a long table, of each of the `groups` of rows."""
    if not any(map(measure_header, table.headers)):
        name, units = measures[0].name, measures[0].units
        advice = f'Name each after its measure and units: "{name} ({units})", or "MMI".'
        raise table.missing("column of ground motion", advice)
    check_not_vertical(table.headers)
    options, stations = table.query.options, groups or [[row] for row in range(len(table))]
    felt = stated = felt_rows(table)
    if any(measure.is_logarithmic for measure in measures):
        felt = [a or b for a, b in zip(stated, _intensity_alone(table, stations), strict=True)]
    unusable = _unusable_rows(table, row_channels, is_grouped=groups is not None)
    by_channel = any(name and not component_named(name) for name in row_channels)

    def read(measure: Measure, barred: list[str]) -> Columns:
        found = _by_component(table, measure, barred, by_channel)
        return by_station(table, found, measure, row_channels, groups) if groups else found

    def barred(measure: Measure) -> list[str]:
        reports = felt if measure.is_logarithmic else stated
        return [
            FELT_NOT_REQUESTED if report and not options.felt_reports else why
            for report, why in zip(reports, unusable, strict=True)
        ]

    found = {measure: read(measure, barred(measure)) for measure in measures}
    components = [_component(found, index) for index in range(len(stations))]
    readings = {
        measure.name: [_in_component(own, *pair, measure) for pair in enumerate(components)]
        for measure, own in found.items()
    }
    if not groups:
        components = [
            (component_named(channel) or own) if channel and own == AS_GIVEN else own
            for own, channel in zip(components, row_channels, strict=True)
        ]
    sensors = _sensors(table, row_channels, stations)
    motions = Motions(readings, components, [felt[rows[0]] for rows in stations], sensors)
    lacking = any(
        report and isinstance(own[index], str)
        for own in readings.values()
        for index, report in enumerate(motions.felt)
    )
    if options.felt_reports and (lacking or (reads_intensities(options) and any(felt))):
        others = ["" if report else "no value" for report in felt]
        first_rows = table.take([rows[0] for rows in groups]) if groups else table
        first_rows = replace(first_rows, notices=table.notices)
        return from_intensity(motions, read(_MMI, others)[AS_GIVEN], first_rows)
    return motions


def _unusable_rows(table: Table, row_channels: list[str], is_grouped: bool) -> list[str]:
    """Return why each row is no horizontal at the surface, or "".

    In a group of rows, the station's other channels help to decide which is vertical.
    """
    reasons = []
    for channel, depth in zip(row_channels, sensor_depths_m(table), strict=True):
        if channel and not is_grouped and channels.is_vertical(channel):
            reasons.append("vertical only")
        else:
            reasons.append("" if table.query.options.lenient else off_surface(depth, channel))
    return reasons


def _sensors(table: Table, row_channels: list[str], stations: Groups) -> list[str]:
    """Return each station's kind of sensor, from its rows' cells or else from the headers."""
    labels = [header.label for header in map(measure_header, table.headers) if header]
    of_all = sensor_kind(labels)
    # The third part of an id such as XX.ABC.HN names the sensor.
    in_ids = [".".join(text.split(".")[2:]) for text in table.texts("id")]
    columns = [row_channels, in_ids, table.texts("sensor"), table.texts("channel")]
    columns += [c.texts() for c in table.columns if _CHANNEL_CODE.fullmatch(folded(c.header))]
    if not (columns := [texts for texts in columns if any(texts)]):
        return [of_all] * len(stations)
    kinds = (sensor_kind(texts[row] for texts in columns for row in rows) for rows in stations)
    return [of_all if kind == UNKNOWN else kind for kind in kinds]


def _intensity_alone(table: Table, stations: Groups) -> list[bool]:
    """Return which rows are of a station with no type, an intensity and no amplitude."""
    filled = {True: np.zeros(len(table), bool), False: np.zeros(len(table), bool)}
    for column in table.columns:
        if (header := measure_header(column.header)) and header.part == "value":
            filled[header.measure == "MMI"] |= [
                not is_blank(text) and text.lower() != "nan" for text in column.texts()
            ]
    if len(stations) < len(table):
        for rows, own in product(stations, filled.values()):
            own[rows] = own[rows].any()
    untyped = np.array([not text for text in table.texts("type")], bool)
    return list((untyped & filled[True] & ~filled[False]).tolist())


def _component(found: dict[Measure, Columns], row: int) -> str:
    """Return the most preferred horizontal component in which the row has any amplitude."""
    given = {
        component
        for measure, columns in found.items()
        for component, readings in columns.items()
        if measure.is_logarithmic and not isinstance(readings[row], str)
    }
    return next((component for component in COMBINED if component in given), AS_GIVEN)


def _in_component(columns: Columns, row: int, component: str, measure: Measure) -> Reading:
    """Return the row's reading in `component`, converted from another component if need be."""
    order = [key for key in dict.fromkeys([component, *COMBINED]) if key in columns]
    for key in order:
        if not isinstance(own := columns[key][row], str):
            if AS_GIVEN in (key, component):
                return own
            gap = ln_ratio(measure, component) - ln_ratio(measure, key)  # type: ignore[arg-type]
            return own[0] * math.exp(gap), own[1]
    reasons = [columns[key][row] for key in order]
    return next((reason for reason in reasons if reason != "no value"), "no value")


def _by_component(table: Table, measure: Measure, barred: list[str], by_channel: bool) -> Columns:
    """Return a measure's readings by component. A column with no label overrides all others."""
    labels = dict.fromkeys(one.header.label for one in columns_of(table, measure, "value"))
    if not labels:
        return {AS_GIVEN: [why or f"no {measure.name} column in the file" for why in barred]}
    if "" in labels:
        return {AS_GIVEN: column_readings(table, measure, "", barred, by_channel)}
    found = {label: column_readings(table, measure, label, barred) for label in labels}
    combined = {label: found.pop(label) for label in COMBINED if label in found}
    if found and GREATER_OF_TWO not in combined:
        combined[GREATER_OF_TWO] = _greater(table, found, barred)
    return combined


def _greater(table: Table, by_channel: Columns, barred: list[str]) -> list[Reading]:
    """Return each row's greater horizontal. Headers or `Channel 1 Code` name the channels."""
    codes = {
        f"channel{code[1]}": column.texts()
        for column in table.columns
        if (code := _CHANNEL_CODE.fullmatch(folded(column.header)))
    }
    readings, stations = [], []
    for row, why in enumerate(barred):
        names = {key: codes[key][row] if key in codes else key for key in by_channel}
        own = [(name, by_channel[key][row]) for key, name in names.items() if name]
        if not table.query.options.lenient:
            own = [(name, off_surface(0, name) or found) for name, found in own]
        pointing = channels.orientations(tuple(name for name, _ in own))
        pairs = [
            (o, found) for o, (_, found) in zip(pointing, own, strict=True) if found != "no value"
        ]
        readings.append(why or channels.greater_horizontal(pairs))
        stations.append([] if why else [orientation for orientation, _ in pairs])
    table.notices.extend(channels.channel_notices(read_ids(table), stations))
    return readings
