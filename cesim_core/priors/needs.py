"""The files and keys that each prior takes. Nothing that a request sends may go unused."""

from collections.abc import Set
from dataclasses import dataclass

from cesim_core.errors import InputError
from cesim_core.priors.spec import GroundMotion

PRIOR_ROLES = {"vs30", "prior", "shakemap_grid", "shakemap_uncertainty", "calibration"}


@dataclass(frozen=True)
class Needs:
    """The file roles that a prior requires, those that it can use, and its keys of `prior`."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()

    @property
    def unused(self) -> set[str]:
        return PRIOR_ROLES - {*self.required, *self.optional}


NAMED_GMM = Needs(optional=("vs30", "shakemap_grid"), keys=("region", "vs30"))
NEEDS = {
    "auto": Needs(optional=("vs30", "shakemap_grid", "calibration"), keys=("models", "vs30")),
    "shakemap": Needs(required=("shakemap_grid", "shakemap_uncertainty"), keys=("tau", "phi")),
    "raster": Needs(required=("prior",), keys=("tau", "phi")),
    "constant": Needs(keys=("ln_median", "tau", "phi")),
}


def default_model(motion: GroundMotion, roles: Set[str | None]) -> str:
    """Return the model that the request names, or else the one that its files suit."""
    if motion.prior.model:
        return motion.prior.model
    if motion.prior.models:
        return "auto"
    if "prior" in roles:
        return "raster"
    if "shakemap_uncertainty" in roles:
        return "shakemap"
    return "BSSA14" if motion.prior.region else "auto"


def unused_in_folder(
    motion: GroundMotion | None, present: Set[str | None], named: Set[str | None]
) -> tuple[set[str], str]:
    """Return the roles to pass over in a folder that has files for several priors, and why."""
    # Whoever names a Vs30 file wants it used, and the official map would not use it.
    if "shakemap_grid" not in present or ("vs30" in named and "shakemap_uncertainty" not in named):
        present = present - {"shakemap_uncertainty", "calibration"}
    model = default_model(motion or GroundMotion(), present)
    return NEEDS.get(model, NAMED_GMM).unused, f"the {model} prior has no use for it"


def resolve_motion(
    motion: GroundMotion, roles: Set[str], has_covariance: bool, has_trend: bool
) -> GroundMotion:
    """Return `motion` with its model and correlation chosen, or refuse what does not suit them."""
    model = default_model(motion, roles)
    needs = NEEDS.get(model, NAMED_GMM)
    if missing := set(needs.required) - roles:
        raise InputError(f"The {model} prior needs a `{min(missing)}` file.", min(missing))
    keys = {key for key, value in motion.prior if value is not None} - {"model", *needs.keys}
    if unused := sorted(needs.unused & roles) + [f"ground_motion.prior.{k}" for k in sorted(keys)]:
        raise InputError(
            f"The {model} prior has no use for `{unused[0]}`. Leave it out, or choose another "
            "ground_motion.prior.model.",
            unused[0],
        )
    motion = motion.with_prior(model=model)
    _check_measures(motion, has_covariance)
    if model == "shakemap" and motion.component:
        raise InputError(
            "The shakemap prior keeps the official map's component. Leave `component` out.",
            "ground_motion.component",
        )
    if model == "shakemap" and has_trend:
        raise InputError("The shakemap prior keeps the official mean, and takes no trend.", "trend")
    # ShakeMap's standard deviations were themselves computed under Loth-Baker.
    usual = "loth-baker-2013" if model == "shakemap" else "learned"
    correlation = None if has_covariance else motion.correlation or usual
    motion = motion.model_copy(update={"correlation": correlation})
    if "calibration" in roles and not takes_calibration(motion):
        raise InputError(
            "A calibration corrects the default model. Leave it out, or leave out "
            "ground_motion.prior.models, the correlation and the covariance.",
            "calibration",
        )
    return motion


def takes_calibration(motion: GroundMotion | None) -> bool:
    """Return whether a job with these resolved keys has the default model."""
    if not motion or motion.prior.models:
        return False
    return motion.prior.model == "auto" and motion.correlation == "learned"


def _check_measures(motion: GroundMotion, has_covariance: bool) -> None:
    describes_one = has_covariance or isinstance(motion.prior.ln_median, float)
    if describes_one and motion.hides_sources and len(motion.mmi_sources) > 1:
        raise InputError(
            "MMI is converted from PGA and PGV, which one covariance or ln_median cannot serve. "
            "Add the one that it describes to imts.",
            "ground_motion.imts",
        )
    if has_covariance and len(motion.conditioned) > 1:
        raise InputError(
            "A top-level covariance serves one measure. For several, choose a "
            "ground_motion.correlation.",
            "covariance",
        )
