"""Fonts for a user's text. matplotlib's own has Latin, Greek, Cyrillic and a few more scripts."""

from contextlib import suppress
from functools import lru_cache

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

OWN = "DejaVu Sans"
REGULAR, BOLD = 400, 700
# Before 3.11 matplotlib sets letters side by side from the left, which garbles these scripts:
# from Hebrew and Arabic to those of India and Myanmar, and Khmer.
SHAPES_TEXT = matplotlib.__version_info__ >= (3, 11)
SHAPED = (range(0x0590, 0x10A0), range(0x1780, 0x1800))


@lru_cache(64)
def families_for(text: str, weight: int) -> list[str] | None:
    """Return installed font families that together have every character, or else None."""
    missing, families = set(map(ord, text)), []
    if not SHAPES_TEXT and any(code in script for code in missing for script in SHAPED):
        return None
    for name, path in _fonts(weight):
        if found := missing & _characters(path):
            missing -= found
            families.append(name)
        if not missing:
            return families or [OWN]
    return None


def is_plain(text: str) -> bool:
    """Return whether matplotlib's own font can draw the text, in either weight."""
    return families_for(text, REGULAR) == families_for(text, BOLD) == [OWN]


def _fonts(weight: int) -> list[tuple[str, str]]:
    """Return the family and the file of each upright font, with the most suitable first."""
    upright = {
        font.name: font.fname
        for font in reversed(font_manager.fontManager.ttflist)
        if (font.weight, font.style, font.stretch) == (weight, "normal", "normal")
        and "Last Resort" not in font.name  # It has a box for every character.
    }
    return sorted(upright.items(), key=lambda f: (f[0] != OWN, "Sans" not in f[0], f[0]))


@lru_cache(4)
def _characters(path: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):  # The font was removed, or is damaged.
        return frozenset(FT2Font(path).get_charmap())
    return frozenset()
