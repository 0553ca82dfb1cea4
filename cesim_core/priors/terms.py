"""The ways in which an earthquake may differ from its models, which its stations can teach.

Each term is one or more patterns g(s) in ln units, each with a standard normal coefficient. Terms
of one `variance_group` share a factor on their variance, which the stations teach as well. R is
`SiteGeometry.r_km`. To add a term, write its class and list it in `LEARNED`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.priors.geometry import NEAR_FIELD_ENDS_KM, NOISY_KM, SiteGeometry
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.models import MODELS
from cesim_core.shaking.rupture import Rupture
from cesim_core.shaking.unknown_fault import UnknownFault

PIVOT_KM = 50.0
SLOPES_END_KM = 250  # Beyond this, `FarField` takes over from the terms in distance.
# The standard deviation of the moment magnitude, given a magnitude on another scale.
MAGNITUDE_SD = {"local": 0.25, "duration": 0.3, "body wave": 0.3, "surface wave": 0.2}


class Term(Protocol):
    @property
    def variance_group(self) -> str | None:
        """The group with which its variance is learned, or None if the variance is fixed."""

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        """Return each g by its name, shaped (measures, places), or (1, places) if they share it."""


@dataclass(frozen=True)
class GeometricSpreading:
    """g_k(s) = sd ln(R / 50 km), with R and the 50 km held within band k of distance.

    Each band has a slope of its own, so what distant stations teach is not carried to the fault.
    """

    sd: float = 0.25
    bands_km: tuple[float, ...] = (6, 25, 80, SLOPES_END_KM)
    variance_group: str = "spreading"

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        ln_r, scale = np.log(at.r_km)[None], self.sd * at.near_weight
        return {
            f"spreading {band[0]} km": scale
            * (ln_r.clip(*np.log(band)) - np.log(np.clip(PIVOT_KM, *band)))
            for band in pairwise(self.bands_km)
        }


@dataclass(frozen=True)
class Attenuation:
    """g(s) = sd (R - 50 km) / 100 km, with R capped at 250 km."""

    sd: float = 0.1
    variance_group: str = "attenuation"

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        g = self.sd * (np.minimum(at.r_km, SLOPES_END_KM) - PIVOT_KM) / 100
        return {"attenuation": (g * at.near_weight)[None]}


@dataclass(frozen=True)
class SiteScaling:
    """g(s) = sd ln(Vs30 / 450 m/s)."""

    sd: float = 0.15
    variance_group: str = "site"

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        return {"site": (self.sd * at.stiffness * at.near_weight)[None]}


@dataclass(frozen=True)
class Directivity:
    """g(s) = sd sin(azimuth) and sd cos(azimuth), which fade to 0 within 10 km of the epicentre.

    A rupture shakes the ground harder in the direction in which it runs.
    """

    sd: float = 0.15
    variance_group: str = "directivity"

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        east, north = at.offset_km
        scale = self.sd * at.near_weight / np.sqrt(east**2 + north**2 + 10.0**2)
        return {
            "directivity east": (scale * east)[None],
            "directivity north": (scale * north)[None],
        }


@dataclass(frozen=True)
class UnknownGround:
    """g(s) = sd / sqrt(1 + n) where Vs30 is not known, with n the stations whose Vs30 is.

    All such places take one default, so they share its error. A whole network may be on rock.
    """

    sd: float = 0.5
    variance_group: None = None

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        sd = self.sd / np.sqrt(1 + at.stations_with_vs30)
        return {"unknown ground": (sd * at.vs30_unknown * at.near_weight)[None]}


@dataclass(frozen=True)
class FarField:
    """A random walk in R: g_k(s) rises linearly from 0 to step k between two distances."""

    distances_km: tuple[float, ...] = (SLOPES_END_KM, NEAR_FIELD_ENDS_KM, NOISY_KM, 1500, 3000)
    steps: tuple[float, ...] = (0.25, 0.9, 1.0, 1.5)
    variance_group: str = "far"

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        return {
            f"far {ends[0]} km": np.interp(at.r_km, ends, (0, step))[None]
            for ends, step in zip(pairwise(self.distances_km), self.steps, strict=True)
        }


@dataclass(frozen=True)
class FaultDirection:
    """g(s) = u_m(r) cos(m azimuth) and u_m(r) sin(m azimuth), for a fault that is not known."""

    fault: UnknownFault
    variance_group: None = None

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        return self.fault.corrections(at.rjb_km, np.arctan2(*at.offset_km))


@dataclass(frozen=True)
class MagnitudeError:
    """g(s) = sd d(ln median) / dM, for a magnitude that is not the moment magnitude."""

    ln_change: tuple[float, ...]  # For each measure.
    variance_group: None = None

    @classmethod
    def of(cls, rupture: Rupture, measures: Sequence[Measure]) -> "MagnitudeError | None":
        if not (sd := MAGNITUDE_SD.get(rupture.magnitude_scale or "")):
            return None
        # One model, at a middling distance, is near enough for the size of an error.
        larger, smaller = (replace(rupture, magnitude=rupture.magnitude + dm) for dm in (sd, -sd))
        predict = partial(MODELS["BSSA14"].predict, distance_km=PIVOT_KM, vs30=450)
        changes = [predict(larger, m)[0] - predict(smaller, m)[0] for m in measures]
        return cls(tuple(float(change) / 2 for change in changes))

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        return {"magnitude": np.outer(self.ln_change, at.near_weight)}


@dataclass(frozen=True)
class ModelError:
    """How far the ensemble allows that its models are wrong about one earthquake.

    A model misses an earthquake that it has never seen by more than it missed its own data, hence
    the factors. phi also grows as a power of Vs30, since soft ground evens the shaking out.
    """

    terms: tuple[Term, ...]
    tau_factor: float = 1.0
    phi_factor: float = 1.0
    phi_vs30_power: float = 0.0


LEARNED = ModelError(
    terms=(
        GeometricSpreading(),
        Attenuation(),
        SiteScaling(),
        Directivity(),
        UnknownGround(),
        FarField(),
    ),
    tau_factor=1.15,
    phi_factor=1.15,
    phi_vs30_power=0.2,
)
# A published correlation describes the models' own residuals, so it is used with their own sigmas.
AS_PUBLISHED = ModelError(terms=(UnknownGround(), FarField()))
