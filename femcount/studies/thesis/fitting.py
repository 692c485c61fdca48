"""Fit a sample as the thesis does, under each rule for the penalty's weight."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import femcount as fc
from femcount.model.model import Model
from femcount.model.options import Options
from femcount.model.penalised import PenalisedRecipe
from femcount.model.recipe import Estimate
from femcount.model.solver import continued, estimated, repeated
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


def _options(case: Case, model: Model, rule: str) -> Options:
    choices: dict[str, Any] = {"family": case.family, "mesh": case.truth.space.mesh}
    return Options.checked(model.domain, penalty="unit-cross", select=rule, **choices)


@lru_cache(maxsize=2)
def _template(case: Case) -> Estimate:
    """A fit that is the same in every process. Samples share its integrals, and start from it."""
    model = Model.build([draw(case, np.random.default_rng(0))], None, None)
    return estimated(PenalisedRecipe.of(model, _options(case, model, "reml"))).estimate


def fit_sample(case: Case, generator: np.random.Generator) -> dict[str, ArrayLike | Exception]:
    """Draw one sample and fit it under each rule.

    For a rule r, the result has `r/alpha` and `r/se` (n,), the unknowns and their model-based
    standard errors, and `r/edf`, `r/tau` and `r/delta`; or under `r`, why the fit failed.
    """
    model = Model.build([draw(case, generator)], None, None)
    template = _template(case)
    result: dict[str, ArrayLike | Exception] = {}
    first: Estimate | None = None
    for rule in reversed(RULES):  # as in `fit`, the others set out from REML, here found only once
        recipe = PenalisedRecipe.of(model, _options(case, model, rule))
        try:
            solution = repeated(recipe, template) if first is None else continued(recipe, first)
            if not solution.converged:
                raise fc.ConvergenceWarning("The fit or its integrals did not converge.")
        except FIT_ERRORS as error:
            result[rule] = error
            continue
        first, mode = solution.estimate if rule == "reml" else first, solution.estimate.mode
        variances = mode.factor.inverse.values[mode.factor.matrix.pattern.diagonal]
        found: dict[str, Any] = {
            "alpha": mode.theta,
            "se": np.sqrt(variances),
            "edf": mode.edf,
            "tau": mode.tau,
        }
        found["delta"] = solution.estimate.weights[0][0]
        result |= {f"{rule}/{name}": value for name, value in found.items()}
    return result
