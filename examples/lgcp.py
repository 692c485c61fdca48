"""A log-Gaussian Cox process: simulate one, recover its parameters, and compare the integrals."""

import numpy as np
import shapely

import femcount as fc

# A park with a lake, in which the intensity rises to the east.
park = shapely.box(0, 0, 10, 6).difference(shapely.Point(6, 3).buffer(1.2))
events = fc.lgcp.simulate_events(
    park, range=2.5, variance=0.8, mean=lambda s: 1 + 0.2 * s[:, 0], seed=1
)

fit = fc.lgcp.fit(fc.Events(events, domain=park), fields={"east": lambda s: s[:, 0]})
print(fit.summary())
print(fit.integral([shapely.box(0, 0, 4, 6)]))
fit.plot().figure.savefig("lgcp.png")

# The integral of exp(f) over the park, for an f that is linear on each cell of a coarse mesh.
mesh = fc.Mesh.rectangle((-1, -1, 11, 7), 8, 6)
values = np.sin(mesh.vertices[:, 0])
for name in ("exact", "dual", "dual-extra", "dual-mapped", "barycentric", "voronoi"):
    print(f"{name:12} {fc.lgcp.MeshIntegral(mesh, park, name)(values):.3f}")
