"""How well the weights are known, and what that adds to the covariance of theta.

To first order the mode moves by `drift` times the error in the log weights (Kass and Steffey 1989,
J. Am. Stat. Assoc. 84). That adds G G' to the covariance, where G is called the spread.
"""

from dataclasses import dataclass

import numpy as np

from femcount.engine.equations import Criterion, Equations
from femcount.engine.laplace import Laplace
from femcount.linalg.types import Array
from femcount.priors.prior import VAGUE_SD

_DIFFERENCE = 0.05  # standard deviations, between the gradients whose difference is the Hessian
_NARROW = 0.12  # a standard deviation below which the posterior is as good as symmetric
_PROBE = 2.0  # standard deviations from the mode at which the skewness is measured


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The posterior of the search's coordinates x about their mode.

    drift (len(theta), len(x)): the derivative of theta.
    root (len(x), free): R, such that R R' is the covariance.
    below, above (len(x),): each coordinate's standard deviation on either side of the mode.
    """

    drift: Array
    root: Array
    below: Array
    above: Array

    @classmethod
    def approximate(cls, laplace: Laplace) -> "Uncertainty":
        """Of rho, from the average information, which takes no further fit."""
        if laplace.precision.prior.hyperprior.local.any():  # their prior's strength takes slopes
            equations = Equations.at(laplace, Criterion("reml"))
            drift, curvature = equations.drift, equations.curvature
        else:
            slopes, drift = laplace.gradient_slopes, laplace.rho_drift
            curvature = laplace.precision.coupling(laplace.costs) + slopes.T @ drift
        values, vectors = np.linalg.eigh(curvature / 2)
        root = vectors / np.sqrt(np.maximum(values, 0) + VAGUE_SD**-2)
        sd = np.linalg.norm(root, axis=1)
        return cls(drift, root, sd, sd)

    @classmethod
    def measured(cls, laplace: Laplace, criterion: Criterion) -> "Uncertainty":
        """Coordinates with a hyperprior get differences of the gradient, and a split normal.

        A range is bounded more firmly from below than from above. So each side gets the standard
        deviation of the normal that falls as far as the posterior does, a little way along its
        ridge.
        """
        here, x = Equations.at(laplace, criterion), criterion.position(laplace)
        belief, (low, high) = criterion.hyperprior(laplace).precision, criterion.bounds(laplace).T
        free, (below, above) = np.flatnonzero(low < high), np.zeros((2, len(x)))
        axes = np.eye(len(x))[:, free]
        if not len(free):
            return cls(here.drift, axes, below, above)

        def moved(step: Array, slopes: bool) -> Laplace:
            ahead = criterion.parameters(laplace, x + axes @ step)
            return laplace.moved(*ahead, here.drift @ (axes @ step), None, slopes)

        # The other weights have the average information, as in `approximate`.
        vague, curvature = belief[free] == 0, here.curvature[np.ix_(free, free)] / 2
        least = np.where(vague, VAGUE_SD**-2, belief[free]).min()
        lengths = _DIFFERENCE / np.sqrt(np.maximum(curvature.diagonal(), least))
        for k in np.flatnonzero(~vague):
            ahead = Equations.at(moved(lengths[k] * np.eye(len(free))[k], slopes=True), criterion)
            curvature[k] = (here.gradient - ahead.gradient)[free] / lengths[k]
            curvature[vague, k] = curvature[k, vague]
        curvature += np.diag(vague * VAGUE_SD**-2)
        covariance = np.linalg.inv(_at_least(curvature, least / 2))
        for k, column in zip(free, covariance, strict=True):
            below[k] = above[k] = sd = np.sqrt((axes @ column)[k])
            for side, sign in ((below, -1), (above, 1)) if sd >= _NARROW and belief[k] else ():
                step = sign * _PROBE * column / sd
                try:
                    rise = criterion.height(moved(step, slopes=False)) - criterion.height(laplace)
                except np.linalg.LinAlgError:  # the arithmetic can't resolve it: keep the normal
                    continue
                if np.isfinite(drop := here.gradient[free] @ step - rise):
                    side[k] *= np.clip(_PROBE / np.sqrt(2 * max(drop, 1e-9)), 0.6, 2)
        return cls(here.drift, axes @ np.linalg.cholesky(covariance), below, above)

    @property
    def spread(self) -> Array:
        """(len(theta), free): G."""
        return self.drift @ self.root

    @property
    def sd(self) -> Array:
        return np.linalg.norm(self.root, axis=1)


def _at_least(matrix: Array, floor: float) -> Array:
    """The symmetric part, with no eigenvalue below `floor`."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.maximum(values, floor)) @ vectors.T
