"""One measure's residuals as a linear mixed model, for earthquake i at station j:

    r_ij = x_ij' beta + source field(i) + event_i + site field(j) + own_j + record_ij

Every unknown is Gaussian, and the posterior mean solves sparse normal equations. Solving them for
archives drawn from the model gives the posterior variances. It also gives the variance components:
each is scaled until the real estimates are as large as the drawn archives' (MacKay, 1992). A
record, an earthquake or a station that lies far out gets a variance of its own, and moves no other.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cesim_core.numerics.arrays import Floats
from cesim_core.priors.calibration.archive import Archive
from cesim_core.priors.calibration.lattice import Lattice
from cesim_core.priors.calibration.scaling import REGRESSORS, distance_functions, multiples

# The lattices of the two fields, each with its step in km and its usual standard deviation.
SOURCE_LEVELS = {40: 0.2, 200: 0.15}
SITE_LEVELS = {15: 0.25, 100: 0.25}
EVENT_SD, OWN_SD, RECORD_SD = 0.45, 0.5, 0.55
USUAL_WEIGHT = 10  # Each usual value counts as this many degrees of freedom.
OUTLYING = 2.5  # In standard deviations.
ROUNDS, ROUND_DRAWS, FINAL_DRAWS = 5, 3, 32
TOLERANCE, MAX_ITERATIONS = 1e-3, 2000  # The tolerance is in posterior standard deviations.


@dataclass(frozen=True)
class Lattices:
    source: list[Lattice]
    site: list[Lattice]

    @classmethod
    def of(cls, archive: Archive) -> "Lattices":
        origins, sensors = archive.origins, archive.sensors
        return cls(
            [Lattice.around(origins.lon, origins.lat, km) for km in SOURCE_LEVELS],
            [Lattice.around(sensors.lon, sensors.lat, km) for km in SITE_LEVELS],
        )


@dataclass(frozen=True)
class Field:
    """One lattice's posterior. `explained` is a node's prior variance less its posterior one."""

    sd: float
    mean: Floats
    explained: Floats


@dataclass(frozen=True)
class Solution:
    """What the archive teaches about one measure, in ln units."""

    beta: Floats
    beta_covariance: Floats
    source: list[Field]
    site: list[Field]
    event_sd: float
    own_sd: float
    record_sd: float
    # For each station:
    own: Floats  # What it reads above the site field.
    variance: Floats  # The posterior variance of that and the site field together.
    scatter: Floats  # The root mean square of its records about the model.
    records: Floats  # Their number.


def fit(archive: Archive, lattices: Lattices, measure: str) -> Solution:
    model, random = _MixedModel(archive, lattices, measure), np.random.default_rng(0)
    usual = np.array([*SOURCE_LEVELS.values(), *SITE_LEVELS.values(), EVENT_SD, OWN_SD, RECORD_SD])
    sd, widening = usual.copy(), np.ones(model.starts[-1])
    for draws in [ROUND_DRAWS] * ROUNDS + [FINAL_DRAWS]:
        scale = widening * np.concatenate([list(REGRESSORS.values()), sd.repeat(model.sizes[1:])])
        truth = random.standard_normal((len(scale), draws))
        scores = model.solve(scale, truth)
        if draws == FINAL_DRAWS:
            break
        squares = np.array([np.sum(part**2, axis=0) for part in model.split(scores)[1:]])
        real, drawn = squares[:, 0], squares[:, 1:].mean(axis=1)
        sd *= np.sqrt((real + USUAL_WEIGHT * (usual / sd) ** 2) / (drawn + USUAL_WEIGHT))
        # The events, the stations and the records come last, and only they can be outliers.
        far_out = np.abs(scale * scores[:, 0])[model.starts[-4] :] / sd[-3:].repeat(
            model.sizes[-3:]
        )
        widening[model.starts[-4] :] = np.maximum(far_out / OUTLYING, 1)
    return model.solution(sd, scale * scores[:, 0], scale[:, None] * (scores[:, 1:] - truth))


class _MixedModel:
    """The unknowns in order: beta, each lattice's nodes, the events, the stations, the records."""

    def __init__(self, archive: Archive, lattices: Lattices, measure: str) -> None:
        origins, sensors = archive.origins, archive.sensors
        known = ~np.isnan(archive.residuals[measure])
        self.residuals, self.station = archive.residuals[measure][known], archive.station[known]
        event, events, stations = archive.event[known], len(origins.lon), len(sensors.lon)
        source = [lattice.basis(origins.lon, origins.lat) for lattice in lattices.source]
        self.site = [lattice.basis(sensors.lon, sensors.lat) for lattice in lattices.site]
        nodes = [basis.shape[1] for basis in (*source, *self.site)]
        self.sizes = [len(REGRESSORS), *nodes, events, stations, len(event)]
        self.starts = np.cumsum([0, *self.sizes])
        # `totals` takes the unknowns to beta and each event's and station's sum, and `design`
        # takes those to the records. Their product would be several times denser.
        no_source, no_site, eye = [None] * len(source), [None] * len(self.site), sparse.eye_array
        self.totals = sparse.block_array(
            [
                [eye(len(REGRESSORS)), *no_source, *no_site, None, None],
                [None, *source, *no_site, eye(events), None],
                [None, *no_source, *self.site, None, eye(stations)],
            ],
            format="csr",
        )
        factors = multiples(origins.magnitude, origins.depth_km)[event]
        x = np.einsum("nkd,dn->nk", factors, distance_functions(archive.r_km[known]))
        indicators = eye(events, format="csr")[event], eye(stations, format="csr")[self.station]
        self.design = sparse.hstack([sparse.csr_array(x), *indicators], format="csr")

    def split(self, unknowns: Floats) -> list[Floats]:
        return np.split(unknowns, self.starts[1:-1])

    def solve(self, scale: Floats, truth: Floats) -> Floats:
        """Return the unknowns' posterior means over their `scale`, shaped (unknowns, 1 + draws).

        The first column is for the real residuals, and the others for those that `truth` makes.
        """
        count = self.starts[-2]
        totals = self.totals @ sparse.diags_array(scale[:count])
        design = sparse.diags_array(1 / scale[count:]) @ self.design
        drawn = design @ (totals @ truth[:count]) + truth[count:]
        data = np.column_stack([self.residuals / scale[count:], drawn])
        scores = _conjugate_gradients(totals, design.T @ design, totals.T @ (design.T @ data))
        return np.vstack([scores, data - design @ (totals @ scores)])

    def solution(self, sd: Floats, means: Floats, errors: Floats) -> Solution:
        """Return the result, from the posterior means and the drawn archives' errors."""
        beta, *nodes, _, own, misses = self.split(means)
        beta_errors, *node_errors, _, own_errors, _ = self.split(errors)
        fields = [
            Field(float(s), mean, s**2 - np.minimum(np.mean(error**2, axis=1), s**2))
            for s, mean, error in zip(sd, nodes, node_errors, strict=False)
        ]
        levels = len(SOURCE_LEVELS)
        for basis, error in zip(self.site, node_errors[levels:], strict=True):
            own_errors = own_errors + basis @ error
        records = np.bincount(self.station, minlength=len(own)).astype(float)
        squares = np.bincount(self.station, misses**2, len(own))
        event_sd, own_sd, record_sd = sd[-3:].tolist()
        return Solution(
            beta=beta,
            beta_covariance=beta_errors @ beta_errors.T / beta_errors.shape[1],
            source=fields[:levels],
            site=fields[levels:],
            event_sd=event_sd,
            own_sd=own_sd,
            record_sd=record_sd,
            own=own,
            variance=np.mean(own_errors**2, axis=1),
            scatter=np.sqrt(squares / np.maximum(records, 1)),
            records=records,
        )


def _conjugate_gradients(outer: sparse.csr_array, inner: sparse.csr_array, right: Floats) -> Floats:
    """Return x with (I + outer' inner outer) x = right, for all the columns at once.

    SciPy's solver takes one column at a time, and would read the matrices once for each.
    """
    transposed, inner = outer.T.tocsr(), inner.tocsr()
    diagonal = (1 + (outer * (inner @ outer)).sum(axis=0))[:, None]
    x, residual = np.zeros_like(right), right.copy()
    direction = residual / diagonal
    size = np.einsum("ij,ij->j", residual, direction)
    for _ in range(MAX_ITERATIONS):
        if size.max() <= TOLERANCE**2 * len(x):
            break
        image = direction + transposed @ (inner @ (outer @ direction))
        step = size / np.maximum(np.einsum("ij,ij->j", direction, image), 1e-300)
        x += step * direction
        residual -= step * image
        scaled, before = residual / diagonal, np.maximum(size, 1e-300)
        size = np.einsum("ij,ij->j", residual, scaled)
        direction = scaled + size / before * direction
    return x
