"""Gauss rules on intervals and triangles, and the weighted points that stand for integrals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import permutations
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from femcount.errors import InputError
from femcount.geometry.arrays import Floats, Ints, Mask, read_only
from femcount.geometry.simplices import at_barycentric, signed_volumes
from femcount.linalg.threads import in_parallel

_ROOT = np.sqrt(15)
_BY_POINT = ("points", "weights", "piece", "tile")

# Symmetric rules on the triangle, by degree. A row (weight, a, b) stands for every distinct
# arrangement of the barycentric coordinates (a, b, 1 - a - b). Degree 5 is Radon's rule;
# degrees 4 and 8 are Dunavant's.
_ORBITS = {
    1: [(1.0, 1 / 3, 1 / 3)],
    2: [(1 / 3, 1 / 6, 1 / 6)],
    4: [
        (0.223381589678011, 0.445948490915965, 0.445948490915965),
        (0.109951743655322, 0.091576213509771, 0.091576213509771),
    ],
    5: [
        (9 / 40, 1 / 3, 1 / 3),
        ((155 + _ROOT) / 1200, (6 + _ROOT) / 21, (6 + _ROOT) / 21),
        ((155 - _ROOT) / 1200, (6 - _ROOT) / 21, (6 - _ROOT) / 21),
    ],
    8: [
        (0.144315607677787, 1 / 3, 1 / 3),
        (0.095091634267285, 0.459292588292723, 0.459292588292723),
        (0.103217370534718, 0.170569307751760, 0.170569307751760),
        (0.032458497623198, 0.050547228317031, 0.050547228317031),
        (0.027230314174435, 0.008394777409958, 0.263112829634638),
    ],
}


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Points (Q, d) and positive weights (Q,) for the integrals over J regions.

    Point q lies in `piece[q]` (ascending), which is part of `tile[q]`. `membership` (J, P) has a
    one where a piece belongs to a region.
    """

    points: Floats
    weights: Floats
    piece: Ints
    tile: Ints
    membership: sparse.csr_array

    @classmethod
    def joined(cls, parts: Sequence["Quadrature"]) -> "Quadrature":
        """The points of rules for the same regions, one rule after the other."""
        if len(parts) == 1:
            return parts[0]
        columns = ([getattr(part, name) for part in parts] for name in _BY_POINT)
        points, weights, piece, tile = in_parallel([partial(np.concatenate, c) for c in columns])
        return cls(points, weights, piece, tile, parts[0].membership)

    def integrate(self, values: ArrayLike) -> Floats:
        """The integral (J,) over each region, from a function's values (Q,) at the points."""
        weighted = self.weights * np.asarray(values)
        return self.membership @ np.bincount(self.piece, weighted, self.membership.shape[1])

    def updated(self, marked: Mask, other: "Quadrature") -> "Quadrature":
        """With the points of the (P,) `marked` pieces replaced by those of an `other` rule."""
        kept = np.flatnonzero(~marked[self.piece])
        taken = np.r_[kept, len(self.piece) + np.arange(len(other.piece))]
        taken = taken[np.argsort(np.r_[self.piece[kept], other.piece], kind="stable")]
        both = Quadrature.joined([self, other])
        points, weights, piece, tile = (getattr(both, name).take(taken, 0) for name in _BY_POINT)
        return Quadrature(points, weights, piece, tile, self.membership)


@cache
def reference_rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Barycentric points (q, d + 1) and positive weights (q,) of sum 1, exact to `degree`."""
    if not isinstance(degree, Integral) or degree < 0:
        raise InputError(f"degree must be a whole number, 0 or more; got {degree!r}.")
    if dimension == 1:
        x, weights = _gauss(degree)
        points = np.column_stack([1 - x, x])
    elif degree <= max(_ORBITS):
        orbits = _ORBITS[min(exact for exact in _ORBITS if exact >= degree)]
        rows = [
            (weight, *point)
            for weight, a, b in orbits
            for point in {
                tuple(np.round(point, 12)): point for point in permutations((a, b, 1 - a - b))
            }.values()
        ]
        weights, points = np.array(rows)[:, 0], np.array(rows)[:, 1:]
    else:
        # A square collapsed onto the triangle; the Jacobian 1 - x raises the degree in x by one.
        (x, x_weights), (y, y_weights) = _gauss(degree + 1), _gauss(degree)
        first, second = np.repeat(x, len(y)), np.outer(1 - x, y).ravel()
        points = np.column_stack([1 - first - second, first, second])
        weights = np.outer(x_weights * (1 - x), y_weights).ravel()
    return read_only(points), read_only(weights / weights.sum())


def simplex_rule(corners: Floats, degree: int) -> tuple[Floats, Floats, Ints]:
    """Points (Q, d), weights (Q,) and each point's simplex (Q,), for corners (S, d + 1, d)."""
    dimension = corners.shape[2]
    coordinates, weights = reference_rule(dimension, degree)
    return (
        at_barycentric(corners, coordinates).reshape(-1, dimension),
        np.outer(signed_volumes(corners), weights).ravel(),
        np.repeat(np.arange(len(corners)), len(weights)),
    )


def _gauss(degree: int) -> tuple[Floats, Floats]:
    """The Gauss-Legendre rule on [0, 1]."""
    x, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    return (x + 1) / 2, weights / 2
