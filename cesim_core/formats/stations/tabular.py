"""Amplitudes and intensities in the columns of a table: one to a measure, or one to a channel."""

import math
import re

import numpy as np

from cesim_core.formats.stations import channels
from cesim_core.formats.stations.column_readings import column_readings, columns_of
from cesim_core.formats.stations.felt import felt_rows, from_intensity
from cesim_core.formats.stations.measure_columns import COMBINED, component_named, measure_header
from cesim_core.formats.stations.result import (
    AS_GIVEN,
    FELT_NOT_REQUESTED,
    GREATER_OF_TWO,
    Motions,
    Reading,
)
from cesim_core.formats.table import Table
from cesim_core.formats.table.headers import folded
from cesim_core.formats.table.numerals import is_blank
from cesim_core.formats.table.points import read_ids
from cesim_core.shaking.components import ln_ratio
from cesim_core.shaking.measures import Measure

_MMI = Measure.parse("MMI")
_CHANNEL_CODE = re.compile(r"channel (\d+) code")

Columns = dict[str, list[Reading]]  # One measure's readings, by the component that they are of.


def is_wanted(header: str, measures: set[str]) -> bool:
    """Return whether a column holds one of `measures`, or helps to identify felt reports."""
    found = measure_header(header)
    if found is None:
        return bool(_CHANNEL_CODE.fullmatch(folded(header)))
    return found.measure in measures | {"PGA", "PGV", "MMI"}


def table_motions(table: Table, measures: list[Measure]) -> Motions:
    if not any(map(measure_header, table.headers)):
        name, units = measures[0].name, measures[0].units
        advice = f'Name each after its measure and units: "{name} ({units})".'
        raise table.missing("column of ground motion", advice)
    stated, requested = felt_rows(table), table.query.options.felt_reports
    felt = stated
    if any(measure.is_logarithmic for measure in measures):
        felt = [a or b for a, b in zip(stated, _intensity_alone(table), strict=True)]
    vertical = [
        channels.is_vertical(channel) or channels.names_a_vertical(name)
        for channel, name in zip(table.texts("channel"), table.texts("id"), strict=True)
    ]

    def barred(measure: Measure) -> list[str]:
        reports = felt if measure.is_logarithmic else stated
        return [
            FELT_NOT_REQUESTED if report and not requested else "vertical only" if up else ""
            for report, up in zip(reports, vertical, strict=True)
        ]

    found = {measure: _by_component(table, measure, barred(measure)) for measure in measures}
    components = [_component(found, row) for row in range(len(table))]
    readings = {
        measure.name: [
            _in_component(own, row, components[row], measure) for row in range(len(table))
        ]
        for measure, own in found.items()
    }
    named = [component_named(text) if text else None for text in table.texts("channel")]
    components = [
        own if own != AS_GIVEN else name or own for own, name in zip(components, named, strict=True)
    ]
    motions = Motions(readings, components, felt)
    lacking = any(
        report and isinstance(own[row], str)
        for own in readings.values()
        for row, report in enumerate(felt)
    )
    if requested and lacking:
        others = ["" if report else "no value" for report in felt]
        return from_intensity(motions, _by_component(table, _MMI, others)[AS_GIVEN], table)
    return motions


def _intensity_alone(table: Table) -> list[bool]:
    """Return which rows have no station type, and have an intensity but no amplitude."""
    filled = {True: np.zeros(len(table), bool), False: np.zeros(len(table), bool)}
    for column in table.columns:
        if (header := measure_header(column.header)) and header.part == "value":
            filled[header.measure == "MMI"] |= [
                not is_blank(text) and text.lower() != "nan" for text in column.texts()
            ]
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


def _by_component(table: Table, measure: Measure, barred: list[str]) -> Columns:
    """Return a measure's readings by component. A column with no label overrides all others."""
    labels = dict.fromkeys(one.header.label for one in columns_of(table, measure, "value"))
    if not labels:
        return {AS_GIVEN: [why or f"no {measure.name} column in the file" for why in barred]}
    if "" in labels:
        return {AS_GIVEN: column_readings(table, measure, "", barred)}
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
        pointing = channels.orientations(tuple(name for name, _ in own))
        pairs = [
            (o, found) for o, (_, found) in zip(pointing, own, strict=True) if found != "no value"
        ]
        readings.append(why or channels.greater_horizontal(pairs))
        stations.append([] if why else [orientation for orientation, _ in pairs])
    table.notices.extend(channels.channel_notices(read_ids(table), stations))
    return readings
