"""Events in time: bands, draws, the cumulative mean, time rescaling and simulation."""

import numpy as np
from matplotlib import pyplot
from scipy import stats

import femcount as fc

fit = fc.fit(fc.datasets.coal().data)
years = np.linspace(1851, 1963, 200)
band = fit.band(years)

figure, axes = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
fit.plot(ax=axes[0]).plot(years, band[["lower", "upper"]], "k:")
fit.plot("criterion", ax=axes[1])
figure.savefig("coal.png")

worst = years[fit.draws(years, 1000, seed=0).argmax(axis=1)]
print(
    "Explosions were most frequent between {:.0f} and {:.0f}".format(
        *np.quantile(worst, [0.1, 0.9])
    )
)
print(
    "Rescaled gaps, p =", stats.kstest(fit.rescaled_times()["uniform"], "uniform").pvalue.round(2)
)
line = fc.fit(fc.datasets.coal().data, delta=1e9)
for name, model in {"the curve": fit, "a straight line": line}.items():
    print(f"Held-out log score of {name}: {model.cross_validate()['log_score'].sum():.1f}")

# Recurrent infections: how many should a child expect in a year, in each arm?
infections = fc.fit(fc.datasets.cgd().data, "treatment", family="negbin")
print(infections.cumulative(365, covariates={"treatment": ["placebo", "rIFN-g"]}).round(2))
print(infections.simulate_events(seed=0).head())

# Would a fit have noticed a sudden drop in 1890? Simulate one, with a time-varying covariate.
made_up = fc.simulate_events(lambda year: np.where(year < 1890, 3.0, 1.0), (1851, 1963), seed=0)
after = fc.Raster(1.0 * (np.arange(1851, 1963) >= 1890), (1851, 1963))
for data in (fc.Events(made_up, (1851, 1963)), fc.datasets.coal().data):
    print(fc.fit(data, fields={"after_1890": after}).coef.round(2))
