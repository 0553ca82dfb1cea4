"""The keys of a request that choose the prior and covariance, and the report of what was chosen."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, GetPydanticSchema, Tag, model_validator

from cesim_core.numerics.arrays import Bools
from cesim_core.schema import (
    LARGEST,
    LIST,
    ONE,
    WORD,
    Documented,
    MeasureName,
    Name,
    OrByMeasure,
    Strict,
    T,
    Variance,
    optional,
)
from cesim_core.shaking.components import Component
from cesim_core.shaking.intensity import GmiceName
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.models import MODELS
from cesim_core.shaking.rupture import Setting

MMI_SOURCES = ("PGA", "PGV")


def _one_of(*names: str) -> GetPydanticSchema:
    return GetPydanticSchema(lambda _, schema_of: schema_of(Literal[*names]))


ModelName = Annotated[str, _one_of(*MODELS)]
PriorName = Annotated[str, _one_of("auto", "shakemap", "raster", "constant", *MODELS)]
Family = Literal["exponential", "matern", "wendland", "spherical"]


class AnisotropySpec(Strict):
    azimuth: float = Field(ge=-360, le=360)
    """The direction of the major range, in degrees clockwise from north."""
    ratio: float = Field(ge=1e-3, le=1)
    """The minor range over the major range."""


Smoothness = Annotated[float, Field(ge=0.01, le=1000)]
OrFitted = Annotated[
    Annotated[T, Tag(ONE)] | Annotated[Literal["fitted"], Tag(WORD)],
    Discriminator(lambda value: WORD if isinstance(value, str) else ONE),
]


def _check_smoothness(model: Family, smoothness: float | str | None) -> None:
    if (model == "matern") != (smoothness is not None):
        raise ValueError('The model "matern" takes a smoothness, and no other does.')


class StructureSpec(Strict):
    model: Family = "exponential"
    """The family of the covariance function."""
    smoothness: Smoothness | None = None
    """The Matérn's smoothness, which no other model takes. 0.5 is the exponential."""
    anisotropy: AnisotropySpec | None = None
    """Without it, the range is the same in every direction."""
    range_km: float = Field(ge=1e-6, le=1e7)
    """The exponential is exp(-distance / range_km)."""
    variance: float = Field(1.0, ge=LARGEST**-2, le=LARGEST**2)
    """The variance of the field. In a shaking job it multiplies phi²."""
    nugget: Variance = 0.0
    """Observation error variance. It is not part of the map."""
    microscale: Variance = 0.0
    """White variance that is part of the map."""

    @model_validator(mode="after")
    def _smoothness_suits(self) -> Self:
        _check_smoothness(self.model, self.smoothness)
        return self


class FitSpec(Strict):
    """The family whose range, variance and nugget are fitted when `covariance` is absent."""

    model: Family = "exponential"
    """The family of the covariance function."""
    smoothness: OrFitted[Smoothness] | None = None
    """The Matérn's smoothness, which no other model takes: a number, or "fitted"."""
    anisotropy: OrFitted[AnisotropySpec] | None = None
    """An azimuth and a ratio, or "fitted". Without it, the range is the same in every direction."""
    reml: bool = False
    """Whether to maximize the restricted likelihood, which allows for the fitted trend."""
    nugget: Literal["error", "microscale"] | None = optional()
    """What the fitted nugget is. As `error`, the default, it is left out of the map. As
    `microscale` it is part of the map, whose intervals then hold a new reading. In a shaking job
    the default is `microscale`."""

    @model_validator(mode="after")
    def _smoothness_suits(self) -> Self:
        _check_smoothness(self.model, self.smoothness)
        return self


class ModelChoice(Strict):
    model: ModelName
    """A published ground-motion model."""
    weight: float = Field(1.0, gt=0, le=LARGEST)
    """Its weight before the stations are seen. The weights are scaled to sum to 1."""
    region: Name | None = optional()
    """One of its regional variants. By default its global one."""


class PriorSpec(Strict):
    model: PriorName | None = None
    """By default the one that the files suit. `auto` weighs the models that suit the earthquake."""
    models: list[ModelChoice] | None = optional(min_length=1, max_length=30)
    """Your own mix of models, in place of the one that `auto` chooses."""
    region: Name | None = None
    """A named model's regional variant, such as japan. Without a model, it means BSSA14."""
    vs30: float | None = Field(None, ge=10, le=5000)
    """The Vs30 in m/s wherever no file gives one. By default it is that of the stations."""
    ln_median: OrByMeasure[Annotated[float, Field(ge=-30, le=30)]] | None = None
    """For `constant`: the natural log of g or cm/s. One number, or one for each measure."""
    tau: OrByMeasure[Annotated[float, Field(ge=0, le=10)]] | None = None
    """The between-event standard deviation in ln units, for `constant`, `raster` or `shakemap`."""
    phi: OrByMeasure[Annotated[float, Field(ge=1e-3, le=10)]] | None = None
    """The within-event standard deviation, likewise."""

    @property
    def named_models(self) -> list[ModelChoice]:
        """The ground-motion models that the request names, whether one or a mix."""
        if self.model and self.model in MODELS:
            return [ModelChoice(model=self.model, region=self.region)]
        return self.models or []


class GroundMotion(Strict):
    imts: list[MeasureName] = Field(["PGA"], min_length=1, max_length=12)
    """The measures: PGA, PGV, MMI, or SA(T) with T from 0.01 to 10 s, such as SA(1.0)."""
    prior: PriorSpec = PriorSpec()
    """What is expected of the shaking before the stations are heard."""
    correlation: Literal["learned", "loth-baker-2013", "jayaram-baker-2009", "fitted"] | None = None
    """By default learned; Loth-Baker under `shakemap`. A top-level `covariance` replaces it."""
    vs30_clustered: bool = True
    """Chooses between Jayaram and Baker's two ranges below 1 s."""
    component: Component | None = optional()
    """The map's horizontal component. By default that of the stations, if they state one."""
    trusted_stations: Annotated[
        Annotated[Literal["all"], Tag(ONE)] | Annotated[list[Name], Tag(LIST)],
        Discriminator(lambda value: LIST if isinstance(value, list) else ONE),
    ] = optional([])
    """The ids of stations to use even if they look broken or their file rejects them. "all" keeps
    every station that only looks broken."""
    gmice: GmiceName | None = optional()
    """The relation between shaking and intensity, for MMI and for felt reports. `worden-2012`, the
    default, gives Modified Mercalli intensity, and `faenza-michelini-2010` the MCS scale."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.imts)) < len(self.imts):
            raise ValueError("A measure is listed twice in imts.")
        return self

    @property
    def mmi_sources(self) -> list[str]:
        """The measures that MMI is converted from. Those that are mapped anyway come first."""
        if "MMI" not in self.imts or self.prior.model == "shakemap":
            return []
        named = [MODELS[choice.model] for choice in self.prior.named_models]
        known = [m for m in MMI_SOURCES if all(one.supports(Measure.parse(m)) for one in named)]
        return [name for name in known if name in self.imts] or known

    @property
    def hides_sources(self) -> bool:
        """Whether MMI's sources are conditioned without being written."""
        return not set(self.mmi_sources) <= set(self.imts)

    @property
    def conditioned(self) -> list[str]:
        """The measures of the Gaussian field."""
        own = [name for name in self.imts if name != "MMI" or not self.mmi_sources]
        return own + self.mmi_sources if self.hides_sources else own

    @property
    def measures(self) -> list[Measure]:
        return [Measure.parse(name) for name in self.conditioned]

    def trusts(self, ids: list[str]) -> Bools:
        """Return which of these stations must never be set aside."""
        named = set(ids if self.trusted_stations == "all" else self.trusted_stations)
        return np.array([station in named for station in ids], bool)

    def with_prior(self, **keys: Any) -> Self:
        return self.model_copy(update={"prior": self.prior.model_copy(update=keys)})


class FittedCovariance(Documented):
    """A fitted covariance. It can be sent as a request's `covariance`."""

    model: Family
    smoothness: float | None = optional()
    anisotropy: AnisotropySpec | None = optional()
    range_km: float
    variance: float
    nugget: float
    microscale: float


class Fit(Documented):
    covariance: FittedCovariance
    log_likelihood: float
    approximation: str | None = optional()
    """How the likelihood was approximated, unless it is exact."""


class ModelWeight(Documented):
    name: str
    region: str
    setting: Setting
    """The tectonic setting that it stands for in the mix."""
    prior_weight: float
    """Its weight before the stations were seen."""
    weight: float
    """Its weight given the stations."""


class CalibrationUsed(Documented):
    id: str
    """The first 12 digits of its file's SHA-256."""
    earthquakes: int
    """How many it was learned from."""
    weight: dict[str, float]
    """For each measure, from 0 for the default model alone to 1 for the whole calibration."""


class Models(Documented):
    """The ground-motion models behind the prior."""

    reason: str
    models: list[ModelWeight]
    vs30: float
    """The Vs30 in m/s that is assumed wherever none is given."""
    calibration: CalibrationUsed | None = optional()
    """What earlier earthquakes added to the models, if anything."""
