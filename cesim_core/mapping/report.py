"""What a job says about its own run."""

from typing import Any, Literal

from cesim_core.formats.recognising import Role
from cesim_core.mapping.summary import Summary
from cesim_core.model.transforms import TransformName
from cesim_core.priors.spec import Fit, Models
from cesim_core.schema import Documented, Noticed, optional

Verdict = Literal["calibrated", "overconfident", "underconfident", "inconclusive"]


class DroppedRow(Documented):
    id: str
    reason: str
    set_aside: bool = optional(False)
    """Whether it is a station that looks broken, which `trusted_stations` would bring back."""


class Rows(Documented):
    read: int = 0
    """How many the files and the request hold."""
    used: int = 0
    """How many of those the job uses."""
    dropped: list[DroppedRow] = []
    """For sites it lists only the first thousand; `sites_dropped.csv` has them all."""


class InputFile(Documented):
    """A file that was sent, or that was in a folder or a zip."""

    name: str
    """Empty if it came with none."""
    role: Role | None
    """What it was taken for. Null if it was passed over."""
    reason: str | None = optional()
    """Why it was passed over, or why its role is in doubt."""


class Layer(Documented):
    """One mapped quantity."""

    name: str
    """`value`, or a measure such as PGA."""
    prefix: str = ""
    """What the names of its outputs start with."""
    description: str = "Value"
    units: str = ""
    """The units of the median, thresholds, quantiles and exports."""
    logarithmic: bool = False
    """Whether the mean, the SE and the realizations are natural logs of those units."""
    component: str = ""
    """The horizontal component of its amplitudes, in words."""
    thresholds: list[float] = []
    """In `units`, in the order of the bands of its exceedance rasters."""
    converted_from: list[str] = optional([])
    """The measures that this MMI is converted from. It is then not Gaussian: take its interval
    from `mmi_p05.tif` and `mmi_p95.tif`, and not from its mean and SE."""
    scale: str = optional("")
    """The scale of a converted intensity, MMI or MCS. The layer is named MMI on either."""
    transform: TransformName | None = optional()
    """The transform under which a plain job was modelled. Its maps, tables and realizations are in
    the values' own units, and are not Gaussian: take the interval from `p05.tif` and `p95.tif`.
    Its covariance, trend, variogram and leave-one-out errors are of the transformed values."""

    @property
    def is_gaussian(self) -> bool:
        """Whether the mean and SE that are written give its whole distribution."""
        return not (self.converted_from or self.transform)

    @property
    def field_units(self) -> str:
        return f"ln({self.units})" if self.logarithmic else self.units


class Approximation(Documented):
    """How far the results are from exact ones. Only `kriging_error` bears on the mean and SE."""

    se_error: float
    """The largest relative gap between their true spread and the SE, on a sample of cells."""
    covariance_error: float
    """The embedding's largest error in covariance, as a share of the variance."""
    cell_width_error: float
    """The relative error in a cell's width that comes from flattening a lon/lat grid."""
    torus: list[int]
    """The rows and columns of the largest embedding."""
    kriging_error: float | None = None
    """The largest measured error of the mean or SE, in standard deviations of the field."""
    jitter: float
    """A share of the variance that was added to the nugget."""


class Outlier(Documented):
    id: str
    error: float
    """Its miss when left out, in the units of the field."""
    z: float
    """The same in predicted standard deviations."""


class LeaveOneOut(Documented):
    """Each station beside its prediction from all the others."""

    stations: int
    rmse: float
    """In the units of the field."""
    z_sd: float
    """The spread of the errors over their predicted spread. It is 1 for a right model."""
    coverage_90: float
    """The share of the stations inside their 90% intervals, which include a station's error."""
    verdict: Verdict
    """`inconclusive`: the stations are too few to tell."""
    outliers: list[Outlier]


class Coefficient(Documented):
    value: float
    se: float


class EventTerm(Coefficient):
    """How far the earthquake as a whole lies above its prior, in the units of the field."""

    normalized: float
    """In standard deviations of its own prior."""


class Area(Documented):
    """The area above a threshold, over the realizations."""

    threshold: float
    """In the layer's units."""
    mean_km2: float
    p05_km2: float
    p50_km2: float
    p95_km2: float


class Spread(Documented):
    """The mean over the realizations, and their 5%, 50% and 95% points."""

    mean: float
    p05: float
    p50: float
    p95: float


class SitesAbove(Documented):
    """The sites above a threshold: a summary of `sites_exceedance.csv`."""

    threshold: float
    """In the layer's units."""
    sites: Spread
    """How many sites exceed it."""
    value: Spread | None = optional()
    """What they are worth together, if the sites have values."""
    total_value: float | None = optional()
    """What all the sites on the map are worth."""


class People(Spread):
    """The inhabitants of the map's towns who feel one intensity. Nobody else is counted."""

    intensity: int
    """From 1 to 10, which stands for X and above. An intensity of 6.5 counts as 7."""


class LearnedField(Documented):
    """What the stations have taught about one measure."""

    ranges_km: list[float]
    variances: list[float]
    """The variance of each range's exponential and then of the white part, in units of phi²."""
    corrections: dict[str, Coefficient]
    """Each term's coefficient, in prior standard deviations. It is 0 ± 1 if nothing was learned."""


class Diagnostics(Documented):
    """Each key is there only where it applies. Most have an entry for each layer, by its name."""

    approximation: Approximation | None = optional()
    cross_validation: dict[str, LeaveOneOut] | None = optional()
    """One entry for each measure that is conditioned. For a converted MMI, see PGA or PGV."""
    fit: dict[str, Fit] | None = optional()
    trend: dict[str, dict[str, Coefficient]] | None = optional()
    """A linear trend is per unit of the CRS, about the map's centre."""
    event_term: dict[str, EventTerm] | None = optional()
    models: Models | None = optional()
    learned: dict[str, LearnedField] | None = optional()
    exceedance_area: dict[str, list[Area]] | None = optional()
    """For each of a layer's thresholds, if the job has realizations."""
    sites_exceedance: dict[str, list[SitesAbove]] | None = optional()
    """For each of a layer's thresholds, if the job has sites and realizations."""
    people_in_towns: list[People] | None = optional()
    """For each intensity, if a shaking job has realizations of MMI, PGV or PGA."""
    peak_memory_bytes: int | None = optional()
    """The most memory that the worker held."""


class Report(Noticed):
    summary: Summary | None = optional()
    """The answer in brief, once a shaking job has succeeded."""
    request: dict[str, Any] = {}
    """The request with every default resolved, and without its stations."""
    inputs: list[InputFile] = []
    """Each file that was sent, and what it was taken for."""
    stations: Rows = Rows()
    sites: Rows | None = None
    """Null if none were sent."""
    layers: list[Layer] = []
    """What is mapped. Each has outputs whose names start with its `prefix`."""
    cache: dict[str, Literal["hit", "miss"]] = {}
    """Whether the embedding and the weights were found ready."""
    timings: dict[str, float] = {}
    """Seconds in each stage."""
    diagnostics: Diagnostics = Diagnostics()
