"""One column of amplitudes or intensities, with its units, errors, flags and markers."""

import re
from dataclasses import dataclass

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.stations.amplitudes import (
    Units,
    is_flagged,
    parse_units,
    reading,
    scale_named,
    settled_units,
)
from cesim_core.formats.stations.measure_columns import (
    ANY_AMPLITUDE,
    COMBINED,
    MeasureHeader,
    layout_of,
    measure_header,
)
from cesim_core.formats.stations.plain import read_sigmas
from cesim_core.formats.stations.result import Reading
from cesim_core.formats.table import Table
from cesim_core.formats.table.columns import Column
from cesim_core.formats.table.headers import name_and_units
from cesim_core.formats.table.numerals import NO_DATA_CODES, Cell
from cesim_core.shaking.intensity import gmice_named
from cesim_core.shaking.measures import Measure

_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
_DEGREES = {
    name: degree for degree, roman in enumerate(_NUMERALS, 1) for name in (roman, str(degree))
}
_DASHES = frozenset({"-", "--", "---", "–", "—", "n.a.", "n/d", "nd", "n.d."})


@dataclass(frozen=True)
class MeasureColumn:
    column: Column
    header: MeasureHeader


def column_readings(
    table: Table, measure: Measure, label: str, barred: list[str], by_channel: bool = False
) -> list[Reading]:
    """Return one column's reading for each row, unless `barred` has a reason to omit the row.

    `by_channel` is whether each row is one channel of its station.
    """
    found = _one(table, measure, "value", label)
    assert found
    cells = [_without_words(cell, measure) for cell in found.column.cells]
    numbers = table.numbers(Column(found.column.header, cells), nan_is_blank=True)
    units = _row_units(table, found, measure, np.isnan(numbers).tolist())
    if not measure.is_logarithmic:
        _warn_of_other_scale(table, found.header.units)
    # The peak of one channel often keeps its sign.
    of_one_channel = bool(label) and label not in COMBINED
    signed = of_one_channel or (by_channel and measure.is_logarithmic and bool((numbers > 0).any()))
    codes = [*NO_DATA_CODES, 9999.0, 99999.0]
    if not of_one_channel and not any(unit.logarithmic for unit in units):
        codes += [
            code for code in (-1.0, -9.0, -99.0) if {*numbers[numbers < 0].tolist()} == {code}
        ]
    marked = np.isin(numbers, codes)

    # A column `sigma` is in ln units, unless the table has nothing but intensities.
    measured = {header.measure for header in map(measure_header, table.headers) if header}
    shared = table.column("sigma") if measure.is_logarithmic or measured == {"MMI"} else None
    sigma = _one(table, measure, "sigma", label) or _one(table, measure, "sigma", "")
    if sigma_column := sigma.column if sigma else shared:
        _check_sigma_units(sigma_column, measure)
    sigmas = read_sigmas(table, sigma_column).tolist()
    flagging = _one(table, measure, "flag", label) or _one(table, measure, "flag", "")
    flags = flagging.column.texts() if flagging else [""] * len(table)
    station_flags = table.texts("flag")

    readings: list[Reading] = []
    for row, number in enumerate(numbers.tolist()):
        flag = station_flags[row] if is_flagged(station_flags[row]) else flags[row]
        flag = "" if table.query.options.lenient else flag
        value = units[row].linear(number)
        readings.append(
            barred[row]
            or (f"no value (marked {number:g})" if marked[row] else "")
            or reading(abs(value) if signed else value, sigmas[row], flag, measure)
        )
    # Dropping these would keep only the upper half of a column of logs or of signed peaks.
    table.refuse(
        np.array([own == "negative amplitude" for own in readings], dtype=bool),
        found.column,
        "is negative. Give absolute peaks, leave missing ones blank, "
        f'and head logarithms "{measure.name} (ln({measure.units}))"',
    )
    return readings


def _without_words(cell: Cell, measure: Measure) -> Cell:
    """Return the cell with a dash made blank and intensities as numbers: VI-VII or 6-7 is 6.5."""
    if not isinstance(cell, str):
        return cell
    if cell.strip().lower() in _DASHES:
        return ""
    if not measure.is_logarithmic:
        degrees = [
            _DEGREES.get(part.strip()) for part in re.split("[-–/]", cell.upper(), maxsplit=1)
        ]
        if all(degrees):
            return sum(filter(None, degrees)) / len(degrees)
    return cell


def columns_of(table: Table, measure: Measure, part: str) -> list[MeasureColumn]:
    return [
        MeasureColumn(column, header)
        for column in table.columns
        if (header := measure_header(column.header))
        and (header.measure, header.part) == (measure.name, part)
    ]


def _one(table: Table, measure: Measure, part: str, label: str) -> MeasureColumn | None:
    found = [one for one in columns_of(table, measure, part) if one.header.label == label]
    found = [one for one in found if not one.header.spare] or found
    table.only([one.column for one in found], f"the {part} of {measure.name}")
    return found[0] if found else None


def _row_units(
    table: Table, found: MeasureColumn, measure: Measure, blank: list[bool]
) -> list[Units]:
    header, options = found.header, table.query.options
    stated = header.units
    if not stated and header.says_value and table.column("type"):
        stated = measure.units  # OpenQuake's station CSV
    # A column of units serves whichever of acceleration and velocity its cells name.
    others = [other for other in ANY_AMPLITUDE if other.units != measure.units]
    cells = table.texts("units") if measure.is_logarithmic else [""] * len(table)
    if any(cells) and not all(blank):
        # A row of another measure, such as PGD, has units that do not concern this one.
        usual = cells[blank.index(False)]
        cells = [usual if is_blank else cell for cell, is_blank in zip(cells, blank, strict=True)]
    where = f"The column {found.column.header!r}"
    settled = {}
    for cell in set(cells):
        own = "" if any(parse_units(cell, other) for other in others) else cell
        text = header.units or own or stated or _usual_units(table, measure)
        settled[cell] = settled_units(text, measure, options, where)
        if header.units and own and parse_units(own, measure) not in (None, settled[cell]):
            raise InputError(
                f"{where} contradicts the units {cell!r} in its rows. Correct one.", "stations"
            )
    return [settled[cell] for cell in cells]


def _usual_units(table: Table, measure: Measure) -> str:
    """Return the units of a well-known layout, or "" if there is none or the request has units."""
    options, velocity = table.query.options, measure.name == "PGV"
    if not measure.is_logarithmic or (options.velocity_units if velocity else options.units):
        return ""
    if not (layout := layout_of(table.headers)):
        return ""
    units, key = (layout.velocity, "velocity_units") if velocity else (layout.acceleration, "units")
    table.note(
        "units_of_layout",
        f"The stations file is laid out like {layout.name}, so its "
        f"{'velocities' if velocity else 'accelerations'} are taken to be in {units}. "
        f"If they are not, set station_file.{key}.",
    )
    return units


def _warn_of_other_scale(table: Table, stated: str) -> None:
    """Warn where just one of the file and the relation is on the MCS scale.

    MMI, EMS-98 and MSK are much alike, and a column `MMI` says little: ShakeMap calls all so.
    """
    scale, mapped = scale_named(stated), gmice_named(table.query.options.gmice).scale
    if scale not in (None, "MMI") and (scale == "MCS") != (mapped == "MCS"):
        advice = " Set ground_motion.gmice to faenza-michelini-2010." if scale == "MCS" else ""
        table.warn(
            "intensity_scale_differs",
            f"The intensities are on the {scale} scale, and are taken degree for degree as "
            f"{mapped}.{advice}",
        )


def _check_sigma_units(column: Column, measure: Measure) -> None:
    header = measure_header(column.header)
    units = header.units if header else name_and_units(column.header)[1]
    if measure.is_logarithmic and units and not units.startswith("ln"):
        raise InputError(
            f"The column {column.header!r} must be in natural-log units. "
            f"Convert it and name it {measure.name}_LN_SIGMA.",
            "stations",
        )
