"""What the search needs for local weights, each of which holds in one part of the domain.

They multiply their term's other weights, here called overall, and so together they do what those do
together. There are many, and the data say little of each, so a prior ties each to its neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from femcount.engine.laplace import Laplace
from femcount.linalg.types import Array
from femcount.priors.prior import VAGUE_SD, Hyperprior

# Of the local log weights: from what no fit can tell from 0, to as far as their bounds, by 1%.
_SDS = np.geomspace(0.02, 15, 660)
# Each wave adds its degree of freedom s to a, and s - s^2 to the curvature. Under a penalty on
# curvature in the plane, the squares add up to half the sum.
_UNUSED = 0.5


@dataclass(frozen=True, eq=False)
class LocalPrior:
    """precision (K, K): the local weights' smoothness at one strength; 0 for the other weights.

    edf: how many of them the data determine, in effect.
    height: what the criterion gains, usually less than 0, if they are integrated out.
    """

    precision: Array
    edf: float = 0.0
    height: float = 0.0

    @classmethod
    def none(cls, size: int) -> "LocalPrior":
        return cls(np.zeros((size, size)))

    @classmethod
    def chosen(
        cls, hyperprior: Hyperprior, offset: Array, gradient: Array, information: Array
    ) -> "LocalPrior":
        """For weights `offset` from the prior's mean, where the criterion has these derivatives.

        If the criterion is taken as quadratic, the local weights can be integrated out in closed
        form, and the best strength is the one that makes the result greatest. Choosing it anew in
        each round is Gu's performance iteration (1992, J. Comput. Graph. Stat. 1), one level up.
        """
        local, rest, smoothness = hyperprior.local, ~hyperprior.local, hyperprior.smoothness
        assert smoothness is not None
        # The other weights would follow the local ones, and so take some of their information.
        among, cross = information[rest][:, rest], information[rest][:, local]
        among += np.diag(np.maximum(hyperprior.precision[rest], VAGUE_SD**-2))
        following = np.linalg.solve(among, cross).T
        own = information[local][:, local] - following @ cross
        slope, phi = gradient[local] - following @ gradient[rest], offset[local]
        # In these directions the prior is white, and the data speak of each apart.
        values, directions = linalg.eigh(own, smoothness[local][:, local])
        scores, variances = (slope + own @ phi) @ directions, _SDS[:, None] ** 2
        ratios = 1 + variances * np.maximum(values, 0)
        heights = (variances * scores**2 / ratios - np.log(ratios)).sum(axis=1) / 2
        heights -= slope @ phi + phi @ own @ phi / 2
        best = heights.argmax()
        edf = float((1 - 1 / ratios[best]).sum())
        return cls(smoothness / _SDS[best] ** 2, edf, float(heights[best]))


def volume_slopes(laplace: Laplace, drift: Array, freedom: Array) -> Array:
    """(K,): as `Laplace.volume_slopes`, which costs an assembly for each weight.

    So only the overall weights are measured. The local ones share what that comes to, each by the
    (K,) `freedom` that it governs.
    """
    measured, slopes = ~laplace.precision.prior.hyperprior.local, np.zeros(len(freedom))
    slopes[measured] = laplace.volume_slopes(drift[:, measured], exact=False)
    for overall, local in _terms(laplace):
        slopes[local] = slopes[overall].sum() * freedom[local] / freedom[local].sum()
    return slopes


def unused_curvature(laplace: Laplace, freedom: Array, slopes: Array) -> Array:
    """(K, K): what the average information misses where the fit uses less freedom than it has.

    That is made from the estimate's roughness, so on a flat plain it is 0, as if the criterion
    rose with the weight for ever. `slopes` (K,) are twice the criterion's: the freedom unused.
    """
    curvature = np.zeros((len(slopes), len(slopes)))
    for overall, local in _terms(laplace):
        # How the log weight at each knot depends on x.
        acting = np.eye(len(slopes))[local]
        acting[:, overall] = freedom[overall] / freedom[overall].sum()
        curvature += _UNUSED * (acting.T * np.maximum(slopes[local], 0)) @ acting
    return curvature


def _terms(laplace: Laplace) -> Iterator[tuple[Array, Array]]:
    """For each term that has local weights, the positions in rho of its overall ones and those."""
    prior = laplace.precision.prior
    for block, span in zip(prior.blocks, prior.spans, strict=True):
        if (local := block.prior.hyperprior.local).any():
            yield span.start + np.flatnonzero(~local), span.start + np.flatnonzero(local)
