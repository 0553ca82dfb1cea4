"""The default prior with a calibration added to it."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from cesim_core.formats.stations import StationTable
from cesim_core.formats.stations.sensors import UNKNOWN
from cesim_core.formats.table.columns import listed
from cesim_core.model.problem import Prior
from cesim_core.notices import Notice, Notices, info, warning
from cesim_core.numerics.arrays import Bools, Floats, Ints
from cesim_core.priors.calibration.file import MODEL_REVISION, Calibration
from cesim_core.priors.calibration.fit import fit
from cesim_core.priors.calibration.local import (
    LocalCalibration,
    magnitude_range,
    magnitude_weight,
    place_weight,
)
from cesim_core.priors.calibration.scaling import distance_functions
from cesim_core.priors.ensemble import GmmEnsemble
from cesim_core.priors.geometry import SiteGeometry
from cesim_core.priors.places import Places
from cesim_core.priors.spec import CalibrationUsed, Models
from cesim_core.priors.terms import UnknownGround

# A station's history no longer holds if it puts the reading this far off, and twice as far as none.
GAIN_JUMP = np.log(6)
NEGLIGIBLE = 0.06  # In ln units. The default's own slopes are about four times as unsure.
# Much of what an archive without Vs30 teaches is the ground that its network stands on. A place
# that has a Vs30 needs no such lesson, and takes only this share of the correction.
SHARE_WITH_VS30 = 0.4


@dataclass(frozen=True)
class CalibrationError:
    """g_k(s) = sum over d of L_dk f_d(R), with L L' the posterior covariance of the scaling.

    The f_d are 1, ln R and R. The first coefficient includes the field over sources. A large
    archive leaves the slopes so sure that their own patterns are not worth drawing.
    """

    root: Floats  # L for each measure.
    variance_group: None = None

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        root = self.root[..., np.abs(self.root).max(axis=(0, 1)) > NEGLIGIBLE]
        g = root.transpose(2, 0, 1) @ (distance_functions(at.r_km) * at.near_weight)
        return {f"calibration {k}": pattern for k, pattern in enumerate(g, 1)}


@dataclass(frozen=True, kw_only=True)
class CalibratedEnsemble(GmmEnsemble):
    """The mean gains the calibration's corrections, and the variances move to those that remain."""

    calibration: Calibration
    local: LocalCalibration
    trust: Floats  # For each measure, from 0 for the default model to 1 for the calibration.
    renewed: frozenset[int] = frozenset()  # The stations whose history no longer holds, by row.

    def at(self, places: Places) -> tuple[Prior, Notices]:
        prior, notices = super().at(places)
        mean, variance = self.local.site_field(*places.lon_lat)
        has_vs30 = np.isfinite(self.ground.or_stated(self.ground.at(places)))
        if np.any((rows := self._rows(places)) >= 0):
            mean += self.local.own_terms(rows, variance)[0]
        mean *= self._share(has_vs30 & (rows < 0))
        trust = self._trust(places)
        phi = np.sqrt(np.square(prior.phi) + trust * variance)
        return replace(prior, mean=prior.mean + trust * mean, phi=phi), notices

    def own_variance(self, places: Places) -> Floats:
        if np.any((rows := self._rows(places)) >= 0):
            site_variance = self.local.site_field(*places.lon_lat)[1]
            return self._trust(places) * self.local.own_terms(rows, site_variance)[1]
        usual = np.array([solution.own_sd**2 for solution in self.local.solutions])
        return np.reshape(self.trust * usual, self._trust(places).shape)

    def observed(
        self, prior: Prior, error: Floats, values: Floats, table: StationTable
    ) -> tuple[Prior, Floats]:
        # A station's own term already says what its kind of sensor would.
        known = set(self.calibration.archive.sensors.id)
        kinds = [
            UNKNOWN if id in known else k for id, k in zip(table.ids, table.sensors, strict=True)
        ]
        return super().observed(prior, error, values, replace(table, sensors=kinds))

    def describe(self) -> Models:
        used = CalibrationUsed(
            id=self.calibration.id,
            earthquakes=len(self.calibration.archive.origins.name),
            weight={m.name: w for m, w in zip(self.measures, self.trust.tolist(), strict=True)},
        )
        return super().describe().model_copy(update={"calibration": used})

    def _geometry(self, places: Places) -> SiteGeometry:
        """Return the geometry with each known station on the ground that the archive gave it."""
        at, rows, archive = super()._geometry(places), self._rows(places), self.calibration.archive
        if np.all(rows < 0):
            return at
        vs30 = np.where(rows < 0, at.vs30, archive.sensors.vs30[rows])
        return replace(
            at, vs30=vs30, vs30_unknown=np.where(rows < 0, at.vs30_unknown, not archive.has_vs30)
        )

    def _share(self, has_vs30: Bools) -> Floats:
        return np.where(has_vs30 & (not self.calibration.archive.has_vs30), SHARE_WITH_VS30, 1.0)

    def _prior_at(self, at: SiteGeometry) -> Prior:
        prior, trust = super()._prior_at(at), self.trust[:, None]
        remaining = np.array([[one.event_sd, one.record_sd] for one in self.local.solutions]).T
        correction = trust * self.local.scaling @ distance_functions(at.r_km) * at.near_weight
        mean = prior.mean + correction * self._share(~at.vs30_unknown)
        # What the default allows for the fault, the origin and the far field, it still must.
        phi = np.hypot(remaining[1][:, None], self._origin_scatter(at))
        return replace(
            prior,
            mean=mean,
            tau=_blended(prior.tau, remaining[0][:, None] * at.near_weight, trust),
            phi=_blended(prior.phi, phi, trust * at.near_weight),
        )

    def _rows(self, places: Places) -> Ints:
        """Return each place's station in the archive, or -1."""
        if not places.ids:
            return np.array(-1)
        rows = self.calibration.archive.sensors.rows_of(places.ids, *places.lon_lat)
        return np.where(np.isin(rows, list(self.renewed)), -1, rows)

    def _trust(self, places: Places) -> Floats:
        return self.trust.reshape(-1, *[1] * len(places.shape))


def calibrated(
    default: GmmEnsemble, calibration: Calibration, table: StationTable, crs: str
) -> GmmEnsemble:
    """Return the prior with as much of the calibration as suits its earthquake, and say so."""
    rupture, archive, names = (
        default.rupture,
        calibration.archive,
        [m.name for m in default.measures],
    )
    weight = place_weight(archive.origins, rupture) * magnitude_weight(
        archive.origins, rupture.magnitude
    )
    trust = weight * np.isin(names, list(calibration.solutions))
    notices = [*default.notices, *_limits(calibration, default)]
    if not trust.any():
        return replace(default, notices=tuple(notices))
    solutions = {
        name: calibration.solutions[name] for name in names if name in calibration.solutions
    }
    if (same := archive.origins.matching(rupture)).any():
        others = archive.of_events(~same)
        solutions = {name: fit(others, calibration.lattices, name) for name in solutions}
        notices.append(
            info(
                "calibration_without_event",
                "The calibration holds this earthquake, or one that cannot be told from it. It was "
                f"learned again without {listed(np.compress(same, archive.origins.name))}, so that "
                "no reading counts twice.",
            )
        )
    # A measure that has no solution has no trust either, so any can stand in for it.
    in_order = [solutions.get(name, next(iter(solutions.values()))) for name in names]
    local = LocalCalibration(archive.origins, calibration.lattices, in_order, rupture)
    ground_left = 1.0 if archive.has_vs30 else np.sqrt(1 - trust.min())
    terms = [
        replace(term, sd=term.sd * ground_left) if isinstance(term, UnknownGround) else term
        for term in default.terms
    ]
    terms.append(CalibrationError(np.sqrt(trust)[:, None, None] * local.scaling_errors))
    own = {field.name: getattr(default, field.name) for field in fields(default)}
    own |= {"terms": tuple(terms)}
    prior = CalibratedEnsemble(**own, calibration=calibration, local=local, trust=trust)
    places = Places.stations(table, crs)
    rows, jumped = prior._rows(places), _gain_jumps(prior, table, places)
    if len(jumped):
        text = (
            f"The readings of {listed(table.ids[k] for k in jumped)} contradict their history, as "
            "if their gain had changed. They are taken as new stations."
        )
        notices.append(warning("station_history_dropped", text))
    text = (
        f"The calibration {calibration.id} of {len(archive.origins.name):,} earthquakes is used, "
        f"with a weight of {weight:.0%}. It knows {np.sum(rows >= 0):,} of the "
        f"{len(table.ids):,} stations."
    )
    notices.append(info("calibration_used", text))
    return replace(prior, renewed=frozenset(np.take(rows, jumped).tolist()), notices=tuple(notices))


def _blended(default: Floats | float, calibrated: Floats, trust: Floats) -> Floats:
    return np.asarray(np.sqrt((1 - trust) * np.square(default) + trust * np.square(calibrated)))


def _gain_jumps(prior: CalibratedEnsemble, table: StationTable, places: Places) -> Ints:
    """Return the stations that agree with the others only if their history is forgotten."""
    values = np.log([table.values[measure.name] for measure in prior.measures])
    with_history, without = (
        np.nanmean(values - prior.at(one)[0].mean, axis=0)
        for one in (places, replace(places, ids=()))
    )
    level = np.median(with_history) if table.ids else 0
    off, anew = np.abs(with_history - level), np.abs(without - level)
    return np.flatnonzero((off > GAIN_JUMP) & (off > 2 * anew))


def _limits(calibration: Calibration, default: GmmEnsemble) -> Iterator[Notice]:
    """Yield notices on where the calibration does not serve, or may serve badly."""
    origins, rupture = calibration.archive.origins, default.rupture
    if not place_weight(origins, rupture):
        km = rupture.epicentral_km(origins.lon, origins.lat).min()
        yield warning(
            "calibration_unused",
            f"The calibration is for another region: its nearest earthquake is {km:,.0f} km away. "
            "The map has the default model.",
        )
        return
    if not magnitude_weight(origins, rupture.magnitude):
        low, high = magnitude_range(origins)
        yield info(
            "calibration_unused",
            f"The calibration knows magnitudes of {low:.1f} to {high:.1f}, and says nothing of one "
            f"of {rupture.magnitude:g}. The map has the default model.",
        )
        return
    if lacking := [m.name for m in default.measures if m.name not in calibration.solutions]:
        text = f"The calibration lacks {', '.join(lacking)}, for which the default model is used."
        yield info("calibration_unused", text)
    if useless := [m.name for m in default.measures if calibration.gains.get(m.name, 1) <= 0]:
        text = f"On held-out earthquakes, the calibration did not improve {', '.join(useless)}."
        yield warning("calibration_doubtful", text)
    if calibration.model_revision != MODEL_REVISION:
        text = (
            "The calibration corrects another release's default model. Run `cesim calibrate` again."
        )
        yield warning("calibration_doubtful", text)
