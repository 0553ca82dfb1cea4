"""What a job maps: plain values, ShakeMap's residuals, or shaking over a prior."""

from dataclasses import dataclass, field, replace

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.raster_input import Raster
from cesim_core.formats.stations import StationTable
from cesim_core.mapping import priors
from cesim_core.mapping.ground import Ground
from cesim_core.mapping.inputs import Inputs
from cesim_core.mapping.modelled import from_models, own_component
from cesim_core.mapping.report import Layer
from cesim_core.mapping.request import GridSpec
from cesim_core.notices import Notices, warning
from cesim_core.numerics.arrays import Floats
from cesim_core.priors.spec import PriorSpec
from cesim_core.schema import LARGEST
from cesim_core.shaking.measures import Measure

# Where a station list has no predictions: typical of crustal models. Only their ratio matters.
TYPICAL = {"tau": 0.4, "phi": 0.65}


@dataclass(frozen=True)
class Subject:
    stations: StationTable
    layers: list[Layer]
    source: priors.PriorSource = field(default_factory=priors.Uniform)
    prior: PriorSpec | None = None  # With its defaults resolved.
    official: priors.Official | None = None
    grid: GridSpec | None = None  # The grid that the prior came on.
    notices: Notices = ()


def subject_of(inputs: Inputs) -> Subject:
    if motion := inputs.options.ground_motion:
        over = {"constant": _over_constant, "raster": _over_raster, "shakemap": _over_official}
        return over.get(motion.prior.model or "", _over_models)(inputs, motion.prior)
    return _residuals(inputs.stations) if inputs.residuals else _plain(inputs.stations)


def _plain(stations: StationTable) -> Subject:
    huge = np.maximum(abs(stations.values["value"]), stations.sigmas["value"]) > LARGEST
    if huge.any():
        raise InputError(
            f"Station {stations.ids[int(huge.argmax())]!r} has a value or sigma beyond "
            f"{LARGEST:g}. Leave it blank if it marks missing data, or use larger units.",
            "stations",
        )
    return Subject(stations, [Layer(name="value")])


def _residuals(table: StationTable) -> Subject:
    """The paper's Ridgecrest example: (ln PGA - ln median - event term) / phi."""
    if "PGA" in table.predictions:
        unknown = np.isnan(np.sum(list(vars(table.predictions["PGA"]).values()), axis=0))
        table = table.without(unknown, "no PGA prediction")
        model = table.predictions["PGA"]
        scaled = (np.log(table.values["PGA"]) - model.ln_median) / model.phi
        share = model.tau / model.phi
        residuals = scaled - share * (share @ scaled) / (1 + share @ share)
        sigmas: dict[str, Floats] = {"value": table.sigmas["PGA"] / model.phi}
        table = replace(table, values={"value": residuals}, sigmas=sigmas, predictions={})
    else:
        table = table.without(np.ones(len(table.ids), bool), "no PGA prediction")
    layer = Layer(
        name="value",
        description="Normalized within-event residual of ln PGA",
        units="standard deviations",
        component=table.component,
    )
    notice = warning(
        "residuals_only",
        "This is a map of normalized PGA residuals against ShakeMap's predictions, not of shaking. "
        "For shaking in g, send the rupture, or the ShakeMap's grid and uncertainty, as well.",
    )
    return Subject(table, [layer], notices=(notice,))


def _over_constant(inputs: Inputs, spec: PriorSpec) -> Subject:
    mean = priors.by_measure(spec, "ln_median", inputs.options.measures)
    source = replace(_spread(inputs, spec), mean=mean)
    return Subject(inputs.stations, _layers(inputs, inputs.stations.component), source, spec)


def _over_raster(inputs: Inputs, spec: PriorSpec) -> Subject:
    assert inputs.prior
    return Subject(
        inputs.stations,
        _layers(inputs, inputs.stations.component),
        priors.FromRaster(inputs.prior, _spread(inputs, spec)),
        spec,
        grid=priors.grid_of(inputs.prior),
        notices=_unit_doubts(inputs.prior, inputs.options.measures),
    )


def _over_official(inputs: Inputs, spec: PriorSpec) -> Subject:
    shakemap, measures, stations = inputs.shakemap, inputs.options.measures, inputs.stations
    assert shakemap and inputs.uncertainty
    usual = {
        key: {measure.name: _usual(stations, measure.name, key, typical) for measure in measures}
        for key, typical in TYPICAL.items()
        if getattr(spec, key) is None
    }
    spec = spec.model_copy(update=usual)
    return Subject(
        stations,
        _layers(inputs, shakemap.component),
        _spread(inputs, spec),
        spec,
        priors.Official.of(shakemap, inputs.uncertainty, measures),
        _official_grid(inputs),
        tuple(notice for measure in measures for notice in shakemap.notices(measure)),
    )


def _over_models(inputs: Inputs, spec: PriorSpec) -> Subject:
    stations, shakemap, vs30 = inputs.stations, inputs.shakemap, inputs.vs30
    if vs30 is None and shakemap and shakemap.vs30 is not None:
        vs30 = Raster.from_bounds(shakemap.vs30, shakemap.bounds)
    ground = Ground.of(vs30, spec.vs30)
    source, notices = from_models(inputs, ground)
    if spec.model != "auto":
        spec = spec.model_copy(update={"region": source.about.models[0].region})
    if not (source.prior.honest or ground.operators):
        spec = spec.model_copy(update={"vs30": source.usual_vs30})
    own = own_component(spec.model or "")
    layers = _layers(
        inputs, f"stations: {stations.component}; prior: {own}" if stations.ids else own
    )
    return Subject(stations, layers, source, spec, grid=_official_grid(inputs), notices=notices)


def _layers(inputs: Inputs, unconverted: str) -> list[Layer]:
    motion = inputs.options.ground_motion
    component = (motion and motion.component) or unconverted
    return [
        Layer(
            name=m.name,
            prefix=f"{m.prefix}_",
            description=m.name,
            units=m.units,
            logarithmic=m.is_logarithmic,
            component=component if m.is_logarithmic else "not applicable",
        )
        for m in inputs.options.measures
    ]


def _spread(inputs: Inputs, spec: PriorSpec) -> priors.Uniform:
    phi, tau = (priors.by_measure(spec, key, inputs.options.measures) for key in ("phi", "tau"))
    return priors.Uniform(0.0, phi, tau)


def _official_grid(inputs: Inputs) -> GridSpec | None:
    grid = inputs.shakemap
    return GridSpec(bounds=list(grid.bounds), shape=list(grid.shape)) if grid else None


def _usual(stations: StationTable, measure: str, key: str, otherwise: float) -> float:
    values = getattr(stations.predictions.get(measure), key, np.empty(0))
    return float(np.median(values[values > 0])) if np.any(values > 0) else otherwise


def _unit_doubts(raster: Raster, measures: list[Measure]) -> Notices:
    return tuple(
        warning(
            "prior_not_logarithmic",
            f"The prior raster's {measure.name} is nowhere negative, which as ln(g) means 1 g or "
            "more everywhere. It must hold the natural log of the median.",
        )
        for measure, band in zip(measures, raster.values, strict=True)
        if measure.units == "g" and not np.any(band < 0)
    )
