"""`make_map`: a whole job from a notebook or a script."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from cesim_core.errors import InputError
from cesim_core.mapping.inputs.default_calibration import with_default_calibration
from cesim_core.mapping.inputs.paths import as_list, local_submission
from cesim_core.mapping.inputs.sorting import merged
from cesim_core.mapping.job import map_plan, plan_of
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.result import Result
from cesim_core.mapping.submission import PARTS


def make_map(
    *files: Any,
    request: Mapping[str, Any] | None = None,
    threads: int | None = None,
    **keys: Any,
) -> Result:
    """Map shaking, or any other quantity, as the service would.

    `files` are files of any role, or folders. Keywords are the keys of a request and its file
    roles, such as `stations`, `rupture` and `sites`. A file is a path or bytes, and a table may
    also be a DataFrame. `request` holds further keys, which the keywords override one by one.
    """
    keys = {key: value for key, value in keys.items() if value is not None}
    unnamed = [file for given in (*files, keys.pop("files", None)) for file in as_list(given)]
    by_role = {part: keys.pop(part) for part in PARTS if _holds_files(part, keys.get(part))}
    if listed := [item for item in unnamed if isinstance(item, Mapping)]:
        keys.setdefault("stations", listed)
    parsed = parse_request(json.dumps(merged(request or {}, keys), default=_as_json))
    loose = [item for item in unnamed if not isinstance(item, Mapping)]
    submission = local_submission(parsed, loose, by_role, Limits())
    return Result(
        map_plan(plan_of(with_default_calibration(submission).seeded(), Limits()), threads=threads)
    )


def _holds_files(name: str, value: Any) -> bool:
    """Return whether a keyword holds files, and not a list of stations, sites or covariates."""
    if not isinstance(value, list | tuple):
        return value is not None
    return not all(isinstance(item, str if name == "covariates" else Mapping) for item in value)


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise InputError(f"A request cannot hold a {type(value).__name__}.")
