"""The element layer by itself: approximate a function on a map, and smooth noisy readings of it."""

import numpy as np
import shapely
from scipy.sparse.linalg import spsolve

import femcount as fc


def surface(points):
    return np.sin(3 * points[:, 0]) * np.cos(2 * points[:, 1])


island = shapely.Point(0, 0).buffer(1) - shapely.Point(0.3, 0).buffer(0.3)
rng = np.random.default_rng(0)
points = rng.uniform(-1, 1, (3000, 2))
points = points[shapely.contains_xy(island, points)]

print("element  triangles  unknowns  RMS error of the L2 projection")
for element in ("linear", "hermite", "hct"):
    for elements in (100, 400, 1600):
        space = fc.Space(fc.Mesh.cover(island, elements), element)
        error = space.evaluate(space.project(surface), points) - surface(points)
        print(f"{element:8} {len(space.mesh):9} {space.size:9}  {np.sqrt(np.mean(error**2)):.1e}")

# A thin-plate smoother minimises |y - Bc|^2 + delta c'Pc.
space = fc.Space(fc.Mesh.cover(island, 200), "hct")
readings = surface(points) + rng.normal(0, 0.3, len(points))
basis = space.basis(points)
coefficients = spsolve(basis.T @ basis + 0.03 * space.penalty("thin-plate"), basis.T @ readings)
error = basis @ coefficients - surface(points)
print(f"\nSmoothing noise of 0.3 leaves an RMS error of {np.sqrt(np.mean(error**2)):.3f}")
