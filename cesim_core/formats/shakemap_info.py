"""ShakeMap's `info.json` and `strec_results.json`: the tectonic setting, and the origin."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from cesim_core.errors import InputError
from cesim_core.formats.containers import parse_json, unzipped
from cesim_core.formats.rupture.record import point_rupture, setting_named
from cesim_core.shaking.rupture import Rupture

_FIELD = "shakemap_info"
_PROBABILITIES = {
    "crustal": ("Active", "SubductionCrustal"),
    "volcanic": ("Volcanic",),
    "interface": ("SubductionInterface",),
    "slab": ("SubductionIntraslab",),
    "stable": ("Stable",),
}
_ORIGIN_KEYS = {
    "mag": "magnitude",
    "lon": "longitude",
    "lat": "latitude",
    "depth": "depth",
    "mech": "src_mech",
    "id": "event_id",
    "locstring": "location",
    "time": "origin_time",
}
# Sets of models hold sets, in practice two deep.
_MAX_NESTING = 8


@dataclass(frozen=True)
class ShakeMapInfo:
    """An origin, and the weights above 0 of the tectonic `settings`, which sum to 1."""

    settings: dict[str, float] | None
    origin: Rupture | None


def is_shakemap_info(document: Any) -> bool:
    return bool(_at(document, "input", "event_information") or _at(document, "TectonicRegion"))


def read_shakemap_info(data: bytes) -> ShakeMapInfo:
    """Weigh the settings as ShakeMap weighed its models, or by STREC's probabilities or region."""
    document = parse_json(unzipped(data, _FIELD), _FIELD)
    if not is_shakemap_info(document):
        raise InputError(f"The {_FIELD} file is not ShakeMap's info.json.", _FIELD)
    strec, models = _at(document, "strec") or document, _at(document, "multigmpe")
    sets = list(models.values()) if isinstance(models, dict) else []
    probabilities = {
        setting: sum(_weight(_at(strec, f"Probability{key}")) for key in keys)
        for setting, keys in _PROBABILITIES.items()
    }
    settings = (
        _of_models(_at(models, "PGA") or next(iter(sets), None))
        or _normalized(probabilities)
        or _of_name(_at(strec, "TectonicRegion"))
        or _of_name(_at(document, "processing", "ground_motion_modules", "gmpe", "module"))
    )
    event = _at(document, "input", "event_information")
    try:
        origin = point_rupture({key: _at(event, name) for key, name in _ORIGIN_KEYS.items()})
    except InputError:
        origin = None
    return ShakeMapInfo(settings or None, origin)


def _at(document: Any, *keys: str) -> Any:
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document


def _of_models(node: Any, depth: int = 0) -> dict[str, float]:
    """Return the settings' weights from a model set's name, or else from all of its members."""
    if named := _of_name(_at(node, "name") or node):
        return named
    members, weights = _at(node, "gmpes"), _at(node, "weights")
    if depth > _MAX_NESTING or not (isinstance(members, list) and isinstance(weights, list)):
        return {}
    total = Counter[str]()
    for member, weight in zip(members, weights, strict=False):
        if not (shares := _of_models(member, depth + 1)):
            return {}
        total.update({setting: share * _weight(weight) for setting, share in shares.items()})
    return _normalized(dict(total))


def _of_name(name: Any) -> dict[str, float]:
    return {setting: 1.0} if (setting := setting_named(name)) else {}


def _weight(value: Any) -> float:
    return float(value) if isinstance(value, int | float) and 0 <= value <= 1.001 else 0.0


def _normalized(weights: dict[str, float]) -> dict[str, float]:
    total = sum(weights.values())
    return {setting: weight / total for setting, weight in weights.items() if weight > 0}
