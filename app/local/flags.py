"""The command's flags as keys of a request."""

import json
from typing import Any

from cesim_core.errors import InputError
from cesim_core.mapping.inputs.sorting import merged
from cesim_core.mapping.request import JobRequest, parse_request

_ORIGIN_KEYS = ("lon", "lat", "magnitude", "depth_km", "rake")


def with_flags(
    request: JobRequest,
    measures: list[str] | None,
    realizations: int | None,
    seed: int | None,
    thresholds: list[str] | None,
    bounds: str | None,
    origin: str | None = None,
    exports: list[str] | None = None,
) -> JobRequest:
    keys: dict[str, Any] = {"realizations": realizations, "seed": seed}
    if measures:
        keys["ground_motion"] = {"imts": ",".join(measures).split(",")}
    if exports:
        keys["exports"] = ",".join(exports).split(",")
    if thresholds:
        keys["thresholds"] = _thresholds(thresholds)
    if bounds is not None:
        keys["grid"] = {
            "bounds": _numbers(bounds, "--bounds", "west,south,east,north", range(4, 5))
        }
    if origin is not None:
        numbers = _numbers(origin, "--origin", "lon,lat,magnitude[,depth[,rake]]", range(3, 6))
        keys["origin"] = dict(zip(_ORIGIN_KEYS, numbers, strict=False))
    given = {key: value for key, value in keys.items() if value is not None}
    stated = request.model_dump(mode="json", exclude_unset=True)
    return parse_request(json.dumps(merged(stated, given))) if given else request


def _thresholds(given: list[str]) -> list[float] | dict[str, list[float]]:
    levels: dict[str, list[float]] = {}
    for text in given:
        measure, _, numbers = text.rpartition("=")
        found = _numbers(numbers, "--thresholds", "0.1,0.2 or PGA=0.1,0.2", range(1, 1000))
        levels.setdefault(measure, []).extend(found)
    if "" in levels and len(levels) > 1:
        raise InputError("Name the measure in every --thresholds, or in none.", "thresholds")
    return levels.get("", levels)


def _numbers(text: str, flag: str, form: str, counts: range) -> list[float]:
    try:
        numbers = [float(number) for number in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in counts:
        raise InputError(f"{flag} takes {form}, not {text[:60]!r}.")
    return numbers
