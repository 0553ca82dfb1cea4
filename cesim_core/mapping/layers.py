"""What a job maps: plain values, ShakeMap's normalized residuals, or measures of shaking."""

from dataclasses import replace

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.stations import StationTable
from cesim_core.mapping.inputs import Inputs
from cesim_core.mapping.report import Layer
from cesim_core.notices import Notices, warning
from cesim_core.numerics.arrays import Floats
from cesim_core.priors import PriorModel
from cesim_core.schema import LARGEST


def mapped_values(
    inputs: Inputs, stations: StationTable, prior: PriorModel
) -> tuple[StationTable, list[Layer], Notices]:
    """Return the stations' values, a layer for each quantity that is conditioned, and notices."""
    if inputs.residuals:
        if inputs.options.transform:
            raise InputError("ShakeMap's residuals take no transform. Leave it out.", "transform")
        return _normalized_residuals(stations)
    if not prior.measures:
        huge = np.maximum(abs(stations.values["value"]), stations.sigmas["value"]) > LARGEST
        if huge.any():
            raise InputError(
                f"Station {stations.ids[int(huge.argmax())]!r} has a value or sigma beyond "
                f"{LARGEST:g}. Leave it blank if it marks missing data, or use larger units.",
                "stations",
            )
        return stations, [Layer(name="value", transform=inputs.options.transform)], ()
    layers = [
        Layer(
            name=measure.name,
            prefix=f"{measure.prefix}_",
            description=measure.name,
            units=measure.units,
            logarithmic=measure.is_logarithmic,
            component=prior.component_label if measure.is_logarithmic else "not applicable",
        )
        for measure in prior.measures
    ]
    return stations, layers, ()


def with_thresholds(
    layers: list[Layer], given: list[float] | dict[str, list[float]]
) -> list[Layer]:
    """Return the layers, each with its own of the request's thresholds."""
    names = [layer.name for layer in layers]
    if isinstance(given, dict) and not given.keys() <= set(names):
        raise InputError(f"The thresholds name a measure that is not one of {names}.", "thresholds")
    if isinstance(given, list) and given and len({layer.units for layer in layers}) > 1:
        raise InputError(
            'The measures differ in units. Give thresholds for each: {"PGA": [0.1], "PGV": [10]}.',
            "thresholds",
        )
    result = []
    for layer in layers:
        levels = given.get(layer.name, []) if isinstance(given, dict) else given
        if layer.logarithmic and min(levels, default=1) <= 0:
            raise InputError(
                f"Thresholds of {layer.name} are in {layer.units}, above 0.", "thresholds"
            )
        if layer.transform == "log" and min(levels, default=1) <= 0:
            raise InputError('With the transform "log", thresholds are above 0.', "thresholds")
        result.append(layer.model_copy(update={"thresholds": levels}))
    return result


def _normalized_residuals(table: StationTable) -> tuple[StationTable, list[Layer], Notices]:
    """Return the paper's Ridgecrest example: (ln PGA - ln median - event term) / phi."""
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
        "For shaking in g, add the rupture or an `origin`, or the ShakeMap's grid and uncertainty.",
    )
    return table, [layer], (notice,)
