import numpy as np
import pytest

from femcount.geometry.mesh import Mesh


@pytest.fixture
def irregular():
    """Makes a mesh of the unit interval or square, with its inner vertices moved at random."""

    def make(dimension, n=4):
        grid = Mesh.interval(0, 1, n) if dimension == 1 else Mesh.rectangle((0, 0, 1, 1), n, n)
        noise = np.random.default_rng(n).uniform(-0.25, 0.25, grid.vertices.shape) / n
        return Mesh(grid.vertices + noise * (grid.vertices % 1 > 0), grid.cells)

    return make
