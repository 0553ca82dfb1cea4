"""The shortcuts for sums of exponentials, beside the exact covariance."""

import numpy as np
import pytest

from cesim_core import Exponential, Grid, InputError
from cesim_core.drawing.cache import Setups
from cesim_core.drawing.off_grid import local_weights
from cesim_core.drawing.rounds import Rounds
from cesim_core.drawing.two_scales import TwoScales
from cesim_core.drawing.unconditional import (
    CROWDED_ORDER,
    NEIGHBOURS_OF_MANY_SITES,
    SITE_NEIGHBOURS,
)
from cesim_core.numerics.neighbours import coarse_to_fine
from cesim_core.numerics.noise import Noise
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
        drawn = field.apply(field.adjoint(one[None])).ravel()
        errors.append(np.abs(drawn - covariance(cells[[cell]], cells)[0]).max())
        assert field.variances().flat[cell] == pytest.approx(drawn[cell], abs=1e-5)
    assert max(errors) < tolerance
    assert field.covariance_error < tolerance
    assert grid.is_geographic or max(errors) < 2 * field.covariance_error


@pytest.mark.parametrize("spacing_km", [0.002, 3.0])
def test_neighbouring_cells_differ_as_they_should_at_any_spacing(spacing_km):
    grid = Grid.cartesian((200, 200), spacing_km)
    field = TwoScales.build(grid, STRUCTURES, Setups(None))
    steps = [np.diff(draw) for draw in field.draws([Noise(1, k, 0) for k in range(5)], 2)]
    near = dense.kernel(list(STRUCTURES))(np.zeros((1, 1)), np.full((1, 1), spacing_km)).item()
    assert np.mean(np.square(steps)) == pytest.approx(2 - 2 * near, rel=0.01)
    assert np.prod(field.torus) < 1.5 * grid.size


def test_a_torus_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="squarer cells"):
        TwoScales.build(Grid.cartesian((1000, 1000), (1e-4, 10.0)), STRUCTURES, Setups(None))


@pytest.mark.parametrize(("spread", "street"), [(0.7, 1.0), (2.5, 0.3), (0.5, 0.01)])
def test_close_sites_differ_as_they_should(spread, street):
    rng, grid = np.random.default_rng(0), Grid.cartesian((24, 24), 2.0)
    sites = rng.normal(11.5, spread, (20, 2)).repeat(25, axis=0) + rng.normal(0, street, (500, 2))
    sites, covariance = sites.clip(4, 19), dense.kernel(list(STRUCTURES))
    sites = sites[coarse_to_fine(sites)]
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

    assert np.all(error(SITE_NEIGHBOURS, CROWDED_ORDER) < (0.003, 0.03, 0.003))
    assert np.all(error(NEIGHBOURS_OF_MANY_SITES, CROWDED_ORDER) < (0.01, 0.4, 0.025))
