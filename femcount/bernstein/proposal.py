"""An approximate posterior of all the weights at a low order, from which to propose jumps.

The likelihood is nearly Gaussian in the weights G, which are positive and may be very skewed. So
they are drawn one at a time, each from a gamma distribution fitted to its exact prior times what
a Gaussian approximation says about it, given those drawn before.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from femcount.bernstein.basis import products
from femcount.bernstein.cells import Cells
from femcount.geometry.arrays import Floats, Ints
from femcount.linalg.compiled import compiled

_NEWTON_STEPS = 40


@dataclass(frozen=True, eq=False)
class Proposal:
    """The approximation for the P active cells, taken in the given `sequence`.

    With u = G / mode, `factor` (P, P) is lower triangular and `factor @ (u - 1)` is about standard
    normal. `shapes` (P,) are the prior's shapes under which it was found.
    """

    sequence: Ints
    mode: Floats
    shapes: Floats
    factor: Floats

    @classmethod
    def fitted(cls, points: Floats, cells: Cells, precision: float) -> "Proposal":
        """Expand about the mode of log G, found by damped Newton steps from unit points (n, d)."""
        basis = (products(points, cells.order) * cells.scale.reshape(-1, 1))[cells.active]
        shapes = cells.shapes(precision)
        mode = shapes * (1 + len(points) / precision)
        for _ in range(_NEWTON_STEPS):
            shares = basis * mode[:, None]
            shares /= shares.sum(axis=0)
            information = shares @ shares.T + np.diag(shapes)
            gradient = shares.sum(axis=1) + shapes - mode
            step = linalg.cho_solve(linalg.cho_factor(information), gradient)
            mode = mode * (1 + step / max(1, -step.min() / 0.8))
            if step @ gradient < 1e-4:
                break
        # The weights that the data say least about go first, and the others adapt to them.
        sequence = np.argsort(mode, kind="stable")
        backwards = np.ix_(sequence[::-1], sequence[::-1])
        factor = linalg.cholesky(information[backwards])[::-1, ::-1]
        return cls(sequence, mode[sequence], shapes[sequence], np.ascontiguousarray(factor))

    def draw(self, shapes: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
        """log G (P,) under the prior's current shapes, and its log density."""
        values = np.empty(len(shapes))
        return values, self._walk(values, shapes, True, rng)

    def log_density(self, values: Floats, shapes: Floats, rng: np.random.Generator) -> float:
        """The log density with which `draw` gives these values of log G."""
        return self._walk(values, shapes, False, rng)

    def _walk(self, values: Floats, shapes: Floats, draw: bool, rng: np.random.Generator) -> float:
        return _walk(values, shapes, self.sequence, self.mode, self.shapes, self.factor, draw, rng)


@compiled(allocates=True)
def _walk(
    values: Floats,
    shapes: Floats,
    sequence: Ints,
    mode: Floats,
    fitted_shapes: Floats,
    factor: Floats,
    draw: bool,
    rng: np.random.Generator,
) -> float:
    """The log density of `values`, which are first overwritten with a draw if `draw`.

    Taking the prior's quadratic term out of the Gaussian, and its exact form back in, leaves
    log u with the density u^s exp(b u - p u² / 2). The gamma matches its mode and curvature.
    """
    deviation = np.empty(len(values))
    total = 0.0
    for k, cell in enumerate(sequence):
        shift = 0.0
        for j in range(k):
            shift += factor[k, j] * deviation[j]
        s = shapes[cell]
        p = max(factor[k, k] ** 2 - fitted_shapes[k], 1e-9 * fitted_shapes[k])
        b = factor[k, k] * (factor[k, k] - shift) - 2 * fitted_shapes[k]
        root = math.sqrt(b * b + 4 * p * s)
        peak = (b + root) / (2 * p) if b > 0 else 2 * s / (root - b)
        shape = s + p * peak**2
        log_scale = math.log(mode[k] * peak / shape)
        if draw:
            log_draw = math.log(rng.standard_gamma(shape + 1)) + math.log1p(-rng.random()) / shape
            values[cell] = log_scale + log_draw
        standard = values[cell] - log_scale
        total += shape * standard - math.exp(standard) - math.lgamma(shape)
        deviation[k] = math.exp(values[cell]) / mode[k] - 1
    return total
