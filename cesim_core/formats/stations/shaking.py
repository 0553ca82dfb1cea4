"""The stations of a shaking job, from a table or from records with nested channels."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from cesim_core.errors import InputError
from cesim_core.formats.stations import long_tables, shakemap, tabular
from cesim_core.formats.stations.amplitudes import is_missing
from cesim_core.formats.stations.repeats import check_repeats
from cesim_core.formats.stations.result import Motions, StationTable, usable_stations
from cesim_core.formats.stations.shakemap import Record
from cesim_core.formats.table import Table
from cesim_core.formats.table.columns import Column, listed
from cesim_core.formats.table.points import read_coordinates, read_ids, read_vs30
from cesim_core.shaking.measures import Measure

# Above the strongest motion on record, so more likely a mistake in the units.
_IMPLAUSIBLE = {"PGA": 5.0, "PGV": 600.0}
_IMPLAUSIBLE_SA_G = 20.0


def stations_of_records(
    table: Table, records: Sequence[Record], measures: list[Measure], covariates: Sequence[str]
) -> StationTable:
    def leniently(rows: list[int]) -> Motions:
        chosen = [records[row] for row in rows]
        return shakemap.shakemap_motions(_lenient(table.take(rows)), chosen, measures)

    points = read_coordinates(table)
    motions = _with_rejected(table, shakemap.shakemap_motions(table, records, measures), leniently)
    predictions = {}
    if any(record.get("predictions") for record in records):
        predictions = {m.name: shakemap.shakemap_prediction(table, records, m) for m in measures}
    _warn_of_implausible(table, measures, motions)
    return usable_stations(table, points, motions, covariates, read_vs30(table), predictions)


def stations_of_table(
    table: Table,
    unread: Callable[[], list[Column]],
    measures: list[Measure],
    covariates: Sequence[str],
) -> StationTable:
    """Return a table's stations. `unread` gives the columns that were not kept."""
    points = read_coordinates(table)
    if not len(table):
        nothing = Motions({measure.name: [] for measure in measures}, [], [], [])
        return usable_stations(table, points, nothing, covariates, read_vs30(table), {})
    rows = table = long_tables.with_measure_columns(table, unread)
    channels = long_tables.channels_of_rows(table, points, unread)
    groups = long_tables.rows_of_stations(table, points, channels)
    # Where rows are grouped, this first reading serves only the check, so it keeps no notices.
    by_row = replace(table, notices=[]) if groups else table
    motions = tabular.table_motions(by_row, measures, channels)
    check_repeats(table, points, motions, long_tables.with_locations(table, channels), unread)
    if groups:
        motions = tabular.table_motions(table, measures, channels, groups)
        ids = long_tables.station_ids(table)
        table = table.take([group[0] for group in groups])
        table = table.with_column("id", [ids[group[0]] for group in groups])
        points = read_coordinates(table)

    def leniently(chosen: list[int]) -> Motions:
        return tabular.table_motions(_lenient(rows), measures, channels, groups).take(chosen)

    motions = _with_rejected(table, motions, leniently)
    _warn_of_implausible(table, measures, motions)
    return usable_stations(table, points, motions, covariates, read_vs30(table), {})


def _lenient(table: Table) -> Table:
    options = replace(table.query.options, felt_reports=True, lenient=True)
    return replace(table, query=replace(table.query, options=options), notices=[])


def _with_rejected(
    table: Table, motions: Motions, leniently: Callable[[list[int]], Motions]
) -> Motions:
    """Return the motions with what the rejected stations read, and the trusted ones restored.

    `leniently` reads the given stations as if none were flagged, downhole or an unwanted report.
    """
    rows = [
        row
        for row, own in enumerate(zip(*motions.readings.values(), strict=True))
        if all(isinstance(reading, str) for reading in own) and not all(map(is_missing, own))
    ]
    lenient = None
    with suppress(InputError):  # A bad cell in a row that is not used must not stop the job.
        lenient = leniently(rows) if rows else None
    if lenient is None:
        return motions
    ids, trusted, restored = read_ids(table), set(table.query.options.trusted), []
    readings = {name: list(column) for name, column in motions.readings.items()}
    components, rejected = list(motions.components), {}
    for index, row in enumerate(rows):
        own = {name: column[index] for name, column in lenient.readings.items()}
        rejected[row] = {name: one[0] for name, one in own.items() if not isinstance(one, str)}
        if rejected[row] and ids[row] in trusted:
            restored.append(ids[row])
            components[row] = lenient.components[index]
            for name, reading in own.items():
                readings[name][row] = reading
    if restored:
        table.note(
            "stations_restored",
            f"These stations are used only because they are trusted: {listed(restored)}. The file "
            "flags them, or gives them as downhole sensors or felt reports.",
        )
    return replace(motions, readings=readings, components=components, rejected=rejected)


def _warn_of_implausible(table: Table, measures: list[Measure], motions: Motions) -> None:
    for measure in measures:
        limit = _IMPLAUSIBLE.get(measure.name, _IMPLAUSIBLE_SA_G)
        readings = enumerate(motions.readings[measure.name])
        strong = [
            (row, own[0]) for row, own in readings if not isinstance(own, str) and own[0] > limit
        ]
        if strong:
            table.warn(
                "implausible_amplitude",
                f"{table.place(strong[0][0])} has a {measure.name} of {strong[0][1]:g} "
                f"{measure.units}; {len(strong):,} in all exceed {limit:g} {measure.units}. "
                "Check the units.",
            )
