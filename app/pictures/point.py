"""A job's values in the cell that holds one place."""

import numpy as np

from cesim_core.errors import InputError, NotFoundError
from cesim_core.mapping.outputs.maps import levels_of
from cesim_core.mapping.pictures.scales import Z_90, in_scale_units
from cesim_core.mapping.pictures.surfaces import Outputs
from cesim_core.mapping.report import Layer
from cesim_core.numerics.arrays import Floats
from cesim_core.schema import Documented, optional
from cesim_core.summaries.marginals import Normal, exceedance


class Exceedance(Documented):
    threshold: float
    probability: float


class Estimate(Documented):
    name: str
    units: str
    """The units of `value`, `interval_90`, the thresholds and `realization`."""
    value: float
    """The median. It is also the mean, unless the layer is logarithmic or is not Gaussian."""
    interval_90: tuple[float, float]
    logarithmic: bool
    """Whether `mean` and `se` are those of the natural log."""
    mean: float
    se: float
    exceedance: list[Exceedance]
    realization: float | None = None
    """The value in the realization that was asked for."""


class Point(Documented):
    """The cell that holds a place."""

    row: int
    column: int
    lon: float | None = optional()
    """The longitude of the cell's centre. A local plane has `x` and `y` instead."""
    lat: float | None = optional()
    x: float | None = optional()
    y: float | None = optional()
    layers: list[Estimate]


def query(outputs: Outputs, place: dict[str, float | None], realization: int | None) -> Point:
    """Return the values at `place`, which has lon and lat, or x and y on a local plane."""
    local = outputs.is_local
    across, up = ("x", "y") if local else ("lon", "lat")
    for key in (across, up):
        if place[key] is None:
            where = "a local plane" if local else "the Earth"
            raise InputError(f"The map lies on {where}. Give {across} and {up}.", key)
    cell = np.floor(outputs.positions(np.array([place[across]]), np.array([place[up]])) + 0.5)
    if not np.all((cell >= 0) & (cell < outputs.grid.shape)):
        raise NotFoundError("This place lies outside the map.")
    if realization is not None:
        check_realization(outputs, realization)
    (row, column), (east, north) = cell[0], outputs.lon_lat(cell[:, 0], cell[:, 1])[0]
    return Point(
        row=int(row),
        column=int(column),
        **{across: round(east if local else (east + 180) % 360 - 180, 8), up: round(north, 8)},
        layers=[_estimate(outputs, layer, cell, realization) for layer in outputs.report.layers],
    )


def check_realization(outputs: Outputs, realization: int) -> None:
    if realization >= (count := outputs.report.request["realizations"]):
        raise NotFoundError(f"The job has {count:,} realizations, counted from 0.")


def _estimate(outputs: Outputs, layer: Layer, cell: Floats, realization: int | None) -> Estimate:
    surface, drawn = outputs.statistic(layer, "mean"), None
    mean, se = surface.at(cell), outputs.statistic(layer, "se").at(cell)
    if not np.isfinite(mean + se).all():
        raise NotFoundError(f"The map of {layer.name} has no value at this place.")
    if not layer.is_gaussian:
        low, value, high = (
            outputs.statistic(layer, k).at(cell)[0] for k in ("p05", "median", "p95")
        )
        bands = range(1, len(layer.thresholds) + 1)
        chances = [outputs.statistic(layer, "exceedance", band).at(cell) for band in bands]
    else:
        low, value, high = in_scale_units(surface, mean + np.array([-Z_90, 0, Z_90]) * se)
        chances = [exceedance(Normal(mean, se), level) for level in levels_of(layer)]
    if realization is not None:
        drawn = in_scale_units(
            surface, outputs.statistic(layer, "realizations", realization + 1).at(cell)
        )[0]
    return Estimate(
        name=layer.name,
        units=layer.units,
        value=value,
        interval_90=(low, high),
        logarithmic=layer.logarithmic,
        mean=mean[0],
        se=se[0],
        exceedance=[
            Exceedance(threshold=threshold, probability=chance[0])
            for threshold, chance in zip(layer.thresholds, chances, strict=True)
        ],
        realization=drawn,
    )
