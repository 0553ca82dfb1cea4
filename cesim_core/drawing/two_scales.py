"""A sum of exponentials on a map, drawn on a torus that is hardly larger than the map.

An exponential is a scale mixture of Gaussian kernels, exp(-h² / (2 l²)), over their lengths l:

    exp(-h / a) = integral of sqrt(2 / pi) (l / a) exp(-l² / (2 a²)) exp(-h² / (2 l²)) d ln l

A sum over evenly spaced ln l converges fast, and any subset of its terms is a valid covariance. The
short kernels die out within a narrow margin, and are embedded. Each long one is white noise on a
few knots, blurred along each axis in turn: Higdon (1998), Environ. Ecol. Stat. 5(2).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from cesim_core.drawing.bands import Bands
from cesim_core.drawing.cache import Setups
from cesim_core.drawing.embedding import Embedding, check_torus
from cesim_core.geometry.grid import MAX_LATITUDE, Grid
from cesim_core.model.covariance import Covariance, covariance_at
from cesim_core.numerics import chebyshev
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.noise import Noise

STEP = 0.4  # In ln l. The sum is then within 1.3e-5 of the integral.
# The longest embedded kernel, as a share of the map's side. Shorter ones would shrink the torus
# further, and need more knots than that saves.
LONGEST_EMBEDDED = 1 / 24
# In lengths. Each of these leaves an error of about 2e-5 of its kernel's variance.
MARGIN, KNOT_SPACING, KNOT_MARGIN, NODE_SPACING = 4.6, 0.65, 2.0, 0.4
# A row of the long kernels keeps the waves within this many standard deviations of its spectrum.
BANDWIDTH = 5.0
RIDGE = 1e-5  # Keeps those waves from cancelling each other beyond what float32 can hold.


@dataclass(frozen=True)
class Knots:
    """The long kernels: down @ (for each row of knots, its noise @ across) @ to_columns.

    A row is smooth, and may take any values in the torus's margin, so a few Fourier terms give it.
    They are added to the short kernels' terms before the last FFT, which so applies `to_columns`.
    """

    down: Floats  # (rows, rows of knots of all kernels)
    across: list[Floats]  # For each kernel, (rows of knots, knots in a row, waves).
    to_columns: Floats  # (waves, columns), with real and imaginary parts in turn.

    @classmethod
    def build(cls, grid: Grid, period: int, lengths: Floats, variances: Floats) -> "Knots":
        (rows, columns), height = grid.shape, abs(grid.step_km()[0])
        y, middle = height * (np.arange(rows) - (rows - 1) / 2), (columns - 1) / 2
        per_cell = _widths_km(grid, y).max() / lengths.min(initial=np.inf)
        waves = min(period // 2, math.ceil(BANDWIDTH * per_cell * period / math.pi / 2**0.5)) + 1
        to_columns = fft.irfft(np.eye(2 * waves).view(complex), period, norm="forward")[:, :columns]
        to_waves = np.linalg.solve(
            to_columns @ to_columns.T + RIDGE**2 * period * np.eye(2 * waves), to_columns
        ).T
        nodes: Floats = np.arange(columns) - middle
        if (count := 8 + math.ceil(per_cell * columns / NODE_SPACING)) < columns:
            to_waves = chebyshev.weights(-middle, middle, count, nodes) @ to_waves
            nodes = chebyshev.nodes(-middle, middle, count)
        down, across = [np.empty((0, rows))], []
        for length, variance in zip(lengths, variances, strict=True):
            down.append(variance**0.5 * _blurs(y / length))
            # Each row of knots has the cell width of its own latitude.
            widths = _widths_km(grid, length * _knots(y / length))
            across.append((_blurs(np.outer(widths / length, nodes)) @ to_waves).astype(np.float32))
        return cls(np.vstack(down).T.astype(np.float32), across, to_columns.astype(np.float32))

    @property
    def noise_size(self) -> int:
        return sum(math.prod(blurs.shape[:2]) for blurs in self.across)

    def along_knots(self, noise: Floats) -> Floats:
        """Return what `down` multiplies, shaped (draws, rows, waves). `noise` is (draws, size)."""
        result = np.empty((len(noise), self.down.shape[1], len(self.to_columns)), noise.dtype)
        top = 0
        for blurs in self.across:
            rows, knots, _ = blurs.shape
            own, noise = np.split(noise, [rows * knots], axis=1)
            by_row = own.reshape(-1, rows, knots).swapaxes(0, 1)
            np.matmul(by_row, blurs, out=result[:, top : top + rows].swapaxes(0, 1))
            top += rows
        return result

    def adjoint(self, weights: Floats) -> Floats:
        return self._on_noise(self.down.T @ (weights @ self.to_columns.T))

    def of_cells(self, rows: Ints, columns: Ints) -> Floats:
        """Return the weights on the noise that give each of these cells."""
        return self._on_noise(self.down[rows, :, None] * self.to_columns.T[columns, None])

    def variances(self) -> Floats:
        along = [np.square(blurs @ self.to_columns).sum(axis=1) for blurs in self.across]
        return np.square(self.down) @ np.vstack([self.to_columns[:0], *along])

    def _on_noise(self, weights: Floats) -> Floats:
        """Return weights on the result of `along_knots` as weights on its noise."""
        parts = [weights[:, :0, 0]]
        for blurs in self.across:
            own, weights = np.split(weights, [len(blurs)], axis=1)
            parts.append((own.swapaxes(0, 1) @ blurs.mT).swapaxes(0, 1).reshape(len(own), -1))
        return np.hstack(parts)


@dataclass(frozen=True)
class TwoScales:
    """The embedded short kernels plus the long ones. It has the methods of an `Embedding`."""

    short: Embedding
    long: Knots
    covariance_error: float

    @classmethod
    def build(cls, grid: Grid, covariance: Covariance, setups: Setups) -> "TwoScales":
        """Return the field of isotropic exponentials whose variances sum to 1, on a 2D grid."""
        step = np.abs(grid.step_km())
        lengths, variances = _gaussian_mixture(covariance, step.min())
        sides = step * grid.shape
        side = max(math.sqrt(sides.prod()), sides.max() / 4)  # A strip has few rows of knots.
        # Knots closer than the cells would be more than the cells.
        is_long = lengths > max(LONGEST_EMBEDDED * side, 2 * step.max())
        embed = partial(_embedding, grid, lengths[~is_long], variances[~is_long])
        short = setups.embedding(grid, ("short kernels", covariance), embed)
        long = Knots.build(grid, short.torus[1], lengths[is_long], variances[is_long])

        cells = chebyshev.mesh([np.linspace(0, n - 1, 5).round() for n in grid.shape])
        separation = grid.pairs(cells, cells)
        factor = long.of_cells(*cells.astype(int).T).astype(float)
        drawn = _gaussian(separation.km[..., None] / lengths[~is_long]) @ variances[~is_long]
        error = np.abs(drawn + factor @ factor.T - covariance_at(covariance, separation)).max()
        return cls(short, long, short.covariance_error + float(error))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.short.shape

    @property
    def torus(self) -> tuple[int, ...]:
        return self.short.torus

    @property
    def noise_size(self) -> int:
        return self.short.noise_size + self.long.noise_size

    def draws(self, noises: Sequence[Noise], count: int) -> Iterator[Floats]:
        """Yield so many fields for each stream. The knots' noise of all streams is drawn first."""
        size = self.long.noise_size
        knots = np.vstack([noise.normals(count * size).reshape(count, size) for noise in noises])
        waves = (self.short.waves(noise, count) for noise in noises)
        return map(self._fields, waves, np.split(self.long.along_knots(knots), len(noises)))

    def apply(self, noise: Floats) -> Floats:
        waves, knots = np.split(noise, [self.short.noise_size], axis=1)
        return self._fields(waves, self.long.along_knots(knots))

    def adjoint(self, weights: Floats) -> Floats:
        return np.hstack([self.short.adjoint(weights), self.long.adjoint(weights)])

    def variances(self) -> Floats:
        return self.short.variances() + self.long.variances()

    def _fields(self, waves: Floats, along_knots: Floats) -> Floats:
        rows = self.short.spectra_of_rows(waves)
        rows.view(waves.dtype)[..., : along_knots.shape[-1]] += self.long.down @ along_knots
        return self.short.of_spectra(rows)


def _gaussian_mixture(covariance: Covariance, cell_km: float) -> tuple[Floats, Floats]:
    """Return the lengths in km, longest first, and the variances of the Gaussian kernels."""
    ranges = np.array([[structure.range_km] for structure in covariance])
    shortest = min(cell_km / 6, ranges.min() / 300)
    lengths = np.exp(np.arange(math.log(4.5 * ranges.max()), math.log(shortest) - STEP, -STEP))
    shares = STEP * math.sqrt(2 / math.pi) * lengths / ranges * _gaussian(lengths / ranges)
    shares[:, -1] /= -math.expm1(-STEP)  # The last takes in all shorter ones, which look white.
    return lengths, np.array([structure.variance for structure in covariance]) @ shares


def _embedding(grid: Grid, lengths: Floats, variances: Floats) -> Embedding:
    """Return the embedding of the short kernels. Each one's spectrum is a product over the axes."""
    bands = Bands.of(grid)
    steps = np.abs([plane.step_km() for plane in bands.planes])
    margins = MARGIN * lengths.max() / steps.min(axis=0)
    sides = np.maximum(grid.shape, margins) + margins
    check_torus(sides.prod() * len(steps))
    torus = tuple(2 * fft.next_fast_len(math.ceil(side / 2), real=True) for side in sides)

    def spectra(size: int, step_km: float) -> Floats:
        lags = np.arange(size) * step_km / lengths[:, None]
        ring = _gaussian(lags) + _gaussian(size * step_km / lengths[:, None] - lags)
        return np.asarray(np.maximum(fft.fft(ring).real / size, 0))

    amplitudes = np.empty((len(steps), torus[0], torus[1] // 2 + 1), np.float32)
    for band, step in zip(amplitudes, steps, strict=True):
        down, across = map(spectra, torus, step)
        power = down.T * variances @ across[:, : band.shape[1]]
        power[:, 1:-1] /= 2  # As in `embedding.py`.
        band[:] = np.sqrt(power)
    gap_km = np.min(steps.min(axis=0) * (np.subtract(torus, grid.shape) + 1))
    wrapped = float(_gaussian(gap_km / lengths) @ variances)
    return Embedding(grid.shape, torus, amplitudes, bands.blend, np.empty((0, 0)), wrapped)


def _gaussian(lengths: Floats) -> Floats:
    return np.asarray(np.exp(-np.minimum(lengths**2 / 2, 40)))  # Never subnormal.


def _knots(points: Floats) -> Floats:
    """Return knots that cover points centred on 0. Both are in units of the kernel's length."""
    last = math.ceil((np.abs(points).max() + KNOT_MARGIN) / KNOT_SPACING)
    return KNOT_SPACING * np.arange(-last, last + 1.0)


def _blurs(points: Floats) -> Floats:
    """Return weights (..., knots, points) whose columns' inner products are the Gaussian kernel."""
    blurs = _gaussian(math.sqrt(2) * (points[..., None, :] - _knots(points)[:, None]))
    # Products of the tails would be subnormal in float32, and slow.
    return np.where(blurs > 1e-7, blurs * math.sqrt(KNOT_SPACING * math.sqrt(2 / math.pi)), 0)


def _widths_km(grid: Grid, y_km: Floats) -> Floats:
    """Return the cells' width at `y_km` below the middle row, which may lie beyond the grid."""
    height, width = np.abs(grid.step_km())
    if not grid.is_geographic:
        return np.full(len(y_km), width)
    middle = grid.origin[0] + grid.step[0] * (grid.shape[0] - 1) / 2
    latitudes = np.clip(middle + grid.step[0] * y_km / height, -MAX_LATITUDE, MAX_LATITUDE)
    return np.asarray(width * np.cos(np.radians(latitudes)) / math.cos(math.radians(middle)))
