"""Stationary Matérn fields on a grid, by circulant embedding."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from femcount.errors import InputError
from femcount.linalg.types import Array

_NEGLIGIBLE = 1e-6  # the share of the variance that negative eigenvalues may hold
_MAX_TORUS = 40_000_000  # cells


def correlation(distance: Array, range: float, smoothness: float = 1.0) -> Array:
    """2^(1 - nu) / Gamma(nu) x^nu K_nu(x), with x = sqrt(8 nu) distance / range."""
    x = np.maximum(np.sqrt(8 * smoothness) * distance / range, 1e-30)
    bessel = special.k1(x) if smoothness == 1 else special.kv(smoothness, x)
    return 2 ** (1 - smoothness) / special.gamma(smoothness) * x**smoothness * bessel


@dataclass(frozen=True, eq=False)
class Embedding:
    """A grid of `shape` in the corner of a torus on which the FFT diagonalises the correlation.

    `amplitudes` has the torus's shape: the roots of the eigenvalues over the number of cells.
    """

    shape: tuple[int, ...]
    amplitudes: Array

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        steps: Array,
        range: float,
        smoothness: float = 1.0,
        least: tuple[int, ...] | None = None,
    ) -> "Embedding":
        """On a torus, of at `least` a given shape, that gets the correlations right to 1e-6."""
        halves = np.array(least) / 2 if least else np.array(shape, float)
        while 2 ** len(shape) * halves.prod() <= _MAX_TORUS:
            sizes = [fft.next_fast_len(int(half), real=True) for half in halves]
            lags = np.ix_(*(step * np.arange(n + 1) for step, n in zip(steps, sizes, strict=True)))
            distance = np.sqrt(sum(lag**2 for lag in lags))
            # The correlation is even along each axis, so its transform is one of cosines.
            eigenvalues = fft.dctn(correlation(distance, range, smoothness), type=1)
            eigenvalues = np.pad(eigenvalues, [(0, n - 1) for n in sizes], "reflect")
            if -np.minimum(eigenvalues, 0).mean() <= _NEGLIGIBLE:
                return cls(shape, np.sqrt(np.maximum(eigenvalues, 0) / eigenvalues.size))
            halves = np.maximum(halves, 1.25 * (halves * steps).min() / steps)
        raise InputError(
            f"A field with range {range:.3g} on {' x '.join(map(str, shape))} pixels needs too "
            "much memory. Use fewer pixels, or a shorter range."
        )

    def pairs(self, noise: Array) -> Array:
        """(2 m, *shape) independent fields of variance 1, from (m, *torus) `complex_noise`."""
        values = noise * self.amplitudes
        for axis, size in reversed(list(enumerate(self.shape, start=1))):
            # Only the grid's own rows go on to the next axis.
            values = fft.fft(values, axis=axis, overwrite_x=True)
            values = values[(slice(None),) * axis + (slice(size),)]
        return np.stack([values.real, values.imag], axis=1).reshape(-1, *self.shape)

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        """(count, *shape) independent fields of variance 1."""
        fields, torus = np.empty((count, *self.shape)), self.amplitudes.shape
        batch = 2 * max(1, 2**20 // self.amplitudes.size)
        for start in range(0, count, batch):
            wanted = min(batch, count - start)
            noise = complex_noise(((wanted + 1) // 2, *torus), generator)
            fields[start : start + wanted] = self.pairs(noise)[:wanted]
        return fields


def complex_noise(shape: tuple[int, ...], generator: np.random.Generator) -> Array:
    """Numbers whose real and imaginary parts are independent standard normals."""
    return generator.standard_normal((*shape, 2)).view(complex)[..., 0]
