"""What a user asks for. These models are the HTTP contract, and check each key on its own."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, GetPydanticSchema, Tag, ValidationError, model_validator

from cesim_core.errors import InputError
from cesim_core.geometry.crs import local_crs
from cesim_core.mapping.losses.spec import LossSpec
from cesim_core.mapping.outputs.exports import EXPORTS
from cesim_core.mapping.request.origin import Origin
from cesim_core.mapping.request.stations import FileOptions, Site, Station, StationFileOptions
from cesim_core.model.transforms import TransformName
from cesim_core.priors.spec import FitSpec, GroundMotion, StructureSpec
from cesim_core.schema import (
    BY_MEASURE,
    LARGEST,
    LIST,
    ONE,
    WORD,
    Name,
    Number,
    OrByMeasure,
    Strict,
    optional,
)
from cesim_core.shaking.measures import Measure

MAX_REALIZATIONS = 50_000  # A GeoTIFF holds 65,535 bands.
MAX_LISTED_SITES = 100_000
LOCAL = "local"
MAX_SEED = 2**63 - 1
_NO_STEPS = (ONE, LIST, BY_MEASURE, WORD, "[key]")  # What pydantic adds to the path of a key.

Levels = Annotated[list[Number], Field(max_length=20)]
ExportName = Annotated[str, GetPydanticSchema(lambda _, schema_of: schema_of(Literal[*EXPORTS]))]


class GridSpec(Strict):
    bounds: list[Number] | None = Field(None, min_length=4, max_length=4)
    """West, south, east and north of the outermost cell centres, in the CRS's units."""
    shape: list[Annotated[int, Field(ge=2, le=10**9)]] | None = Field(
        None, min_length=2, max_length=2
    )
    """Rows and columns."""
    spacing: float | None = Field(None, gt=0, le=LARGEST)
    """The cell size in the CRS's units, instead of `shape`."""
    crs: str = Field("EPSG:4326", max_length=10_000)
    """A code, a PROJ string or WKT; or `local`, a plane with no place on Earth."""
    units: Literal["m", "km"] | None = optional()
    """The units of a local plane. By default those that the headers state, or else metres."""

    @model_validator(mode="after")
    def _units_suit(self) -> Self:
        if self.units and self.crs != LOCAL:
            raise ValueError('Only the crs "local" takes units. Any other has its own.')
        return self

    @property
    def definition(self) -> str:
        """The CRS as PROJ takes it."""
        return local_crs(self.units or "m") if self.crs == LOCAL else self.crs


class Options(Strict):
    """A request without its stations and sites."""

    station_file: StationFileOptions = StationFileOptions()
    """How to read the station files, where they do not say themselves."""
    site_file: FileOptions = FileOptions()
    """How to read the sites file, where it does not say itself."""
    zone_file: FileOptions = optional(FileOptions())
    """How to read the zones file, where it does not say itself."""
    mask_file: FileOptions = optional(FileOptions())
    """How to read a mask of polygons, where it does not say itself."""
    grid: GridSpec | None = None
    """The map's cells. By default they are a raster's, or lie around the stations or earthquake."""
    covariance: (
        Annotated[
            Annotated[StructureSpec, Tag(ONE)]
            | Annotated[list[StructureSpec], Field(min_length=1, max_length=8), Tag(LIST)],
            Discriminator(lambda value: LIST if isinstance(value, list) else ONE),
        ]
        | None
    ) = None
    """The covariance: one structure, or a list whose sum is meant. By default it is fitted."""
    fit: FitSpec | None = None
    """What to fit, where the covariance is fitted. By default an isotropic exponential."""
    transform: TransformName | None = optional()
    """For a plain job with skewed values: what is Gaussian. A `covariance` is then that of the
    transformed values. Thresholds, maps and realizations stay in the values' own units."""
    trend: Literal["none", "constant", "linear"] | None = None
    """The trend. By default constant, but none in a shaking job, which has an event term."""
    covariates: list[Name] = Field([], max_length=10)
    """Further trend terms: bands of the `covariates` raster. Stations and sites that have a
    column of that name use it instead."""
    method: Literal["local", "nearest_neighbor"] = "local"
    """How stations between the nodes are drawn. `nearest_neighbor` takes no sites."""
    neighborhood_order: int = Field(4, ge=1, le=16)
    """A station is drawn from the (2 × order)² nodes around it."""
    refine: int = Field(1, ge=1, le=16)
    """Simulates on a grid this many times finer than the output."""
    realizations: int = Field(100, ge=0, le=MAX_REALIZATIONS)
    """How many realizations to draw. 0 gives only what has a closed form."""
    keep_realizations: bool = True
    """Whether to write them as rasters. Their statistics are always kept."""
    keep_site_realizations: bool | None = optional()
    """Whether to keep a row for each site and realization: `sites.parquet`, and the default export.
    By default they are kept, unless the job has curves and would have over 10 million rows."""
    seed: int | None = Field(None, ge=0, le=MAX_SEED)
    """Realization k depends only on the inputs, the seed and k. By default a random seed.
    Give each earthquake its own: the realizations of two with one seed are correlated."""
    thresholds: OrByMeasure[Levels] = []
    """Levels for exceedance, contours and areas; for shaking in g or cm/s."""
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = Field([], max_length=20)
    """Probabilities, for each of which `quantiles.tif` has a band."""
    exports: list[ExportName] | None = optional(max_length=len(EXPORTS))
    """Files for other tools. By default OpenQuake's, if the job has shaking at sites."""
    losses: LossSpec | None = optional()
    """How to apply the `vulnerability` and `fragility` curves."""
    ground_motion: GroundMotion | None = None
    """Makes it a shaking job, as an origin or a rupture does."""
    origin: Origin | None = None
    """The earthquake as a point. A `rupture` file beside it gives the fault."""
    webhook: str | None = Field(None, max_length=2000)
    """A URL to call when the job ends."""
    label: Name | None = optional()
    """Your own name for the job. The list of jobs can be filtered by it."""

    @property
    def measures(self) -> list[Measure]:
        """The measures that are conditioned, of which a plain job has none."""
        motion = self.ground_motion
        return motion.measures if motion else []

    @property
    def written_measures(self) -> list[Measure]:
        """The measures that were asked for, of which a plain job has none."""
        return list(map(Measure.parse, self.ground_motion.imts)) if self.ground_motion else []

    @property
    def structures(self) -> list[StructureSpec]:
        given = self.covariance
        return [given] if isinstance(given, StructureSpec) else given or []


class JobRequest(Options):
    stations: list[Station] = Field([], fail_fast=True)
    """Stations given here instead of in files. With files too, these are read last."""
    sites: list[Site] = optional([], fail_fast=True, max_length=MAX_LISTED_SITES)
    """Sites given here instead of in a `sites` file. A file may hold more."""


class InvalidRequestError(InputError):
    """A refused request. `faults` has every key at fault, as (field, message)."""

    def __init__(self, faults: list[tuple[str, str]]) -> None:
        text = " ".join(f"{field}: {message}" if field else message for field, message in faults)
        super().__init__(text, faults[0][0] or None)
        self.faults = faults


def parse_request(text: bytes | str) -> JobRequest:
    if isinstance(text, bytes):
        text = text.removeprefix(b"\xef\xbb\xbf")
    try:
        return JobRequest.model_validate_json(text)
    except ValidationError as error:
        raise InvalidRequestError(faults(error.errors(include_url=False))) from None


def faults(errors: Any) -> list[tuple[str, str]]:
    found = []
    for error in errors[:10]:
        steps = [step for step in error["loc"] if step not in _NO_STEPS]
        field = "".join(f"[{s}]" if isinstance(s, int) else f".{s[:80]}" for s in steps).lstrip(".")
        message = error["msg"].removeprefix("Value error, ").rstrip(".?")
        message += "?" if error["msg"].endswith("?") else "."
        if error["type"] == "extra_forbidden":
            message = "This key is unknown. Check its spelling and its place."
        elif isinstance(error.get("input"), float | int):
            message = f"{message[:-1]}, not {error['input']!r:.30}."
        found.append((field, message))
    return found
