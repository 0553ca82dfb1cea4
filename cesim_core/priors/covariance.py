"""The covariance of a job's field: as given, published, fitted or learned."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cesim_core.errors import InputError
from cesim_core.kriging.fitting import check_enough, maximize_likelihood
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import (
    Anisotropy,
    Exponential,
    Matern,
    Spherical,
    Structure,
    Wendland,
    White,
)
from cesim_core.model.observations import Observations
from cesim_core.model.problem import Problem
from cesim_core.notices import Notices, warning
from cesim_core.priors.learning import Learned
from cesim_core.priors.spec import (
    AnisotropySpec,
    Family,
    Fit,
    FitSpec,
    FittedCovariance,
    GroundMotion,
    StructureSpec,
)
from cesim_core.schema import Noticed
from cesim_core.shaking import correlation

NOTICEABLE_CORRELATION = 0.02  # About the rounding of the published tables.
FIRST_SMOOTHNESS = 1.0  # Where the search for it starts.
_FAMILIES: dict[Family, type[Exponential | Wendland | Spherical]] = {
    "exponential": Exponential,
    "wendland": Wendland,
    "spherical": Spherical,
}


class Fitted(Noticed, Fit):
    """The fit of one measure, with what it has to tell the user."""


@dataclass(frozen=True)
class CovarianceChoice:
    """The keys of a request that choose the covariance, with their defaults resolved."""

    motion: GroundMotion | None
    structures: Sequence[StructureSpec]
    fit: FitSpec | None

    @property
    def is_learned(self) -> bool:
        return bool(self.motion and self.motion.correlation == "learned")

    @property
    def fits_microscale(self) -> bool:
        """Whether a nugget is fitted that is part of the map."""
        # Shaking differs between neighbours because their ground does, and assets stand on it too.
        default = "microscale" if self.motion else "error"
        return bool(self.fit and (self.fit.nugget or default) == "microscale")

    @property
    def advice(self) -> str:
        """What to try where leave-one-out finds the covariance miscalibrated."""
        if self.is_learned:
            return "Check the stations' units and Vs30, and the rupture."
        return "Try another family or trend." if self.fit else "A fitted covariance may do better."

    def checked(self, problem: Problem) -> Observations:
        """Return the observations, or refuse them as too few for the trend or the fit."""
        nugget = sum(structure.nugget for structure in self.structures)
        data = Observations.of(problem, 1.0 if self.fit and not self.fits_microscale else nugget)
        if self.fit:
            for component in range(problem.components):
                check_enough(Observations.of(problem.component(component)))
        return data

    def fitted(self, problem: Problem, threads: int | None) -> list[Fitted]:
        """Return the maximum-likelihood fit of each measure, or nothing if none is asked for."""
        if not (spec := self.fit):
            return []
        white, fits = self.fits_microscale, []
        family = _structure(
            spec.model,
            FIRST_SMOOTHNESS if spec.smoothness == "fitted" else spec.smoothness,
            None if spec.anisotropy == "fitted" else spec.anisotropy,
        )
        for own in map(problem.component, range(problem.components)):
            fit = maximize_likelihood(
                own,
                family,
                reml=spec.reml,
                white=white,
                smoothness=spec.smoothness == "fitted",
                anisotropy=spec.anisotropy == "fitted",
                threads=threads,
            )
            found, turned = fit.covariance, fit.covariance.anisotropy
            covariance = FittedCovariance(
                model=spec.model,
                smoothness=found.smoothness if isinstance(found, Matern) else None,
                anisotropy=turned and AnisotropySpec(azimuth=turned.azimuth, ratio=turned.ratio),
                range_km=found.range_km,
                variance=found.variance,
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

    def build(
        self, learned: Learned | None, fits: Sequence[Fitted]
    ) -> tuple[Coregionalization, float, Notices]:
        """Return the covariance of the stationary field Z, the nugget, and any notices."""
        if learned:
            return learned.covariance(), 0.0, ()
        specs: list[StructureSpec | FittedCovariance] = [*self.structures]
        specs += [fit.covariance for fit in fits]
        motion = self.motion
        if motion is None or (specs and len(motion.measures) == 1):
            structures = tuple(
                _structure(s.model, s.smoothness, s.anisotropy, s.range_km, s.variance)
                for s in specs
            )
            z = Coregionalization.scalar(structures, sum(s.microscale for s in specs))
            return z, sum(s.nugget for s in specs), ()
        measures, notices = motion.measures, []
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
                    "To be simulated jointly, the measures share some of each other's ranges, "
                    f"which changes their spatial correlations by up to {error:.2f}. Loth-Baker "
                    "does not."
                )
                notices.append(warning("ranges_shared", text))
        pairs = tuple((p.matrix, Exponential(p.range_km) if p.range_km else White()) for p in parts)
        return Coregionalization(pairs), 0.0, tuple(notices)


def resolve_fit(
    fit: FitSpec | None, motion: GroundMotion | None, has_covariance: bool
) -> FitSpec | None:
    """Return what is to be fitted, or None where the covariance is given, published or learned."""
    is_fitted = motion.correlation == "fitted" if motion else not has_covariance
    if fit and not is_fitted:
        raise InputError(
            "`fit` has no use here: leave out `covariance`, and in a shaking job set "
            'ground_motion.correlation to "fitted".',
            "fit",
        )
    if fit and motion and len(motion.conditioned) > 1:
        if fit.model != "exponential" or fit.anisotropy:
            text = "Several measures are fitted with the isotropic exponential only."
            raise InputError(text, "fit")
        if fit.nugget == "error":
            raise InputError('With several measures the nugget is "microscale".', "fit.nugget")
    return (fit or FitSpec()) if is_fitted else None


def _structure(
    model: Family,
    smoothness: float | None,
    turned: AnisotropySpec | None,
    range_km: float = 1.0,
    variance: float = 1.0,
) -> Structure:
    anisotropy = Anisotropy(turned.azimuth, turned.ratio) if turned else None
    if smoothness is not None:
        return Matern(range_km, smoothness, variance=variance, anisotropy=anisotropy)
    return _FAMILIES[model](range_km, variance=variance, anisotropy=anisotropy)
