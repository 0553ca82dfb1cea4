"""The sea, the borders and the towns of a figure."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from cesim_core.mapping.pictures.lettering import is_plain
from cesim_core.mapping.pictures.surfaces import Surface
from cesim_core.mapping.places.frames import box_of
from cesim_core.mapping.places.gazetteer import Place, gazetteer
from cesim_core.mapping.places.outlines import outlines
from cesim_core.mapping.summary import Town
from cesim_core.numerics.arrays import Floats

INK, MUTED, SEA = "#14212e", "#55636f", "#c6e2f7"
SEA_OPACITY = 0.88  # The sea's opacity over shaking, which matters less there.
LAKE_OPACITY = 0.3  # Some of the lakes have since been drained and built on.
PIXELS = 1500  # The detail across a whole map, of which the figure may show a half.
CITY = 100_000  # The least population of a city.
LABELS = 22
CANDIDATES = 200
POINTS, GAP = 8.0, 4.0
CLEAR_POINTS = 12.0  # The space around a lesser town, so that suburbs do not take all the labels.
SIDES = ((1, 0, "left"), (-1, 0, "right"), (0, -1, "center"), (0, 1, "center"))
LETTER_WIDTH = 0.64  # The mean width of a letter of DejaVu Sans Bold, as a share of its size.


def draw_geography(axes: Axes, surface: Surface) -> None:
    """Draw the sea, the borders and the towns on axes whose limits are set."""
    outputs, box = surface.outputs, box_of(surface.outputs.grid)
    west, south, east, north = box
    found = outlines(box, min(east - west, 2 * (north - south)) / PIXELS)

    def projected(lines: list[Floats]) -> list[Floats]:
        """Return the lines in the grid's CRS, subdivided since straight ones become curves."""
        fine = (shapely.segmentize(shapely.LineString(a), (east - west) / 100) for a in lines)
        points = (np.column_stack(outputs.projected(shapely.get_coordinates(a))) for a in fine)
        return [line for line in points if np.isfinite(line).all()]

    if outputs.report.request.get("ground_motion"):
        frame = np.array([box[:2], (west, north), box[2:], (east, south), box[:2]])  # Clockwise.
        for rings, alpha in (([frame, *found.land], SEA_OPACITY), (found.lakes, LAKE_OPACITY)):
            water = Path.make_compound_path(*map(Path, projected(rings)))
            axes.add_artist(PathPatch(water, fc=SEA, alpha=alpha, lw=0, zorder=0.2))
    for lines, width, dashes, opacity in (
        (found.states, 0.5, "--", 0.45),
        (found.borders, 0.9, "--", 0.7),
        (found.shores, 0.6, "-", 0.75),
    ):
        drawn = LineCollection(projected(lines), colors=INK, linewidths=width, linestyles=dashes)
        drawn.set(alpha=opacity, zorder=0.3)
        axes.add_collection(drawn, autolim=False)
    _draw_towns(axes, surface)


def _draw_towns(axes: Axes, surface: Surface) -> None:
    """Label the most shaken towns and then the largest, each where its name covers no other."""
    outputs, known = surface.outputs, gazetteer()
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    axes.apply_aspect()
    size = np.array(axes.bbox.size) * 72 / axes.figure.dpi  # In points.
    rows = known.within(*box_of(outputs.grid))
    points = np.column_stack(outputs.projected(known.points(rows).T))
    rows = rows[np.all((points > low) & (points < high), axis=1)][:CANDIDATES]
    summary = outputs.report.summary
    featured = summary.towns[surface.layer.name] if summary else []
    city = [town for town in featured if town.population >= CITY][:1]
    first = [*featured[:1], *city, *sorted(featured, key=lambda town: -town.population)]
    candidates: list[Town | Place] = [*first, *known.places(rows)]
    towns = dict.fromkeys((town.name, town.lon, town.lat) for town in candidates)
    named: list[tuple[float, float]] = []
    taken: list[shapely.Polygon] = []
    frame, halo = shapely.box(0, 0, *size), [withStroke(linewidth=2.2, foreground="white")]
    for k, (name, lon, lat) in enumerate(towns):
        if len(named) == LABELS:
            break
        (x,), (y,) = outputs.projected(np.array([[lon, lat]]))
        at, half = ((x, y) - low) / (high - low) * size, LETTER_WIDTH * POINTS * len(name) / 2
        for across, up, align in SIDES:
            offset = (GAP * across, (GAP + POINTS / 2) * up)
            middle, reach = at + offset + (half * across, 0), (half + 2, 0.65 * POINTS)
            room = shapely.box(*(middle - reach), *(middle + reach))
            dot = shapely.box(*(at - 2), *(at + 2))
            space = room.union(dot).buffer(0 if k < len(featured) else CLEAR_POINTS)
            clear = frame.contains(room) and not any(space.intersects(taken))
            if clear and is_plain(name):
                taken += [room, dot]
                named.append((x, y))
                label = axes.annotate(name, (x, y), offset, textcoords="offset points")
                label.set(size=POINTS, color=INK, ha=align, va="center", path_effects=halo)
                label.set(weight="bold" if k < len(featured) else "normal", zorder=6)
                break
    axes.plot(*np.reshape(named, (-1, 2)).T, "s", ms=3.5, mfc=INK, mec="white", mew=0.7, zorder=6)
