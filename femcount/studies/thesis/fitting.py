"""Fit a sample as the thesis does, under each rule for the penalty's weight."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import femcount as fc
from femcount.studies.thesis.cases import Case, draw

# What the thesis calls REML is "reml-thesis".
RULES = {"reml-thesis": "thesis's rule", "gcv": "GCV", "reml": "REML"}

# These fail one fit, and the sample's other fits go on. Any other error fails the whole sample.
FIT_ERRORS = (fc.ConvergenceWarning, ValueError, ArithmeticError)


def converged_fit(data: Any, covariates: str | None = None, **options: Any) -> fc.Fit:
    """`fc.fit` with the thesis's penalty unless another is given; it raises if unconverged."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fc.ConvergenceWarning)
        fit = fc.fit(data, covariates, **{"penalty": "unit-cross", **options})
    if not fit.converged:
        raise fc.ConvergenceWarning(" ".join(str(warning.message) for warning in caught))
    return fit


def fit_sample(case: Case, generator: np.random.Generator) -> dict[str, ArrayLike | Exception]:
    """Draw one sample and fit it under each rule.

    For a rule r, the result has `r/alpha` and `r/se` (n,), the unknowns and their model-based
    standard errors, and `r/edf`, `r/tau` and `r/delta`; or under `r`, why the fit failed.
    """
    data, mesh = draw(case, generator), case.truth.space.mesh
    result: dict[str, ArrayLike | Exception] = {}
    for rule in RULES:
        try:
            fit = converged_fit(data, family=case.family, select=rule, mesh=mesh)
            alpha = fit.alpha
        except FIT_ERRORS as error:
            result[rule] = error
            continue
        result[f"{rule}/alpha"], result[f"{rule}/se"] = alpha["estimate"], alpha["se"]
        result |= {f"{rule}/{name}": getattr(fit, name) for name in ("edf", "tau", "delta")}
    return result
