"""The tables in `oasis.zip`: each measure's footprint, and its events, areas and bins.

Oasis counts from 1: event k + 1 is realization k, and area peril j + 1 is site j.
"""

import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cesim_core.formats.loss_exports.parquet import SiteDraws
from cesim_core.formats.loss_exports.tables import (
    Columns,
    add_csv,
    as_text,
    header,
    write_rows,
)
from cesim_core.notices import Notices, info, warning
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.shaking.measures import Measure

FOOTPRINT = ("event_id", "areaperil_id", "intensity_bin_id", "probability")
# The same in every job, since a vulnerability file is written against the bins' numbers.
_EDGES = {
    "g": np.geomspace(1e-4, 1e2, 301),
    "cm/s": np.geomspace(1e-2, 1e4, 301),
    "intensity": np.linspace(0.95, 12.05, 112),
}


@dataclass(frozen=True)
class Bins:
    """A measure's intensity bins, numbered from 1."""

    edges: Floats
    middles: Floats

    @classmethod
    def of(cls, measure: Measure) -> "Bins":
        edges = np.array([float(f"{edge:.5g}") for edge in _EDGES[measure.units]])
        low, high = edges[:-1], edges[1:]
        return cls(edges, np.sqrt(low * high) if measure.is_logarithmic else (low + high) / 2)

    def holding(self, values: Floats) -> Ints:
        """Return each value's bin. One beyond them all takes the nearest."""
        return np.searchsorted(self.edges, values, side="right").clip(1, len(self.middles))


def add_tables(
    zipped: zipfile.ZipFile,
    draws: SiteDraws,
    keys: Mapping[str, Sequence[str]],
    lon: Floats,
    lat: Floats,
    measures: Sequence[Measure],
    legend: Columns,
) -> Notices:
    """Add the tables. `keys` has the sites' LocNumber, and any PortNumber and AccNumber."""
    names = list(zip(*keys.values(), strict=True))
    # An exposure repeats a location for each peril. With two areas, Oasis would count it twice.
    first: dict[object, int] = {}
    for site, location in enumerate(zip(names, lon.tolist(), lat.tolist(), strict=True)):
        first.setdefault(location, site)
    rows = np.array(list(first.values()))
    columns = {name: as_text(cells).take(rows) for name, cells in keys.items()}
    # Oasis's lookup joins on every name that the exposure has too, which lon and lat are not.
    areas = {"area_peril_id": rows + 1, "LocNumber": columns["LocNumber"]}
    notices = _check_keys(keys, len(set(names)), len(rows))
    add_csv(zipped, "events.csv", {"event_id": np.arange(draws.realizations) + 1})
    places = {"lon": lon[rows], "lat": lat[rows]}
    add_csv(zipped, "areaperil_dict.csv", areas | places | columns)
    add_csv(zipped, "measures.csv", legend)
    for measure in measures:
        notices += _add_footprint(zipped, draws, measure)
    return notices


def _check_keys(keys: Mapping[str, Sequence[str]], locations: int, areas: int) -> Notices:
    """Return a notice if a join on the keys, or on LocNumber alone, would find several areas."""
    joined = ", ".join(keys)
    if locations < areas:
        text = (
            f"{areas - locations:,} sites repeat the {joined} of a site elsewhere. "
            "location.csv in oasis.zip tells them apart, with ~2 and so on after the LocNumber. "
            "With your own exposure, Oasis cannot give each its own shaking."
        )
        return (warning("oasis_repeated_ids", text),)
    if len(set(keys["LocNumber"])) < locations:
        text = (
            f"A LocNumber repeats between accounts. The lookup in oasis.zip joins on {joined}. "
            "One of your own must too, or it will give locations each other's shaking."
        )
        return (info("oasis_keys", text),)
    return ()


def _add_footprint(zipped: zipfile.ZipFile, draws: SiteDraws, measure: Measure) -> Notices:
    own = Bins.of(measure)
    low, high = own.edges[:-1], own.edges[1:]
    bins = {"bin_index": np.arange(len(low)) + 1, "bin_from": low, "bin_to": high}
    bins["interpolation"] = own.middles.astype(np.float32)
    add_csv(zipped, f"{measure.prefix}/intensity_bin_dict.csv", bins)
    below = above = 0
    with zipped.open(f"{measure.prefix}/footprint.csv", "w", force_zip64=True) as file:
        file.write(header(FOOTPRINT))
        for realization, site, (values,) in draws.rows(measure.name):
            below += int(np.sum(values < low[0]))
            above += int(np.sum(values >= high[-1]))
            certain = np.ones(len(site), np.int8)
            write_rows(file, [realization + 1, site + 1, own.holding(values), certain])
    ends = [(info, below, "below", low[0], "first"), (warning, above, "above", high[-1], "last")]
    return tuple(
        notice(
            "oasis_outside_bins",
            f"{count:,} values of {measure.name} lie {side} {edge:g} {measure.units}, where the "
            f"bins of oasis.zip end, and are counted in its {end} bin. sites.parquet has them as "
            "they are.",
        )
        for notice, count, side, edge, end in ends
        if count
    )
