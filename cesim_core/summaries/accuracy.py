"""The SE that the draws really have, in closed form (the paper's Section 3).

A draw's error at a cell is linear in the noise, so its variance is a sum of squares. Unlike the
paper's formula, this one goes through the embedding itself, and so it also takes in the wrapping
of the torus and the flattening of a lon/lat grid.
"""

from dataclasses import dataclass

import numpy as np

from cesim_core.drawing.unconditional import LatentField
from cesim_core.model.covariance import is_rough_and_isotropic
from cesim_core.model.problem import part_of
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.neighbours import shuffled
from cesim_core.numerics.threads import half, in_parallel
from cesim_core.simulation import Sampler

# Each cell costs a third of a draw. The errors of a rough, isotropic field are small and even, so
# few cells show them. Those of any other can be large in a few places.
FEW_CELLS, MANY_CELLS = 12, 192
SAMPLE_NOISE = 2**26  # A bound on the cells times the size of the noise, for large grids.
BLOCK_NOISE = 2**20  # Numbers at a time: small maps share their calls, and so their overhead.
# An error is relative to the cell's SE, or to this share of the map's largest SE if that is more.
SE_FLOOR = 0.05


def approximate_se(sampler: Sampler, cells: Ints, components: Ints, threads: int) -> Floats:
    """Return the draws' SE at `cells` (cells, axes), each for its own one of the `components`.

    It costs an FFT for each cell or station.
    """
    system = sampler.system
    problem, data, kriging = system.problem, system.data, system.kriging
    shape, axes = problem.grid.shape, problem.targets()[0].index
    phi, regressors = np.empty(len(cells)), np.zeros((len(kriging.beta), len(cells)))
    cross = np.empty((len(data.place), len(cells)))
    for c in np.unique(components):
        is_own = components == c
        index = tuple(cells[is_own].T)
        phi[is_own] = np.broadcast_to(part_of(problem.on_grid.phi, c), shape)[index]
        columns = problem.regressors(axes, problem.on_grid, c).values()
        for row, column in zip(regressors[data.coefficients(c)], columns, strict=True):
            row[is_own] = np.broadcast_to(column, shape)[index]
        cross[:, is_own] = sampler.update.at(problem.grid, c, cells[is_own].astype(float))
    weights = kriging.projection.times(phi * cross) + kriging.to_beta.T @ regressors

    missed = regressors - data.design.T @ weights  # It is 0 for the trend, but not for H.
    variance = np.einsum("ic,ij,jc->c", missed, np.linalg.pinv(data.precision), missed)
    variance += kriging.error_variance @ weights**2
    field = sampler.field
    nodes = np.ravel_multi_index(
        tuple(field.on_lattice(cells.astype(float)).T.astype(int)), field.lattice.shape
    )
    for latent, same in field.runs():
        # Each cell has a column for each latent field of the run.
        loadings = [u.loading for u in field.latents[same]]
        on_places = np.hstack([data.spread(loading).T @ weights for loading in loadings])
        on_innovations = latent.at_places.on_innovations(on_places[field.draw_order])
        own = np.concatenate([phi * loading[components] for loading in loadings])
        given = latent, np.tile(nodes, len(loadings)), own, on_innovations
        is_quicker = len(cells) > max(len(on_places), MANY_CELLS)
        shares = _by_station(*given) if is_quicker else _by_cell(*given, threads)
        shares += latent.at_places.gamma @ on_innovations**2
        variance += shares.reshape(len(loadings), -1).sum(axis=0)
    return np.asarray(np.sqrt(np.maximum(variance, 0)))


@dataclass(frozen=True)
class SpreadCheck:
    """The SE that the draws really have, on a sample of cells that the components share out."""

    cells: Ints
    components: Ints
    drawn_se: Floats
    variances: Floats

    @classmethod
    def of(cls, sampler: Sampler) -> "SpreadCheck":
        """Return the draws' SE on a sample. It can be computed at the same time as the exact SE."""
        system, sample = sampler.system, _sample(sampler)
        turns = np.arange(max(len(sample), system.problem.components))
        cells, components = sample[turns % len(sample)], turns % system.problem.components
        drawn = approximate_se(sampler, cells, components, half(system.threads))
        return cls(cells, components, drawn, system.z.variances)

    def error(self, exact_se: Floats) -> float:
        """Return the largest relative gap from `exact_se`, which is shaped (components, *grid)."""
        largest = exact_se.reshape(len(exact_se), -1).max(axis=1)
        floors = np.maximum(SE_FLOOR * largest, 1e-4 * self.variances**0.5)
        exact = exact_se[self.components, *self.cells.T]
        scales = np.maximum(exact, floors[self.components])
        return float(np.max(np.abs(self.drawn_se - exact) / scales))


def _sample(sampler: Sampler) -> Ints:
    """Return the cells where the method is weakest: corners, and cells beside stations.

    The stations that lie furthest out come first, then those that the others most nearly determine.
    """
    data, last = sampler.system.data, np.subtract(sampler.system.problem.grid.shape, 1)
    count = FEW_CELLS
    structures = (structure for _, structure in sampler.system.z.parts)
    if sampler.field.has_long_cells or not is_rough_and_isotropic(structures):
        noise = sum(latent.on_grid.noise_size for latent in sampler.field.latents)
        count = min(MANY_CELLS, max(FEW_CELLS, SAMPLE_NOISE // noise))
    places = np.clip(data.places[data.place], 0, last)
    chosen = np.argsort(-sampler.system.kriging.diagonal)[: count // 2]
    if len(places):
        ends = places.argmin(axis=0), places.argmax(axis=0)
        chosen = np.concatenate([*ends, chosen, shuffled(len(places))[:count]])
    # Every other cell is the next one out, since the nearest may lie on the station itself.
    beside = np.rint(places[chosen]) + np.arange(len(chosen))[:, None] % 2
    spread = np.random.RandomState(0).uniform(size=(count, len(last))) * last
    sample = np.vstack([0 * last, last, beside, spread])[:count]
    return np.asarray(np.clip(sample, 0, last).astype(int))


def _by_cell(
    latent: LatentField, nodes: Ints, own: Floats, weights: Floats, threads: int
) -> Floats:
    """Return the variance of own * field[node] - weights' W1 field, by one FFT for each node."""
    on_grid, w1 = latent.on_grid, latent.at_places.w1
    step = max(1, BLOCK_NOISE // on_grid.noise_size)

    def variances(start: int) -> Floats:
        block = slice(start, start + step)
        on_fields = np.array([w1.T @ -column for column in weights.T[block].astype(np.float32)])
        on_fields[range(len(on_fields)), nodes[block]] += own[block]
        on_noise = on_grid.adjoint(on_fields.reshape(-1, *on_grid.shape))
        return np.asarray(np.square(on_noise, out=on_noise).sum(axis=1), float)

    return np.concatenate([[], *in_parallel(variances, range(0, len(nodes), step), threads)])


def _by_station(latent: LatentField, nodes: Ints, own: Floats, weights: Floats) -> Floats:
    """Return what `_by_cell` does, by FFTs for each station, which is quicker for many nodes."""
    field, w1 = latent.on_grid, latent.at_places.w1.astype(float)
    with_nodes, among = np.empty(weights.shape), np.empty((len(weights),) * 2)
    for k in range(len(weights)):
        covariances = field.apply(field.adjoint(w1[[k]].toarray().reshape(1, *field.shape))).ravel()
        with_nodes[k], among[k] = covariances[nodes], w1 @ covariances
    shared = np.einsum("kc,kc->c", weights, among @ weights - 2 * own * with_nodes)
    return np.asarray(own**2 * field.variances().ravel()[nodes] + shared)
