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
    # Each frame holds the sides from the first corner, and then that corner.
    flat = corners.reshape(count, dimension * (dimension + 1))
    frames = np.concatenate([flat[:, dimension:], flat[:, :dimension]], axis=1)
    for column in range(dimension**2):
        frames[:, column] -= flat[:, column % dimension]
    weights = np.zeros((dimension + 1, dimension, len(coordinates), dimension))
    for axis in range(dimension):
        weights[:-1, axis, :, axis], weights[-1, axis, :, axis] = coordinates.T[1:], 1
    return (frames @ weights.reshape(flat.shape[1], -1)).reshape(count, *weights.shape[2:])


def halves(corners: Floats) -> Floats:
    """The 2^d children (S * 2^d, d + 1, d) of half the size, those of one parent together."""
    dimension = corners.shape[2]
    coordinates = _CHILDREN[dimension].reshape(-1, dimension + 1)
    return at_barycentric(corners, coordinates).reshape(-1, dimension + 1, dimension)
