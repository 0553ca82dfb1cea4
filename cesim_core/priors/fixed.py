"""The priors that need no earthquake: that of a plain job, a constant, and a raster."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.raster_input import Raster
from cesim_core.model.problem import Prior
from cesim_core.model.transforms import Transform
from cesim_core.notices import Notice, Notices, warning
from cesim_core.numerics.arrays import Floats
from cesim_core.priors.base import PriorFiles, PriorModel, as_component
from cesim_core.priors.places import Places
from cesim_core.priors.plausibility import Outcome, negative_values
from cesim_core.priors.readings import Readings
from cesim_core.priors.spec import GroundMotion


@dataclass(frozen=True)
class PlainPrior(PriorModel):
    """Any quantity but shaking: a mean of 0, to which the job adds its trend."""

    transform: Transform | None = None

    @property
    def transforms(self) -> dict[str, Transform | None]:
        return {"value": self.transform}

    def at(self, places: Places) -> tuple[Prior, Notices]:
        zero = _everywhere(0.0, places)
        return Prior(mean=zero, phi=zero + 1, tau=zero), ()

    def doubts(self, readings: Readings, outcomes: Mapping[str, Outcome]) -> Iterator[Notice]:
        if not self.transform:
            yield from negative_values(readings.problem.values, outcomes["value"])


@dataclass(frozen=True, kw_only=True)
class UniformSpread(PriorModel):
    """A prior whose tau and phi the request gives, as one number for each measure."""

    phi: Floats
    tau: Floats

    @classmethod
    def _made(cls, motion: GroundMotion, files: PriorFiles, component: str, **own: Any) -> Self:
        label = motion.component or component
        return cls(
            motion=motion,
            rupture=files.rupture,
            component_label=label,
            component=as_component(label),
            phi=by_measure(motion, "phi"),
            tau=by_measure(motion, "tau"),
            **own,
        )

    def _around(self, mean: Floats, places: Places) -> Prior:
        return Prior(mean, _everywhere(self.phi, places), _everywhere(self.tau, places))


@dataclass(frozen=True, kw_only=True)
class ConstantPrior(UniformSpread):
    """The same ln median everywhere."""

    ln_median: Floats
    decays_with_distance = False

    @classmethod
    def of(cls, motion: GroundMotion, files: PriorFiles) -> PriorModel:
        ln_median = by_measure(motion, "ln_median")
        return cls._made(motion, files, files.stations.component, ln_median=ln_median)

    def at(self, places: Places) -> tuple[Prior, Notices]:
        return self._around(_everywhere(self.ln_median, places), places), ()


@dataclass(frozen=True, kw_only=True)
class RasterPrior(UniformSpread):
    """The user's own map of the ln median, with a band for each measure."""

    ln_median: Raster

    @classmethod
    def of(cls, motion: GroundMotion, files: PriorFiles) -> PriorModel:
        assert files.prior
        notices = tuple(
            warning(
                "prior_not_logarithmic",
                f"The prior raster's {measure.name} is nowhere negative, which as ln(g) means 1 g "
                "or more everywhere. It must hold the natural log of the median.",
            )
            for measure, band in zip(motion.measures, files.prior.values, strict=True)
            if measure.units == "g" and not np.any(band < 0)
        )
        component = files.stations.component
        return cls._made(motion, files, component, ln_median=files.prior, notices=notices)

    def at(self, places: Places) -> tuple[Prior, Notices]:
        if places.kind == "stations":  # One that lies off the raster is dropped, not refused.
            return self._around(places.sample(self.ln_median), places), ()
        prior = self._around(places.covered(self.ln_median, "prior"), places)
        if not (count := np.isfinite(places.vs30).sum()):
            return prior, ()
        text = (
            f"{count:,} of the sites have a Vs30, which the raster prior cannot use: each takes "
            "the ground of its cell. Leave out the `prior` file to have their own ground count."
        )
        return prior, (warning("vs30_unused", text),)


def by_measure(motion: GroundMotion, key: str) -> Floats:
    """Return a key of `ground_motion.prior` as one number for each measure."""
    given, measures = getattr(motion.prior, key), motion.measures
    values = [given.get(m.name) if isinstance(given, dict) else given for m in measures]
    if None in values:
        raise InputError(
            f"The {motion.prior.model} prior needs {key} for {measures[values.index(None)].name}: "
            "one number, or one for each measure.",
            f"ground_motion.prior.{key}",
        )
    return np.array(values)


def _everywhere(values: Floats | float, places: Places) -> Floats:
    """Return a value for each measure, shaped to broadcast against the places."""
    return np.reshape(values, (-1, *[1] * len(places.shape)))
