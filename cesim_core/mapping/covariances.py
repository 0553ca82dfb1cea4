"""The covariance of a job's field: as given, published or fitted."""

import numpy as np

from cesim_core.kriging.fitting import maximize_likelihood
from cesim_core.mapping.plan import Plan
from cesim_core.mapping.report import Fit, FittedCovariance
from cesim_core.mapping.request import FamilySpec, StructureSpec
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import Anisotropy, Exponential, Matern, Structure, Wendland, White
from cesim_core.notices import Notices, warning
from cesim_core.schema import Noticed
from cesim_core.shaking import correlation

NOTICEABLE_CORRELATION = 0.02  # About the rounding of the published tables.


class Fitted(Noticed, Fit):
    """The fit of one layer."""


def fit_layers(plan: Plan, threads: int | None) -> list[Fitted]:
    """Empty where the covariance is given."""
    spec, fits = plan.options.fit, []
    # What shaking varies by between neighbours is real ground, which assets stand on too.
    white = plan.options.ground_motion is not None
    for component in range(plan.problem.components if spec else 0):
        assert spec
        problem = plan.problem.component(component)
        fit = maximize_likelihood(
            problem, _structure(spec, 1.0, 1.0), reml=spec.reml, white=white, threads=threads
        )
        covariance = FittedCovariance(
            model=spec.model,
            smoothness=spec.smoothness,
            anisotropy=spec.anisotropy,
            range_km=fit.covariance.range_km,
            variance=fit.covariance.variance,
            nugget=0.0 if white else fit.nugget,
            microscale=fit.nugget if white else 0.0,
        )
        fits.append(
            Fitted(
                covariance=covariance,
                log_likelihood=fit.log_likelihood,
                approximation=fit.approximation,
                notices=list(fit.notices),
            )
        )
    return fits


def covariance_of(plan: Plan, fits: list[Fitted]) -> tuple[Coregionalization, float, Notices]:
    """Z, and the nugget."""
    specs: list[StructureSpec | FittedCovariance] = [
        *plan.options.structures,
        *(fit.covariance for fit in fits),
    ]
    motion, measures = plan.options.ground_motion, plan.options.measures
    if motion is None or (specs and len(measures) == 1):
        structures = tuple(_structure(s, s.range_km, s.variance) for s in specs)
        z = Coregionalization.scalar(structures, sum(s.microscale for s in specs))
        return z, sum(s.nugget for s in specs), ()
    notices: Notices = ()
    if motion.correlation == "loth-baker-2013":
        parts = correlation.loth_baker(measures)
    else:
        rows = [(s.range_km, s.variance, s.microscale) for s in specs] or [
            (correlation.jayaram_baker_range_km(m, motion.vs30_clustered), 1.0, 0.0)
            for m in measures
        ]
        parts = correlation.blend(measures, *np.transpose(rows))
        error = correlation.blend_error(measures, *np.transpose(rows))
        if error > NOTICEABLE_CORRELATION:
            text = (
                "To be simulated jointly, the measures share some of each other's ranges, which "
                f"changes their spatial correlations by up to {error:.2f}. Loth-Baker does not."
            )
            notices = (warning("ranges_shared", text),)
    kernels = [Exponential(part.range_km) if part.range_km else White() for part in parts]
    return (
        Coregionalization(tuple(zip((p.matrix for p in parts), kernels, strict=True))),
        0.0,
        notices,
    )


def _structure(spec: FamilySpec | FittedCovariance, range_km: float, variance: float) -> Structure:
    anisotropy = Anisotropy(**spec.anisotropy.model_dump()) if spec.anisotropy else None
    if spec.smoothness is not None:
        return Matern(range_km, spec.smoothness, variance=variance, anisotropy=anisotropy)
    family = Wendland if spec.model == "wendland" else Exponential
    return family(range_km, variance=variance, anisotropy=anisotropy)
