"""The ways in which an earthquake may differ from its models, which its stations can teach.

Each term is one or more patterns g(s) in ln units, each with a standard normal coefficient. Terms
of one `variance_group` share a factor on their variance, which the stations teach as well. R is
`SiteGeometry.r_km`. To add a term, write its class and list it in `LEARNED`.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from cesim_core.numerics.arrays import Floats
from cesim_core.priors.geometry import NEAR_FIELD_ENDS_KM, NOISY_KM, SiteGeometry
from cesim_core.shaking.rupture import Rupture
from cesim_core.shaking.unknown_fault import UnknownFault

PIVOT_KM = 50.0
SLOPES_END_KM = 250  # Beyond this, `FarField` takes over from the terms in distance.


class Term(Protocol):
    @property
    def variance_group(self) -> str | None:
        """None if its variance stays as it is."""

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        """Return each g by its name, shaped (measures, places), or (1, places) if they share it."""


@dataclass(frozen=True)
class GeometricSpreading:
    """g(s) = sd ln(R / 50 km), with R capped at 250 km."""

    sd: float = 0.17
    variance_group: str = "spreading"

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        g = self.sd * np.log(np.minimum(at.r_km, SLOPES_END_KM) / PIVOT_KM)
        return {"spreading": (g * at.near_weight)[None]}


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

    rupture: Rupture
    fault: UnknownFault
    variance_group: None = None

    def patterns(self, at: SiteGeometry) -> dict[str, Floats]:
        return self.fault.corrections(at.rjb_km, self.rupture.azimuth(at.lon, at.lat))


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
    terms=(GeometricSpreading(), Attenuation(), SiteScaling(), FarField()),
    tau_factor=1.15,
    phi_factor=1.15,
    phi_vs30_power=0.2,
)
# A published correlation describes the models' own residuals, so it is used with their own sigmas.
AS_PUBLISHED = ModelError(terms=(FarField(),))
