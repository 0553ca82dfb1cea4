"""ShakeMap's station lists: JSON of versions 4 and 3.5, and XML brought to the same shape."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.containers import parse_xml
from cesim_core.formats.stations.amplitudes import (
    is_flagged,
    is_missing,
    leading_measure,
    parse_units,
    reading,
    settled_units,
)
from cesim_core.formats.stations.channels import (
    Orientation,
    channel_notices,
    greater_horizontal,
    orientations,
)
from cesim_core.formats.stations.felt import FELT_NETWORKS, from_intensity, reads_intensities
from cesim_core.formats.stations.measure_columns import COMBINED
from cesim_core.formats.stations.result import (
    FELT_NOT_REQUESTED,
    GREATER_OF_TWO,
    Motions,
    Prediction,
    Reading,
)
from cesim_core.formats.stations.sensors import off_surface, sensor_kind
from cesim_core.formats.table import Query, ReadOptions, Table
from cesim_core.formats.table.numerals import amount, number
from cesim_core.formats.table.points import read_ids
from cesim_core.formats.table.records import as_cell
from cesim_core.shaking.measures import Measure

_MMI = Measure.parse("MMI")
_MAX_CHANNELS = 500  # An instrumented building has a hundred.
_XML_AMPLITUDES = {"acc": "pga", "vel": "pgv"}
# The key of a record whose channels are one derived component, such as RotD50.
COMPONENT_KEY = "derived_component"

Record = Mapping[str, Any]


def is_station_list(records: Sequence[Record]) -> bool:
    return any(isinstance(record.get("channels"), list | dict) for record in records)


def read_xml(content: bytes, query: Query) -> list[dict[str, Any]]:
    query.check_count(content.count(b"<station") - content.count(b"<stationlist"))
    root = parse_xml(content, query.field)
    if next(root.iter("stationlist"), None) is None:
        raise InputError(
            f"The stations file is XML with the root <{root.tag[:60]}> and no <stationlist>. "
            "Send ShakeMap's station XML or stationlist.json, or a CSV file.",
            query.field,
        )
    stations = list(root.iter("station"))
    query.check_count(len(stations))
    return [_xml_record(station) for station in stations]


def is_felt(record: Record) -> bool:
    kind = text_of(record, "station_type").lower()
    return kind == "macroseismic" if kind else text_of(record, "network").lower() in FELT_NETWORKS


def shakemap_motions(table: Table, records: Sequence[Record], measures: list[Measure]) -> Motions:
    options, felt = table.query.options, list(map(is_felt, records))
    readings: dict[str, list[Reading]] = {measure.name: [] for measure in measures}
    intensities: list[Reading] = []
    doubtful = []
    for row, record in enumerate(records):
        with _naming(table, row):
            pointing = _orientations(record)
            own = [_station_reading(record, pointing, measure, options) for measure in measures]
            # Where ShakeMap has considered a report and given it no amplitude, that stands.
            lacking = felt[row] and any(map(is_missing, own)) and not record.get("pgm_from_mmi")
            converts = lacking or (felt[row] and reads_intensities(options))
            intensities.append(
                _station_reading(record, [], _MMI, options) if converts else "no value"
            )
        for measure, found in zip(measures, own, strict=True):
            readings[measure.name].append(found)
        used = any(
            m.is_logarithmic and not isinstance(f, str) for m, f in zip(measures, own, strict=True)
        )
        doubtful.append(pointing if used and not felt[row] else [])
    table.notices.extend(channel_notices(read_ids(table), doubtful))
    components = [_component(record) for record in records]
    sensors = [sensor_kind(text_of(c, "name") for c in objects(r, "channels")) for r in records]
    motions = Motions(readings, components, felt, sensors)
    return from_intensity(motions, intensities, table)


def shakemap_prediction(table: Table, records: Sequence[Record], measure: Measure) -> Prediction:
    """Return ShakeMap's prediction at each station. It lacks the event bias, which jobs fit."""
    columns = np.full((3, len(records)), np.nan)
    prefix = "ln_" if measure.is_logarithmic else ""
    for row, record in enumerate(records):
        with _naming(table, row):
            for model in _of_measure(record, "predictions", measure):
                median = _linear(model, measure, ReadOptions())
                if measure.is_logarithmic:
                    median = math.log(median) if median > 0 else math.nan
                columns[:, row] = median, _sd(model, f"{prefix}tau"), _sd(model, f"{prefix}phi")
    return Prediction(*columns)


def _station_reading(
    record: Record, pointing: list[Orientation], measure: Measure, options: ReadOptions
) -> Reading:
    felt = is_felt(record)
    if felt and not options.felt_reports:
        return FELT_NOT_REQUESTED
    flag = "" if options.lenient else text_of(record, "intensity_flag")
    if not measure.is_logarithmic or (felt and is_flagged(flag)):
        return reading(
            number_of(record, "intensity"), _sd(record, "intensity_stddev"), flag, measure
        )

    converted = _of_measure(record, "pgm_from_mmi", measure) if felt else []
    no_channel: Record = {}
    amplitudes = [(Orientation.HORIZONTAL, no_channel, amplitude) for amplitude in converted] + [
        (orientation, channel, amplitude)
        for orientation, channel in zip(pointing, objects(record, "channels"), strict=True)
        for amplitude in _of_measure(channel, "amplitudes", measure)
    ]

    def read(orientation: Orientation, channel: Record, amplitude: Record) -> Reading:
        if orientation in (Orientation.VERTICAL, Orientation.UNKNOWN):
            return "no value"
        sigma = _sd(amplitude, "ln_sigma" if "ln_sigma" in amplitude else "ln_stddev")
        value = _linear(amplitude, measure, options)
        if options.lenient:
            return reading(value, sigma, "", measure)
        depth = amount(as_cell(channel["depth"]), ".") if "depth" in channel else math.nan
        misplaced = off_surface(depth if math.isfinite(depth) else 0, text_of(channel, "name"))
        return misplaced or reading(value, sigma, text_of(amplitude, "flag"), measure)

    found = greater_horizontal((found[0], read(*found)) for found in amplitudes)
    return "felt report without a converted amplitude" if felt and found == "no value" else found


def _component(record: Record) -> str:
    component = text_of(record, COMPONENT_KEY)
    return component if component in COMBINED else GREATER_OF_TWO


def _orientations(record: Record) -> list[Orientation]:
    channels = objects(record, "channels")
    names = tuple(text_of(channel, "name")[:60] for channel in channels)
    if len(names) > _MAX_CHANNELS:
        raise InputError(f"it has more than {_MAX_CHANNELS} channels. Send its peaks only once.")
    return orientations(names, tuple(text_of(channel, "orientation")[:9] for channel in channels))


def _linear(amplitude: Record, measure: Measure, options: ReadOptions) -> float:
    stated = text_of(amplitude, "units") or ("%g" if measure.units == "g" else measure.units)
    units = parse_units(stated, measure)
    if units is None or options.units or options.velocity_units:
        units = settled_units(stated, measure, options, measure.name)
    return units.linear(number_of(amplitude, "value"))


def _of_measure(parent: Record, key: str, measure: Measure) -> list[Record]:
    wanted = (measure.name, "")
    return [one for one in objects(parent, key) if leading_measure(text_of(one, "name")) == wanted]


def objects(parent: Record, key: str) -> list[Record]:
    found = parent.get(key) or []
    if isinstance(found, dict):  # PowerShell and XML converters unwrap a list of one.
        return [found]
    if not isinstance(found, list) or not all(isinstance(one, dict) for one in found):
        raise InputError(f"`{key}` must be a list of objects.")
    return found


def text_of(parent: Record, key: str) -> str:
    cell = as_cell(parent.get(key))
    return cell.strip() if isinstance(cell, str) else f"{cell:g}"


def number_of(parent: Record, key: str) -> float:
    cell = as_cell(parent.get(key))
    try:
        value = number(cell)
    except ValueError:
        value = math.inf
    if math.isinf(value):
        of = f" of {text_of(parent, 'name')[:60]}" if key == "value" else ""
        raise InputError(f"the {key} {str(cell)[:60]!r}{of} is not a finite number. Correct it.")
    return value


def _sd(parent: Record, key: str) -> float:
    if (value := number_of(parent, key)) < 0:
        raise InputError(f"the {key} {value:g} is negative. Give a standard deviation.")
    return value


@contextmanager
def _naming(table: Table, row: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{table.place(row)}: {error}", error.field or "stations") from None


def _xml_record(station: Element) -> dict[str, Any]:
    record: dict[str, Any] = {"lon": "", "lat": "", **_attributes(station)}
    network, code = record.get("netid", ""), record.get("code", "")
    prefixed = not network or not code or code.startswith(f"{network}.")
    channels = [
        {
            **_attributes(comp),
            "amplitudes": [
                {**_attributes(one), "name": _XML_AMPLITUDES.get(one.tag, one.tag)} for one in comp
            ],
        }
        for comp in station.iter("comp")
    ]
    station_id = code if prefixed else f"{network}.{code}"
    return record | {"id": station_id, "network": network, "channels": channels}


def _attributes(element: Element) -> dict[str, str]:
    return {key.lower(): text.strip() for key, text in element.items()}
