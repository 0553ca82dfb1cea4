"""`sites.csv` and `gmf_data.csv`, for the OpenQuake engine's `sites_csv` and `gmfs_csv`."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cesim_core.formats.loss_exports.parquet import long_form, pieces
from cesim_core.formats.loss_exports.tables import header, write_csv, write_rows
from cesim_core.notices import Notice, warning
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.shaking.measures import Measure

# OpenQuake rounds coordinates to 5 decimals, about a metre, and refuses duplicates.
_STEPS_PER_DEGREE = 10**5
# Rows that share a site are the same to a loss model if they differ by less than 1%.
_SAME_LN = 0.01
# The engine keeps eight bytes of ASCII.
_CUSTOM_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_:.-]{0,7}")


class OpenQuakeWriter:
    """Writes both files into `folder`. Event k is realization k.

    Rows at one place share an OpenQuake site, which has the id and values of the first of them.
    `columns` gives each row's `site_id` and `custom_site_id`.
    """

    def __init__(
        self,
        folder: Path,
        ids: Sequence[str],
        lon: Floats,
        lat: Floats,
        measures: Sequence[Measure],
    ) -> None:
        half_turn = 180 * _STEPS_PER_DEGREE
        east, north = np.rint(np.array([lon, lat], float) * _STEPS_PER_DEGREE).astype(np.int64)
        east = (east + half_turn) % (2 * half_turn) - half_turn
        _, first, place = np.unique(
            north * 2 * half_turn + east, return_index=True, return_inverse=True
        )
        self._rows = np.sort(first)
        self._site_ids: Ints = np.searchsorted(self._rows, first[place])
        custom = _custom_ids([ids[row] for row in self._rows.tolist()])
        of_rows = [custom[site] for site in self._site_ids.tolist()]
        self.columns = {"site_id": self._site_ids, "custom_site_id": of_rows}
        self._sharing = np.flatnonzero(first[place] != np.arange(len(place)))
        self._differs = np.zeros(len(self._sharing), bool)
        self._measures, self._written = measures, 0
        write_csv(
            folder / "sites.csv",
            {
                "site_id": np.arange(len(self._rows)),
                "lon": east[self._rows] / _STEPS_PER_DEGREE,
                "lat": north[self._rows] / _STEPS_PER_DEGREE,
                "custom_site_id": custom,
            },
        )
        names = ["event_id", "site_id", *(f"gmv_{measure.name}" for measure in measures)]
        self._file = (folder / "gmf_data.csv").open("wb")
        self._file.write(header(names))

    def write(self, batch: Floats) -> None:
        first_rows = self._rows[self._site_ids[self._sharing]]
        for draws in pieces(batch):
            gap = np.abs(draws[:, :, self._sharing] - draws[:, :, first_rows])
            self._differs |= (gap > _SAME_LN).any(axis=(0, 1))
            columns = long_form(draws[:, :, self._rows], self._written, self._measures)
            write_rows(self._file, columns)
            self._written += len(draws)

    def notices(self) -> list[Notice]:
        """Return a warning if rows that share a site have differed in the batches so far."""
        if not self._differs.any():
            return []
        return [
            warning(
                "openquake_shared_sites",
                "OpenQuake allows one site at a place, so gmf_data.csv gives sites that share a "
                f"place the values of the first. That changes {self._differs.sum():,} of the "
                f"sites, starting with site number {self._sharing[self._differs][0] + 1:,} of "
                "sites_summary.csv; another Vs30 is the usual cause. The Parquet file has each "
                "site's own values.",
            )
        ]

    def close(self) -> None:
        self._file.close()


def _custom_ids(ids: list[str]) -> list[str]:
    """Return the sites' own ids if the engine can take them all, or else their numbers.

    Without ids the engine makes them from geohashes, which collide within some 30 m.
    """
    fit = len(set(ids)) == len(ids) and all(map(_CUSTOM_ID.fullmatch, ids))
    return ids if fit else list(map(str, range(len(ids))))
