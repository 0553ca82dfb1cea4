"""`simcenter.zip`: an event grid for R2D and pelicun, with a file for each site."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from cesim_core.formats.loss_exports.parquet import SiteDraws
from cesim_core.formats.loss_exports.tables import (
    Columns,
    add_csv,
    archive,
    as_text,
    header,
    write_rows,
)
from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.measures import Measure

# An archive keeps the list of its files in memory, at some 500 bytes each.
MAX_SITES = 250_000
# The files run by site and the draws by realization. One pass transposes this many values.
_PASS_VALUES = 2**25
_TEXT_VALUES = 2**20  # Printed at a time.


def write_simcenter(
    path: Path,
    draws: SiteDraws,
    ids: Sequence[str],
    lon: Floats,
    lat: Floats,
    measures: Sequence[Measure],
    legend: Columns,
) -> None:
    names = [f"site_{site}.csv" for site in range(draws.sites)]
    head = header([f"SA_{m.period_s}" if m.is_spectral else m.name for m in measures])
    with archive(path) as zipped:
        grid = {"GP_file": names, "Longitude": lon, "Latitude": lat, "id": as_text(ids)}
        add_csv(zipped, "EventGrid.csv", grid)
        add_csv(zipped, "measures.csv", legend)
        bodies = (body for block in _by_site(draws, measures) for body in _printed(block))
        for name, body in zip(names, bodies, strict=True):
            with zipped.open(name, "w") as file:
                file.write(head + body)


def _by_site(draws: SiteDraws, measures: Sequence[Measure]) -> Iterator[Floats]:
    """Yield blocks of sites in order, shaped (measures, sites, realizations)."""
    per_site = draws.realizations * len(measures)
    width, step = (max(1, values // per_site) for values in (_PASS_VALUES, _TEXT_VALUES))
    for first in range(0, draws.sites, width):
        count = min(width, draws.sites - first)
        block = np.empty((len(measures), count, draws.realizations), np.float32)
        for realization, site, values in draws.rows(*(measure.name for measure in measures)):
            own = (site >= first) & (site < first + count)
            block[:, site[own] - first, realization[own]] = values[:, own]
        yield from (block[:, start : start + step] for start in range(0, count, step))


def _printed(block: Floats) -> Iterator[bytes]:
    """Return each site's rows as CSV text."""
    buffer, realizations = io.BytesIO(), block.shape[2]
    write_rows(buffer, list(block.reshape(len(block), -1)))
    text = buffer.getvalue()
    line_ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1
    ends = line_ends[realizations - 1 :: realizations].tolist()
    return (text[start:end] for start, end in zip([0, *ends], ends, strict=False))
