"""MMI under any prior but ShakeMap's: a layer that is converted from the conditioned field."""

from typing import Any, get_args

from cesim_core.mapping.report import Layer
from cesim_core.notices import Notices, info
from cesim_core.priors.spec import GroundMotion
from cesim_core.shaking.components import Component, ln_ratio
from cesim_core.shaking.conversion import Conversion
from cesim_core.shaking.measures import Measure

MMI = Measure.parse("MMI")


def written_layers(motion: GroundMotion | None, conditioned: list[Layer]) -> list[Layer]:
    """Those that were asked for, in that order."""
    if not (motion and motion.mmi_sources):
        return conditioned
    converted = Layer(
        name=MMI.name,
        prefix=f"{MMI.prefix}_",
        description=MMI.name,
        units=MMI.units,
        component="not applicable",
        converted_from=motion.mmi_sources,
    )
    named = {layer.name: layer for layer in (*conditioned, converted)}
    return [named[name] for name in motion.imts]


def conversion_from(sources: list[Layer]) -> Conversion:
    return Conversion.of({layer.name: _to_greater(layer) for layer in sources})


def _to_greater(layer: Layer) -> float:
    """The relation is of the greater horizontal. Amplitudes of no one known kind pass for it."""
    component: Any = layer.component.removeprefix("stations: ").partition(";")[0]
    if component not in get_args(Component):
        return 0.0
    measure = Measure.parse(layer.name)
    return ln_ratio(measure, "greater of two horizontal") - ln_ratio(measure, component)


def notices_of(motion: GroundMotion | None) -> Notices:
    if not (motion and motion.mmi_sources):
        return ()
    text = (
        f"MMI is converted from {' and '.join(motion.mmi_sources)} by Worden et al. (2012), with "
        "that relation's scatter. It was fitted in California."
    )
    if motion.hides_sources and len(motion.imts) > 1:
        text += " Their readings were taken in for that, and so inform every measure."
    return (info("mmi_converted", text),)
