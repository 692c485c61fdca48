"""Fit an intensity of your own design, and export a pattern for other software."""

import matplotlib.pyplot as plt
import numpy as np

import femcount as fc

disasters = fc.datasets.coal().data


def log_intensity(year, theta):
    """The log rate falls from one level to another, over a few years around `change`."""
    before, after, change = theta
    return after + (before - after) / (1 + np.exp((year - change) / 3))


fit = fc.nonlinear.fit(disasters, log_intensity, {"before": 1, "after": 0, "change": 1900})
print(fit.summary(), fit.trace, sep="\n\n", end="\n\n")

# A Poisson regression of `count` with the offset log(exposure) fits any log-linear intensity.
print(fc.nonlinear.poisson_counts(disasters))

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
fit.plot(ax=left)
fit.plot("marginal", ax=right, term="change")
plt.show()
