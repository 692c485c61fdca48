"""Seizure counts between visits: overdispersion, frailties, robust errors and new patients."""

from scipy import stats

import femcount as fc

trial, formula = fc.datasets.epil(), "treatment + log(baseline) + log(age)"
poisson = fc.fit(trial.data, formula)
print(poisson.check()["dispersion"].text)
print(poisson.coefficients(errors="sandwich").round(3))

fit = fc.fit(trial.data, formula, family="negbin")
print(fit.summary())
print("tau from {:.2f} to {:.2f}".format(*fit.tau_interval()), fit.tau_test(), sep="\n")
print(fit.frailties().nlargest(3, "estimate").round(2))
print(trial.table.assign(marginal=fit.fitted(), own=fit.fitted(frailty=True)).head(4))

for name, model in {"Poisson": poisson, "negative binomial": fit}.items():
    score = model.cross_validate(by="subject")["log_score"].sum()
    normal = stats.shapiro(model.residuals("quantile", seed=0)).statistic
    print(f"{name}: AIC {model.aic:.0f}, held-out score {score:.0f}, residuals' W {normal:.3f}")

patients = {"treatment": ["placebo", "progabide"], "baseline": 30, "age": 28}
print("Seizures in eight weeks:", fit.predict_counts([(0, 8)], covariates=patients), sep="\n")
totals = fit.simulate_counts(1000, seed=0).sum(axis=1)
seen = trial.table["seizures"].sum()
print(f"The trial saw {seen}; repeats would see {totals.mean():.0f} ± {totals.std():.0f}")
fit.plot("coefficients").figure.savefig("rate_ratios.png")
