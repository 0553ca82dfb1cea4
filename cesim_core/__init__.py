"""Conditional simulation with circulant embedding and local Kriging.

The names listed here are the public API. The modules that hold them are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cesim_core.errors import InputError
from cesim_core.version import __version__

if TYPE_CHECKING:
    from cesim_core.field import Field, Stations, condition, fit
    from cesim_core.geometry.grid import Grid
    from cesim_core.mapping.calibrating import calibrate
    from cesim_core.mapping.library import make_map
    from cesim_core.model.covariance import Anisotropy, Exponential, Matern, Spherical, Wendland
    from cesim_core.summaries.ensemble import RunningStatistics

__all__ = [
    "Anisotropy",
    "Exponential",
    "Field",
    "Grid",
    "InputError",
    "Matern",
    "RunningStatistics",
    "Spherical",
    "Stations",
    "Wendland",
    "__version__",
    "calibrate",
    "condition",
    "fit",
    "make_map",
]

_HOMES = {
    "field": ("Field", "Stations", "condition", "fit"),
    "geometry.grid": ("Grid",),
    "mapping.calibrating": ("calibrate",),
    "mapping.library": ("make_map",),
    "model.covariance": ("Anisotropy", "Exponential", "Matern", "Spherical", "Wendland"),
    "summaries.ensemble": ("RunningStatistics",),
}


def __getattr__(name: str) -> Any:
    """Return a public name, imported on first use so that GDAL and Arrow load only if needed."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
