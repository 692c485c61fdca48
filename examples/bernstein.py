"""Coal-mine disasters under a Bernstein-Dirichlet prior: how far did their rate fall?"""

import numpy as np

import femcount as fc

fit = fc.bernstein.fit(fc.datasets.coal().data)
print(fit.summary())
print(fit.predict([1860, 1900, 1940]))

# Any function of the intensity has a posterior: compute it draw by draw.
before, after = fit.integral_draws([(1852, 1890), (1890, 1928)], seed=1).T
lower, median, upper = np.quantile(after / before, [0.025, 0.5, 0.975])
print(f"The rate after 1890 was {median:.2f} times that before ({lower:.2f} to {upper:.2f}).")

fit.plot().figure.savefig("coal.png")
