# The values frozen in test_refits.py and test_relative_risk.py. Run from the top of the checkout.
library(MASS)
visits <- read.csv("datasets/epil/visits.csv")

# With common follow-up, tau depends on the patients' totals alone.
totals <- aggregate(seizures ~ id + treatment + baseline + age, visits, sum)
model <- seizures ~ treatment + log(baseline) + log(age)
best <- glm.nb(model, totals)
profile <- function(tau) logLik(glm(model, negative.binomial(1 / tau), totals))[1]
gap <- function(tau) 2 * (logLik(best)[1] - profile(tau)) - qchisq(0.95, 1)
cat("tau", 1 / best$theta, "\n")
cat("interval", uniroot(gap, c(0.05, 1 / best$theta), tol = 1e-9)$root,
    uniroot(gap, c(1 / best$theta, 2), tol = 1e-9)$root, "\n")
cat("statistic", 2 * (logLik(best)[1] - logLik(glm(model, poisson, totals))[1]), "\n")

# Clustered by patient, with the factor M / (M - 1).
plain <- glm(model, poisson, totals)
scores <- model.matrix(plain) * residuals(plain, "response")
sandwich <- vcov(plain) %*% crossprod(scores) %*% vcov(plain) * 59 / 58
cat("sandwich", sqrt(diag(sandwich))[-1], "\n")

cases <- read.csv("datasets/chorley/cases.csv")
site <- read.csv("datasets/chorley/incinerator.csv")
cases$near <- exp(-sqrt((cases$x - site$x)^2 + (cases$y - site$y)^2))
logistic <- glm(cancer == "larynx" ~ near, binomial, cases, control = list(epsilon = 1e-12))
cat("logistic", coef(summary(logistic))[, 1:2], logLik(logistic), "\n")
