"""What the priors from ground-motion models (GMMs) share: their choice, ground and report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from cesim_core.errors import InputError
from cesim_core.notices import Notice, Notices, warning
from cesim_core.numerics.arrays import Bools, Floats
from cesim_core.priors.base import PriorFiles, PriorModel, as_component
from cesim_core.priors.places import Places
from cesim_core.priors.spec import GroundMotion, Models, ModelWeight
from cesim_core.priors.vs30 import Vs30Sources
from cesim_core.shaking.components import Component
from cesim_core.shaking.ground_motion import Tables
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.mixture import Candidate, beyond, candidates_for
from cesim_core.shaking.models import MODELS, Model
from cesim_core.shaking.rupture import Rupture
from cesim_core.shaking.setting import Settings, evidence, likely_settings

EXTENDED_MAGNITUDE = 6.0  # From here a rupture is over 10 km long.
BSSA14_NORMAL_MAGNITUDE = 7.0  # Its limit for normal faults.
UNLIKELY_SETTING = 0.35
_SETTING_WORDS = {
    "crustal": "shallow crustal earthquakes in active regions",
    "interface": "subduction interface earthquakes",
    "slab": "subduction earthquakes within the slab, below the crust",
    "stable": "earthquakes in stable continents",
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
        if not (model := MODELS.get(spec.model or "")):
            candidates = candidates_for(rupture.magnitude, settings)
            return cls(rupture, candidates, "RotD50", reason, _beyond_range(rupture, candidates))
        candidates = [_named(model, spec.region, motion.measures)]
        notices = (*_beyond_range(rupture, candidates), *_other_setting(model, rupture, settings))
        return cls(rupture, candidates, model.component, "The request names the model.", notices)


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
                setting=first.model.setting,
                prior_weight=first.weight,
                weight=weight,
            )
            for first, weight in zip(self.choice.candidates, self.weights, strict=True)
        ]
        return Models(reason=self.choice.reason, models=models, vs30=self.default_vs30)

    def _vs30_assumed(self, gaps: Bools, places: Places) -> str:
        share = "all" if gaps.all() else f"{gaps.sum():,} of the {gaps.size:,}"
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


def _named(model: Model, region: str | None, measures: Sequence[Measure]) -> Candidate:
    if region not in (None, *model.regions):
        raise InputError(
            f"{model.name} has no region {region!r}. Use one of {', '.join(model.regions)}.",
            "ground_motion.prior.region",
        )
    for measure in measures:
        if not model.supports(measure):
            raise InputError(
                f'{model.name} does not predict {measure.name}. Leave it out, or use "auto".',
                "ground_motion.imts",
            )
    return Candidate(model, region or model.regions[0])


def _other_setting(model: Model, rupture: Rupture, settings: Settings) -> Iterator[Notice]:
    # Nothing but the place tells stable crust from active, and whoever names a model knows that.
    kin = ("crustal", "stable") if model.setting in ("crustal", "stable") else (model.setting,)
    if sum(share for setting, share in settings.items() if setting in kin) < UNLIKELY_SETTING:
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
