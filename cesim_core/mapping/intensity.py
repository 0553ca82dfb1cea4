"""The layer and the notices of an intensity that is converted from PGV or PGA.

That is how MMI is mapped under every prior but ShakeMap's, which has an intensity of its own.
"""

from cesim_core.mapping.report import Layer
from cesim_core.notices import Notices, info, warning
from cesim_core.priors.spec import GroundMotion
from cesim_core.shaking.intensity import gmice_named
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.rupture import Rupture

MMI = Measure.parse("MMI")


def intensity_source(motion: GroundMotion | None) -> str | None:
    """Return the measure that intensity is converted from, if it is. ShakeMap prefers PGV too."""
    if not (motion and motion.mmi_sources):
        return None
    return "PGV" if "PGV" in motion.mmi_sources else "PGA"


def written_layers(motion: GroundMotion | None, conditioned: list[Layer]) -> list[Layer]:
    """Return the layers that were asked for, in the request's order."""
    if not (motion and (source := intensity_source(motion))):
        return conditioned
    scale = gmice_named(motion.gmice).scale
    converted = Layer(
        name=MMI.name,
        prefix=f"{MMI.prefix}_",
        description=scale,
        units=MMI.units,
        component="not applicable",
        converted_from=[source],
        scale=scale,
    )
    named = {layer.name: layer for layer in (*conditioned, converted)}
    return [named[name] for name in motion.imts]


def notices_of(motion: GroundMotion | None, rupture: Rupture | None) -> Notices:
    """Return the notice that says how the intensity was made."""
    if not (motion and MMI.name in motion.imts):
        return ()
    if not (source := intensity_source(motion)):
        text = "The intensity is the official ShakeMap's, which `gmice` does not change."
        return (warning("gmice_unused", text),) if motion.gmice else ()
    gmice = gmice_named(motion.gmice)
    text = (
        f"Intensity on the {gmice.scale} scale is converted from {source} by {gmice.citation}, "
        f"which was fitted in {gmice.region}. Its uncertainty includes the conversion's scatter."
    )
    if gmice.relations[source].per_magnitude and not rupture:
        text += " With no earthquake given, the terms in magnitude and distance are left out."
    if motion.hides_sources and len(motion.imts) > 1:
        names = " and ".join(motion.mmi_sources)
        text += f" The readings of {names} were taken in for that, and so inform every measure."
    if source == "PGA" and not motion.hides_sources:
        text += " ShakeMap converts from PGV: add it to `imts` to do the same."
    return (info("mmi_converted", text),)
