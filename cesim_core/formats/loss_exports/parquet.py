"""`sites.parquet`: every value of every realization, and the way to read it back in pieces."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.shaking.measures import Measure

_PARQUET_VERSION = 1
# Rows in one table, unless a single realization has more.
_TABLE_ROWS = 2**20


class ParquetWriter:
    """Writes one row for each realization and site: `realization`, `site`, `id` and the measures.

    `site` is the position in `ids`, from 0, and `id` is verbatim. With no `measures`, there is
    one column, `value`, written as it comes. The metadata key `cesim` holds JSON with the format's
    `version`, the columns' `units` and the `legend`.
    """

    def __init__(
        self,
        path: Path,
        ids: Sequence[str],
        measures: Sequence[Measure] = (),
        legend: Mapping[str, list[str]] = {},
    ) -> None:
        import pyarrow as pa  # It is slow to load.
        import pyarrow.parquet

        units: dict[str, str | None] = {m.name: m.units for m in measures} or {"value": None}
        about = {"version": _PARQUET_VERSION, "units": units, "legend": dict(legend)}
        keys = {"realization": pa.int32(), "site": pa.int32(), "id": pa.string()}
        self._schema = pa.schema(
            keys | dict.fromkeys(units, pa.float32()),
            {"cesim": json.dumps(about)},
        )
        self._ids = pa.array(ids, pa.string())
        self._measures, self._written = measures, 0
        # Counters take almost no room as differences, nor exponents as a byte stream of their own.
        encodings = {
            "realization": "DELTA_BINARY_PACKED",
            "site": "DELTA_BINARY_PACKED",
            "id": "DELTA_BYTE_ARRAY",
        } | dict.fromkeys(units, "BYTE_STREAM_SPLIT")
        self._writer = pyarrow.parquet.ParquetWriter(
            path,
            self._schema,
            compression="zstd",
            compression_level=-1,  # The rest of a number is noise, on which more effort is lost.
            use_dictionary=False,
            column_encoding=encodings,
            write_statistics=["realization"],  # Every row group spans the other columns.
            write_batch_size=2**14,
        )

    def write(self, batch: Floats) -> None:
        import pyarrow as pa

        for draws in pieces(batch):
            realization, site, *values = long_form(draws, self._written, self._measures)
            ids = pa.chunked_array([self._ids] * len(draws))
            self._writer.write_table(
                pa.table([realization, site, ids, *values], schema=self._schema)
            )
            self._written += len(draws)

    def close(self) -> None:
        self._writer.close()


@dataclass(frozen=True)
class SiteDraws:
    """A finished Parquet file."""

    path: Path
    realizations: int
    sites: int

    def rows(self, *names: str) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield a million rows at a time: realization, site, and values shaped (names, rows)."""
        import pyarrow.parquet

        with pyarrow.parquet.ParquetFile(self.path) as file:
            for group in range(file.num_row_groups):
                table = file.read_row_group(group, ["realization", "site", *names], False)
                realization, site, *values = (column.to_numpy() for column in table.columns)
                yield realization, site, np.array(values)

    def realizations_of(self, *names: str) -> Iterator[Floats]:
        """Yield each realization's values, shaped (names, sites)."""
        rest = np.empty((len(names), 0), np.float32)
        for _, _, values in self.rows(*names):
            rest = np.concatenate([rest, values], axis=1)
            while rest.shape[1] >= self.sites:
                yield rest[:, : self.sites]
                rest = rest[:, self.sites :]


def pieces(batch: Floats) -> Iterator[Floats]:
    step = max(1, _TABLE_ROWS // batch.shape[2])
    return (batch[start : start + step] for start in range(0, len(batch), step))


def long_form(draws: Floats, first: int, measures: Sequence[Measure]) -> list[Floats | Ints]:
    """Return the columns realization, site and one for each measure, in linear units."""
    count, _, sites = draws.shape
    logarithmic = [measure.is_logarithmic for measure in measures] or [False]
    return [
        np.repeat(np.arange(first, first + count, dtype=np.int32), sites),
        np.tile(np.arange(sites, dtype=np.int32), count),
        *(
            np.ravel(np.exp(values) if is_ln else values).astype(np.float32, copy=False)
            for values, is_ln in zip(draws.swapaxes(0, 1), logarithmic, strict=True)
        ),
    ]
