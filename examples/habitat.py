"""Nests and their habitat: a raster covariate, residuals on a grid, plots and a GeoTIFF."""

from importlib.util import find_spec

from matplotlib import pyplot

import femcount as fc

park = fc.datasets.gorillas()
fields = {"elevation": park.fields["elevation"]}
fit = fc.fit(park.data, "I(elevation / 100)", fields=fields, mesh=80)
print(fit.summary())
print(fit.integral().round(1))
print(fit.grid_residuals().nlargest(3, "residual").round(1))

figure, axes = pyplot.subplots(2, 2, figsize=(12, 9), layout="constrained")
for kind, ax in zip(("rate", "uncertainty", "exceedance", "mesh"), axes.flat, strict=True):
    fit.plot(kind, ax=ax)
figure.savefig("nests.png")
fit.plot("perspective").figure.savefig("perspective.png")
fit.export_surface("nests.tif" if find_spec("rasterio") else "nests.csv", resolution=30)
