"""Unconditional fields on a grid by circulant embedding (CE).

Wood and Chan (1994), Simulation of stationary Gaussian processes in [0, 1]^d.
A field is a linear map of a vector of standard normal noise: `apply`. Its transpose, `adjoint`,
gives the variance of anything linear in the field without drawing one.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from cesim_core.drawing.bands import Bands
from cesim_core.drawing.long_range import SmoothField, SmoothPart, shortest_reach
from cesim_core.errors import InputError
from cesim_core.geometry.grid import Grid
from cesim_core.model.covariance import Covariance, covariance_at
from cesim_core.numerics.arrays import Floats, Ints
from cesim_core.numerics.chebyshev import along_axes
from cesim_core.numerics.noise import Noise

# All are shares of the variance.
WRAP_CORRELATION = 1e-4  # Between opposite edges of the grid, the short way round the torus.
SEAM_CORRELATION = 1e-9  # Once round the torus: what is cut off there turns eigenvalues negative.
MAX_COVARIANCE_ERROR = 3e-4
MAX_NEGATIVE_SHARE = 1e-8  # Zeroing these adds noise, which Kriging without a nugget amplifies.
MAX_TORUS_CELLS = 2**27  # Over all bands; the setup then takes about 4 GB.
BLOCK_CELLS = 2**16
# The longest waves on each axis get normal noise, and the thousands of others uniform noise. Their
# number is doubled until the sum of the others has an excess kurtosis under this bound.
LONG_WAVES, MAX_KURTOSIS = 24, 1e-3
UNIFORM_KURTOSIS = 1.2


@dataclass(frozen=True)
class Embedding:
    shape: tuple[int, ...]
    torus: tuple[int, ...]
    amplitudes: Floats  # (bands, *half spectrum)
    blend: Floats  # (bands, rows)
    smooth_factor: Floats  # (rank, nodes); the rank is 0 where the torus holds the whole range.
    covariance_error: float

    @classmethod
    def build(cls, grid: Grid, covariance: Covariance) -> "Embedding":
        """Return the embedding of a covariance of variance 1. The torus grows until it is valid."""
        bands = Bands.of(grid)
        for growth in (1.5**attempt for attempt in itertools.count()):
            torus, parts = _plan(bands.planes, covariance, growth)
            spectra = [_amplitudes(plane, torus, covariance, parts) for plane in bands.planes]
            amplitudes, wrapped, negative = zip(*spectra, strict=True)
            if max(wrapped) <= MAX_COVARIANCE_ERROR and max(negative) <= MAX_NEGATIVE_SHARE:
                break
        error = max(wrapped) + max(negative)
        factor: Floats = np.empty((0, 0))
        if parts:
            smooth, smooth_error = SmoothField.build(grid, parts)
            error, factor = error + smooth_error, smooth.factor
        return cls(grid.shape, torus, np.stack(amplitudes), bands.blend, factor, error)

    @property
    def noise_size(self) -> int:
        return 2 * math.prod(self.amplitudes.shape[1:]) + len(self.smooth_factor)

    def draws(self, noises: Sequence[Noise], count: int) -> Iterator[Floats]:
        """Yield so many independent fields for each stream, shaped (count, *shape)."""
        rank, nodes = self.smooth_factor.shape
        for noise in noises:
            waves = self.waves(noise, count)
            # The rank can depend on rounding, and must not shift what the stream gives next.
            yield self._fields(waves, noise.normals(count * nodes).reshape(count, nodes)[:, :rank])

    def waves(self, noise: Noise, count: int) -> Floats:
        """Return the torus's noise, a row for each field. Real and imaginary parts alternate."""
        waves = noise.uniforms(count * self._paired[0].size).reshape(count, -1)
        normals = noise.normals(count * len(self.normal_waves))
        waves[:, self.normal_waves] = normals.reshape(count, -1)
        return waves

    @cached_property
    def normal_waves(self) -> Ints:
        """The flat indices of the torus's noise that must be normal."""
        *leading, last = self.amplitudes.shape[1:]
        power, count = (
            np.square(self.amplitudes[len(self.amplitudes) // 2], dtype=float),
            LONG_WAVES,
        )
        while True:
            # An axis runs from the longest waves through the shortest and back, as in an FFT.
            axes = [np.unique(np.arange(-count, count) % size) for size in leading]
            box = np.ix_(*axes, np.arange(min(count, last)))
            power[box] = 0
            if UNIFORM_KURTOSIS * np.square(power).sum() <= MAX_KURTOSIS * power.sum() ** 2:
                terms = np.ravel_multi_index(box, power.shape).reshape(-1, 1)
                return np.ravel(2 * terms + (0, 1))
            count *= 2

    def apply(self, noise: Floats) -> Floats:
        """Return the field that each row of noise gives. The noise is overwritten."""
        return self._fields(*np.split(noise, [self._paired[0].size], axis=1))

    def adjoint(self, weights: Floats) -> Floats:
        """Return the weights on the noise that give sum(weights * field), a row for each field.

        `weights` is shaped (fields, *shape).
        """
        rows = fft.rfft(weights, self.torus[-1])
        rows[..., 1:-1] *= 2  # These columns stand for their mirror images too.
        bands = []
        for share, amplitudes in zip(self.blend, self.amplitudes, strict=True):
            band = rows if len(self.blend) == 1 else share[:, None] * rows
            for axis, size in enumerate(self.torus[:-1], 1):
                band = fft.fft(band, size, axis=axis)
            bands.append(np.multiply(band, amplitudes, out=band))
        spectral: Floats = sum(bands[1:], bands[0]).reshape(len(weights), -1).view(weights.dtype)
        if not self.smooth_factor.size:
            return spectral
        at_nodes = along_axes(
            weights.reshape(len(weights), -1), [w.T for w in self._smooth_weights]
        )
        return np.hstack([spectral, at_nodes @ self.smooth_factor.T], dtype=weights.dtype)

    def variances(self) -> Floats:
        """Return the variance of each cell."""
        scaled = self.amplitudes.astype(float)
        scaled[..., 1:-1] *= 2
        flat = scaled.reshape(len(scaled), -1)
        by_row = np.einsum("ar,ab,br->r", self.blend, flat @ flat.T, self.blend)
        total = np.zeros(self.shape) + by_row.reshape(-1, *[1] * (len(self.shape) - 1))
        for row in self.smooth_factor:
            total += along_axes(row[None], self._smooth_weights).reshape(self.shape) ** 2
        return np.asarray(total)

    def spectra_of_rows(self, waves: Floats) -> Floats:
        """Return the fields before the inverse FFT of their last axis. `waves` is overwritten."""
        waves = waves.reshape(-1, *self._paired.shape[1:])
        if len(self.blend) == 1:
            waves *= self._paired[0]
            return self._leading_axes(waves)
        scaled = np.empty_like(waves)
        rows = np.zeros((len(waves), self.shape[0], waves.shape[-1]), waves.dtype)
        for (served, share), amplitudes in zip(self._served, self._paired, strict=True):
            band = self._leading_axes(np.multiply(waves, amplitudes, out=scaled))
            parts = band[:, served].view(waves.dtype)  # Real numbers multiply faster.
            parts *= share
            rows[:, served] += parts
        return rows.view(band.dtype)

    def of_spectra(self, rows: Floats) -> Floats:
        return np.asarray(fft.irfft(rows, self.torus[-1], norm="forward")[..., : self.shape[-1]])

    def _fields(self, waves: Floats, smooth: Floats) -> Floats:
        fields = self.of_spectra(self.spectra_of_rows(waves))
        if not smooth.size:
            return fields
        at_nodes = (smooth @ self.smooth_factor).astype(waves.dtype)
        return fields + along_axes(at_nodes, self._smooth_weights).reshape(fields.shape)

    def _leading_axes(self, waves: Floats) -> Floats:
        """Return the inverse FFT of each field along all axes but the last, cropped to the grid."""
        rows = waves.view(np.result_type(waves, np.complex64))
        for axis, size in enumerate(self.shape[:-1], 1):
            rows = fft.ifft(rows, axis=axis, norm="forward", overwrite_x=True)
            rows = rows[(slice(None),) * axis + (slice(size),)]
        return rows

    @cached_property
    def _paired(self) -> Floats:
        """Each amplitude twice, for the real and the imaginary part: real products are faster."""
        return np.repeat(self.amplitudes, 2, axis=-1)

    @cached_property
    def _served(self) -> list[tuple[slice, Floats]]:
        """The rows that each band contributes to, and its weight in each of them."""
        spans = [slice(s.astype(bool).argmax(), len(np.trim_zeros(s, "b"))) for s in self.blend]
        return [(rows, share[rows, None]) for rows, share in zip(spans, self.blend, strict=True)]

    @cached_property
    def _smooth_weights(self) -> list[Floats]:
        return SmoothField(self.shape, self.smooth_factor).weights()


@dataclass(frozen=True)
class WhiteField:
    """The field of white noise, which needs no embedding."""

    shape: tuple[int, ...]

    @property
    def noise_size(self) -> int:
        return math.prod(self.shape)

    def draws(self, noises: Sequence[Noise], count: int) -> Iterator[Floats]:
        return (self.apply(noise.normals(count * self.noise_size)) for noise in noises)

    def apply(self, noise: Floats) -> Floats:
        return noise.reshape(-1, *self.shape)

    def adjoint(self, weights: Floats) -> Floats:
        return weights.reshape(len(weights), -1)

    def variances(self) -> Floats:
        return np.ones(self.shape)


def check_torus(cells: float) -> None:
    if cells > MAX_TORUS_CELLS:
        raise InputError(
            f"This covariance needs a torus of {cells:.2g} cells on this "
            f"grid, and the most is {MAX_TORUS_CELLS:.2g}. Use fewer or squarer cells, a shorter "
            "range, milder anisotropy or, for a tall lon/lat map, a projected CRS.",
            "covariance",
        )


def _plan(
    planes: Sequence[Grid], covariance: Covariance, growth: float
) -> tuple[tuple[int, ...], list[SmoothPart]]:
    """Return the torus's shape, and the smooth parts of the structures that are too long for it."""
    shape, steps = np.array(planes[0].shape), np.abs([plane.step_km() for plane in planes])
    sides, split = shape.astype(float), []
    for structure in covariance:
        reach = growth * max(shortest_reach(structure, plane) for plane in planes)
        seam = 2 * reach
        # Splitting has its own cost, so a slightly larger torus is cheaper.
        if structure.reach(WRAP_CORRELATION) > 1.3 * reach:
            split.append((structure, reach))
        else:
            reach, seam = (
                growth * structure.reach(c) for c in (WRAP_CORRELATION, SEAM_CORRELATION)
            )
        km_per_range = np.linalg.norm(np.linalg.inv(structure.metric(len(shape))), axis=1)[::-1]
        cells = km_per_range / steps.min(axis=0)
        sides = np.max([sides, shape + reach * cells, seam * cells], axis=0)
    check_torus(sides.prod() * len(planes))
    torus = tuple(2 * fft.next_fast_len(math.ceil(side / 2)) for side in sides)
    diagonal = float(np.linalg.norm(steps.max(axis=0) * torus))
    return torus, [
        SmoothPart(structure, reach, diagonal * np.linalg.norm(structure.metric(len(shape)), 2))
        for structure, reach in split
    ]


def _amplitudes(
    plane: Grid, torus: tuple[int, ...], covariance: Covariance, parts: Sequence[SmoothPart]
) -> tuple[Floats, float, float]:
    """Return the amplitudes, the error from wrapping, and the share of negative eigenvalues.

    Summing the covariance over both ways round each axis, rather than taking the shorter way,
    leaves no kink on the torus, and so no negative eigenvalues even for smooth structures.
    """
    ring, wrapped = np.empty(torus), 0.0
    height = max(1, BLOCK_CELLS * torus[0] // ring.size)
    for top in range(0, torus[0], height):
        index = [np.arange(float(size)) for size in torus]
        index[0] = index[0][top : top + height]
        images = []
        for turns in itertools.product((0, 1), repeat=len(torus)):
            lags = [i - turn * size for i, turn, size in zip(index, turns, torus, strict=True)]
            separation = plane.separation(np.ix_(*lags), [np.zeros(1)] * len(torus))
            image = covariance_at(covariance, separation)
            for part in parts:
                image -= part(separation)
            images.append(
                (image, [np.abs(lag) < n for lag, n in zip(lags, plane.shape, strict=True)])
            )
        total = ring[top : top + height] = sum(image for image, _ in images)
        for image, on_grid in images:
            inner = tuple(slice(int(np.argmax(a)), int(np.argmax(a) + a.sum())) for a in on_grid)
            wrapped = max(wrapped, np.abs(np.asarray(total)[inner] - image[inner]).max(initial=0))
    variances = fft.rfftn(ring).real / ring.size
    negative = -2 * float(variances[variances < 0].sum())
    np.maximum(variances, 0, out=variances)
    # The real FFT doubles every column but the first and last, of which it keeps the real part.
    variances[..., 1:-1] /= 2
    return np.sqrt(variances).astype(np.float32), float(wrapped), negative
