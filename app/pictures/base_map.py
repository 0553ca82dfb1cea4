"""The base map under a job's rasters: land, borders and the names of towns."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from cesim_core.mapping.places import OUTLINES_CREDIT, TOWNS_CREDIT
from cesim_core.mapping.places.gazetteer import gazetteer
from cesim_core.mapping.places.outlines import outlines
from cesim_core.numerics.arrays import Floats
from cesim_core.schema import Documented

TOWN_PIXELS = 56  # In a square this wide, only the largest town has room for its name.
LEAST_DEGREES = 1e-7

Lines = list[list[tuple[float, float]]]


class View(Documented):
    """A box in degrees, whose longitudes may run on past ±180."""

    west: float = Field(ge=-720, le=720)
    south: float = Field(ge=-90, le=90)
    east: float = Field(ge=-720, le=720)
    north: float = Field(ge=-90, le=90)
    pixels: int = Field(1000, ge=1, le=4000)
    """The number of pixels along the box's longer side, which sets the detail."""

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        if min(self.east - self.west, self.north - self.south) < LEAST_DEGREES:
            raise ValueError("The box encloses no area: east must exceed west, and north south.")
        return self


class Label(Documented):
    name: str
    lon: float
    lat: float
    population: int


class BaseMap(Documented):
    """Lines of longitudes and latitudes, cut to the box."""

    land: Lines
    """Counter-clockwise rings, with their lakes."""
    lakes: Lines
    """Clockwise rings, and counter-clockwise ones of their islands."""
    shores: Lines
    borders: Lines
    states: Lines
    """The borders of states, in the Americas and Australia only."""
    towns: list[Label]
    """The towns, with the most populous first."""
    credit: str


def base_map_of(view: View) -> BaseMap:
    box = (view.west, view.south, view.east, view.north)
    pixel = max(view.east - view.west, view.north - view.south) / view.pixels
    decimals = math.ceil(-math.log10(pixel)) + 1

    def rounded(lines: list[Floats]) -> Lines:
        return [line.round(decimals).tolist() for line in lines]

    known, found = gazetteer(), outlines(box, pixel)
    rows = known.within(*box)
    across, up = np.floor(known.points(rows) / (TOWN_PIXELS * pixel))
    rows = rows[np.sort(np.unique(across + 1j * up, return_index=True)[1])]
    middle = (view.west + view.east) / 2
    return BaseMap(
        **{name: rounded(lines) for name, lines in vars(found).items()},
        towns=[
            Label(
                name=town.name,
                lon=round(town.lon - 360 * round((town.lon - middle) / 360), 6),
                lat=town.lat,
                population=town.population,
            )
            for town in known.places(rows)
        ],
        credit=f"{TOWNS_CREDIT}, {OUTLINES_CREDIT}",
    )
