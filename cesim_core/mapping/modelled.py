"""The prior from ground-motion models: which ones, on what ground, and what they do not cover."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.stations import StationTable
from cesim_core.geometry.crs import WGS84, transform
from cesim_core.mapping import grids
from cesim_core.mapping.ground import ROCK_VS30, Ground, usual_among
from cesim_core.mapping.inputs import Inputs
from cesim_core.mapping.report import Models, ModelWeight
from cesim_core.model.problem import Prior
from cesim_core.notices import Notice, Notices, info, warning
from cesim_core.numerics.arrays import Floats
from cesim_core.priors.places import Places
from cesim_core.shaking.components import Component
from cesim_core.shaking.ground_motion import Tables
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.mixture import Candidate, beyond, candidates_for
from cesim_core.shaking.models import MODELS, Model
from cesim_core.shaking.prior import ShakingPrior
from cesim_core.shaking.rupture import Rupture
from cesim_core.shaking.setting import Settings, evidence, likely_settings

# From here a rupture is over 10 km long, and from the second over 50 km.
EXTENDED_MAGNITUDE, LONG_MAGNITUDE = 6.0, 7.0
BSSA14_NORMAL_MAGNITUDE = 7.0  # Its limit for normal faults.
UNLIKELY_SETTING = 0.35
_SETTING_WORDS = {
    "crustal": "shallow crustal earthquakes in active regions",
    "interface": "subduction interface earthquakes",
    "slab": "subduction earthquakes within the slab, below the crust",
    "stable": "earthquakes in stable continents",
}


@dataclass(frozen=True)
class FromModels:
    prior: ShakingPrior
    ground: Ground
    usual_vs30: float  # Where `ground` has none.
    about: Models

    def at(self, places: Places) -> tuple[Prior, Notices]:
        lon, lat = transform(places.x, places.y, places.crs, WGS84)
        vs30 = self.ground.vs30(places, lon, lat)
        notices = list(self._of_gaps(np.isnan(vs30), places.kind))
        if stated := self.ground.stated:
            vs30 = np.nan_to_num(vs30, nan=stated)
        if not self.prior.honest:
            distance = self.prior.rupture.joyner_boore_km(lon, lat)
            model = self.prior.tables.candidates[0].model
            notices += _extrapolations(model, distance, vs30, places.kind)
        return self.prior.at(lon, lat, vs30, self.usual_vs30), tuple(notices)

    def departures(self, table: StationTable, crs: str) -> Floats:
        """Of each candidate from their mix, shaped (candidates, measures, stations)."""
        lon, lat, vs30 = _placed(self.ground, table, crs)
        medians = self.prior.medians(lon, lat, np.nan_to_num(vs30, nan=self.usual_vs30))
        return medians - np.tensordot(self.prior.tables.weights, medians, 1)

    def among(self, table: StationTable, crs: str) -> "FromModels":
        """With these stations' ground as the usual one."""
        usual = usual_among(_placed(self.ground, table, crs)[2]) if self.prior.honest else ROCK_VS30
        usual = self.ground.stated or usual
        return replace(self, usual_vs30=usual, about=self.about.model_copy(update={"vs30": usual}))

    def weighted(self, weights: Sequence[float]) -> "FromModels":
        pairs = zip(self.about.models, weights, strict=True)
        models = [model.model_copy(update={"weight": weight}) for model, weight in pairs]
        about = self.about.model_copy(update={"models": models})
        return replace(self, prior=self.prior.weighted(weights), about=about)

    def _of_gaps(self, gaps: Floats, kind: str) -> Iterator[Notice]:
        if not gaps.any():
            return
        share = "all" if gaps.all() else f"{gaps.sum():,} of the {gaps.size:,}"
        taken = (
            f"No Vs30 is known for {share} {kind}, so they are taken as ground of "
            f"{self.usual_vs30:g} m/s"
        )
        if not self.prior.honest:
            yield warning(
                "vs30_unknown", f"{taken}. Softer ground shakes harder: send a vs30 raster."
            )
        elif kind != "stations" and not self.ground.stated:
            text = f"{taken}, and their intervals are wider. A vs30 raster would sharpen the map."
            yield info("vs30_unknown", text)


def from_models(inputs: Inputs, ground: Ground) -> tuple[FromModels, Notices]:
    motion, rupture, measures = (
        inputs.options.ground_motion,
        inputs.rupture,
        inputs.options.measures,
    )
    assert motion and motion.prior.model
    spec, component = motion.prior, motion.component or own_component(motion.prior.model)
    if not rupture:
        raise InputError(
            f"The {spec.model} prior needs the earthquake. Send a `rupture` file or an `origin`, "
            "or choose another ground_motion.prior.model.",
            "origin",
        )
    settings, reason = _settings(rupture, cast(Settings | None, inputs.settings))
    if spec.model == "auto":
        candidates, doubts = candidates_for(rupture.magnitude, settings), []
    else:
        candidates = [_named(MODELS[spec.model or ""], spec.region, measures)]
        doubts = list(_of_setting(candidates[0].model, rupture, settings))
        reason = "The request names the model."
    if motion.is_guarded:
        rupture = rupture if rupture.mechanism_known else replace(rupture, mechanism="U")
        tables = Tables.within_ranges(candidates, rupture, measures, component)
    else:
        tables = Tables.as_published(candidates[0], rupture, measures, component)
    prior = ShakingPrior.of(rupture, tables, motion.is_guarded, motion.correlation == "learned")
    models = [
        ModelWeight(
            name=c.model.name,
            region=c.region,
            setting=c.model.setting,
            prior_weight=c.weight,
            weight=c.weight,
        )
        for c in candidates
    ]
    source = FromModels(prior, ground, ROCK_VS30, Models(reason=reason, models=models, vs30=0))
    crs = inputs.options.grid.crs if inputs.options.grid else WGS84
    return source.among(inputs.stations, crs), (*_of_source(prior), *doubts)


def own_component(model: str) -> Component:
    """That of the map where neither the request nor the stations state one."""
    return "RotD50" if model == "auto" else MODELS[model].component


def lon_lat(table: StationTable, crs: str) -> tuple[Floats, Floats]:
    if table.geographic:
        return table.x, table.y
    return transform(*grids.in_crs(table.x, table.y, False, crs, "stations"), crs, WGS84)


def _placed(ground: Ground, table: StationTable, crs: str) -> tuple[Floats, Floats, Floats]:
    lon, lat = lon_lat(table, crs)
    return lon, lat, ground.vs30(Places("stations", lon, lat, WGS84, table.vs30), lon, lat)


def _settings(rupture: Rupture, official: Settings | None) -> tuple[Settings, str]:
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


def _of_setting(model: Model, rupture: Rupture, settings: Settings) -> Iterator[Notice]:
    # Nothing but the place tells stable crust from active, and whoever names a model knows that.
    kin = ("crustal", "stable") if model.setting in ("crustal", "stable") else (model.setting,)
    if sum(share for setting, share in settings.items() if setting in kin) < UNLIKELY_SETTING:
        likely = _SETTING_WORDS[max(settings, key=lambda setting: settings[setting])]
        yield warning(
            "tectonic_setting",
            f"{model.name} is for {_SETTING_WORDS[model.setting]}, but with {evidence(rupture)} "
            f"this looks like one of the {likely}. Leave out the prior's model to have it chosen.",
        )


def _of_source(prior: ShakingPrior) -> Iterator[Notice]:
    rupture, candidates = prior.rupture, prior.tables.candidates
    model = min((c.model for c in candidates), key=lambda model: beyond(model, rupture.magnitude))
    (low, high), kind = model.magnitudes, ""
    if len(candidates) == 1 and model.name == "BSSA14" and rupture.mechanism == "NS":
        high, kind = BSSA14_NORMAL_MAGNITUDE, " for normal faults"
    if not low <= rupture.magnitude <= high:
        yield warning(
            "beyond_model_magnitude",
            f"Magnitude {rupture.magnitude:g} is outside the {low:g} to {high:g} that "
            f"{model.name} covers{kind}. The prior is extrapolated.",
        )
    if rupture.magnitude >= EXTENDED_MAGNITUDE and not rupture.rings:
        effect = (
            "the map averages over the faults that it could be, and its intervals are wider"
            if prior.honest
            else "distances are to the epicentre and the prior is too low along the fault"
        )
        yield (info if prior.honest and rupture.magnitude < LONG_MAGNITUDE else warning)(
            "point_source",
            f"This magnitude {rupture.magnitude:g} earthquake is given as a point, so {effect}. "
            "Send a rupture.json with the fault's geometry once there is one.",
        )


def _extrapolations(model: Model, distance_km: Floats, vs30: Floats, kind: str) -> Iterator[Notice]:
    farthest, (low, high) = model.max_distance_km, model.vs30_range
    if (far := distance_km > farthest).any():
        yield warning(
            "beyond_model_distance",
            f"{_share(far.mean())} of the {kind} lie beyond the {farthest:g} km that {model.name} "
            f"covers, out to {distance_km.max():,.0f} km. It is extrapolated there.",
        )
    if (outside := (vs30 < low) | (vs30 > high)).any():
        yield warning(
            "beyond_model_vs30",
            f"{_share(outside.mean())} of the {kind} have a Vs30 outside the {low:g} to {high:g} "
            f"m/s that {model.name} covers; the values run from {np.nanmin(vs30):.0f} to "
            f"{np.nanmax(vs30):.0f} m/s. It is extrapolated there.",
        )


def _share(fraction: float) -> str:
    return "Under 1%" if fraction < 0.01 else f"{fraction:.0%}"
