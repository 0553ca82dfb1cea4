"""What the priors from ground-motion models (GMMs) share: their choice, ground and report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from cesim_core.errors import InputError
from cesim_core.notices import Notice, Notices, warning
from cesim_core.numerics.arrays import Bools, Floats
from cesim_core.priors.base import PriorFiles, PriorModel, as_component
from cesim_core.priors.geometry import SiteGeometry
from cesim_core.priors.places import Places
from cesim_core.priors.spec import GroundMotion, ModelChoice, Models, ModelWeight
from cesim_core.priors.vs30 import Vs30Sources
from cesim_core.shaking.components import Component
from cesim_core.shaking.ground_motion import Tables
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.mixture import Candidate, beyond, candidates_for, normalized
from cesim_core.shaking.models import MODELS
from cesim_core.shaking.rupture import FaultGeometry, Rupture, Setting
from cesim_core.shaking.setting import Settings, evidence, likely_settings

EXTENDED_MAGNITUDE = 6.0  # From here a rupture is over 10 km long.
BSSA14_NORMAL_MAGNITUDE = 7.0  # Its limit for normal faults.
VERTICAL_DIP = 88  # A steeper fault has no hanging wall to speak of.
UNLIKELY_SETTING = 0.35
CRUST: set[Setting] = {"crustal", "stable", "volcanic"}
_SETTING_WORDS = {
    "crustal": "shallow crustal earthquakes in active regions",
    "interface": "subduction interface earthquakes",
    "slab": "subduction earthquakes within the slab, below the crust",
    "stable": "earthquakes in stable continents",
    "volcanic": "shallow earthquakes under volcanoes",
}


@dataclass(frozen=True)
class GmmChoice:
    """The models for one earthquake, with their weights before any station is seen."""

    rupture: Rupture
    candidates: Sequence[Candidate]
    component: Component  # The map's, where neither the request nor the stations state one.
    reason: str
    notices: Notices

    @classmethod
    def of(cls, motion: GroundMotion, files: PriorFiles) -> "GmmChoice":
        spec, rupture = motion.prior, files.rupture
        if not rupture:
            raise InputError(
                f"The {spec.model} prior needs the earthquake. Send a `rupture` file or an "
                "`origin`, or choose another ground_motion.prior.model.",
                "origin",
            )
        settings, reason = _settings(rupture, cast(Settings | None, files.settings))
        if not spec.named_models:
            candidates = candidates_for(rupture, settings)
            return cls(rupture, candidates, "RotD50", reason, _beyond_range(rupture, candidates))
        field = "ground_motion.prior.models" if spec.models else "ground_motion.prior.region"
        candidates = normalized([_named(one, motion.measures, field) for one in spec.named_models])
        notices = (
            *_beyond_range(rupture, candidates),
            *_other_setting(candidates, rupture, settings),
        )
        if spec.models:
            reason = "The request names the models. The stations then weigh them."
            return cls(rupture, candidates, "RotD50", reason, notices)
        component = candidates[0].model.component
        return cls(rupture, candidates, component, "The request names the model.", notices)


@dataclass(frozen=True, kw_only=True)
class GmmPrior(PriorModel):
    """A prior from one or more GMMs, tabulated for this earthquake over distance and Vs30."""

    rupture: Rupture
    choice: GmmChoice
    tables: Tables
    ground: Vs30Sources
    default_vs30: float  # In m/s, where `ground` has none.

    @classmethod
    def _made(cls, motion: GroundMotion, files: PriorFiles, choice: GmmChoice, **own: Any) -> Self:
        if motion.prior.model in MODELS:
            motion = motion.with_prior(region=choice.candidates[0].region)
        stations, label = files.stations, str(motion.component or choice.component)
        component = as_component(label)
        if stations.ids and not motion.component:  # The stations are used as they are.
            label = f"stations: {stations.component}; prior: {choice.component}"
            component = as_component(stations.component)
        return cls(motion=motion, choice=choice, component_label=label, component=component, **own)

    @property
    def weights(self) -> Floats:
        return self.tables.weights

    def vs30_at(self, places: Places) -> Floats:
        return np.nan_to_num(self.ground.at(places), nan=self.default_vs30)

    def describe(self) -> Models:
        models = [
            ModelWeight(
                name=first.model.name,
                region=first.region,
                setting=first.setting,
                prior_weight=first.weight,
                weight=weight,
            )
            for first, weight in zip(self.choice.candidates, self.weights, strict=True)
        ]
        return Models(reason=self.choice.reason, models=models, vs30=self.default_vs30)

    def hanging_wall(self, at: SiteGeometry) -> Iterator[tuple[int, Floats]]:
        """Yield each model that has a hanging-wall term, by its index, with that term.

        The term is shaped (measures, places). The other models hold its mean effect already.
        """
        rupture, models = self.rupture, [candidate.model for candidate in self.tables.candidates]
        if not rupture.dip or rupture.dip > VERTICAL_DIP or not any(m.hanging_wall for m in models):
            return
        rx_km = rupture.across_strike_km(at.lon, at.lat)
        geometry = FaultGeometry(at.rjb_km, at.rrup_km, rx_km, rupture.top_km or 0, rupture.dip)
        for k, model in enumerate(models):
            if model.hanging_wall:
                terms = [
                    model.hanging_wall_term(rupture, m, geometry, at.vs30) for m in self.measures
                ]
                yield k, np.array(terms)

    def _vs30_assumed(self, gaps: Bools, places: Places) -> str:
        share = "any of the" if gaps.all() else f"{gaps.sum():,} of the {gaps.size:,}"
        return (
            f"No Vs30 is known for {share} {places.kind}, so they are taken as ground of "
            f"{self.default_vs30:g} m/s"
        )


def point_source_text(rupture: Rupture, effect: str) -> str | None:
    """Return the words for a large earthquake whose fault is not known, or None for any other."""
    if rupture.rings or rupture.magnitude < EXTENDED_MAGNITUDE:
        return None
    return (
        f"This magnitude {rupture.magnitude:g} earthquake is given as a point, so {effect}. "
        "Send a rupture.json with the fault's geometry once there is one."
    )


def _settings(rupture: Rupture, official: Settings | None) -> tuple[Settings, str]:
    """Return the weight of each tectonic setting, and in words where it comes from."""
    if rupture.setting:
        return {rupture.setting: 1.0}, f"The origin gives the setting as {rupture.setting}."
    settings = official or likely_settings(rupture)
    ranked = sorted(settings.items(), key=lambda item: -item[1])
    odds = ", ".join(f"{share:.0%} {setting}" for setting, share in ranked if share >= 0.005)
    source = "By USGS's info.json" if official else f"From {evidence(rupture)}"
    return settings, f"{source}, the setting is {odds}. The stations then weigh the models."


def _named(choice: ModelChoice, measures: Sequence[Measure], field: str) -> Candidate:
    model, region = MODELS[choice.model], choice.region
    if region not in (None, *model.regions):
        raise InputError(
            f"{model.name} has no region {region!r}. Use one of {', '.join(model.regions)}.",
            field,
        )
    for measure in measures:
        if not model.supports(measure):
            raise InputError(
                f'{model.name} does not predict {measure.name}. Leave it out, or use "auto".',
                "ground_motion.imts",
            )
    return Candidate(model, region or model.regions[0], choice.weight)


def _other_setting(
    candidates: Sequence[Candidate], rupture: Rupture, settings: Settings
) -> Iterator[Notice]:
    # The kinds of crust have soft edges, and whoever names a model knows the place.
    named = {candidate.setting for candidate in candidates}
    suited = named | CRUST if named & CRUST else named
    if sum(settings.get(setting, 0) for setting in suited) < UNLIKELY_SETTING:
        model = max(candidates, key=lambda candidate: candidate.weight).model
        likely = _SETTING_WORDS[max(settings, key=lambda setting: settings[setting])]
        yield warning(
            "tectonic_setting",
            f"{model.name} is for {_SETTING_WORDS[model.setting]}, but with {evidence(rupture)} "
            f"this looks like one of the {likely}. Leave out the prior's model to have it chosen.",
        )


def _beyond_range(rupture: Rupture, candidates: Sequence[Candidate]) -> Notices:
    model = min((c.model for c in candidates), key=lambda model: beyond(model, rupture.magnitude))
    (low, high), kind = model.magnitudes, ""
    if len(candidates) == 1 and model.name == "BSSA14" and rupture.mechanism == "NS":
        high, kind = BSSA14_NORMAL_MAGNITUDE, " for normal faults"
    if low <= rupture.magnitude <= high:
        return ()
    text = (
        f"Magnitude {rupture.magnitude:g} is outside the {low:g} to {high:g} that {model.name} "
        f"covers{kind}. The prior is extrapolated."
    )
    return (warning("beyond_model_magnitude", text),)
