"""The published models that suit an earthquake, and their weights before any station is seen."""

from dataclasses import dataclass

from cesim_core.shaking.models import MODELS, Model
from cesim_core.shaking.rupture import Setting
from cesim_core.shaking.setting import Settings

_SUBDUCTION_REGIONS = ("global", "japan", "south_america", "central_america")
# For each setting, every model's share and the regions that divide it. The first has all measures.
MEMBERS: dict[Setting, dict[str, tuple[float, tuple[str, ...]]]] = {
    "crustal": {
        "BSSA14": (1, ("global", "china", "italy")),  # Its three kinds of attenuation.
        "CY14": (1, ("global",)),
        "ASB14": (1, ("global",)),
        "Bindi14": (1, ("global",)),
    },
    "interface": {
        "Parker20-interface": (2, _SUBDUCTION_REGIONS),
        "BCHydro16-interface": (1, ("global",)),
        "Zhao06-interface": (1, ("global",)),
    },
    "slab": {
        "Parker20-slab": (2, _SUBDUCTION_REGIONS),
        "BCHydro16-slab": (1, ("global",)),
        "Zhao06-slab": (1, ("global",)),
    },
    "stable": {"YA15": (2, ("global",)), "AB06": (1, ("global",))},
}
# What is left of a model's share for each unit of magnitude beyond those that it was fitted to.
BEYOND_MAGNITUDES = 0.2
LEAST_SETTING = 0.002  # A less likely one is not worth tabulating.


@dataclass(frozen=True)
class Candidate:
    model: Model
    region: str
    weight: float = 1.0


def candidates_for(magnitude: float, settings: Settings) -> list[Candidate]:
    """Return the models that suit these settings, with weights that sum to 1."""
    kept = {setting: weight for setting, weight in settings.items() if weight >= LEAST_SETTING}
    candidates = []
    for setting, weight in kept.items():
        shares = {
            (name, region): share
            / len(regions)
            * BEYOND_MAGNITUDES ** beyond(MODELS[name], magnitude)
            for name, (share, regions) in MEMBERS[setting].items()
            for region in regions
        }
        scale = weight / sum(kept.values()) / sum(shares.values())
        candidates += [Candidate(MODELS[n], r, share * scale) for (n, r), share in shares.items()]
    return candidates


def beyond(model: Model, magnitude: float) -> float:
    """Return how far the magnitude lies outside the model's range."""
    low, high = model.magnitudes
    return max(low - magnitude, magnitude - high, 0)
