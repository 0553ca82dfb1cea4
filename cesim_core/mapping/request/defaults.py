"""The defaults of a request that depend on the files that come with it."""

from collections.abc import Set
from typing import Any

from cesim_core.errors import InputError
from cesim_core.formats.roles import SHAKING_ROLES
from cesim_core.mapping.request import JobRequest, Options
from cesim_core.priors.covariance import resolve_fit
from cesim_core.priors.needs import resolve_motion
from cesim_core.priors.spec import GroundMotion


def resolved(request: JobRequest, roles: Set[str]) -> Options:
    """Return the options with their defaults, but for those that need the files' content."""
    motion, has_covariance = request.ground_motion, bool(request.covariance)
    if motion or request.origin or SHAKING_ROLES & roles:
        has_trend = request.trend not in (None, "none") or bool(request.covariates)
        motion = resolve_motion(motion or GroundMotion(), roles, has_covariance, has_trend)
    if "sites" in roles and request.method != "local":
        raise InputError('Sites need the method "local": the other knows only nodes.', "method")
    chosen: dict[str, Any] = {
        "ground_motion": motion,
        "trend": request.trend or ("none" if motion else "constant"),
        "fit": resolve_fit(request.fit, motion, has_covariance),
    }
    given = {key: getattr(request, key) for key in Options.model_fields}
    return Options.model_construct(**given | chosen)
