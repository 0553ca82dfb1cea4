"""Where places lie relative to an earthquake, which is all that its prior depends on."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from cesim_core.model.problem import Prior
from cesim_core.numerics.arrays import Bools, Floats
from cesim_core.priors.places import Places
from cesim_core.shaking.ground_motion import Tables
from cesim_core.shaking.rupture import Rupture

NEAR_FIELD_ENDS_KM = 450  # From here the near field's terms fade out.
NOISY_KM = 800  # What is recorded beyond this is often noise. Those terms are gone here.
_BLOCK_POINTS = 2**15  # The work arrays stay in the processor's cache.


@dataclass(frozen=True)
class SiteGeometry:
    """Flat arrays with a value for each place. Vs30 is one number where all places share it."""

    rupture: Rupture
    lon: Floats
    lat: Floats
    rjb_km: Floats
    rrup_km: Floats  # Equal to `rjb_km` where no model needs it.
    vs30: Floats  # In m/s, with the default filled in.
    vs30_unknown: Bools
    stations_with_vs30: int = 0  # How many measurements the default Vs30 rests on.

    @classmethod
    def of(
        cls, rupture: Rupture, places: Places, vs30: Floats, default_vs30: float, tables: Tables
    ) -> "SiteGeometry":
        lon, lat = places.lon_lat
        rjb = rupture.joyner_boore_km(lon, lat).ravel()
        rrup = rupture.rupture_km(lon, lat).ravel() if tables.by_rupture_distance.any() else rjb
        lon, lat = (np.broadcast_to(axis, places.shape).ravel() for axis in (lon, lat))
        vs30 = np.broadcast_to(vs30, places.shape).ravel() if np.ndim(vs30) else np.asarray(vs30)
        return cls(
            rupture, lon, lat, rjb, rrup, np.nan_to_num(vs30, nan=default_vs30), np.isnan(vs30)
        )

    @cached_property
    def r_km(self) -> Floats:
        """The Joyner-Boore distance with a fictitious depth of 6 km."""
        return np.asarray(np.hypot(self.rjb_km, 6.0))

    @cached_property
    def offset_km(self) -> tuple[Floats, Floats]:
        """How far each place lies east and north of the epicentre."""
        return self.rupture.offset_km(self.lon, self.lat)

    @cached_property
    def near_weight(self) -> Floats:
        """1 in the near field and 0 far away, so that a far station cannot move the near field."""
        return np.asarray(np.interp(self.r_km, (NEAR_FIELD_ENDS_KM, NOISY_KM), (1, 0)))

    @cached_property
    def stiffness(self) -> Floats:
        """ln(Vs30 / 450 m/s), with Vs30 held within 150 to 1,500 m/s."""
        return np.asarray(np.log(np.clip(self.vs30, 150, 1500) / 450))

    def part(self, rows: slice) -> "SiteGeometry":
        arrays = {f.name: getattr(self, f.name) for f in fields(self)}
        return replace(self, **{name: a[rows] for name, a in arrays.items() if np.ndim(a)})


def in_blocks(
    prior_at: Callable[[SiteGeometry], Prior], at: SiteGeometry, shape: tuple[int, ...]
) -> Prior:
    """Return the prior at all the places, shaped (measures, *shape), a block of them at a time."""
    count, moments, corrections = len(at.rjb_km), np.empty(0), {}
    for start in range(0, count or 1, _BLOCK_POINTS):
        rows = slice(start, start + _BLOCK_POINTS)
        block = prior_at(at.part(rows))
        if not start:
            moments = np.empty((3, np.shape(block.mean)[0], count))
            corrections = {
                name: np.empty((len(g), count), np.float32) for name, g in block.corrections.items()
            }
        moments[0, :, rows], moments[1, :, rows] = block.mean, block.phi
        moments[2, :, rows] = block.tau
        for name, pattern in block.corrections.items():
            corrections[name][:, rows] = pattern
    mean, phi, tau = moments.reshape(*moments.shape[:2], *shape)
    shaped = {name: g.reshape(len(g), *shape) for name, g in corrections.items()}
    return Prior(mean, phi, tau, corrections=shaped)
