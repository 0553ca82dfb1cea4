"""The shortcuts for sums of exponentials, beside the exact covariance."""

import numpy as np
import pytest

from cesim_core import Exponential, Grid, InputError
from cesim_core.drawing.cache import Setups
from cesim_core.drawing.off_grid import local_weights
from cesim_core.drawing.rounds import Rounds
from cesim_core.drawing.two_scales import TwoScales
from cesim_core.drawing.unconditional import CROWDED_NEIGHBOURS, CROWDED_ORDER, SITE_NEIGHBOURS
from cesim_core.numerics.noise import LONG_WAVES, QuickNoise
from tests import dense

STRUCTURES = (Exponential(12.0, variance=0.4), Exponential(80.0, variance=0.6))


@pytest.mark.parametrize(
    ("grid", "tolerance"),
    [
        (Grid.cartesian((150, 190), 2.0), 5e-5),
        (Grid.cartesian((90, 70), (0.0005, 0.002)), 5e-5),
        (Grid.cartesian((20, 20), 100.0), 5e-5),
        (Grid.cartesian((20, 20), 900.0), 5e-5),
        (Grid.cartesian((14, 900)), 5e-5),
        (Grid.from_bounds((133, 33, 145, 44), shape=(120, 130)), 3e-4),
        (Grid.from_bounds((175, -60, -175, -52), shape=(120, 130)), 3e-4),
    ],
)
def test_the_field_has_the_covariance_and_says_how_nearly(grid, tolerance):
    field, cells = TwoScales.build(grid, STRUCTURES, Setups(None)), dense.cells(grid)
    covariance, errors = dense.kernel(list(STRUCTURES), grid.is_geographic), []
    for cell in (0, grid.size // 2 + grid.shape[1] // 3, grid.size - 1):
        one = np.eye(1, grid.size, cell).reshape(grid.shape)
        drawn = field.apply(field.adjoint(one)).ravel()
        errors.append(np.abs(drawn - covariance(cells[[cell]], cells)[0]).max())
        assert field.variances().flat[cell] == pytest.approx(drawn[cell], abs=1e-5)
    assert max(errors) < tolerance
    assert field.covariance_error < tolerance
    assert grid.is_geographic or max(errors) < 2 * field.covariance_error


@pytest.mark.parametrize("spacing_km", [0.002, 3.0])
def test_neighbouring_cells_differ_as_they_should_at_any_spacing(spacing_km):
    grid = Grid.cartesian((200, 200), spacing_km)
    field = TwoScales.build(grid, STRUCTURES, Setups(None))
    steps = [np.diff(draw) for draw in field.draws([QuickNoise(1, k, 0) for k in range(10)])]
    near = dense.kernel(list(STRUCTURES))(np.zeros((1, 1)), np.full((1, 1), spacing_km)).item()
    assert np.mean(np.square(steps)) == pytest.approx(2 - 2 * near, rel=0.01)
    assert np.prod(field.torus) < 1.5 * grid.size


@pytest.mark.parametrize("shape", [(20, 20), (60, 60), (320, 380), (14, 900), (900, 14)])
@pytest.mark.parametrize("spacing_km", [0.05, 2.0, 30.0])
def test_uniform_noise_leaves_cells_and_their_differences_gaussian(shape, spacing_km):
    short = TwoScales.build(Grid.cartesian(shape, spacing_km), STRUCTURES, Setups(None)).short
    is_uniform = np.ones(short.waves_shape, bool)
    is_uniform[np.r_[:LONG_WAVES, -LONG_WAVES:0] % len(is_uniform), : 2 * LONG_WAVES] = False
    for neighbour in (0, -1):
        cells = np.zeros(shape)
        cells[7, 7:9] = 1, neighbour
        weights = short.adjoint(cells)
        # A uniform's excess kurtosis is -1.2, and cumulants add.
        assert 1.2 * np.sum(weights[is_uniform.ravel()] ** 4) / np.sum(weights**2) ** 2 < 1e-3


def test_the_waves_are_gaussian_where_they_are_long_and_standard_everywhere():
    waves = np.array([QuickNoise(1, k, 0).waves((80, 90)) for k in range(300)], float)
    assert np.abs(waves.mean(axis=0)).max() < 4.5 / 300**0.5
    long = np.r_[:LONG_WAVES, -LONG_WAVES:0]
    assert np.mean(waves[:, long, : 2 * LONG_WAVES] ** 4) == pytest.approx(3, abs=0.05)
    levels = np.unique(waves[:, 40])  # Each is as likely as the next.
    assert (len(levels), levels.mean()) == (128, pytest.approx(0, abs=1e-9))
    assert np.mean(levels**2) == pytest.approx(1, abs=1e-6)


def test_a_torus_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="squarer cells"):
        TwoScales.build(Grid.cartesian((1000, 1000), (1e-4, 10.0)), STRUCTURES, Setups(None))


@pytest.mark.parametrize("spread", [0.7, 2.5])
def test_crowded_sites_lose_nothing_to_their_fewer_nodes(spread):
    grid, covariance = Grid.cartesian((24, 24), 2.0), dense.kernel(list(STRUCTURES))
    sites = np.random.default_rng(0).normal(11.5, spread, (500, 2)).clip(4, 19)
    places = np.vstack([dense.cells(grid), 2 * sites[:, ::-1]])
    exact = covariance(places, places)
    cells = np.linalg.cholesky(exact[: grid.size, : grid.size])

    def error(neighbours, order):
        """The worst of a covariance, then the worst and typical of a difference's variance."""
        weights = local_weights(
            grid, STRUCTURES, 4, sites, given=0, max_neighbours=neighbours, crowded_order=order
        )
        # One field for each source of noise, so that sums of products are covariances.
        rounds, fields = Rounds.of(weights), np.vstack([cells.T, np.zeros((500, grid.size))])
        values = np.eye(len(places), 500, -grid.size, np.float32)
        rounds.apply(values, fields[:, rounds.nodes], fields[:, :0])
        drawn = values.T @ np.hstack([fields, values])
        variances = np.append(np.ones(grid.size), np.diag(drawn[:, grid.size :]))
        apart = variances[grid.size :, None] + variances - 2 * drawn
        gaps = np.abs(apart / np.maximum(2 - 2 * exact[grid.size :], 1e-9) - 1)[apart > 1e-6]
        return np.array(
            [np.abs(drawn - exact[grid.size :]).max(), gaps.max(), np.sqrt(np.mean(gaps**2))]
        )

    found, with_all_nodes = error(CROWDED_NEIGHBOURS, CROWDED_ORDER), error(SITE_NEIGHBOURS, None)
    assert np.all(found < with_all_nodes)
    assert found[0] < 0.01
