"""The compiled Hamiltonian path of `glide`."""

import numpy as np
from numpy.typing import NDArray

from femcount.bernstein.basis import BLOCK, fill_densities
from femcount.geometry.arrays import Floats, Ints
from femcount.linalg.compiled import compiled

Singles = NDArray[np.float32]

LARGE = 0.3
"""The weight G, roughly a number of events, above which an atom takes part."""
_WALL = LARGE**0.5
_STEP = 0.6  # in sqrt(G) no frequency is much above 2, whatever the data, so this needs no tuning
_STEPS = 24


@compiled(allocates=True, fastmath=True)
def fill_terms(
    pairs: Floats, cells: Ints, scale: Floats, constants: tuple[Floats, Floats], out: Singles
) -> None:
    """Write scale_k phi_k(s_i) for these cells. Single precision halves the path's cost."""
    rows, columns = scale.shape
    for start in range(0, pairs.shape[1], BLOCK):
        x, y = pairs[0, start : start + BLOCK], pairs[1, start : start + BLOCK]
        along_x, along_y = np.empty((rows, len(x))), np.empty((columns, len(x)))
        fill_densities(x, constants[0], along_x)
        fill_densities(y, constants[1], along_y)
        for k in range(len(cells)):
            i, j = cells[k] // columns, cells[k] % columns
            factor, row = scale[i, j], out[k, start : start + BLOCK]
            for p in range(len(x)):
                row[p] = max(factor * along_x[i, p] * along_y[j, p], 1e-20)


@compiled(allocates=True, fastmath=True)
def leapfrog(
    terms: Singles,
    first: Ints,
    second: Ints,
    weights: Floats,
    momenta: Floats,
) -> tuple[Floats, float]:
    """The weights G (J,) at the end of the path, and the fall in energy along it.

    Atom j fades from row `first[j]` of `terms` (·, n) into row `second[j]`. The density of
    u = sqrt(G) is prod_j exp(-u_j²) / u_j times the product of the intensities. The position x,
    with u = sqrt(LARGE) + log(1 + exp x), keeps the atoms large.
    """
    positions = np.empty(len(weights))
    for j in range(len(weights)):
        excess = np.sqrt(weights[j]) - _WALL
        positions[j] = excess + np.log(-np.expm1(-excess))
    roots, slopes = np.empty(len(positions)), np.empty(len(positions))
    _drift(positions, momenta, 0.0, roots, slopes)
    start = _energy(_intensity(terms, first, second, roots, 0.0), roots, slopes, momenta)
    for index in range(_STEPS):
        time = (index + 0.5) / _STEPS
        blend = time * time * (3 - 2 * time)
        _drift(positions, momenta, _STEP if index else _STEP / 2, roots, slopes)
        inverse = _intensity(terms, first, second, roots, blend)
        for p in range(len(inverse)):
            inverse[p] = np.float32(1) / inverse[p]
        pull = np.dot(terms, inverse)
        for j in range(len(roots)):
            share = (1 - blend) * pull[first[j]] + blend * pull[second[j]]
            force = (2 * roots[j] * (share - 1) - 1 / roots[j]) * slopes[j] + 1 - slopes[j]
            momenta[j] += _STEP * force
    _drift(positions, momenta, _STEP / 2, roots, slopes)
    end = _energy(_intensity(terms, first, second, roots, 1.0), roots, slopes, momenta)
    return roots * roots, start - end


@compiled(allocates=True, fastmath=True)
def _intensity(terms: Singles, first: Ints, second: Ints, roots: Floats, blend: float) -> Singles:
    coefficients = np.zeros(len(terms), np.float32)
    for j in range(len(roots)):
        coefficients[first[j]] += (1 - blend) * roots[j] ** 2
        coefficients[second[j]] += blend * roots[j] ** 2
    return np.dot(coefficients, terms)


@compiled(allocates=True)
def _drift(positions: Floats, momenta: Floats, time: float, roots: Floats, slopes: Floats) -> None:
    """Advance x, and write u and du / dx."""
    for j in range(len(positions)):
        positions[j] += time * momenta[j]
        small = np.exp(-abs(positions[j]))
        roots[j] = _WALL + max(positions[j], 0.0) + np.log1p(small)
        slopes[j] = (1.0 if positions[j] > 0 else small) / (1 + small)


@compiled(allocates=True)
def _energy(intensity: Singles, roots: Floats, slopes: Floats, momenta: Floats) -> float:
    total = 0.0
    for j in range(len(roots)):
        total += roots[j] ** 2 + np.log(roots[j]) - np.log(slopes[j]) + momenta[j] ** 2 / 2
    for p in range(len(intensity)):
        total -= np.log(np.float64(intensity[p]))
    return total
