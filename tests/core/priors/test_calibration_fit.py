"""The mixed model beside dense formulas, on synthetic archives whose terms are known."""

import numpy as np
import pytest

from cesim_core.priors.calibration import fit as fitting
from cesim_core.priors.calibration.archive import Archive, Origins, Sensors
from cesim_core.priors.calibration.fit import Lattices, fit
from cesim_core.priors.calibration.lattice import Lattice
from cesim_core.priors.calibration.scaling import REGRESSORS
from tests import dense

BETA = np.array([-0.4, 0.3, 0, 0.15, -0.3, 0.1, 0, 0.1])


def regressors(magnitude, depth_km, r_km):
    m, d, ln_r = magnitude - 4.5, np.log(depth_km / 10), np.log(r_km / 80)
    hinge = np.maximum(magnitude - 5.5, 0)
    return np.column_stack([m**0, m, hinge, d, ln_r, ln_r * m, ln_r * d, (r_km - 80) / 100])


def synthetic(events, stations, seed=0):
    """Return an archive, and its stations' true terms. Its fields are exponential, not splines."""
    random = np.random.default_rng(seed)
    sources, places = (random.uniform((15, 38), (25, 44), (n, 2)) for n in (events, stations))

    def field(points, sd, range_km):
        covariance = np.exp(-dense.haversine(points, points) / range_km)
        return sd * np.linalg.cholesky(covariance) @ random.normal(size=len(points))

    magnitude, depth = random.uniform(3.5, 6, events), random.uniform(4, 30, events)
    of_events = field(sources, 0.25, 60) + random.normal(0, 0.35, events)
    terms = field(places, 0.3, 60) + random.normal(0, 0.45, stations)
    km = np.hypot(dense.haversine(sources, places), 6)
    event, station = np.nonzero((km < 250) & (random.uniform(size=km.shape) < 0.5))
    r_km = km[event, station]
    residuals = regressors(magnitude[event], depth[event], r_km) @ BETA
    residuals += of_events[event] + terms[station] + random.normal(0, 0.4, len(event))
    names = [str(k) for k in range(max(events, stations))]
    origins = Origins(names[:events], np.arange(events) * 1e5, *sources.T, depth, magnitude)
    sensors = Sensors(
        names[:stations], *places.T, np.full(stations, 450.0), np.ones(stations, bool)
    )
    return Archive(origins, sensors, event, station, r_km, False, {"PGA": residuals}), terms


def station_terms(archive, lattices, solution):
    pairs = zip(lattices.site, solution.site, strict=True)
    sensors = archive.sensors
    return solution.own + sum(one.basis(sensors.lon, sensors.lat) @ own.mean for one, own in pairs)


def test_known_terms_are_recovered_within_their_stated_errors():
    archive, terms = synthetic(300, 200)
    lattices = Lattices.of(archive)
    solution = fit(archive, lattices, "PGA")
    assert np.all(np.abs(solution.beta - BETA) < 3 * np.sqrt(np.diag(solution.beta_covariance)))
    errors = station_terms(archive, lattices, solution) - terms
    assert np.sqrt(np.mean(errors**2 / solution.variance)) == pytest.approx(1, abs=0.25)
    assert errors.std() < 0.15 < 0.5 < terms.std()
    assert solution.record_sd == pytest.approx(0.4, abs=0.03)
    assert (solution.event_sd, solution.own_sd) == pytest.approx((0.35, 0.45), abs=0.1)


def test_the_posterior_is_that_of_dense_generalized_least_squares(monkeypatch):
    monkeypatch.setattr(fitting, "OUTLYING", np.inf)
    monkeypatch.setattr(fitting, "FINAL_DRAWS", 1000)
    archive, _ = synthetic(30, 40)
    lattices, origins, sensors = Lattices.of(archive), archive.origins, archive.sensors
    solution = fit(archive, lattices, "PGA")

    def covariance(levels, fields, at, white_sd):
        bases = (
            own.sd * one.basis(at.lon, at.lat).toarray()
            for one, own in zip(levels, fields, strict=True)
        )
        return sum(basis @ basis.T for basis in bases) + white_sd**2 * np.eye(len(at.lon))

    events = covariance(lattices.source, solution.source, origins, solution.event_sd)
    stations = covariance(lattices.site, solution.site, sensors, solution.own_sd)
    i, j = archive.event, archive.station
    x = regressors(origins.magnitude[i], origins.depth_km[i], archive.r_km)
    beta = np.diag(list(REGRESSORS.values())) ** 2
    among = x @ beta @ x.T + events[np.ix_(i, i)] + stations[np.ix_(j, j)]
    among += solution.record_sd**2 * np.eye(len(i))
    residuals = archive.residuals["PGA"]
    mean, variance = dense.solve(among, stations[j], np.diag(stations), residuals)
    assert station_terms(archive, lattices, solution) == pytest.approx(mean, abs=0.005)
    assert solution.variance == pytest.approx(variance, rel=0.2)
    assert solution.beta == pytest.approx(beta @ x.T @ np.linalg.solve(among, residuals), abs=0.005)


def test_broken_records_dead_stations_and_wrong_magnitudes_move_little_else():
    archive, _ = synthetic(200, 120)
    lattices, random = Lattices.of(archive), np.random.default_rng(1)
    clean = fit(archive, lattices, "PGA")
    residuals = archive.residuals["PGA"]
    residuals += 4.6 * (random.uniform(size=len(residuals)) < 0.02)
    residuals += 4 * (archive.event < 4) - 7 * (archive.station < 3)
    spoiled = fit(archive, lattices, "PGA")
    moved = station_terms(archive, lattices, spoiled) - station_terms(archive, lattices, clean)
    assert np.all(moved[:3] < -6.5) and moved[3:].std() < 0.06
    assert spoiled.beta == pytest.approx(clean.beta, abs=0.1)
    assert spoiled.record_sd == pytest.approx(clean.record_sd, rel=0.12)


@pytest.mark.parametrize("west", [10, 178])
def test_a_grid_is_summed_as_its_points_are_also_across_the_antimeridian(west):
    random = np.random.default_rng(0)
    lattice = Lattice.around(
        (west + random.uniform(0, 4, 30) + 180) % 360 - 180, random.uniform(50, 53, 30), 40
    )
    values = random.normal(size=(2, len(lattice.nodes)))
    lon, lat = np.linspace(west - 1, west + 5, 31), np.linspace(54, 49, 21)[:, None]
    for power in (1, 2):
        by_points = lattice.sum_at(
            values, *np.broadcast_arrays((lon + 180) % 360 - 180, lat), power
        )
        assert lattice.sum_at(values, lon, lat, power) == pytest.approx(by_points)
        assert np.abs(by_points).max() > 1
