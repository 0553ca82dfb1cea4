"""Writes the table of tectonic regions and slab depths that cesim ships, from USGS's data.

    python checks/earth_table.py FOLDER

FOLDER has stable.geojson and volcanic.geojson from USGS's package usgs-strec. Its subfolder slabs
has Slab2's depth grids (*_slab2_dep_*.grd) and STREC's maximum_interface_depths.csv.
"""

import csv
import json
import sys
from pathlib import Path

import h5py
import numpy as np
from rasterio.features import rasterize
from rasterio.transform import Affine

from cesim_core.shaking.earth.tectonics import (
    CRUST_STEP,
    FORMAT_VERSION,
    NO_SLAB,
    SLAB_STEP,
    TABLE,
    Crust,
)

CREDIT = (
    "Derived from public-domain data of the U.S. Geological Survey: the tectonic regions of STREC, "
    "and Slab2 (Hayes et al., 2018, Science 362, 58-61)."
)
ZONE = np.dtype(
    [
        ("name", "U3"),
        ("west", float),
        ("south", float),
        ("rows", int),
        ("columns", int),
        ("interface_ends_km", float),
    ]
)


def crust(folder: Path) -> np.ndarray:
    """Return the kind of crust in each cell, with rows from the south and columns from 180° W."""
    shapes = [
        (feature["geometry"], int(kind))
        for name, kind in (("stable", Crust.STABLE), ("volcanic", Crust.HOT_SPOT))
        for feature in json.loads((folder / f"{name}.geojson").read_text())["features"]
    ]
    return rasterize(
        shapes,
        out_shape=(round(180 / CRUST_STEP), round(360 / CRUST_STEP)),
        transform=Affine(CRUST_STEP, 0, -180, 0, CRUST_STEP, -90),
        fill=int(Crust.ACTIVE),
        dtype="uint8",
    )


def slab(path: Path) -> tuple[float, float, np.ndarray]:
    """Return the west and south of a slab's grid, and its depths in whole km."""
    with h5py.File(path) as grid:
        lon, lat, height_km = grid["x"][:], grid["y"][:], grid["z"][:]
    every = round(SLAB_STEP / (lon[1] - lon[0]))
    depth_km = np.maximum(np.rint(-height_km[::every, ::every]), NO_SLAB + 1)
    return lon[0], lat[0], np.nan_to_num(depth_km, nan=NO_SLAB).astype(np.uint16)


def main(folder: Path) -> None:
    with (folder / "slabs" / "maximum_interface_depths.csv").open() as file:
        ends_km = {row["zone"]: float(row["interface_max_depth"]) for row in csv.DictReader(file)}
    arrays, zones = {"crust": crust(folder)}, []
    for name, interface_ends_km in ends_km.items():
        (path,) = (folder / "slabs").glob(f"{name}_slab2_dep_*.grd")
        west, south, depth_km = slab(path)
        arrays[f"slab_{name}"] = depth_km
        zones.append((name, west, south, *depth_km.shape, interface_ends_km))
    np.savez_compressed(
        TABLE, format_version=FORMAT_VERSION, credit=CREDIT, zones=np.array(zones, ZONE), **arrays
    )
    print(f"{TABLE.name} has {len(zones)} slabs in {TABLE.stat().st_size:,} bytes.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
