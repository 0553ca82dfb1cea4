"""Felt reports: how a table marks them, and the amplitudes that their intensities suggest."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cesim_core.formats.stations.amplitudes import is_missing
from cesim_core.formats.stations.result import GREATER_OF_TWO, Motions, Reading
from cesim_core.formats.table import ReadOptions, Table
from cesim_core.formats.table.columns import listed
from cesim_core.formats.table.headers import folded
from cesim_core.formats.table.points import read_coordinates
from cesim_core.shaking.intensity import gmice_named

FELT_NETWORKS = ("dyfi", "mmi", "intensity", "ciim")
_NOTABLE_DEGREES = 0.5  # Intensities are often given to the half degree.
_FELT = ("macroseismic", "felt", "felt report", *FELT_NETWORKS)


def felt_rows(table: Table) -> list[bool]:
    """Return whether each row is a felt report, by its `station_type` or else by its network."""
    kinds = [folded(text) for text in table.texts("type")]
    if unknown := sorted(set(kinds) - {"", "seismic", *_FELT}):
        table.warn(
            "station_type_assumed",
            f"Stations of the type {listed(unknown)} count as instruments. "
            'Give felt reports the type "macroseismic".',
        )
    return [
        kind in _FELT if kind else network.lower() in FELT_NETWORKS
        for kind, network in zip(kinds, table.texts("network"), strict=True)
    ]


def has_felt_boxes(table: Table) -> bool:
    """Return whether a table's polygons are the boxes in which USGS averages felt reports."""
    return any(folded(header) in ("cdi", "nresp") for header in table.headers)


def reads_intensities(options: ReadOptions) -> bool:
    """Return whether a felt report's intensity matters even if the report has amplitudes."""
    return options.gmice is not None or options.maps_intensity


def from_intensity(motions: Motions, intensities: Sequence[Reading], table: Table) -> Motions:
    """Return the motions with felt reports' PGA and PGV converted from their intensity.

    A report keeps the amplitudes in its file, unless the request names the relation to use.
    `table` has a row for each of the `intensities`.
    """
    options = table.query.options
    gmice, readings, converted = gmice_named(options.gmice), dict(motions.readings), set()
    reports = [
        row for row, felt in enumerate(motions.felt) if felt and not is_missing(intensities[row])
    ]
    if not reports:
        return motions
    points = read_coordinates(table)
    rupture = options.rupture if points.geographic else None
    lon, lat = np.nan_to_num([points.x[reports], points.y[reports]])
    gaps = []
    for name in readings.keys() & gmice.relations.keys():
        relation, readings[name] = gmice.relations[name], list(readings[name])
        for row, offset in zip(reports, relation.offset(rupture, lon, lat).tolist(), strict=True):
            own, intensity = readings[name][row], intensities[row]
            if not (is_missing(own) or (options.gmice and not isinstance(own, str))):
                if not (isinstance(own, str) or isinstance(intensity, str)):
                    implied = float(relation.intensity(math.log(own[0]), offset))
                    gaps.append(abs(implied - intensity[0]))
                continue
            if isinstance(intensity, str):
                readings[name][row] = intensity
                continue
            median = math.exp(float(relation.ln_motion(intensity[0], offset)))
            readings[name][row] = median, relation.ln_motion_sd
            converted.add(row)
    if options.maps_intensity and gaps and (gap := float(np.median(gaps))) > _NOTABLE_DEGREES:
        table.warn(
            "felt_amplitudes_disagree",
            f"MMI is mapped from the felt reports' amplitudes, which by {gmice.citation} lie "
            f"typically {gap:.1f} degrees from the reports' own intensities. To use the "
            "intensities instead, name a relation in ground_motion.gmice.",
        )
    if converted:
        terms = "" if rupture else ", without terms in magnitude and distance,"
        table.note(
            "felt_converted",
            f"{len(converted):,} of the felt reports take their amplitudes from their intensity, "
            f"by {gmice.citation}{terms} with its scatter as their error.",
        )
    components = [
        GREATER_OF_TWO if row in converted else own for row, own in enumerate(motions.components)
    ]
    return replace(motions, readings=readings, components=components)
