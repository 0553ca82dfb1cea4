"""Components that share one spatial correlation, beside dense co-Kriging."""

from dataclasses import replace

import numpy as np
import pytest

from cesim_core import Exponential, Grid
from cesim_core.drawing.unconditional import Method
from cesim_core.kriging.dense import Dense
from cesim_core.kriging.prediction import Prediction, System
from cesim_core.kriging.separable import Separable
from cesim_core.model.coregionalization import Coregionalization
from cesim_core.model.covariance import White
from cesim_core.model.problem import Points, Prior, Problem
from cesim_core.simulation import Sampler, Simulation
from cesim_core.summaries.cross_validation import cross_validate
from tests import dense

GRID = Grid.cartesian((6, 7), 5.0)
SPATIAL = np.array([[0.7, 0.4, 0.2], [0.4, 0.6, 0.3], [0.2, 0.3, 0.9]])
WHITE = np.array([[0.1, 0.02, -0.01], [0.02, 0.05, 0.03], [-0.01, 0.03, 0.2]])
EVENT = np.array([[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]])
STRUCTURES = [Exponential(12.0, variance=0.4), Exponential(80.0, variance=0.6)]
Z = Coregionalization((*((SPATIAL, s) for s in STRUCTURES), (WHITE, White())))

_rng = np.random.default_rng(0)
STATIONS = np.vstack([_rng.uniform(-5, 35, (28, 2)), (10, 15), (-90, 20)])  # One is on a cell.
# A crowd, one on a station, one on a cell and two at one address.
SITES = np.vstack([_rng.normal(13, 1.5, (25, 2)), STATIONS[28], (20, 5), (3, 3), (3, 3)])
TARGETS = np.vstack([dense.cells(GRID), SITES])
VALUES = _rng.normal(size=(3, len(STATIONS)))


def prior(at, *shape):
    phi, tau = 0.6 + np.outer([2, -1, 1], at[:, 0]) / 400, 0.3 + np.outer([1, 3, 2], at[:, 1]) / 300
    return Prior(0.0, *(term.reshape(3, *shape or [-1]) for term in (phi, tau)))


def covariance(a, b):
    h, of_a, of_b = dense.distances(a, b), prior(a), prior(b)
    z = np.kron(SPATIAL, dense.kernel(STRUCTURES)(a, b)) + np.kron(WHITE, h < 1e-6)
    event = np.kron(EVENT, np.ones(h.shape))
    return np.outer(of_a.phi, of_b.phi) * z + np.outer(of_a.tau, of_b.tau) * event


def judge(values, error, targets, stations=STATIONS):
    seen = ~np.isnan(values.ravel())
    among = covariance(stations, stations) + np.diag(error.ravel())
    cross, own = covariance(stations, targets), covariance(targets, targets)
    return dense.solve(among[seen][:, seen], cross[seen], own, values.ravel()[seen])


def system_of(values, error, stations=STATIONS, sites=SITES):
    at_stations, at_sites = (Points(GRID.positions(at), prior(at)) for at in (stations, sites))
    on_grid = prior(dense.cells(GRID), *GRID.shape)
    problem = Problem(GRID, at_stations, values, error, "none", on_grid, at_sites, EVENT)
    return System.solve(problem, Z, threads=1)


def simulation_of(system):
    return Simulation(Prediction.of(system), Sampler.build(system, Method(use_scale_mixture=True)))


def flat(both):
    cells = both.cells.reshape(*both.sites.shape[:-1], -1)
    return np.concatenate([cells, both.sites], axis=-1).reshape(*both.sites.shape[:-2], -1)


def readings(missing=(), noisy=()):
    values, error = VALUES.copy(), np.zeros(VALUES.shape)
    for index in missing:
        values[index] = np.nan
    for index in noisy:
        error[index] = 0.3
    return values, error


REAL = readings([(0, 1), (2, 1), (1, 28), (2, 29)], [(0, 4), (1, 4), (1, 1)])


@pytest.mark.parametrize(
    ("given", "kind"),
    [
        (readings(), Separable),
        (REAL, Separable),
        (readings([1, (0, 3)]), Separable),
        (readings(noisy=[0, 1]), Dense),
    ],
)
def test_the_mean_se_and_leave_one_out_errors_are_those_of_dense_kriging(given, kind):
    (values, error), system = given, system_of(*given)
    assert isinstance(system.kriging.projection, kind)
    prediction, (mean, joint) = Prediction.of(system), judge(values, error, TARGETS)
    assert flat(prediction.mean) == pytest.approx(mean, abs=1e-4)
    assert flat(prediction.se) == pytest.approx(np.abs(np.diag(joint)) ** 0.5, abs=1e-4)

    check = cross_validate(system)[0]
    for station, found, z in zip(check.stations, check.errors, check.z, strict=True):
        others = np.where(np.arange(len(STATIONS)) == station, np.nan, values)
        mean, joint = judge(others, error, STATIONS[[station]])
        assert found == pytest.approx(values[0, station] - mean[0])
        assert found / z == pytest.approx(np.sqrt(joint[0, 0] + error[0, station]))


@pytest.mark.parametrize("gap_km", [0, 2e-7])
def test_two_readings_at_one_place_share_its_white_part(gap_km):
    stations, (values, error) = np.vstack([STATIONS[:-1], STATIONS[4] + gap_km]), REAL
    system = system_of(values, error, stations)
    mean, _ = judge(values, error, TARGETS, stations)
    assert flat(Prediction.of(system).mean) == pytest.approx(mean, abs=1e-4)


def test_the_draws_have_the_dense_covariance_between_measures_cells_and_sites():
    simulation, (mean, joint) = simulation_of(system_of(*REAL)), judge(*REAL, TARGETS)
    sample = np.concatenate([flat(b) for b in simulation.realizations(range(1000), 1, 250)])
    free = np.diag(joint) > 1e-9
    assert np.abs(sample[:, ~free] - mean[~free]).max() < 1e-3
    scores = dense.covariance_scores(sample[:, free], mean[free], joint[free][:, free])
    assert np.abs(scores).max() < 5
    # Neighbours share nearly all, so only their differences show an error in the rest.
    steps = np.diff(np.eye(len(mean)), axis=0)
    steps = steps[np.diag(steps @ joint @ steps.T) > 1e-9]
    scores = dense.covariance_scores(sample @ steps.T, steps @ mean, steps @ joint @ steps.T)
    assert np.abs(scores).max() < 5


def test_a_draw_depends_on_neither_its_batch_nor_the_sites():
    system = system_of(*REAL)
    [whole] = simulation_of(system).realizations(range(5), 1, 5)
    [last] = simulation_of(system).realizations(range(4, 5), 1)
    assert flat(last) == pytest.approx(flat(whole)[4:], abs=1e-5)
    bare = System.solve(replace(system.problem, sites=None), Z)
    [alone] = simulation_of(bare).realizations(range(5), 1, 5)
    assert alone.cells == pytest.approx(whole.cells, abs=1e-5)
