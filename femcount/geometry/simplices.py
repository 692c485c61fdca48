"""Formulas for batches of intervals or triangles, given by their corners (S, d + 1, d)."""

import numpy as np

from femcount.geometry.arrays import Floats

# The children's corners in barycentric coordinates, by dimension.
_CHILDREN = {
    1: np.array([[[2, 0], [1, 1]], [[1, 1], [0, 2]]]) / 2,
    2: np.array(
        [
            [[2, 0, 0], [1, 1, 0], [1, 0, 1]],
            [[1, 1, 0], [0, 2, 0], [0, 1, 1]],
            [[1, 0, 1], [0, 1, 1], [0, 0, 2]],
            [[0, 1, 1], [1, 0, 1], [1, 1, 0]],
        ]
    )
    / 2,
}


def signed_volumes(corners: Floats) -> Floats:
    """Lengths or areas (S,), negative for descending or clockwise corners."""
    first = corners[:, 1] - corners[:, 0]
    if corners.shape[2] == 1:
        return first[:, 0]
    second = corners[:, 2] - corners[:, 0]
    return (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2


def opposite_sides(corners: Floats) -> Floats:
    """For triangles, the vector (S, 3, 2) from corner i + 1 to corner i + 2."""
    return corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]


def diameters(corners: Floats) -> Floats:
    """The longest side (S,)."""
    sides = corners - np.roll(corners, 1, axis=1)
    return np.sqrt(np.einsum("sid,sid->is", sides, sides, order="C").max(axis=0))


def barycentric_gradients(corners: Floats) -> Floats:
    """The gradient (S, d + 1, d) of each barycentric coordinate."""
    volumes = signed_volumes(corners)[:, None, None]
    if corners.shape[2] == 1:
        return np.array([[-1.0], [1.0]]) / volumes
    return opposite_sides(corners)[:, :, ::-1] * np.array([-0.5, 0.5]) / volumes


def at_barycentric(corners: Floats, coordinates: Floats) -> Floats:
    """The points (S, q, d) that have the barycentric coordinates (q, d + 1) in each simplex."""
    count, _, dimension = corners.shape
    # Sides, not corners, are combined, so that large coordinates are rounded only once.
    sides = (corners[:, 1:] - corners[:, :1]).reshape(count, dimension**2)
    weights = np.einsum("qi,ab->iaqb", coordinates[:, 1:], np.eye(dimension))
    points = (sides @ weights.reshape(dimension**2, -1)).reshape(count, len(coordinates), dimension)
    points += corners[:, :1]
    return points


def halves(corners: Floats) -> Floats:
    """The 2^d children (S * 2^d, d + 1, d) of half the size, those of one parent together."""
    dimension = corners.shape[2]
    coordinates = _CHILDREN[dimension].reshape(-1, dimension + 1)
    return at_barycentric(corners, coordinates).reshape(-1, dimension + 1, dimension)
