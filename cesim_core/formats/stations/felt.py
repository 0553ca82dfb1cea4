"""Felt reports: how a table marks them, and the amplitudes that their intensities suggest."""

import math
from collections.abc import Sequence

from cesim_core.formats.stations.amplitudes import is_missing
from cesim_core.formats.stations.result import GREATER_OF_TWO, Motions, Reading
from cesim_core.formats.table import Table
from cesim_core.formats.table.columns import listed
from cesim_core.formats.table.headers import folded
from cesim_core.shaking.intensity import WORDEN_2012

FELT_NETWORKS = ("dyfi", "mmi", "intensity", "ciim")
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


def from_intensity(motions: Motions, intensities: Sequence[Reading], table: Table) -> Motions:
    """Return the motions with felt reports' missing PGA and PGV converted from intensity."""
    readings, converted = dict(motions.readings), set()
    for name in readings.keys() & WORDEN_2012.keys():
        relation, readings[name] = WORDEN_2012[name], list(readings[name])
        for row, (felt, intensity) in enumerate(zip(motions.felt, intensities, strict=True)):
            if not (felt and is_missing(readings[name][row])):
                continue
            if isinstance(intensity, str):
                if not is_missing(intensity):
                    readings[name][row] = intensity
                continue
            median = math.exp(float(relation.ln_motion(intensity[0])))
            readings[name][row] = median, relation.ln_motion_sd
            converted.add(row)
    if converted:
        table.note(
            "felt_converted",
            f"{len(converted):,} of the felt reports take their amplitudes from their "
            "intensity, by Worden et al. (2012), with its scatter as their error.",
        )
    components = [
        GREATER_OF_TWO if row in converted else own for row, own in enumerate(motions.components)
    ]
    return Motions(readings, components, motions.felt)
