"""The map and its standard error side by side, in the grid's own projection."""

import io
import math
import textwrap
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cesim_core.geometry.crs import km_per_unit
from cesim_core.mapping.pictures.focus import focus_of
from cesim_core.mapping.pictures.geography import CITY, INK, MUTED, draw_geography
from cesim_core.mapping.pictures.lettering import BOLD, REGULAR, families_for, is_plain
from cesim_core.mapping.pictures.scales import in_scale_units, scale_of, title_of
from cesim_core.mapping.pictures.surfaces import Outputs, Surface
from cesim_core.mapping.places import OUTLINES_CREDIT, TOWNS_CREDIT
from cesim_core.mapping.report import Layer
from cesim_core.mapping.summary import Shaking
from cesim_core.numerics.arrays import Floats
from cesim_core.version import __version__

ALARM = "#a8231b"
PANEL_INCHES = 5.4
SIDE_INCHES = 0.8  # For the labels of an axis.
FOOT_INCHES = 1.65  # For the colour bars and the caption.
LINE_INCHES = 0.25
DOTS_PER_INCH = 140

View = tuple[float, float, float, float]  # West, east, south and north, in the grid's CRS.

_lock = threading.Lock()  # Figures share matplotlib's caches, which are not made for threads.


def side_by_side(outputs: Outputs, layer: Layer) -> bytes:
    """Return the figure of a layer and its standard error as a PNG."""
    with _lock:
        image, about = io.BytesIO(), {"Title": heading(outputs, layer)}
        figure_of(outputs, layer).savefig(
            image, format="png", metadata=about, pil_kwargs={"compress_level": 3}
        )
    return image.getvalue()


def figure_of(outputs: Outputs, layer: Layer) -> Figure:
    title = heading(outputs, layer)
    if not (families_for(title, BOLD) or families_for(title, REGULAR)):
        title = _heading_in_latin(outputs)
    alarm = _alarm_lines(outputs)
    figure, (left, right) = titled_panels(outputs, title, [*_summary_lines(outputs, layer), *alarm])
    for text in figure.texts:
        if text.get_text() in alarm:
            text.set(color=ALARM, fontsize=10)
    draw_map(left, outputs.statistic(layer, "median" if layer.name == "MMI" else "mean"))
    draw_map(right, outputs.statistic(layer, "se"))
    figure.supxlabel(_caption(outputs, layer), fontsize=8.5, color=MUTED, parse_math=False)
    return figure


def heading(outputs: Outputs, layer: Layer) -> str:
    if features := outputs.features("rupture.geojson"):
        about = features[0]["properties"]
        place = "".join(c if c.isprintable() else " " for c in about["description"])
        place = place.strip(" ,") or "Earthquake"
        place = f"{place[:90]}…" if len(place) > 90 else place
        return f"M{about['magnitude']:.1f}  {place}"
    plain = outputs.value_column or "Conditional simulation"
    return plain if layer.description == "Value" else layer.description


def _heading_in_latin(outputs: Outputs) -> str:
    """Return a title to replace one in a script that no installed font has."""
    if "rupture.geojson" not in outputs.names:
        return "Conditional simulation"
    epicentre = outputs.features("rupture.geojson")[0]
    lon, lat = epicentre["geometry"]["coordinates"][:2]
    place = f"{_degrees(round(lat, 2), 'NS')}, {_degrees(round(lon, 2), 'EW')}"
    return f"M{epicentre['properties']['magnitude']:.1f}  Earthquake at {place}"


def _summary_lines(outputs: Outputs, layer: Layer) -> list[str]:
    """Return the lines under the title: the time, the peak and the most shaken towns."""
    if not (summary := outputs.report.summary):
        return []

    def amount(shaking: Shaking) -> str:
        form = "{:.2g}" if layer.logarithmic else "{:.1f}"
        median, low, high = (
            f"{float(form.format(v)):g}" for v in (shaking.median, *shaking.interval_90)
        )
        median = (
            f"{median} {layer.units}"
            if layer.logarithmic
            else f"{layer.scale or layer.name} {median}"
        )
        return f"{median} ({low} to {high})"

    first = []
    if summary.earthquake and summary.earthquake.time:
        first.append(summary.earthquake.time[:16].replace("T", " ") + " UTC")
    if peak := summary.peak.get(layer.name):
        name = f"{layer.name} " if layer.logarithmic else ""
        first.append(f"Peak {name}{amount(peak)}, as median (90% interval)")
    towns = summary.towns[layer.name]
    city = next((town for town in towns if town.population >= CITY), None)
    second = [f"Most shaken town: {towns[0].name}, {amount(towns[0])}"] if towns else []
    if city and city != towns[0]:
        second.append(f"Most shaken city: {city.name}, {amount(city)}")
    return ["  ·  ".join(parts) for parts in (first, second) if parts]


def _alarm_lines(outputs: Outputs) -> list[str]:
    """Return the first severe notice as lines, since a figure is shared without its job."""
    severe = [notice.text for notice in outputs.report.notices if notice.level == "severe"]
    if not severe:
        return []
    text = " ".join(severe[0].replace("`", "").split())
    text = text if is_plain(text) else "See the job's notices."
    return textwrap.wrap(f"This map may be wrong. {text}", 140, max_lines=2, placeholder="…")


def titled_panels(
    outputs: Outputs, title: str, lines: Sequence[str] = (), view: View | None = None
) -> tuple[Figure, list[Axes]]:
    west, east, south, north = view or _view(outputs)
    shape = np.clip(_aspect(outputs) * (north - south) / (east - west), 0.3, 1.4)
    # Laid out by hand, since a layout engine takes a third of the figure's time.
    head, wide, high = 0.85 + LINE_INCHES * len(lines), PANEL_INCHES, PANEL_INCHES * shape
    width, height = 2 * (SIDE_INCHES + wide) + 0.4, FOOT_INCHES + high + head
    figure = Figure((width, height), DOTS_PER_INCH)
    style: dict[str, Any] = {"ha": "center", "color": INK, "parse_math": False}
    weight = BOLD if families_for(title, BOLD) else REGULAR
    font: dict[str, Any] = {"size": 15, "weight": weight, "family": families_for(title, weight)}
    figure.suptitle(title, y=1 - 0.14 / height, **font, **style)
    for k, line in enumerate(lines):
        style["family"] = families_for(line, REGULAR)
        figure.text(0.5, 1 - (0.66 + LINE_INCHES * k) / height, line, fontsize=11, **style)
    lefts = (SIDE_INCHES, 2 * SIDE_INCHES + wide)
    boxes = [(x / width, FOOT_INCHES / height, wide / width, high / height) for x in lefts]
    return figure, [figure.add_axes(box) for box in boxes]


def _view(outputs: Outputs) -> View:
    (west, east), (north, south) = outputs.grid.coordinates(list(focus_of(outputs).T))
    return west, east, south, north


def draw_map(
    axes: Axes, surface: Surface, *, stations: bool = True, view: View | None = None
) -> None:
    """Draw one band with its colour bar, the rupture, the stations, and the coast and towns."""
    outputs, scale, figure = surface.outputs, scale_of(surface), axes.figure
    assert isinstance(figure, Figure)
    (west, south, east, north), (height, width) = outputs.grid.bounds, outputs.grid.step
    extent = (west - width / 2, east + width / 2, south + height / 2, north - height / 2)
    colors: dict[str, Any] = {
        "cmap": ListedColormap(scale.colors),
        "norm": (LogNorm if scale.logarithmic else Normalize)(scale.min, scale.max, clip=True),
    }
    values = in_scale_units(surface, surface.overview().astype(float))
    image = axes.imshow(values, extent=extent, aspect=_aspect(outputs), **colors)
    axes.axis(view or _view(outputs))
    title = title_of(surface)  # It may hold a user's name for a column.
    if not (family := families_for(title, REGULAR)):
        title = title.replace(str(outputs.value_column), "value")
    axes.set_title(title, loc="left", size=11, color=INK, family=family, parse_math=False)
    left, inches = axes.get_position(original=True).x0, figure.get_size_inches()
    box = np.array([0.5, FOOT_INCHES - 0.55, PANEL_INCHES - 1, 0.14]) / np.tile(inches, 2)
    under = figure.add_axes((left + box[0], box[1], box[2], box[3]))
    bar = figure.colorbar(image, under, orientation="horizontal", extend="both", extendfrac=0.025)
    bar.set_ticks(scale.ticks, labels=[f"{tick:.10g}" for tick in scale.ticks], fontsize=9)
    bar.set_label(scale.units, fontsize=9)
    bar.minorticks_off()
    _label_axes(axes, outputs)
    if stations:
        _draw_stations(axes, surface, colors if surface.kind in ("mean", "median") else None)
    for feature in outputs.features("rupture.geojson"):
        for line in _lines(feature["geometry"]):
            x, y = outputs.projected(line)
            if feature["properties"]["part"] == "epicentre":
                axes.plot(x, y, "*", ms=13, mfc="white", mec=INK, mew=0.8, zorder=5)
            else:
                axes.plot(x, y, color="white", lw=3.5, solid_capstyle="round", zorder=3)
                axes.plot(x, y, color=INK, lw=1.5, solid_capstyle="round", zorder=4)
    if not outputs.is_local:
        draw_geography(axes, surface)


def _draw_stations(axes: Axes, surface: Surface, colors: dict[str, Any] | None) -> None:
    found = [
        (*feature["geometry"]["coordinates"], value)
        for feature in surface.outputs.features("stations.geojson")
        if (value := feature["properties"].get("values", {}).get(surface.layer.name)) is not None
        and feature["geometry"]
    ]
    rows = np.array(found).reshape(-1, 3)
    rows = rows[np.argsort(rows[:, 2])]  # The strongest on top.
    x, y = surface.outputs.projected(rows[:, :2])
    size = np.clip(500 / math.sqrt(len(rows) + 1), 4, 36)
    if colors:
        dots = axes.scatter(x, y, size, rows[:, 2], edgecolors="white", linewidths=0.4, **colors)
        # A dark ring under the white one, so that one of them shows on every colour.
        dots.set_path_effects([withStroke(linewidth=1.1, foreground=INK, alpha=0.6)])
    else:
        axes.scatter(x, y, 0.1 * size, INK, linewidths=0)


def _lines(geometry: dict[str, Any]) -> Iterator[Floats]:
    """Yield every point, line or ring of any GeoJSON geometry."""
    for part in geometry.get("geometries", []):
        yield from _lines(part)
    if nested := geometry.get("coordinates"):
        if isinstance(nested[0], list) and isinstance(nested[0][0], list):
            yield from _lines({"geometries": [{"coordinates": part} for part in nested]})
        else:
            yield np.array(nested, ndmin=2)


def _aspect(outputs: Outputs) -> float:
    _, south, _, north = outputs.grid.bounds
    return 1 / math.cos(math.radians((south + north) / 2)) if outputs.grid.is_geographic else 1


def _label_axes(axes: Axes, outputs: Outputs) -> None:
    unit, name = km_per_unit(outputs.grid.crs), "km"
    if outputs.is_local:
        unit, name = 1, outputs.report.request["grid"]["units"]
    for axis, sides in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):

        def label(value: float, _: int, sides: str = sides) -> str:
            return f"{value * unit:,.8g} {name}" if unit else _degrees(value, sides)

        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(label))
    axes.tick_params(labelsize=8.5, colors=MUTED, length=3)
    axes.spines[:].set_color(MUTED)


def _degrees(value: float, sides: str) -> str:
    degrees = round(180 - (180 - value) % 360, 8)
    side = sides[1] if degrees < 0 else sides[0]
    return f"{abs(degrees):.8g}°{side if degrees % 180 else ''}"


def _caption(outputs: Outputs, layer: Layer) -> str:
    report, (rows, columns) = outputs.report, outputs.grid.shape
    used, crs = report.stations.used, textwrap.shorten(str(outputs.grid.crs), 40, placeholder="…")
    crs = "a local plane" if outputs.is_local else crs
    parts = [f"{used:,} {'station' if used == 1 else 'stations'} (dots)"]
    parts.append(f"{rows} × {columns} cells in {crs}")
    if check := (report.diagnostics.cross_validation or {}).get(layer.name):
        parts.append(f"90% intervals hold {check.coverage_90:.0%} of left-out stations")
    if count := sum(notice.level != "info" for notice in report.notices):
        parts.append(f"{count} {'warning' if count == 1 else 'warnings'}: see the job")
    job = f", job {outputs.id}" if outputs.is_of_job else ""
    credit = f"  ·  Towns: {TOWNS_CREDIT}. Coasts and borders: {OUTLINES_CREDIT}"
    return "  ·  ".join(parts) + f"\ncesim {__version__}{job}{'' if outputs.is_local else credit}"
