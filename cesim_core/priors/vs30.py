"""The Vs30 of a job's places, from the best source that has one."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.raster_input import Raster, read_window, sample_file
from cesim_core.formats.shakemap_grid import ShakeMapGrid
from cesim_core.formats.vs30 import Vs30
from cesim_core.geometry.crs import WGS84
from cesim_core.numerics.arrays import Floats
from cesim_core.priors.base import PriorFiles
from cesim_core.priors.places import Places
from cesim_core.priors.spec import GroundMotion
from cesim_core.shaking.ground_motion import POSSIBLE_VS30

SETTING = "CESIM_VS30"
ROCK_VS30 = 760.0  # What the published models take as their reference.
USUAL_VS30 = 450.0  # Typical of the ground that networks and towns stand on.
WIDESPREAD_VS30 = (180.0, 800.0)  # No whole region is softer or harder.
WINDOW_CELLS = 2**24


@dataclass(frozen=True)
class Vs30Sources:
    """The sources of Vs30, in order of preference.

    A place's own value comes first, then the job's raster, the operator's rasters, and `stated`.
    """

    raster: Vs30 | None
    operators: list[Path]  # In order of preference, such as a national map before a global one.
    stated: float | None

    @classmethod
    def of(cls, motion: GroundMotion, files: PriorFiles) -> "Vs30Sources":
        # A request that states a Vs30 overrules the operator, whose raster it may not know of.
        stated = motion.prior.vs30
        paths = [] if stated else os.environ.get(SETTING, "").split(os.pathsep)
        operators = [Path(path) for path in paths if path]
        return cls(files.vs30 or vs30_of_grid(files.shakemap), operators, stated)

    def at(self, places: Places) -> Floats:
        """Return Vs30 in m/s, or NaN where no file has one. It is one number if all share it."""
        vs30 = np.asarray(places.vs30)
        if self.raster is not None:
            vs30 = np.where(np.isnan(vs30), places.sample(self.raster)[0], vs30)
        if (impossible := (vs30 < POSSIBLE_VS30[0]) | (vs30 > POSSIBLE_VS30[1])).any():
            raise InputError(
                f"A Vs30 of {vs30[impossible][0]:g} is impossible. Give it in m/s, from "
                f"{POSSIBLE_VS30[0]:g} to {POSSIBLE_VS30[1]:g}, and mark gaps as nodata.",
                "vs30",
            )
        for path in self.operators:
            if not np.isnan(vs30).any():
                break
            found = _sample_file(path, places)
            # A national map marks the sea as it likes, and no user could mend that.
            usable = (found >= POSSIBLE_VS30[0]) & (found <= POSSIBLE_VS30[1])
            vs30 = np.where(np.isnan(vs30) & usable, found, vs30)
        return vs30

    def or_stated(self, vs30: Floats) -> Floats:
        return np.nan_to_num(vs30, nan=self.stated) if self.stated else vs30


def vs30_of_grid(grid: ShakeMapGrid | None) -> Raster | None:
    return Raster.from_bounds(grid.vs30, grid.bounds) if grid and grid.vs30 is not None else None


def network_vs30(vs30: Floats) -> float:
    """Return the stations' geometric mean, so that the map stands on the same ground as they do.

    Those without a value count as usual ground, so that one borehole cannot speak for a network.
    """
    mean = np.exp(np.log(np.nan_to_num(vs30, nan=USUAL_VS30)).mean()) if len(vs30) else USUAL_VS30
    return float(np.clip(np.round(mean), *WIDESPREAD_VS30))


def _sample_file(path: Path, places: Places) -> Floats:
    lon, lat = places.lon_lat
    if places.kind != "cells":
        return np.asarray(sample_file(path, lon, lat, SETTING)[0])
    # Cells lie close together, so one window of the file holds them all.
    first = lon.flat[0]
    east = first + (lon - first + 180) % 360 - 180
    bounds = east.min(), lat.min(), east.max(), lat.max()
    window = read_window(path, bounds, SETTING, WINDOW_CELLS)
    return window.sample(lon, lat, WGS84)[0] if window else np.array(np.nan)
