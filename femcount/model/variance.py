"""The variance of the log intensity at points, from the selected inverse."""

import numpy as np

from femcount.elements.space import Space
from femcount.linalg.structured import SelectedInverse
from femcount.linalg.types import Array


def point_variance(
    space: Space,
    blocks: Array,
    inverse: SelectedInverse,
    points: Array,
    tiles: Array,
    design: Array,
) -> Array:
    """(N,): the variance of alpha(s) + design @ (gamma, beta), for a design of shape (N, q + p).

    `blocks` (E, k, k) holds the covariance of each cell's unknowns.
    """
    variance = space.variance(blocks, points, tiles)
    for column in np.flatnonzero(design.any(axis=0)):
        cross = space.evaluate(inverse.border[:, column], points, tile=tiles)
        variance += design[:, column] * (2 * cross + design @ inverse.corner[column])
    return variance
