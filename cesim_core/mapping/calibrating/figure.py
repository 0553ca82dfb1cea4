"""One picture of a calibration's first measure: its stations, sources, scaling and gain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cesim_core.mapping.calibrating.held_out import HeldOut
from cesim_core.numerics.arrays import Floats
from cesim_core.priors.calibration.file import Calibration
from cesim_core.priors.calibration.local import magnitude_range
from cesim_core.priors.calibration.scaling import distance_functions, multiples

_LABELLED = 8


def calibration_figure(
    calibration: Calibration, stations: Any, scores: Mapping[str, HeldOut]
) -> Figure:
    measure, solution = next(iter(calibration.solutions.items()))
    origins, stations = calibration.archive.origins, stations[stations["measure"] == measure]
    figure = Figure(figsize=(13, 9), layout="constrained")
    (at_stations, at_sources), (scaling, gain) = figure.subplots(2, 2, height_ratios=(3, 2))

    _dots(at_stations, stations["lon"], stations["lat"], stations["term"])
    at_stations.set_title(f"What each station reads above the region, in ln {measure}")
    faulty = stations[stations["verdict"].isin(["dead", "broken", "erratic"])]
    at_stations.plot(faulty["lon"], faulty["lat"], "kx", ms=5, label="Dead, broken or erratic")
    for row in faulty.nlargest(_LABELLED, "records").itertuples():
        at_stations.text(row.lon, row.lat, f" {row.id}", size=7, parse_math=False, clip_on=True)
    at_stations.legend(loc="lower left")

    pairs = zip(calibration.lattices.source, solution.source, strict=True)
    field = sum(lattice.basis(origins.lon, origins.lat) @ own.mean for lattice, own in pairs)
    _dots(at_sources, origins.lon, origins.lat, field)
    at_sources.set_title(f"The correction for the place of the source, in ln {measure}")

    r_km = np.geomspace(6, calibration.archive.r_km.max(), 60)
    for magnitude in np.unique(np.linspace(*magnitude_range(origins), 3).round(1)):
        x = multiples(magnitude, np.median(origins.depth_km)) @ distance_functions(r_km)
        mean, se = solution.beta @ x, np.sqrt(np.sum(x * (solution.beta_covariance @ x), axis=0))
        scaling.semilogx(r_km, mean, label=f"M{magnitude:g}")
        scaling.fill_between(r_km, mean - 1.645 * se, mean + 1.645 * se, alpha=0.15)
    scaling.axhline(0, color="black", linewidth=0.5)
    scaling.set(
        xlabel="Distance, km", title=f"The correction to ln {measure}, with its 90% interval"
    )
    scaling.legend()

    gain.bar_label(
        gain.bar(list(scores), [100 * one.gain for one in scores.values()]), fmt="%.0f%%"
    )
    gain.set(ylabel="Fall in CRPS, %", title="The gain on held-out earthquakes' first maps")
    if not scores:
        gain.text(0.5, 0.5, "Too few earthquakes to tell", ha="center", transform=gain.transAxes)
    return figure


def _dots(axes: Axes, lon: Floats, lat: Floats, values: Any) -> None:
    reach = max(float(np.quantile(np.abs(values), 0.97)), 0.1)
    dots = axes.scatter(lon, lat, 12, values, cmap="RdBu_r", vmin=-reach, vmax=reach)
    axes.set(xlabel="Longitude", ylabel="Latitude", facecolor="0.85")
    axes.set_aspect(1 / np.cos(np.radians(np.median(lat))), adjustable="datalim")
    axes.figure.colorbar(dots, ax=axes, extend="both")
