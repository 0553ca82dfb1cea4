"""What a small region is predicted from: ever wider choices among all the observations.

The nearest observations usually screen off the rest. They do not where a town of noisy stations
lies a little further off, since its average is exact though no one station is. So the wider
choices reach as far as the correlation does, in groups that grow with their distance from the
region, and each group counts as one averaged observation.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cesim_core.kriging.station_covariance import StationCovariance
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.neighbours import morton_codes

LEAST_STATIONS = 100  # In the first choice.
# For each wider choice, the groups that it may add, and the stations that they may average.
WIDER = ((150, 600), (400, 2000), (1000, 6000), (2000, 14_000))
# A group's greatest width, as a share of its distance from the region. The least that fits is used.
WIDTHS = 2 * 0.7 ** np.arange(16)
# The groups reach so many times as far as this correlation does. A station that is uncorrelated
# with the region still helps, by explaining those in between.
REACHES, REACH_CORRELATION = 3, 0.1
DEPTH = 20  # Of the tree of groups. Three coordinates of so many bits fit in one integer.
SHARED_VARIANCE = 0.02  # The field varies by about this share within a group, which caps a weight.


@dataclass(frozen=True)
class Region:
    """A box between two positions on the grid."""

    low: Floats
    high: Floats

    @classmethod
    def around(cls, positions: Floats) -> "Region":
        return cls(positions.min(axis=0), positions.max(axis=0))

    def bounds(self, metric: Floats) -> tuple[Floats, Floats]:
        """Return the least and greatest coordinates of the box, once `metric` has mapped it."""
        centre, half = (
            metric @ (self.low + self.high) / 2,
            np.abs(metric) @ (self.high - self.low) / 2,
        )
        return centre - half, centre + half


@dataclass(frozen=True)
class Neighbourhood:
    """Weighted averages of the observations at `index`. Each runs from one start to the next."""

    index: Ints
    weights: Floats
    starts: Ints

    @classmethod
    def of_singles(cls, index: Ints) -> "Neighbourhood":
        return cls(index, np.ones(len(index)), np.arange(len(index)))

    def averaging(self, observations: int) -> sparse.csr_array:
        """Return the matrix (averages, observations) that takes the averages."""
        parts = self.weights, self.index, np.append(self.starts, len(self.index))
        return sparse.csr_array(parts, shape=(len(self.starts), observations))


class Neighbourhoods:
    """The choices among the observations at `index`."""

    def __init__(self, covariance: StationCovariance, index: Ints) -> None:
        data, self._covariance, self._index = covariance.data, covariance, index
        self._points = covariance.isotropic_points[index]
        self._tree = KDTree(self._points)
        self._reach = REACHES * covariance.reach(REACH_CORRELATION)
        self._per_station = len(index) / len(np.unique(data.station[index]))

    def stations_in(self, region: Region) -> float:
        """Return about how many stations the region has."""
        low, high = region.bounds(self._covariance.metric)
        radius = np.max(high - low) / 2
        square = self._tree.query_ball_point((low + high) / 2, radius, p=np.inf)
        return float(np.sum(_gaps(self._points[square], low, high) == 0)) / self._per_station

    def choices(self, region: Region, core: Ints, layers: float) -> Iterator[Neighbourhood]:
        """Yield ever wider neighbourhoods. Each ends with the observations `core`, one by one.

        The first has the stations in the region, and so many layers of stations around it.
        """
        low, high = region.bounds(self._covariance.metric)
        axes, inside = len(low), max(self.stations_in(region), len(core) / self._per_station)
        stations = max(LEAST_STATIONS, (inside ** (1 / axes) + 2 * layers) ** axes)
        size = min(int(stations * self._per_station), len(self._points))
        found = np.ravel(self._tree.query((low + high) / 2, min(2 * size, len(self._points)))[1])
        nearest = found[np.argsort(_gaps(self._points[found], low, high), kind="stable")[:size]]
        singles = np.append(np.setdiff1d(self._index[nearest], core), core)
        yield Neighbourhood.of_singles(singles)
        cuts = (self._groups(low, high, width) for width in WIDTHS)
        cut, finer = next(cuts), next(cuts, None)
        for groups, members in WIDER:
            while finer and len(finer[0]) <= stations + groups / np.sqrt(self._per_station):
                cut, finer = finer, next(cuts, None)
            yield self._averages(*cut, int(members * np.sqrt(self._per_station)), singles)

    def _groups(self, low: Floats, high: Floats, width: float) -> tuple[Ints, Ints]:
        """Return the start and stop, in the tree's order, of the cubes that are small enough."""
        origin, side, codes, _ = self._cubes
        axes = len(low)
        offsets = np.array(list(itertools.product((0, 1), repeat=axes)))
        corners, prefixes, found = origin[None], np.zeros(1, np.int64), []
        for level in range(DEPTH - 1, -1, -1):
            side /= 2
            corners = (corners[:, None] + side * offsets).reshape(-1, axes)
            prefixes = ((prefixes[:, None] << axes) + np.arange(2**axes)).ravel()
            start, stop = (codes.searchsorted(p << axes * level) for p in (prefixes, prefixes + 1))
            gaps = _gaps(corners, low - side, high)
            wanted = (stop > start) & (gaps < self._reach)
            is_one_place = codes[start.clip(max=len(codes) - 1)] == codes[stop - 1]
            is_group = is_one_place | (side <= width * gaps)
            found.append(np.array([start, stop])[:, wanted & is_group])
            corners, prefixes = corners[wanted & ~is_group], prefixes[wanted & ~is_group]
            if not len(corners):
                break
        start, stop = np.hstack(found)
        return start, stop

    def _averages(self, start: Ints, stop: Ints, budget: int, singles: Ints) -> Neighbourhood:
        """Return each component's average of a sample in each group, and then the `singles`."""
        data, counts, p = self._covariance.data, stop - start, round(self._per_station)
        caps = p * 2 ** np.arange(0, 14, 0.5)
        totals = np.minimum(counts, caps[:, None]).sum(axis=1)
        taken = np.minimum(counts, int(caps[max(0, np.sum(totals <= budget + len(singles)) - 1)]))
        group = np.repeat(np.arange(len(taken)), taken)
        rank = np.arange(len(group)) - (np.cumsum(taken) - taken)[group]
        # A station's components follow each other, and are sampled together.
        skipped = (rank // p * (counts / taken)[group]).astype(int) * p + rank % p
        index = self._cubes[3][start[group] + np.minimum(skipped, counts[group] - 1)]
        index, first = np.unique(index, return_index=True)
        is_other = ~np.isin(index, singles)
        index, group = index[is_other], group[first][is_other]
        keys = group * len(self._covariance.z.variances) + data.component[index]
        order = np.argsort(keys, kind="stable")
        index, (_, starts, sizes) = index[order], np.unique(keys[order], True, return_counts=True)
        phi, field = data.phi[index], self._covariance.z.variances[data.component[index]]
        weights = phi / (data.error_variance[index] + SHARED_VARIANCE * phi**2 * field)
        weights /= np.repeat(np.add.reduceat(weights, starts), sizes)
        return Neighbourhood(
            np.append(index, singles),
            np.append(weights, np.ones(len(singles))),
            np.append(starts, len(index) + np.arange(len(singles))),
        )

    @cached_property
    def _cubes(self) -> tuple[Floats, float, Ints, Ints]:
        """The corner and side of a cube around all points, their sorted codes, and their index."""
        origin = self._points.min(axis=0)
        side = float(np.ptp(self._points, axis=0).max() * 1.001) or 1.0
        codes = morton_codes(((self._points - origin) * (2**DEPTH / side)).astype(np.int64), DEPTH)
        order = np.argsort(codes, kind="stable")
        return origin, side, codes[order], self._index[order]


def _gaps(points: Floats, low: Floats, high: Floats) -> Floats:
    """Return each point's distance from a box."""
    outside = points - points.clip(low, high)
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", outside, outside)))
