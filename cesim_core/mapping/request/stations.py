"""The stations and sites that a request lists, and its options for reading their files."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cesim_core.schema import Deviation, MeasureName, Name, Number, OrByMeasure, Strict, optional


class Place(Strict):
    id: Name | int | None = None
    """By default its position in the list, counted from 0."""
    name: Name = ""
    """Shown beside its id."""
    lon: float | None = Field(None, ge=-180, le=360)
    """Longitude in degrees, WGS84."""
    lat: float | None = None
    """Latitude in degrees, WGS84."""
    x: Number | None = None
    """The x in the grid's CRS. Give `x` and `y` instead of `lon` and `lat`."""
    y: Number | None = None
    """The y in the grid's CRS."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        given = {key for key in ("lon", "lat", "x", "y") if getattr(self, key) is not None}
        if given not in ({"lon", "lat"}, {"x", "y"}):
            raise ValueError(
                f"Give a {type(self).__name__.lower()} either lon and lat, or x and y."
            )
        if self.lat is not None and abs(self.lat) > 90:
            raise ValueError(f"lat {self.lat:g} is not a latitude. Are lon and lat swapped?")
        return self


class Station(Place):
    value: Number | None = None
    """For a plain job: what was measured, in any units."""
    values: dict[MeasureName, Deviation] | None = None
    """For a shaking job: in g, or for PGV in cm/s."""
    sigma: OrByMeasure[Deviation] = 0.0
    """The station's own error standard deviation; in natural-log units for shaking."""
    vs30: float | None = Field(None, ge=10, le=5000)
    """The Vs30 of the ground under it, in m/s."""
    covariates: dict[Name, Number] = {}
    """Its own values of the request's `covariates`. By default those of the raster."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.value is None) == (self.values is None):
            raise ValueError("Give a station either `value` or, in a shaking job, `values`.")
        return self


class Site(Place):
    vs30: float | None = Field(None, ge=10, le=5000)
    """The Vs30 of the ground under it, in m/s."""
    value: Deviation | None = None
    """What the asset is worth."""
    covariates: dict[Name, Number] = optional({})
    """Its own values of the request's `covariates`. By default those of the raster."""
    taxonomy: Name = optional("")
    """The id of its curves, or a taxonomy in the `taxonomy_mapping`."""
    number: Deviation = optional(1.0)
    """How many buildings it stands for in the damage. `value` is that of them all."""


class FileOptions(Strict):
    """Options for reading a file that does not say these things itself."""

    decimal: Literal[".", ","] | None = None
    """The decimal mark of its numbers."""
    encoding: Name | None = None
    """The encoding of its text, such as cp1251 or gbk."""
    sheet: Name | None = None
    """The name of the sheet to take from a workbook."""


class StationFileOptions(FileOptions):
    units: Literal["g", "%g", "m/s2", "cm/s2"] | None = None
    """The units of PGA and SA, where the file does not state them."""
    velocity_units: Literal["cm/s", "m/s"] | None = None
    """The units of PGV, where the file does not state them."""
    value_column: Name | None = None
    """For a plain job: the column to map, if it is not `value`."""
    felt_reports: bool = False
    """Whether to use felt reports as well as instruments."""
    event: Name | None = optional()
    """The id or name of the earthquake to take from a table of several."""
    where: dict[Name, Name | int | float] = optional({}, max_length=20)
    """The rows to use of a table with several dates, depths or earthquakes, as in
    `{"Date": "2024-01-01"}`. The value `"*"` averages the rows over that column."""
