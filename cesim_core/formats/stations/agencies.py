"""RRSM's peak motions and ground-motion packets, brought to the shape of ShakeMap's records."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from cesim_core.errors import InputError
from cesim_core.formats.stations.measure_columns import COMBINED, component_named
from cesim_core.formats.stations.shakemap import COMPONENT_KEY, Record, number_of, objects, text_of
from cesim_core.formats.table import ReadOptions, Table
from cesim_core.formats.table.headers import folded

# COSMOS's codes for buildings, bridges, dams and other structures.
_STRUCTURE_CODES = range(10, 21)
_MAX_SPECTRAL_VALUES = 10_000
_FIVE_PERCENT = (5.0, 0.05)


def as_shakemap_record(record: dict[str, Any], options: ReadOptions) -> dict[str, Any]:
    """Return a feature's properties, with `channels` if it has them in one of these formats."""
    if "sensor-channels" in record:
        network, code = text_of(record, "network-code"), text_of(record, "station-code")
        added: Record = {"channels": list(_rrsm_channels(record, options))}
    elif isinstance(record.get("streams"), list) and "station_code" in record:
        network, code = text_of(record, "network_code"), text_of(record, "station_code")
        added = _packet_channels(record)
    else:
        return record
    return {**record, "id": f"{network}.{code}" if network else code, **added}


def add_agency_notices(table: Table, records: list[Record]) -> None:
    if any("sensor-channels" in record for record in records) and not table.query.options.units:
        table.note(
            "units_of_layout",
            "The stations file is laid out like RRSM's peak motions, so its accelerations are "
            "taken to be in cm/s2. If they are not, set station_file.units.",
        )
    if count := sum(bool(record.get("in_structure")) for record in records):
        table.warn(
            "sensors_in_structures",
            f"{count:,} stations are in buildings, bridges or dams, and are used as if they stood "
            "on open ground. Remove those whose sensors are not at ground level.",
        )


def _rrsm_channels(record: Record, options: ReadOptions) -> Iterator[Record]:
    units = {"pga": options.units or "cm/s2", "pgv": options.velocity_units or "cm/s"}
    for channel in objects(record, "sensor-channels"):
        yield {
            "name": text_of(channel, "channel-code"),
            "orientation": _orientation(number_of(channel, "sensor-dip")),
            "depth": channel.get("sensor-depth"),
            "amplitudes": [
                {"name": name, "value": channel.get(f"{name}-value"), "units": unit}
                for name, unit in units.items()
            ],
        }


def _packet_channels(record: Record) -> Record:
    """Return the recorded traces as channels or, lacking those, the best derived component."""
    recorded, derived, in_structure = [], dict[str | None, list[Record]](), False
    for stream in objects(record, "streams"):
        housing = _member(_member(stream, "properties"), "stream_housing")
        in_structure |= number_of(housing, "cosmos_code") in _STRUCTURE_CODES
        for trace in objects(stream, "traces"):
            about = _member(trace, "properties")
            name = text_of(about, "channel_code")
            channel = {
                "name": name,
                "orientation": _orientation(number_of(about, "dip")),
                "depth": housing.get("stream_depth"),
                "amplitudes": [a for metric in objects(trace, "metrics") for a in _peaks(metric)],
            }
            if component := component_named(name):
                derived.setdefault(component, []).append(channel | {"orientation": "h"})
            elif about.get("as_recorded") is not False or len(name) <= len("HNE"):
                recorded.append(channel)
    best = next((component for component in COMBINED if component in derived), None)
    if best and not any(channel["amplitudes"] for channel in recorded):
        return {"channels": derived[best], COMPONENT_KEY: best, "in_structure": in_structure}
    return {"channels": recorded, "in_structure": in_structure}


def _peaks(metric: Record) -> Iterator[Record]:
    """Yield a metric as ShakeMap's amplitudes: a peak, or the 5%-damped spectrum by period."""
    about = _member(metric, "properties")
    name = folded(text_of(about, "name")).upper().rstrip(".")
    units, values = text_of(about, "units"), metric.get("values")
    if name not in ("PGA", "PGV", "SA", "PSA"):
        return
    if not units:
        raise InputError(f"its {name} states no units. Add them.")
    if name in ("PGA", "PGV"):
        yield {"name": name, "units": units, "value": values}
        return
    dimensions = _member(metric, "dimensions")
    try:
        axes = dimensions.get("axis_values") or dimensions["values"]
        names = [str(text).lower() for text in dimensions["names"]]
        period_axis = next(axis for axis, text in enumerate(names) if "period" in text)
        positions = product(*(range(len(axis)) for axis in axes))
        for position, _ in zip(positions, range(_MAX_SPECTRAL_VALUES), strict=False):
            at = [float(axis[index]) for axis, index in zip(axes, position, strict=True)]
            if all(at[k] in _FIVE_PERCENT for k, text in enumerate(names) if "damping" in text):
                value: Any = values
                for index in position:
                    value = value[index]
                yield {"name": f"sa({at[period_axis]})", "units": units, "value": value}
    except (LookupError, TypeError, ValueError, OverflowError, StopIteration):
        raise InputError(
            f"its {name} has no `dimensions` with periods that fit its values."
        ) from None


def _orientation(dip: float) -> str:
    if abs(dip) > 45:
        return "v"
    return "h" if abs(dip) <= 45 else ""  # NaN is neither.


def _member(parent: Record, key: str) -> Record:
    return next(iter(objects(parent, key)), {})
