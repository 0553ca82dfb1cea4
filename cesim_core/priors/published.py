"""One ground-motion model, just as published: a point is a point, and unknown ground is rock."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cesim_core.model.problem import Prior
from cesim_core.notices import Notice, Notices, warning
from cesim_core.numerics.arrays import Bools, Floats
from cesim_core.priors.base import PriorFiles, PriorModel
from cesim_core.priors.geometry import SiteGeometry, in_blocks
from cesim_core.priors.gmms import GmmChoice, GmmPrior, point_source_text
from cesim_core.priors.places import Places
from cesim_core.priors.spec import GroundMotion
from cesim_core.priors.vs30 import ROCK_VS30, Vs30Sources
from cesim_core.shaking.ground_motion import Tables


@dataclass(frozen=True, kw_only=True)
class PublishedGmm(GmmPrior):
    """The model is extrapolated beyond its ranges, and says so."""

    @classmethod
    def of(cls, motion: GroundMotion, files: PriorFiles) -> PriorModel:
        choice, ground = GmmChoice.of(motion, files), Vs30Sources.of(motion, files)
        rupture, component = choice.rupture, motion.component or choice.component
        default_vs30, notices = ground.stated or ROCK_VS30, choice.notices
        effect = "distances are to the epicentre and the prior is too low along the fault"
        if text := point_source_text(rupture, effect):
            notices += (warning("point_source", text),)
        return cls._made(
            motion if ground.operators else motion.with_prior(vs30=default_vs30),
            files,
            choice,
            rupture=rupture,
            tables=Tables.as_published(choice.candidates[0], rupture, motion.measures, component),
            ground=ground,
            default_vs30=default_vs30,
            notices=notices,
        )

    def at(self, places: Places) -> tuple[Prior, Notices]:
        model, known = self.choice.candidates[0].model, self.ground.at(places)
        at = SiteGeometry.of(self.rupture, places, known, self.default_vs30, self.tables)

        def terms(at: SiteGeometry) -> Prior:
            km = at.rrup_km if model.distance == "rrup" else at.rjb_km
            mean, tau, phi = self.tables.look_up(self.tables.values[0], km, at.vs30)
            return Prior(mean + sum(term for _, term in self.hanging_wall(at)), phi, tau)

        notices = list(self._extrapolations(at.rjb_km, self.ground.or_stated(known), places.kind))
        if (gaps := np.isnan(known)).any():
            advice = "Softer ground shakes harder: send a vs30 raster."
            text = f"{self._vs30_assumed(gaps, places)}. {advice}"
            notices.insert(0, warning("vs30_unknown", text))
        return in_blocks(terms, at, places.shape), tuple(notices)

    def _extrapolations(self, distance_km: Floats, vs30: Floats, kind: str) -> Iterator[Notice]:
        model = self.choice.candidates[0].model
        farthest, (low, high) = model.max_distance_km, model.vs30_range
        if (far := distance_km > farthest).any():
            yield warning(
                "beyond_model_distance",
                f"{_share(far)} of the {kind} lie beyond the {farthest:g} km that {model.name} "
                f"covers, out to {distance_km.max():,.0f} km. It is extrapolated there.",
            )
        if (outside := (vs30 < low) | (vs30 > high)).any():
            yield warning(
                "beyond_model_vs30",
                f"{_share(outside)} of the {kind} have a Vs30 outside the {low:g} to {high:g} m/s "
                f"that {model.name} covers; the values run from {np.nanmin(vs30):.0f} to "
                f"{np.nanmax(vs30):.0f} m/s. It is extrapolated there.",
            )


def _share(marked: Bools) -> str:
    return "Under 1%" if marked.mean() < 0.01 else f"{marked.mean():.0%}"
