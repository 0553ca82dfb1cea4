"""The files about zones: `zones.csv`, `zones.geojson` and `zones.parquet`."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from cesim_core.formats.loss_exports.tables import as_text, write_csv
from cesim_core.formats.polygons import polygons_in
from cesim_core.mapping.inputs.zones import Zones
from cesim_core.mapping.outputs.spool import Spool
from cesim_core.mapping.outputs.vectors import FORMAT_VERSION, lon_lat
from cesim_core.mapping.report import Layer
from cesim_core.numerics.arrays import Floats

PARQUET_VERSION = 1
# A browser draws this many vertices with ease. More are thinned, which moves an outline by no more
# than these shares of a cell and of the zone's own width.
MAX_VERTICES, THINNING_CELLS, THINNING_SHARE = 100_000, 0.25, 0.02


@dataclass(frozen=True)
class Quantity:
    """One number for each zone and realization."""

    name: str  # Its column in `zones.parquet`, and that of its mean in `zones.csv`.
    stem: str  # What the names of its other statistics start with.
    units: str
    has_se: bool
    expected: Callable[..., Floats] | None  # Returns each cell's closed form, if there is one.

    @classmethod
    def average(cls, layer: Layer, expected: Callable[..., Floats]) -> "Quantity":
        return cls(f"{layer.prefix}mean", layer.prefix, layer.units, True, expected)

    @classmethod
    def amount(
        cls, name: str, units: str, expected: Callable[..., Floats] | None = None
    ) -> "Quantity":
        return cls(name, f"{name}_", units, False, expected)


def write_zone_summary(folder: Path, zones: Zones, columns: Mapping[str, Any]) -> None:
    labels = {"id": as_text(zones.ids), "name": as_text(zones.names)}
    write_csv(folder / "zones.csv", labels | dict(columns))


def write_zone_outlines(folder: Path, zones: Zones) -> None:
    features = (
        f'{{"type":"Feature","properties":{{"id":{json.dumps(key)},"name":{json.dumps(name)}}},'
        f'"geometry":{geometry or "null"}}}'
        for key, name, geometry in zip(zones.ids, zones.names, _geometries(zones), strict=True)
    )
    head = f'"type":"FeatureCollection","format_version":{FORMAT_VERSION}'
    (folder / "zones.geojson").write_text(f'{{{head},"features":[{",".join(features)}]}}')


def _geometries(zones: Zones) -> list[str | None]:
    """Return each zone's outline on the map as GeoJSON, or None if it has none."""
    outlines, grid = zones.outlines, zones.outlines.grid
    parts, owners = outlines.parts, outlines.owners
    if shapely.get_num_coordinates(parts).sum() > MAX_VERTICES:
        tolerance = np.minimum(THINNING_CELLS, THINNING_SHARE * np.sqrt(shapely.area(parts)))
        parts, source = polygons_in(shapely.simplify(parts, tolerance, preserve_topology=False))
        owners = owners[source]

    def on_earth(points: Floats) -> Floats:
        x, y = grid.coordinates([points[:, 1] - 0.5, points[:, 0] - 0.5])
        return lon_lat(grid, np.column_stack([x, y]))

    parts = shapely.transform(parts, on_earth)
    kept = np.isfinite(shapely.bounds(parts)).all(axis=1)
    shapes = np.full(len(zones.ids), None)
    if kept.any():
        oriented = shapely.orient_polygons(parts[kept])
        shapely.multipolygons(oriented, indices=owners[kept], out=shapes)
    return list(shapely.to_geojson(shapes))


def write_zone_draws(
    folder: Path, zones: Zones, quantities: Sequence[Quantity], spool: Spool
) -> None:
    """Write a row for each realization and zone. A zone off the map has nulls."""
    import pyarrow as pa  # It is slow to load.
    import pyarrow.parquet

    units = {quantity.name: quantity.units for quantity in quantities}
    keys = {"realization": pa.int32(), "zone": pa.int32(), "id": pa.string()}
    about = json.dumps({"version": PARQUET_VERSION, "units": units})
    schema = pa.schema(keys | dict.fromkeys(units, pa.float64()), {"cesim": about})
    ids, count = pa.array(zones.ids, pa.string()), len(zones.ids)
    with pyarrow.parquet.ParquetWriter(
        folder / "zones.parquet",
        schema,
        compression="snappy",
        use_dictionary=["realization", "id"],
        column_encoding={"zone": "DELTA_BINARY_PACKED"},
        write_statistics=["realization"],
    ) as writer:
        for numbers, rows in spool.blocks():
            values = rows.reshape(len(numbers), len(quantities), count).swapaxes(0, 1)
            columns = [
                np.repeat(np.array(numbers, np.int32), count),
                np.tile(np.arange(count, dtype=np.int32), len(numbers)),
                pa.chunked_array([ids] * len(numbers)),
                *(pa.array(own.ravel(), from_pandas=True) for own in values),
            ]
            writer.write_table(pa.table(columns, schema=schema))
