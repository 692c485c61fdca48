"""Integrals of products of basis functions, cell by cell, and their sum into a sparse matrix.

`control` (T, m, k) holds the basis functions' Bernstein coefficients on the `tiles`. Every block is
formed as R'R, so that it is symmetric and positive semi-definite whatever the rounding.
"""

import numpy as np
from scipy import sparse

from femcount.elements import polynomials
from femcount.elements.derivatives import sample
from femcount.elements.element import Element
from femcount.elements.penalties import OperatorPenalty
from femcount.errors import InputError
from femcount.geometry.arrays import Floats, Ints
from femcount.geometry.mesh import Mesh
from femcount.geometry.quadrature import reference_rule, simplex_rule
from femcount.linalg.threads import in_runs

SMOOTH_DEGREE = 8
"""The degree of the rule for integrands that hold a user's function."""
_BATCH = 256  # cells at a time, so that temporaries stay in the cache


def derivative_blocks(
    element: Element, tiles: Mesh, control: Floats, weights: dict[tuple[int, ...], float]
) -> Floats:
    """Blocks (E, k, k) of the integral of sum_D weights[D] (D f)^2, with D given by its axes."""
    _require_smoothness(element, max(map(len, weights)))
    degree, split, width = element.degree, element.split, control.shape[2]
    factors = {
        axes: np.sqrt(weight) * polynomials.gram_root(tiles.dimension, degree - len(axes))
        for axes, weight in weights.items()
    }
    blocks = np.empty((len(tiles) // split, width, width))
    gradients, roots = tiles.gradients, np.sqrt(tiles.volumes)[:, None, None]

    def fill(run: slice) -> None:
        for start in range(run.start * _BATCH, run.stop * _BATCH, _BATCH):
            batch = slice(start * split, (start + _BATCH) * split)
            maps = [
                polynomials.derivative_matrices(gradients[batch], degree, axes, factor)
                for axes, factor in factors.items()
            ]
            root = np.concatenate(maps, axis=1) @ control[batch] * roots[batch]
            blocks[start : start + _BATCH] = _squared(root, split)

    in_runs(fill, -(-len(blocks) // _BATCH), 3 * _BATCH * width**3)
    return blocks


def operator_blocks(
    element: Element, tiles: Mesh, control: Floats, penalty: OperatorPenalty
) -> Floats:
    """Blocks (E, k, k) of the integral of (L f)^2."""
    _require_smoothness(element, penalty.order)
    if tiles.dimension == 1 and any(1 in axes for axes in penalty.terms):
        raise InputError("In 1-D an OperatorPenalty takes only value, dx and dxx.")
    coordinates, _ = reference_rule(tiles.dimension, SMOOTH_DEGREE)
    points, weights, _ = simplex_rule(tiles.corners, SMOOTH_DEGREE)
    shape = (len(tiles), len(coordinates), 1)
    root = np.zeros((*shape[:2], control.shape[2]))
    for axes, coefficient in penalty.terms.items():
        table, degree = polynomials.differentiate(control, tiles.gradients, element.degree, axes)
        values = polynomials.bernstein(coordinates, degree) @ table
        if callable(coefficient):
            root += (
                sample(coefficient, points, "The operator's coefficient").reshape(shape) * values
            )
        else:
            root += coefficient * values
    return _squared(root * np.sqrt(weights).reshape(shape), element.split)


def assemble(blocks: Floats, dofs: Ints, size: int) -> sparse.csr_array:
    """The sum (size, size) of blocks (E, k, k), placed at the rows and columns `dofs` (E, k)."""
    width = dofs.shape[1]
    rows, columns = np.repeat(dofs, width, axis=1).ravel(), np.tile(dofs, width).ravel()
    return sparse.csr_array((blocks.ravel(), (rows, columns)), shape=(size, size))


def _squared(root: Floats, split: int) -> Floats:
    stacked = root.reshape(len(root) // split, -1, root.shape[2])
    return stacked.transpose(0, 2, 1) @ stacked


def _require_smoothness(element: Element, order: int) -> None:
    if order > element.smoothness:
        raise InputError(
            f"The {element.name!r} element is too rough for a penalty on second derivatives, as "
            'its slope jumps between cells. Use "hermite" in 1-D or "hct" in 2-D, or the '
            '"gradient" penalty.'
        )
