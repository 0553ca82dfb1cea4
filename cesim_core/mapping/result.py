"""What `make_map` gives: a job's result as arrays, tables, a figure and files."""

import json
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cesim_core.errors import InputError
from cesim_core.geometry.grid import Grid
from cesim_core.mapping.job import Mapped
from cesim_core.mapping.outputs.dataset import dataset
from cesim_core.mapping.outputs.losses.damage import DamageTally
from cesim_core.mapping.outputs.losses.money import LossTally
from cesim_core.mapping.outputs.map_files import MapTally, write_map
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.sites import site_columns
from cesim_core.mapping.outputs.writing import Progress
from cesim_core.mapping.outputs.zones import ZoneTally
from cesim_core.mapping.pictures.surfaces import Outputs
from cesim_core.mapping.report import Report
from cesim_core.model.problem import Values
from cesim_core.notices import Notice
from cesim_core.numerics.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT_VERSION = 2


@dataclass(frozen=True, repr=False)
class Result:
    """A finished map. Its float32 arrays are by measure, in ln(g) or ln(cm/s), or under "value"."""

    _mapped: Mapped

    @property
    def report(self) -> Report:
        return self._mapped.report

    @property
    def notices(self) -> list[Notice]:
        return self.report.notices

    @property
    def warnings(self) -> list[str]:
        return self.report.warnings

    @property
    def grid(self) -> Grid:
        return self._mapped.maps.plan.grid

    @cached_property
    def mean(self) -> dict[str, Floats]:
        return self._by_layer([marginal.mean for marginal in self._mapped.maps.cells])

    @cached_property
    def se(self) -> dict[str, Floats]:
        return self._by_layer([marginal.se for marginal in self._mapped.maps.cells])

    def realizations(self, batch_size: int | None = None) -> Iterator[dict[str, Floats]]:
        """Yield batches shaped (draws, rows, columns). Every call gives the same draws."""
        return (self._by_layer(batch.cells.swapaxes(0, 1)) for batch in self._drawn(batch_size))

    def sites(self) -> Any:
        """Return a DataFrame with a row for each site on the map, as in `sites_summary.csv`."""
        import pandas as pd

        return pd.DataFrame({"id": self._site_ids()} | site_columns(self._mapped.maps, {}))

    def site_realizations(self) -> Any:
        """Return a DataFrame with a row for each realization and site, as in `sites.parquet`."""
        import pandas as pd

        ids, layers = self._site_ids(), self.report.layers
        none = np.empty((0, len(layers), len(ids)), np.float32)
        draws = np.concatenate([none, *(batch.sites for batch in self._drawn(None))])
        realization, site = np.indices((len(draws), len(ids)), np.int32).reshape(2, -1)
        values = {
            layer.name: np.ravel(np.exp(own) if layer.logarithmic else own)
            for layer, own in zip(layers, draws.swapaxes(0, 1), strict=True)
        }
        keys = {"realization": realization, "site": site, "id": ids * len(draws)}
        return pd.DataFrame(keys | values)

    def zones(self) -> Any:
        """Return a DataFrame with a row for each zone, as in `zones.csv`. It draws the ensemble."""
        import pandas as pd

        if not (zones := self._mapped.maps.plan.zones):
            raise InputError("The map has no zones. Pass `zones` to make_map.", "zones")
        with tempfile.TemporaryDirectory() as scratch:
            tally = ZoneTally(self._mapped.maps, zones, Path(scratch))
            for batch in self._drawn(None):
                done = tally.spool.count
                tally.add(batch, range(done, done + len(batch.cells)))
            return pd.DataFrame({"id": zones.ids, "name": zones.names} | tally.columns())

    def losses(self) -> Any:
        """Return a DataFrame with a row for each realization and loss type, as in `losses.csv`."""
        return self._tallied(LossTally.of, "vulnerability")

    def damage(self) -> Any:
        """Return a DataFrame of the buildings in each damage state in each realization."""
        return self._tallied(DamageTally.of, "fragility")

    def to_xarray(self, *, realizations: bool = True) -> Any:
        """Return a Dataset in memory with the variables of `fields.nc`, such as `pga_mean`."""
        return dataset(self._mapped.maps, realizations)

    def figure(self, measure: str | None = None) -> "Figure":
        """Draw the median or mean beside its standard error, by default of the first measure."""
        from cesim_core.mapping.pictures.figure import figure_of

        with tempfile.TemporaryDirectory() as folder:
            write_map(Path(folder), self._mapped.maps)
            MapTally(self._mapped.maps).write(Path(folder))
            outputs = Outputs.in_folder(Path(folder), self.report)
            return figure_of(outputs, outputs.layer(measure))

    def write(
        self,
        folder: str | os.PathLike[str],
        *,
        figures: bool = True,
        progress: Progress | None = None,
    ) -> Report:
        """Write the files of `cesim run` into a new or empty folder, and return their report."""
        out = Path(folder)
        check_empty(out)
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=out, prefix=".unfinished-") as name:
            scratch = Path(name)
            report = self._mapped.write(scratch, progress=progress or (lambda share: None))
            if figures:
                _save_figures(scratch, report)
            document = {"format_version": REPORT_VERSION, **report.model_dump(mode="json")}
            (scratch / "report.json").write_text(json.dumps(document, indent=1))
            for path in scratch.iterdir():
                path.replace(out / path.name)
        return report

    def __repr__(self) -> str:
        report, (rows, columns) = self.report, self.grid.shape
        head = (
            f"<Map of {', '.join(self.mean)}: {rows} × {columns} cells, "
            f"{report.stations.used:,} of {report.stations.read:,} stations>"
        )
        return "\n".join([head, *(f"{notice.level}: {notice.text}" for notice in report.notices)])

    def _by_layer(self, arrays: Sequence[Floats] | Floats) -> dict[str, Floats]:
        pairs = zip(self.report.layers, arrays, strict=True)
        return {layer.name: np.asarray(array, np.float32) for layer, array in pairs}

    def _drawn(self, batch_size: int | None) -> Iterator[Values]:
        if batch_size is not None and batch_size < 1:
            raise InputError("batch_size starts at 1.")
        maps = self._mapped.maps
        return maps.realizations(range(maps.plan.options.realizations), batch_size)

    def _tallied(
        self, make: Callable[[Maps, Path], LossTally | DamageTally | None], role: str
    ) -> Any:
        import pandas as pd
        import pyarrow as pa

        with tempfile.TemporaryDirectory() as scratch:
            if not (tally := make(self._mapped.maps, Path(scratch))):
                raise InputError(f"The map has no such curves. Pass `{role}` to make_map.", role)
            done = 0
            for batch in self._drawn(None):
                tally.add(batch, range(done, done := done + len(batch.sites)))
            return pd.DataFrame(pa.table(tally.realization_columns()).to_pydict())

    def _site_ids(self) -> list[str]:
        if not self._mapped.maps.plan.sites:
            raise InputError("The map has no sites. Pass `sites` to make_map.", "sites")
        return self._mapped.maps.site_ids


def _save_figures(folder: Path, report: Report) -> None:
    # Matplotlib takes longer to import than a small map takes to make.
    from cesim_core.mapping.pictures.figure import side_by_side

    outputs = Outputs.in_folder(folder, report)
    for layer in report.layers:
        (folder / f"{layer.prefix}map.png").write_bytes(side_by_side(outputs, layer))


def check_empty(folder: Path) -> None:
    """Refuse a folder with files in it, since those of two runs would look like one result."""
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty. Choose another folder, or remove it.")
