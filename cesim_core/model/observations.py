"""The data as one vector, in an order that does not depend on how it was listed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from cesim_core.errors import InputError
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import White
from cesim_core.model.problem import Problem
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.neighbours import shuffled

POSITION_DECIMALS = 9  # Of a cell: rounding errors then leave a station on its node.
COLLINEAR = 1e-12  # An eigenvalue of the regressors' correlations at the level of rounding.


@dataclass(frozen=True)
class Observations:
    """residual = design @ (beta, H, B) + phi * Z[component](places[place]) + error"""

    places: Floats  # (places, axes), all different
    place: Ints
    component: Ints
    station: Ints  # Where observations were averaged, the first of their stations.
    residual: Floats
    phi: Floats
    error_variance: Floats
    design: Floats  # (observations, components * regressors)
    regressors: list[str]
    precision: Floats  # The prior precision of (beta, H, B), which is 0 for beta.
    conflicts: Sequence[Ints]  # Stations at one place, free of error, whose values were averaged.

    @classmethod
    def of(cls, problem: Problem, nugget: float = 0.0) -> "Observations":
        component, station = np.nonzero(~np.isnan(problem.values))
        prior, positions = problem.stations.prior, problem.stations.positions
        places, place = np.unique(
            positions.round(POSITION_DECIMALS)[station] + 0.0, axis=0, return_inverse=True
        )
        order = shuffled(len(places))
        places, place = places[order], np.argsort(order)[place.ravel()]

        def observed(term: Floats | float) -> Floats:
            return np.broadcast_to(term, problem.values.shape)[component, station].astype(float)

        named = [problem.regressors(list(positions.T), prior, c) for c in range(problem.components)]
        names = list(named[0])
        design = np.zeros((len(station), problem.components, len(names)))
        for c, columns in enumerate(named):
            for k, column in enumerate(columns.values()):
                design[:, c, k] = observed(column) * (component == c)
        rows = np.column_stack(
            [
                observed(problem.values) - observed(prior.mean),
                observed(prior.phi),
                observed(problem.error_variance) + nugget,
                design.reshape(len(station), problem.components * len(names)),
            ]
        )

        # Exact observations of one quantity make the covariance singular. Their average is the
        # limit of a vanishing nugget, and a valid observation in its own right.
        order = np.lexsort((rows[:, 0], rows[:, 2], component, place))
        rows, place, component, station = (a[order] for a in (rows, place, component, station))
        repeat = np.zeros(len(rows), bool)
        repeat[1:] = (np.diff(place) == 0) & (np.diff(component) == 0) & (rows[1:, 2] == 0)
        starts = np.flatnonzero(~repeat)
        counts = np.diff(starts, append=len(rows))
        groups = [
            slice(s, s + n) for s, n in zip(starts[counts > 1], counts[counts > 1], strict=True)
        ]
        conflicts = [np.sort(station[group]) for group in groups if np.ptp(rows[group, 0]) > 0]
        rows = np.add.reduceat(rows, starts) / counts[:, None]

        precision = np.zeros((rows.shape[1] - 3,) * 2)
        if problem.event_correlation is not None:
            gaussian = np.diag(np.arange(len(names)) >= names.index("event"))
            precision = np.kron(np.linalg.inv(problem.event_correlation), gaussian)
        _check_estimable(rows[:, 3:], precision, names)
        station = np.minimum.reduceat(station, starts)
        residual, phi, error = rows[:, :3].T.copy()
        return cls(
            places,
            place[starts],
            component[starts],
            station,
            residual,
            phi,
            error,
            rows[:, 3:],
            names,
            precision,
            conflicts,
        )

    def subset(self, index: Ints) -> "Observations":
        """Return the observations at `index`, which must ascend."""
        kept, place = np.unique(self.place[index], return_inverse=True)
        rows = ("component", "station", "residual", "phi", "error_variance", "design")
        taken = {name: getattr(self, name)[index] for name in rows}
        return replace(self, places=self.places[kept], place=place, **taken)

    def left_out_together(self, z: Coregionalization) -> Ints:
        """Return each observation's group in leave-one-out.

        A station's components go together, as they are missing at any other place. So do stations
        at one place, if the field has a white part that they would give away.
        """
        has_white = any(isinstance(structure, White) for _, structure in z.parts)
        return self.place if has_white else self.station

    def coefficients(self, component: int) -> slice:
        """Return the columns of the design that belong to this component."""
        return slice(component * len(self.regressors), (component + 1) * len(self.regressors))

    def spread(self, loading: Floats) -> sparse.csr_array:
        """Return the matrix (observations, places) that observes a latent field of this loading."""
        entries = self.phi * loading[self.component], (np.arange(len(self.place)), self.place)
        return sparse.csr_array(entries, shape=(len(self.place), len(self.places)))


def _check_estimable(design: Floats, precision: Floats, names: list[str]) -> None:
    information = design.T @ design + precision
    scale = np.sqrt(np.diag(information))
    if names and not (
        scale.all() and linalg.eigvalsh(information / np.outer(scale, scale))[0] > COLLINEAR
    ):
        raise InputError(
            f"The {len(design)} observations cannot determine a trend in {', '.join(names)}: they "
            "are too few, lie on one line, or have covariates that repeat each other. "
            'Send more stations or use a simpler trend, such as "constant" or "none".',
            "trend",
        )
