"""The effect of an unknown fault on the predicted shaking.

The median becomes a mean over the plausible faults and their strikes, and so a function of the
epicentral distance r. About it, the faults scatter in patterns u_m(r) cos(m azimuth) and
u_m(r) sin(m azimuth). The strongest pattern of each low order m is a correction with a standard
normal coefficient, so stations can tell which way the fault runs. The rest adds to phi.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.shaking.ground_motion import Tables, bracket
from cesim_core.shaking.point_source import plausible_distances
from cesim_core.shaking.rupture import Rupture

AZIMUTHS = np.arange(16) * np.pi / 8
ORDERS = 3  # The fault's size, the side to which it ran, and its strike.
TYPICAL_VS30 = 400.0
NEGLIGIBLE = 0.03  # In ln units. A pattern that stays under it is left in phi.


@dataclass(frozen=True)
class UnknownFault:
    distances_km: Floats
    patterns: dict[int, Floats]  # u_m, each (measures, distances)

    def corrections(self, epicentral_km: Floats, azimuth: Floats) -> dict[str, Floats]:
        found = {}
        for order, pattern in self.patterns.items():
            size = np.array([np.interp(epicentral_km, self.distances_km, u) for u in pattern])
            found[f"fault cos {order}"] = size * np.cos(order * azimuth)
            if order:
                found[f"fault sin {order}"] = size * np.sin(order * azimuth)
        return found


def over_plausible_faults(tables: Tables, rupture: Rupture) -> tuple[Tables, UnknownFault]:
    """Return the tables averaged over the faults, by epicentral distance, and their scatter."""
    nodes, values = tables.distances_km, tables.values.copy()
    on_typical_ground = tables.values[:, 0, :, :, np.searchsorted(tables.vs30, TYPICAL_VS30)]
    scatter = []
    for setting in dict.fromkeys(c.setting for c in tables.candidates):
        own = np.array([c.setting == setting for c in tables.candidates])
        distances = plausible_distances(rupture, setting, nodes[:, None], AZIMUTHS)
        medians = np.zeros((values.shape[2], *distances[0].shape))
        for kind, distance in enumerate(distances):
            if (members := own & (tables.by_rupture_distance == kind)).any():
                index, share = bracket(nodes, distance)
                values[members] = _averaging(index, share) @ tables.values[members]
                mix = np.tensordot(tables.weights * members, on_typical_ground, 1)
                medians += mix.take(index, axis=1) + np.diff(mix).take(index, axis=1) * share
        medians -= medians.mean(axis=(1, 3), keepdims=True)
        # Scaled so that sums of squares over all the faults are variances.
        scatter.append(medians / np.sqrt(tables.weights[own].sum() * medians.shape[1]))
    deviations = np.concatenate(scatter, axis=1)
    patterns = _patterns(deviations)
    left = np.square(deviations).sum(axis=1).mean(axis=-1)
    left -= sum(np.square(pattern) for pattern in patterns.values())
    values[:, 2] = np.sqrt(values[:, 2] ** 2 + np.maximum(left, 0)[..., None])
    averaged = replace(tables, values=values, by_rupture_distance=np.zeros(len(values)))
    return averaged, UnknownFault(nodes, patterns)


def _averaging(index: Ints, share: Floats) -> Floats:
    """Return the matrix that takes a table to its mean over faults and azimuths.

    The arguments place each distance between two nodes, and are shaped (faults, nodes, azimuths).
    """
    nodes = index.shape[1]
    flat = (np.arange(nodes)[:, None] * nodes + index).ravel()
    sums = np.bincount(flat, 1 - share.ravel(), nodes**2)
    sums += np.bincount(flat + 1, share.ravel(), nodes**2)
    return np.asarray(sums.reshape(nodes, -1) * nodes / index.size)


def _patterns(deviations: Floats) -> dict[int, Floats]:
    """Return each order's u_m, from deviations shaped (measures, faults, distances, azimuths)."""
    waves = np.fft.rfft(deviations)[..., :ORDERS] / len(AZIMUTHS)
    patterns = {}
    for order in range(ORDERS):
        rows = np.concatenate([waves[..., order].real, waves[..., order].imag], axis=1)
        rows *= np.sqrt(2 if order else 1)
        if np.sum(rows**2, axis=1).max() < NEGLIGIBLE**2:  # No pattern can exceed them all.
            continue
        # One mix of the faults serves every measure, so a coefficient means the same for each.
        flat = rows.swapaxes(0, 1).reshape(rows.shape[1], -1)
        pattern = eigh(flat @ flat.T, subset_by_index=[len(flat) - 1] * 2)[1][:, 0] @ flat
        pattern *= np.sign(pattern.sum() or 1)  # The same on any LAPACK.
        if np.abs(pattern).max() > NEGLIGIBLE:
            patterns[order] = pattern.reshape(len(rows), -1)
    return patterns
