"""The keys of a request that choose the measures of shaking and their prior."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from cesim_core.schema import LIST, ONE, MeasureName, Name, OrByMeasure, Strict, optional
from cesim_core.shaking.components import Component
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.models import MODELS

MMI_SOURCES = ("PGA", "PGV")

PriorModel = Literal[
    "auto", "shakemap", "raster", "constant",
    "BSSA14", "CY14", "ASB14", "Bindi14", "Cauzzi15", "Zhao06-crustal",
    "Parker20-interface", "BCHydro16-interface", "Zhao06-interface",
    "Parker20-slab", "BCHydro16-slab", "Zhao06-slab",
    "YA15", "AB06",
]  # fmt: skip


class PriorSpec(Strict):
    model: PriorModel | None = None
    """By default the one that the files suit. `auto` weighs the models that suit the earthquake."""
    region: Name | None = None
    """Of a named model's attenuation, such as global (default) or japan. Alone, it means BSSA14."""
    vs30: float | None = Field(None, ge=10, le=5000)
    """In m/s, wherever no file gives one. By default that of the stations."""
    ln_median: OrByMeasure[Annotated[float, Field(ge=-30, le=30)]] | None = None
    """For `constant`: the natural log of g or cm/s. One number, or one for each measure."""
    tau: OrByMeasure[Annotated[float, Field(ge=0, le=10)]] | None = None
    """The between-event standard deviation in ln units, for `constant`, `raster` or `shakemap`."""
    phi: OrByMeasure[Annotated[float, Field(ge=1e-3, le=10)]] | None = None
    """The within-event standard deviation, likewise."""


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
    """The ids of stations that are never set aside as broken, or "all"."""

    @property
    def is_guarded(self) -> bool:
        """Whether it allows for broken readings and for what is not known.

        A request that names both its prior and its correlation gets them just as published.
        """
        model = self.prior.model
        return model == "auto" or (self.correlation == "learned" and model != "shakemap")

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.imts)) < len(self.imts):
            raise ValueError("A measure is listed twice in imts.")
        return self

    @property
    def mmi_sources(self) -> list[str]:
        """What MMI is converted from: those that are mapped anyway, so that it changes no other."""
        if "MMI" not in self.imts or self.prior.model == "shakemap":
            return []
        model = MODELS.get(self.prior.model or "")
        known = [name for name in MMI_SOURCES if not model or model.supports(Measure.parse(name))]
        return [name for name in known if name in self.imts] or known

    @property
    def hides_sources(self) -> bool:
        """Whether they are conditioned without being written."""
        return not set(self.mmi_sources) <= set(self.imts)

    @property
    def conditioned(self) -> list[str]:
        """The measures of the Gaussian field."""
        own = [name for name in self.imts if name != "MMI" or not self.mmi_sources]
        return own + self.mmi_sources if self.hides_sources else own
