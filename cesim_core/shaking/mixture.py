"""The published models that suit an earthquake, and their weights before any station is seen."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cesim_core.shaking.earth import region_weights
from cesim_core.shaking.models import MODELS, Model
from cesim_core.shaking.rupture import Rupture, Setting
from cesim_core.shaking.setting import Settings

# Each model's share. A pair is its share for small and for large earthquakes, blended in between.
Shares = Mapping[str, float | tuple[float, float]]
SMALL_AND_LARGE_MAGNITUDE = (5.0, 6.5)
# The shares in each setting. A model that lacks a measure takes it from the first that has it.
MEMBERS: dict[Setting, Shares] = {
    "crustal": {"BSSA14": 1, "CY14": 1, "ASB14": 1, "Bindi14": 1},
    "interface": {"Parker20-interface": 2, "BCHydro16-interface": 1, "Zhao06-interface": 1},
    "slab": {"Parker20-slab": 2, "BCHydro16-slab": 1, "Zhao06-slab": 1},
    "stable": {"YA15": 2, "AB06": 1},
    "volcanic": {"BSSA14": 1, "Lanzano20": 2},
}
# The shares that replace those, in regions that have models of their own.
REGIONAL_MEMBERS: dict[tuple[Setting, str], Shares] = {
    # Europe has recorded many small earthquakes and few large ones.
    ("crustal", "europe"): {"Kotha20": 3, "Bindi11": (4, 1), "BSSA14": (0.5, 1), "CY14": (0.5, 1)},
    # The other two have no records of small earthquakes, and are far too high for them.
    ("slab", "europe"): {"Parker20-slab": (8, 2), "BCHydro16-slab": 1, "Zhao06-slab": (0.1, 1)},
    # Most of Europe's stable crust is young, and attenuates as active crust does.
    ("stable", "europe"): {"Kotha20": 3, "Bindi11": 2, "BSSA14": 1, "YA15": 2},
    ("volcanic", "europe"): {"Lanzano20": 4, "Bindi11": 2, "BSSA14": 1},
    ("volcanic", "hawaii"): {"Atkinson10": 3, "BSSA14": 1},
}
# The regional variants that share a model's weight. BSSA14 has three kinds of attenuation.
_SUBDUCTION_VARIANTS = ("global", "japan", "south_america", "central_america")
VARIANTS = {
    "BSSA14": ("global", "china", "italy"),
    "Parker20-interface": _SUBDUCTION_VARIANTS,
    "Parker20-slab": _SUBDUCTION_VARIANTS,
}
# Inside a region, its own variant takes this share first. One earthquake can be unlike its region.
OWN_VARIANT = 0.6
# What is left of a model's share for each unit of magnitude beyond those that it was fitted to.
BEYOND_MAGNITUDES = 0.2
LEAST_WEIGHT = 0.002  # A less likely setting or region is not worth tabulating.


@dataclass(frozen=True)
class Candidate:
    """A model in a mix. `setting` is the one that it stands for there, if not its own."""

    model: Model
    region: str
    weight: float = 1.0
    stands_for: Setting | None = None

    @property
    def setting(self) -> Setting:
        return self.stands_for or self.model.setting


def candidates_for(rupture: Rupture, settings: Settings) -> list[Candidate]:
    """Return the models that suit the settings and the place, with weights that sum to 1."""
    regions = {str(name): w for name, w in region_weights(rupture.lon, rupture.lat).items()}
    return normalized(
        [
            Candidate(MODELS[name], variant, weight * share * part, setting)
            for setting, weight in settings.items()
            if weight >= LEAST_WEIGHT
            for name, share in _shares(setting, regions, rupture.magnitude).items()
            for variant, part in _variants(MODELS[name], regions).items()
        ]
    )


def normalized(candidates: list[Candidate]) -> list[Candidate]:
    total = sum(candidate.weight for candidate in candidates)
    return [replace(candidate, weight=candidate.weight / total) for candidate in candidates]


def beyond(model: Model, magnitude: float) -> float:
    """Return how far the magnitude lies outside the model's range."""
    low, high = model.magnitudes
    return max(low - magnitude, magnitude - high, 0)


def _shares(setting: Setting, regions: Mapping[str, float], magnitude: float) -> dict[str, float]:
    """Return the share of each model in one setting. At a region's edge, two mixes blend."""
    shares: dict[str, float] = {}
    for members, weight in _mixes(setting, regions):
        suited = {
            name: np.interp(magnitude, SMALL_AND_LARGE_MAGNITUDE, np.broadcast_to(share, 2))
            * BEYOND_MAGNITUDES ** beyond(MODELS[name], magnitude)
            for name, share in members.items()
        }
        for name, share in suited.items():
            shares[name] = shares.get(name, 0) + weight * share / sum(suited.values())
    return shares


def _mixes(setting: Setting, regions: Mapping[str, float]) -> Iterator[tuple[Shares, float]]:
    left = 1.0
    for region, weight in regions.items():
        if weight >= LEAST_WEIGHT and (members := REGIONAL_MEMBERS.get((setting, region))):
            left -= weight
            yield members, weight
    if left >= LEAST_WEIGHT:
        yield MEMBERS[setting], left


def _variants(model: Model, regions: Mapping[str, float]) -> dict[str, float]:
    """Return the share of each of a model's regional variants at this place."""
    own = {name: w for name, w in regions.items() if name in model.regions and w >= LEAST_WEIGHT}
    shares = {name: OWN_VARIANT * w / max(sum(own.values()), 1) for name, w in own.items()}
    usual, left = VARIANTS.get(model.name, model.regions[:1]), 1 - sum(shares.values())
    for name in usual:
        shares[name] = shares.get(name, 0) + left / len(usual)
    return shares
