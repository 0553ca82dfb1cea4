"""The files that take the realizations as they come: rasters, and values at sites."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from cesim_core.formats.geotiff import band_writer
from cesim_core.formats.loss_exports.parquet import ParquetWriter, SiteDraws
from cesim_core.mapping.outputs.exports import chosen_exports
from cesim_core.mapping.outputs.map_files import write_map
from cesim_core.mapping.outputs.maps import Maps
from cesim_core.mapping.outputs.rasters import legend
from cesim_core.mapping.outputs.sites import needs_site_draws, write_site_summary
from cesim_core.model.problem import Values
from cesim_core.notices import Notices
from cesim_core.numerics.threads import side_by_side


def write_realizations(
    folder: Path, maps: Maps, batches: Iterable[Values]
) -> tuple[SiteDraws | None, Notices]:
    """Write each batch to every file that takes it, and return `sites.parquet` if there is one.

    The files that need no realizations are written meanwhile.
    """
    plan, rasters, draws, parquet = maps.plan, [], None, None
    names = [f"realization {k}" for k in range(plan.options.realizations)]
    with ExitStack() as files:
        if names and plan.options.keep_realizations:
            for layer in maps.layers:
                statistic = "log realization" if layer.logarithmic else "realization"
                about = legend(maps.field, layer, statistic, layer.field_units, names)
                path = folder / f"{layer.prefix}realizations.tif"
                rasters.append(files.enter_context(band_writer(path, plan.grid, about)))
        if plan.sites and names and needs_site_draws(plan):
            draws = SiteDraws(folder / "sites.parquet", len(names), len(maps.site_ids))
            parquet = ParquetWriter(draws.path, maps.site_ids, maps.measures, maps.legend)
            files.callback(parquet.close)
        exports = chosen_exports(plan)
        streams = [files.enter_context(one.stream(folder, maps)) for one in exports if one.stream]

        def write_batches() -> None:
            for batch in batches:
                for c, raster in enumerate(rasters):
                    raster.write(batch.cells[:, c])
                if parquet:
                    parquet.write(batch.sites)
                for stream in streams:
                    stream.write(batch)

        def write_the_rest() -> None:
            write_map(folder, maps)
            if plan.sites:
                keys = {name: key for one in streams for name, key in one.site_columns.items()}
                write_site_summary(folder, maps, keys)

        side_by_side(write_batches, write_the_rest, maps.field.system.threads)
    return draws, tuple(notice for stream in streams for notice in stream.notices())
