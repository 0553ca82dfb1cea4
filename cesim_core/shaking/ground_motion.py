"""Ground-motion models for one earthquake, tabulated over distance and Vs30.

A map has far more cells than a table has nodes, and any mix of the models is one more table. Each
model is tabulated over its own distance, Joyner-Boore or rupture, so a mix is the sum of two.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.shaking.components import Component, ln_ratio
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.mixture import Candidate
from cesim_core.shaking.models import MODELS, bssa14
from cesim_core.shaking.rupture import Rupture

# No ground is softer or harder: a value outside is in other units, or marks missing data.
POSSIBLE_VS30 = (10.0, 10_000.0)
# With a node at each kink as well, these steps keep BSSA14's error under 0.001 ln units.
# The distances run past the antipode; the models are smooth below a fictitious depth of 4 km.
_FINE_KM = 4.0 * np.sinh(np.arange(0, 9.3, 0.06))
_FINE_VS30 = np.append(np.geomspace(POSSIBLE_VS30[0], 760, 110), POSSIBLE_VS30[1])
_HARD_VS30 = np.geomspace(760, 3200, 37)
# These keep it near 0.01, which is nothing beside the spread between models.
_COARSE_KM, _COARSE_VS30 = _FINE_KM[::2], np.geomspace(100, 3200, 41)
# Past their last distance, some models fall as R^-1 and others as R^-8. All continue as this power.
FAR_DECAY = 2.2

# Around the weakest shaking that people feel.
_FAINT_PGA_G = 0.001
_EXTENT_KM = (30, 300)


@dataclass(frozen=True)
class Tables:
    """The candidate models' predictions, tabulated by distance and Vs30.

    `values` is (candidates, 3, measures, distances, Vs30s): the ln median, tau and phi.
    """

    candidates: Sequence[Candidate]
    distances_km: Floats
    vs30: Floats
    values: Floats
    by_rupture_distance: Floats  # 1 for a candidate over rupture distance, 0 over Joyner-Boore.

    @classmethod
    def as_published(
        cls,
        candidate: Candidate,
        rupture: Rupture,
        measures: Sequence[Measure],
        component: Component,
    ) -> "Tables":
        known = candidate.model.name == "BSSA14"
        kinks_km, kinks_vs30 = bssa14.kinks(measures) if known else (np.empty(0), _HARD_VS30)
        distances, vs30 = np.union1d(_FINE_KM, kinks_km), np.union1d(_FINE_VS30, kinks_vs30)
        terms = [_terms(candidate, rupture, m, distances, vs30, component) for m in measures]
        return cls(
            [candidate], distances, vs30, np.stack(terms, axis=1)[None], _take_rrup([candidate])
        )

    @classmethod
    def within_ranges(
        cls,
        candidates: Sequence[Candidate],
        rupture: Rupture,
        measures: Sequence[Measure],
        component: Component,
    ) -> "Tables":
        """Return tables in which no model is extrapolated in distance or Vs30.

        A model that lacks a measure takes it from the first that has the same distance, and if
        possible the same setting.
        """
        values = np.empty((len(candidates), 3, len(measures), len(_COARSE_KM), len(_COARSE_VS30)))
        for k, candidate in enumerate(candidates):
            kin = [c for c in candidates if c.model.distance == candidate.model.distance]
            kin.sort(key=lambda other: other.setting != candidate.setting)
            for m, measure in enumerate(measures):
                own = next(c for c in (candidate, *kin) if c.model.supports(measure))
                farthest, vs30 = own.model.max_distance_km, _COARSE_VS30.clip(*own.model.vs30_range)
                distances = np.minimum(_COARSE_KM, farthest)
                values[k, :, m] = _terms(own, rupture, measure, distances, vs30, component)
                values[k, 0, m] -= FAR_DECAY * np.log(np.maximum(_COARSE_KM / farthest, 1))[:, None]
        return cls(candidates, _COARSE_KM, _COARSE_VS30, values, _take_rrup(candidates))

    @property
    def weights(self) -> Floats:
        return np.array([candidate.weight for candidate in self.candidates])

    def medians(self, rjb_km: Floats, rrup_km: Floats, vs30: Floats) -> Floats:
        """Return each candidate's ln median, shaped (candidates, measures, points)."""
        by_rjb, by_rrup = (self.look_up(self.values[:, 0], km, vs30) for km in (rjb_km, rrup_km))
        return np.where(self.by_rupture_distance[:, None, None], by_rrup, by_rjb)

    def weighted(self, weights: Sequence[float]) -> "Tables":
        pairs = zip(self.candidates, weights, strict=True)
        return replace(self, candidates=[replace(c, weight=weight) for c, weight in pairs])

    def look_up(self, tables: Floats, distance_km: Floats, vs30: Floats | float) -> Floats:
        """Return tables (..., distances, Vs30s) at points, linear in distance and in ln Vs30."""
        near, outward = bracket(self.distances_km, distance_km)
        soft, stiffer = bracket(np.log(self.vs30), np.log(vs30))
        if not np.ndim(vs30):
            return _between(_between(tables, soft, stiffer), near, outward)
        flat, first = tables.reshape(*tables.shape[:-2], -1), near * len(self.vs30) + soft
        nearer, farther = (_between(flat, at, stiffer) for at in (first, first + len(self.vs30)))
        return nearer + (farther - nearer) * outward


def bracket(nodes: Floats, points: Floats | float) -> tuple[Ints, Floats]:
    """Return the node below each point, and the share of the way to the next."""
    position = np.interp(points, nodes, np.arange(len(nodes)))
    # fmin gives NaN an index, and the share carries it into the result.
    index = np.fmin(position, len(nodes) - 2).astype(np.intp)
    return index, position - index


def extent_km(rupture: Rupture) -> float:
    """Return the radius around the epicentre that is worth mapping.

    It covers the fault and goes on until BSSA14's median PGA on rock is too faint to feel,
    for at least 30 km and at most 300.
    """
    distances = np.arange(_EXTENT_KM[0], _EXTENT_KM[1] + 1)
    on_rock = MODELS["BSSA14"].predict(rupture, Measure.parse("PGA"), _FINE_KM, 760)[0]
    felt = np.interp(distances, _FINE_KM, on_rock) >= np.log(_FAINT_PGA_G)
    reach = max((rupture.epicentral_km(r[:, 0], r[:, 1]).max() for r in rupture.rings), default=0)
    return float(reach + distances[felt].max(initial=_EXTENT_KM[0]))


def _take_rrup(candidates: Sequence[Candidate]) -> Floats:
    return np.array([c.model.distance == "rrup" for c in candidates], float)


def _terms(
    candidate: Candidate,
    rupture: Rupture,
    measure: Measure,
    distances_km: Floats,
    vs30: Floats,
    component: Component,
) -> Floats:
    model = candidate.model
    terms = np.array(model.predict(rupture, measure, distances_km[:, None], vs30, candidate.region))
    terms[0] += ln_ratio(measure, component) - ln_ratio(measure, model.component)
    return terms


def _between(table: Floats, index: Ints, share: Floats) -> Floats:
    values: Floats = np.diff(table).take(index, axis=-1)
    values *= share
    values += table.take(index, axis=-1)
    return values
