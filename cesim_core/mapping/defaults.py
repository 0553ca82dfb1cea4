"""The request with the defaults that its parts decide. Nothing that was sent goes unused."""

from collections.abc import Set
from typing import Any

from cesim_core.errors import InputError
from cesim_core.formats.stations.result import AS_GIVEN, StationTable
from cesim_core.mapping.request import FitSpec, JobRequest, Options
from cesim_core.priors.spec import GroundMotion
from cesim_core.shaking.models import MODELS

SHAKING_PARTS = {"rupture", "vs30", "prior", "shakemap_grid", "shakemap_uncertainty"}
# For each prior: the files that it needs, the others that it can use, and its keys.
PRIORS: dict[str, tuple[tuple[str, ...], ...]] = {
    "auto": ((), ("vs30", "shakemap_grid"), ("vs30",)),
    **dict.fromkeys(MODELS, ((), ("vs30", "shakemap_grid"), ("region", "vs30"))),
    "shakemap": (("shakemap_grid", "shakemap_uncertainty"), (), ("tau", "phi")),
    "raster": (("prior",), (), ("tau", "phi")),
    "constant": ((), (), ("ln_median", "tau", "phi")),
}


def resolved(request: JobRequest, parts: Set[str]) -> Options:
    """The grid, and what else takes the files' content, is left to the plan."""
    shaking = request.ground_motion or request.origin or SHAKING_PARTS & parts
    motion = _ground_motion(request, parts) if shaking else None
    if "sites" in parts and request.method != "local":
        raise InputError('Sites need the method "local": the other knows only nodes.', "method")
    chosen: dict[str, Any] = {
        "ground_motion": motion,
        "trend": request.trend or ("none" if motion else "constant"),
        "fit": _fit(request, motion),
    }
    return Options.model_construct(
        **{k: getattr(request, k) for k in Options.model_fields} | chosen
    )


def _ground_motion(request: Options, parts: Set[str]) -> GroundMotion:
    motion = request.ground_motion or GroundMotion()
    model = motion.prior.model
    if model is None:
        model = "BSSA14" if motion.prior.region else "auto"
        model = "shakemap" if "shakemap_uncertainty" in parts else model
        model = "raster" if "prior" in parts else model
    needed, optional, keys = PRIORS[model]
    for part in sorted(set(needed) - parts):
        raise InputError(f"The {model} prior needs a `{part}` file.", part)
    given = {key for key, value in motion.prior if value is not None} - {"model", *keys}
    unused = (parts & SHAKING_PARTS) - {"rupture", *needed, *optional}
    for name in [*sorted(unused), *(f"ground_motion.prior.{key}" for key in sorted(given))]:
        raise InputError(
            f"The {model} prior has no use for `{name}`. Leave it out, or choose another "
            "ground_motion.prior.model.",
            name,
        )
    prior = motion.prior.model_copy(update={"model": model})
    motion = motion.model_copy(update={"prior": prior})
    single = request.covariance or isinstance(prior.ln_median, float)
    if single and motion.hides_sources and len(motion.mmi_sources) > 1:
        raise InputError(
            "MMI is converted from PGA and PGV, which one covariance or ln_median cannot serve. "
            "Add the one that it describes to imts.",
            "ground_motion.imts",
        )
    if request.covariance and len(motion.conditioned) > 1:
        raise InputError(
            "A top-level covariance serves one measure. For several, choose a "
            "ground_motion.correlation.",
            "covariance",
        )
    if motion.component and model == "shakemap":
        raise InputError(
            "The shakemap prior keeps the official map's component. Leave `component` out.",
            "ground_motion.component",
        )
    # ShakeMap's standard deviations were themselves computed under Loth-Baker.
    usual = "loth-baker-2013" if model == "shakemap" else "learned"
    correlation = None if request.covariance else motion.correlation or usual
    return motion.model_copy(update={"correlation": correlation})


def _fit(request: Options, motion: GroundMotion | None) -> FitSpec | None:
    fitted = motion.correlation == "fitted" if motion else not request.covariance
    if request.fit and not fitted:
        raise InputError(
            "`fit` has no use here: leave out `covariance`, and in a shaking job set "
            'ground_motion.correlation to "fitted".',
            "fit",
        )
    fit = (request.fit or FitSpec()) if fitted else None
    if fit and motion and len(motion.conditioned) > 1 and fit != FitSpec(reml=fit.reml):
        raise InputError("Several measures are fitted with the isotropic exponential only.", "fit")
    return fit


def with_component(options: Options, stations: StationTable) -> Options:
    """The commonest that the stations state, unless the request names one or converts nothing."""
    motion, stated = options.ground_motion, [c for c in stations.components if c != AS_GIVEN]
    if not (motion and motion.is_guarded and stated) or motion.component:
        return options
    motion = motion.model_copy(update={"component": max(sorted(set(stated)), key=stated.count)})
    return options.model_copy(update={"ground_motion": motion})
