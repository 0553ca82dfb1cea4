"""The default prior: a weighted mix of ground-motion models, widened for all that is not known.

`checks/constants.py` tests its constants on earthquakes that they were not chosen on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cesim_core.geometry.crs import WGS84
from cesim_core.model.problem import Prior
from cesim_core.notices import Notices, info, warning
from cesim_core.numerics.arrays import Floats
from cesim_core.priors.base import PriorFiles
from cesim_core.priors.geometry import NOISY_KM, SiteGeometry, in_blocks
from cesim_core.priors.gmms import GmmChoice, GmmPrior, point_source_text
from cesim_core.priors.places import Places
from cesim_core.priors.readings import Readings
from cesim_core.priors.spec import GroundMotion
from cesim_core.priors.stations import ScreenedStations
from cesim_core.priors.terms import FaultDirection, MagnitudeError, ModelError, Term
from cesim_core.priors.vs30 import USUAL_VS30, Vs30Sources, network_vs30
from cesim_core.shaking.ground_motion import Tables
from cesim_core.shaking.unknown_fault import over_plausible_faults

LONG_MAGNITUDE = 7.0  # From here a rupture is over 50 km long.
# The share of the models' disagreement that counts beside the terms, and its number of patterns.
DISAGREEMENT, DISAGREEMENT_PATTERNS = 0.5, 2
UNKNOWN_GROUND = 0.45  # The standard deviation of ln Vs30 between the stations of a network.
# An automatic hypocentre is off by some km. That adds this much to phi near it, in ln units.
ORIGIN_SCATTER, ORIGIN_KM = 0.7, 10.0


@dataclass(frozen=True, kw_only=True)
class GmmEnsemble(GmmPrior):
    """A prior that is a weighted mix of ground-motion models.

    No model is extrapolated. Without a fault, the mean is over the plausible faults.
    """

    error: ModelError
    terms: tuple[Term, ...]
    stations_with_vs30: int = 0

    @classmethod
    def of(cls, motion: GroundMotion, files: PriorFiles, crs: str, error: ModelError) -> Self:
        choice = GmmChoice.of(motion, files)
        rupture, terms, notices = choice.rupture, error.terms, choice.notices
        if not rupture.mechanism_known:
            rupture = replace(rupture, mechanism="U")
        component = motion.component or choice.component
        tables = Tables.within_ranges(choice.candidates, rupture, motion.measures, component)
        if not rupture.rings:
            tables, fault = over_plausible_faults(tables, rupture)
            terms += (FaultDirection(fault),)
        if magnitude_error := MagnitudeError.of(rupture, motion.measures):
            terms += (magnitude_error,)
        effect = "the map averages over the faults that it could be, and its intervals are wider"
        if text := point_source_text(rupture, effect):
            level = info if rupture.magnitude < LONG_MAGNITUDE else warning
            notices += (level("point_source", text),)
        prior = cls._made(
            motion,
            files,
            choice,
            rupture=rupture,
            tables=tables,
            ground=Vs30Sources.of(motion, files),
            default_vs30=USUAL_VS30,
            station_model=ScreenedStations(),
            notices=notices,
            error=error,
            terms=terms,
        )
        return prior.update(Places.stations(files.stations, crs), tables.weights.tolist())

    def update(self, places: Places, weights: Sequence[float]) -> Self:
        vs30 = self.ground.at(places)
        return replace(
            self,
            tables=self.tables.weighted(weights),
            default_vs30=self.ground.stated or network_vs30(vs30),
            stations_with_vs30=int(np.isfinite(vs30).sum()),
        )

    def at(self, places: Places) -> tuple[Prior, Notices]:
        at, notices = self._geometry(places), []
        if places.kind != "stations" and at.vs30_unknown.any():
            assumed = self._vs30_assumed(at.vs30_unknown, places)
            text = f"{assumed}, and their intervals are wider. A vs30 raster would sharpen the map."
            notices.append(info("vs30_unknown", text))
        return in_blocks(self._prior_at, at, places.shape), tuple(notices)

    @cached_property
    def variance_groups(self) -> dict[str, str]:
        nowhere = self._geometry(Places.nowhere(WGS84))
        return {"event": "event"} | {
            name: term.variance_group
            for term in self.terms
            if term.variance_group
            for name in term.patterns(nowhere)
        }

    @property
    def disagreement_terms(self) -> list[str]:
        count = min(DISAGREEMENT_PATTERNS, len(self.weights) - 1)
        return [f"models {k + 1}" for k in range(count)]

    def gmm_deviations(self, readings: Readings) -> Floats:
        at = self._geometry(readings.places)
        medians = self.tables.medians(at.rjb_km, at.rrup_km, at.vs30)
        for k, term in self.hanging_wall(at):
            medians[k] += term
        return medians - np.tensordot(self.weights, medians, 1)

    def first_residuals(self, readings: Readings) -> Floats:
        first_weights = [candidate.weight for candidate in self.choice.candidates]
        moved = np.tensordot(first_weights, self.gmm_deviations(readings), 1)
        return np.asarray(super().first_residuals(readings) - moved)

    def _geometry(self, places: Places) -> SiteGeometry:
        vs30 = self.ground.or_stated(self.ground.at(places))
        at = SiteGeometry.of(self.rupture, places, vs30, self.default_vs30, self.tables)
        return replace(at, stations_with_vs30=self.stations_with_vs30)

    def _prior_at(self, at: SiteGeometry) -> Prior:
        error = self.error
        mean, tau, phi, *disagreement = self._mixed(slice(None), at, at.vs30)
        mean = mean + sum(self.weights[k] * term for k, term in self.hanging_wall(at))
        phi = phi * error.phi_factor * np.exp(error.phi_vs30_power * at.stiffness.clip(-0.8, 0.7))
        phi = np.hypot(phi, self._origin_scatter(at))
        phi = phi * (1 + np.log(np.maximum(at.rjb_km / NOISY_KM, 1)))
        if at.vs30_unknown.any():
            soft, stiff = (
                self._mixed(slice(1), at, self.default_vs30 * np.exp(sign * UNKNOWN_GROUND))[0]
                for sign in (-1, 1)
            )
            phi = np.hypot(phi, at.vs30_unknown * (soft - stiff) / 2)
        pairs = zip(self.disagreement_terms, disagreement, strict=True)
        corrections = {name: pattern * at.near_weight for name, pattern in pairs}
        for term in self.terms:
            corrections |= term.patterns(at)
        return Prior(mean, phi, tau * error.tau_factor * at.near_weight, corrections=corrections)

    def _origin_scatter(self, at: SiteGeometry) -> Floats | float:
        """Return what the error of a hypocentre adds to phi, where no fault is known."""
        return 0.0 if self.rupture.rings else ORIGIN_SCATTER / np.hypot(at.rjb_km / ORIGIN_KM, 1)

    def _mixed(self, rows: slice, at: SiteGeometry, vs30: Floats) -> Floats:
        """Return these rows of (mean, tau, phi, *disagreement), each shaped (measures, places)."""
        pairs = zip(self._mixes, (at.rjb_km, at.rrup_km), strict=False)
        return np.asarray(sum(self.tables.look_up(mix[rows], km, vs30) for mix, km in pairs))

    @cached_property
    def _mixes(self) -> list[Floats]:
        """The tables of those rows over Joyner-Boore distance and, if needed, rupture distance."""
        tables, patterns = self.tables, self._disagreement()
        by_rrup = tables.by_rupture_distance
        return [
            np.concatenate(
                [
                    np.tensordot(tables.weights * members, tables.values, 1),
                    np.tensordot(patterns * members, tables.values[:, 0], 1),
                ]
            )
            for members in ([1 - by_rrup, by_rrup] if by_rrup.any() else [1 - by_rrup])
        ]

    def _disagreement(self) -> Floats:
        """Return the mixes of medians along which the models differ most: (patterns, models)."""
        weights = self.weights
        rjb, vs30 = np.repeat(np.geomspace(3, 500, 12), 3), np.tile([250.0, 450.0, 800.0], 12)
        medians = self.tables.medians(rjb, np.hypot(rjb, self.rupture.top_km or 0), vs30)
        centring = np.sqrt(weights)[:, None] * (np.eye(len(weights)) - weights)
        deviations = centring @ medians.reshape(len(weights), -1)
        mixes = np.linalg.svd(deviations, full_matrices=False)[0].T
        patterns = mixes[: len(self.disagreement_terms)] @ centring
        # A singular vector's sign is arbitrary. This fixes it, whichever LAPACK is in use.
        signs = np.sign(np.tensordot(patterns, medians, 1).sum(axis=(1, 2)))
        return np.asarray(DISAGREEMENT * signs[:, None] * patterns)
