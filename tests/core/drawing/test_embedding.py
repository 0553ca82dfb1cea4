import numpy as np
import pytest

from cesim_core import Anisotropy, Exponential, Grid, InputError, Matern, Wendland
from cesim_core.drawing.cache import Setups
from cesim_core.drawing.embedding import Embedding
from cesim_core.drawing.off_grid import local_weights
from cesim_core.drawing.two_scales import TwoScales
from cesim_core.numerics.neighbours import earlier_neighbours
from cesim_core.numerics.noise import Noise
from tests import dense


def covariance_with(embedding, cell):
    unit = np.zeros(embedding.shape)
    unit[cell] = 1
    return embedding.apply(embedding.adjoint(unit[None])).ravel()


@pytest.mark.parametrize("range_km", [0.2, 6, 40, 70, 500])
@pytest.mark.parametrize(
    "family",
    [
        Exponential,
        Wendland,
        lambda r: Matern(r, 0.2),
        lambda r: Matern(r, 12.0),
        lambda r: Matern(r, 1.5, anisotropy=Anisotropy(120, 0.3)),
    ],
)
def test_any_range_embeds_with_the_error_that_it_reports(family, range_km):
    grid, structure = Grid.cartesian((40, 50)), family(range_km)
    embedding, cells = Embedding.build(grid, (structure,)), dense.cells(grid)
    assert embedding.covariance_error < 3e-4
    for row, column in [(0, 0), (0, 49), (17, 20)]:
        expected = dense.kernel(structure)(np.array([[column, row]]), cells)[0]
        error = np.abs(covariance_with(embedding, (row, column)) - expected).max()
        assert error < embedding.covariance_error + 1e-5


def test_the_adjoint_is_the_transpose():
    rng = np.random.default_rng(0)
    embedding = Embedding.build(
        Grid.from_bounds((0, 60, 9, 70), shape=(20, 25)), (Exponential(900),)
    )
    noise, weights = rng.normal(size=(3, embedding.noise_size)), rng.normal(size=(3, 20, 25))
    assert len(embedding.blend) > 1 and len(embedding.smooth_factor) > 0
    expected = np.vecdot(embedding.adjoint(weights), noise)
    assert np.sum(embedding.apply(noise) * weights, axis=(1, 2)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "shape", [(20, 20), (60, 60), (220, 280), (14, 900), (3000,), (20, 30, 40)]
)
@pytest.mark.parametrize("structure", [Exponential(0.4), Exponential(2.0), Matern(2.0, 12.0)])
def test_uniform_noise_leaves_cells_and_their_differences_gaussian(shape, structure):
    grid = Grid.cartesian(shape)
    embeddings = [Embedding.build(grid, (structure,))]
    if len(shape) == 2:
        embeddings.append(TwoScales.build(grid, (Exponential(80.0),), Setups(None)).short)
    for embedding in embeddings:
        for neighbour in (0, -1):
            cells = np.zeros(shape)
            cells.flat[7:9] = 1, neighbour
            weights = embedding.adjoint(cells[None])[0, : 2 * embedding.amplitudes[0].size]
            uniform = np.delete(weights, embedding.normal_waves)
            # A uniform's excess kurtosis is -1.2, and cumulants add.
            assert 1.2 * np.sum(uniform**4) / np.sum(weights**2) ** 2 < 1e-3


def test_the_waves_are_gaussian_where_they_are_long_and_standard_everywhere():
    embedding = Embedding.build(Grid.cartesian((120, 120)), (Exponential(2.0),))
    waves = embedding.waves(Noise(1, 0, 0), 100).astype(float)
    others = np.delete(waves, embedding.normal_waves, axis=1)
    assert np.mean(waves[:, embedding.normal_waves] ** 4) == pytest.approx(3, abs=0.1)
    assert others.size > waves.size / 2 and np.mean(others**2) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("structure", [Exponential(500.0), Matern(60.0, 2.5)])
def test_rounding_does_not_change_the_draws_of_a_long_range(structure):
    def draw(spacing_km):
        embedding, noise = (
            Embedding.build(Grid.cartesian((40, 40), spacing_km), (structure,)),
            Noise(1, 0, 0),
        )
        assert len(embedding.smooth_factor)
        return np.append(next(embedding.draws([noise], 1)), noise.normals(5))

    for error in (2e-16, 1e-15, 1e-14):
        assert draw(1 + error) == pytest.approx(draw(1.0), abs=1e-3)


def test_the_nearest_earlier_points_are_found_in_any_order():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.uniform(0, 100, (300, 2)), rng.normal(50, 0.1, (200, 2))])
    distances = np.where(np.tri(500, k=-1), dense.distances(points, points), np.inf)
    assert np.array_equal(earlier_neighbours(points, 5)[5:], np.argsort(distances)[5:, :5])


def test_a_short_range_needs_far_less_than_twice_the_grid():
    assert max(Embedding.build(Grid.cartesian((512, 512)), (Exponential(15.0),)).torus) < 700


def test_an_embedding_out_of_reach_says_what_to_change():
    needle = Exponential(5000.0, anisotropy=Anisotropy(45, 0.001))
    with pytest.raises(InputError, match="milder anisotropy"):
        Embedding.build(Grid.cartesian((500, 500)), (needle,))


@pytest.mark.parametrize("order", [1, 2, 4, 6])
def test_w1_and_gamma_are_kriging_from_the_neighbourhood(order):
    grid, structure = Grid.cartesian((20, 20)), Exponential(5.0)
    station, cells = np.array([[8.3, 10.6]]), dense.cells(grid)
    weights = local_weights(
        grid, (structure,), order, grid.positions(station), given=0, max_neighbours=8
    )
    near = np.all(np.abs(cells - (8.5, 10.5)) < order, axis=1)
    k = dense.kernel(structure)
    expected = np.linalg.solve(k(cells[near], cells[near]), k(cells[near], station))[:, 0]
    assert weights.w1.nnz == (2 * order) ** 2
    assert weights.w1.toarray()[0, near] == pytest.approx(expected, abs=1e-6)
    assert weights.gamma == pytest.approx(1 - k(station, cells[near]) @ expected)


def test_matern_of_large_smoothness_nears_the_gaussian():
    r = np.linspace(0, 4, 30)
    assert Matern(1.0, 1000).correlation(r) == pytest.approx(np.exp(-(r**2) / 2), abs=1e-3)
