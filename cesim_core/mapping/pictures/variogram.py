"""The picture of a variogram. Pillow draws it, since Matplotlib would double a small job's time."""

import io
import math
from collections.abc import Sequence

from PIL import Image, ImageDraw, ImageFont

from cesim_core.mapping.pictures.ticks import round_step
from cesim_core.summaries.variogram import Variogram

WIDTH, HEIGHT = 900, 600
LEFT, TOP, RIGHT, BOTTOM = 110, 70, WIDTH - 40, HEIGHT - 90  # The frame of the plot.
INK, RULE = "#1c2430", "#dfe3e8"
COLOURS = ("#1c2430", "#0072b2", "#d55e00")  # All directions, the major axis, and the minor.
FONT_SIZE = 24
SMALLEST_DOT, LARGEST_DOT = 3, 9  # Radii. The area of a dot grows with its pairs.


def variogram_png(variograms: Sequence[Variogram], scale: str) -> bytes:
    """Return the stations' semivariances as dots, and the model's as lines."""
    across = _ticks(max(one.distance_km.max() for one in variograms))
    up = _ticks(max(max(one.semivariance.max(), one.model.max()) for one in variograms))
    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(FONT_SIZE)

    def at(km: float, semivariance: float) -> tuple[float, float]:
        x = LEFT + (RIGHT - LEFT) * km / across[-1]
        return x, BOTTOM - (BOTTOM - TOP) * semivariance / up[-1]

    for tick in across:
        draw.line([at(tick, 0), at(tick, up[-1])], RULE)
        draw.text((at(tick, 0)[0], BOTTOM + 12), f"{tick:g}", INK, font, "mt")
    for tick in up:
        draw.line([at(0, tick), at(across[-1], tick)], RULE)
        draw.text((LEFT - 12, at(0, tick)[1]), f"{tick:g}", INK, font, "rm")
    title = f"Semivariance ({scale}): the stations as dots, the model as a line"
    draw.text((LEFT, TOP - 24), title, INK, font, "ls")
    draw.text(((LEFT + RIGHT) / 2, HEIGHT - 16), "Distance (km)", INK, font, "ms")

    most = max(one.pairs.max() for one in variograms)
    for k, (one, colour) in enumerate(zip(variograms, COLOURS, strict=False)):
        draw.line(list(map(at, one.distance_km, one.model)), colour, 3, "curve")
        for (x, y), pairs in zip(
            map(at, one.distance_km, one.semivariance), one.pairs, strict=True
        ):
            radius = max(SMALLEST_DOT, LARGEST_DOT * math.sqrt(pairs / most))
            draw.ellipse([x - radius, y - radius, x + radius, y + radius], colour)
        if len(variograms) > 1:
            label = "All directions" if one.azimuth is None else f"Azimuth {one.azimuth:.0f}"
            line = BOTTOM - 14 - (len(variograms) - 1 - k) * (FONT_SIZE + 6)
            draw.text((RIGHT - 14, line), label, colour, font, "rs")
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=1)
    return file.getvalue()


def _ticks(largest: float) -> list[float]:
    """Return up to seven round numbers, from 0 to the first at or above `largest`."""
    largest = largest or 1.0
    step = round_step(largest / 6)
    return [k * step for k in range(math.ceil(largest / step) + 1)]
