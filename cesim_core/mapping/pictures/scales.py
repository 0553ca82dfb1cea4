"""The colour scales. Tiles, legends, stations and figures all take theirs from here."""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from cesim_core.mapping.pictures.surfaces import Outputs, Surface
from cesim_core.mapping.pictures.ticks import round_step
from cesim_core.mapping.report import Layer
from cesim_core.model.transforms import LOG
from cesim_core.numerics.arrays import Floats
from cesim_core.schema import Documented

COLORS = 256
Z_90 = 1.6448536269514722  # A 90% interval is this many standard errors to each side.
# A scale of plain values holds the whole mean, and the 90% intervals of all but this share of
# the cells at each end, so that realizations fit it too without washing the mean out.
TAIL = 0.05
# Shaking has one scale in every job, from about where it is felt to the strongest that is recorded.
SHAKING = {
    "g": [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 2.0],
    "cm/s": [0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 200.0],
}
# Its standard error has one scale too. Far from stations, published models reach about these.
LARGEST_LN_SE, LARGEST_MMI_SE = 1.0, 1.5
# ShakeMap's, for MMI 1 to 10.
MMI_COLORS = "ffffff bfccff a0e6ff 80ffff 7aff93 ffff00 ffc800 ff9100 ff0000 c80000"
# The share of a palette that is used, where its end is too dark to show stations and the rupture.
PALETTE_SHARES = {"magma_r": 0.86, "deep": 0.78}
# float32 resolves 1e-7 of a value, so a smaller spread than this is rounding, not a pattern.
FLAT = 1e-5


class Scale(Documented):
    """A colour scale. `colors` divide `min` to `max` evenly; a value beyond takes the end's."""

    units: str
    logarithmic: bool
    """Whether the colours divide the logarithm. `min`, `max` and `ticks` are still in `units`."""
    min: float
    max: float
    ticks: list[float]
    colors: list[str]

    def indices(self, values: Floats) -> NDArray[np.uint8]:
        """Return the index into `colors` of each value, which is in `units`."""
        ends = np.array([self.min, self.max])
        values = np.clip(np.nan_to_num(values), *ends)
        if self.logarithmic:
            values, ends = np.log(values), np.log(ends)
        shares = (values - ends[0]) / (ends[1] - ends[0])
        return np.asarray(np.clip(shares * COLORS, 0, COLORS - 1), np.uint8)


def scale_of(surface: Surface) -> Scale:
    if surface.kind.endswith("exceedance"):
        return _linear(0, 1, "probability", "amp")
    make = _error_scale if surface.kind in ("se", "ensemble_se") else _value_scale
    return make(surface.outputs, surface.layer.name)


def in_scale_units(surface: Surface, values: Floats) -> Floats:
    """Return a band's values in the units of its scale."""
    if surface.layer.logarithmic and surface.kind in ("mean", "ensemble_mean", "realizations"):
        return LOG.inverse(values)
    return values


def title_of(surface: Surface) -> str:
    layer, request, k = surface.layer, surface.outputs.report.request, surface.band - 1
    kind = surface.kind.removeprefix("ensemble_")
    name = surface.outputs.value_column or layer.scale or layer.name
    name = "residual" if _is_residual(layer.units) else name
    if kind == "exceedance":
        units = layer.units if layer.logarithmic else ""
        title = f"Probability that {name} exceeds {layer.thresholds[k]:g} {units}".strip()
    elif kind == "quantiles":
        title = f"Quantile {request['quantiles'][k]:g} of {name}"
    elif kind in ("p05", "p95"):
        title = f"Quantile {int(kind[1:]) / 100:g} of {name}"
    elif kind == "realizations":
        title = f"Realization {k} of {name}"
    elif kind == "se":
        title = f"Standard error of {'ln ' if layer.logarithmic else ''}{name}"
    else:
        title = f"{'Median' if layer.logarithmic or kind == 'median' else 'Mean'} {name}"
    return title if kind == surface.kind else f"{title}, from the realizations"


@lru_cache(64)
def _value_scale(outputs: Outputs, name: str) -> Scale:
    layer = outputs.layer(name)
    if layer.logarithmic:
        ticks = SHAKING[layer.units]
        return _scale(ticks[0], ticks[-1], ticks, True, layer.units, "magma_r")
    if layer.name == "MMI":
        return _scale(1, 10, list(range(1, 11)), False, layer.units, "shakemap")
    mean, se = (_finite(outputs.statistic(layer, kind)) for kind in ("mean", "se"))
    if layer.transform:
        return _skewed_scale(outputs, layer, mean)
    low = float(min(mean.min(), np.quantile(mean - Z_90 * se, TAIL)))
    high = float(max(mean.max(), np.quantile(mean + Z_90 * se, 1 - TAIL)))
    if _is_residual(layer.units):
        return _linear(-max(-low, high), max(-low, high), layer.units, "balance")
    return _linear(low, high, layer.units, "viridis")


def _skewed_scale(outputs: Outputs, layer: Layer, mean: Floats) -> Scale:
    """Return the scale of transformed values, which is logarithmic if they span a decade."""
    lower, upper = (_finite(outputs.statistic(layer, kind)) for kind in ("p05", "p95"))
    low = float(min(mean.min(), np.quantile(lower, TAIL)))
    high = float(max(mean.max(), np.quantile(upper, 1 - TAIL)))
    if layer.transform != "log" or not 0 < 10 * low < high:
        return _linear(low, high, layer.units, "viridis")
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    steps = (1, 2, 5) if len(powers) <= 4 else (1,)
    ticks = [float(f"{step}e{power}") for power in powers for step in steps]
    first, last = max(t for t in ticks if t <= low), min(t for t in ticks if t >= high)
    return _scale(
        first, last, [t for t in ticks if first <= t <= last], True, layer.units, "viridis"
    )


@lru_cache(64)
def _error_scale(outputs: Outputs, name: str) -> Scale:
    layer = outputs.layer(name)
    if layer.logarithmic:
        return _linear(0, LARGEST_LN_SE, "natural-log units", "deep")
    if layer.name == "MMI":
        return _linear(0, LARGEST_MMI_SE, layer.units, "deep")
    se = _finite(outputs.statistic(layer, "se"))
    low, high = float(se.min()), float(se.max())
    # Stretched over all the colours, a nearly constant SE would look like a strong pattern.
    return _linear(min(low, 0.75 * high), high, layer.units, "deep")


def _is_residual(units: str) -> bool:
    return units == "standard deviations"


def _finite(surface: Surface) -> Floats:
    values = surface.overview()
    return values[np.isfinite(values)].astype(float) if np.isfinite(values).any() else np.zeros(1)


def _linear(low: float, high: float, units: str, palette: str) -> Scale:
    if high - low <= FLAT * abs(high):
        high = low + (FLAT * abs(high) or 1)
    step = round_step((high - low) / 7)
    # The ends are rounded to half a step, and the allowance keeps 1 / 0.1 from rounding up to 11.
    first, last = math.floor(2 * low / step + 1e-9), math.ceil(2 * high / step - 1e-9)
    halves = {k: float(f"{k * step / 2:.12g}") for k in range(first, last + 1)}
    ticks = [value for k, value in halves.items() if k % 2 == 0]
    return _scale(halves[first], halves[last], ticks, False, units, palette)


def _scale(
    low: float, high: float, ticks: list[float], logarithmic: bool, units: str, palette: str
) -> Scale:
    colors = _colors(palette)
    return Scale(
        units=units, logarithmic=logarithmic, min=low, max=high, ticks=ticks, colors=colors
    )


@cache
def _colors(palette: str) -> list[str]:
    """Return ShakeMap's palette, or a colour-blind-safe one of matplotlib or cmocean."""
    along = np.linspace(0, 1, COLORS)
    if palette == "shakemap":
        return _blended(np.reshape(list(bytes.fromhex(MMI_COLORS)), (-1, 3)), along)
    if palette == "magma_r":  # Harmless shaking stays pale, and damaging shaking gets the contrast.
        along = 0.3 * along + 0.7 * along**2.8
    along *= PALETTE_SHARES.get(palette, 1)
    from cmap import Colormap  # A worker never needs it.

    family = "bids" if palette in ("magma_r", "viridis") else "cmocean"
    return _blended(255 * Colormap(f"{family}:{palette}").lut(COLORS)[:, :3], along)


def _blended(stops: Floats, along: Floats) -> list[str]:
    parts = [np.interp(along, np.linspace(0, 1, len(stops)), part) for part in stops.T]
    return [f"#{bytes(row).hex()}" for row in np.transpose(parts).round().astype(int).tolist()]
