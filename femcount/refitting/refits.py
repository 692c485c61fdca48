"""Rebuild the objective that a fit maximised, for the questions that need more fits."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.estimation.objective import State
from femcount.estimation.optimiser import maximise
from femcount.model.discrete import Discrete
from femcount.model.roughness import Roughness
from femcount.model.scores import choose_score
from femcount.progress import progress

if TYPE_CHECKING:
    from femcount.results.fit import Fit

_REFINEMENTS = 5
_DECADES = np.r_[0:4.1:0.5, -0.5:-3.1:-0.5]  # of the weights; each fit starts from its neighbour


def require_penalty(fit: "Fit") -> None:
    if fit._lacks_penalty:
        raise InputError(
            "This needs the penalty, whose coefficients were functions and so were not saved. "
            "Repeat the fit."
        )


def rebuild(fit: "Fit", *, dispersed: bool = False) -> tuple[Discrete, State]:
    """The model on the fit's mesh, and its objective at the estimate."""
    require_penalty(fit)
    space, theta = fit._surface.space, fit._surface.posterior.theta
    roughness = Roughness(space, fit._options.terms)
    discrete = Discrete.of(fit._model, space, intercept=roughness.penalises_level)
    for _ in range(_REFINEMENTS):
        marked = discrete.quadrature_error(discrete.likelihood.at(theta, fit.tau))[1]
        if not marked.any():
            break
        discrete = discrete.refined(marked)
    objective = discrete.objective(roughness, dispersed=dispersed or fit._options.dispersed)
    return discrete, objective.at(theta, fit._weights, fit.tau)


def criterion_table(fit: "Fit") -> pd.DataFrame:
    """By `factor` on the weights, tau held fixed: the edf, and the score, named "reml" or "gcv"."""
    discrete, origin = rebuild(fit)
    is_gcv = fit._options.select == "gcv"
    score = choose_score(discrete, origin) if is_gcv else lambda fitted: fitted.restricted_loglik
    low, high = origin.objective.penalty.bounds.T
    rows, theta = {}, origin.theta
    for decades in progress(_DECADES, "Criterion"):
        delta = origin.delta * 10**decades
        if decades and ((delta < low).all() or (delta > high).all()):
            continue
        start = origin.theta if decades == -0.5 else theta
        delta = np.minimum(delta, np.maximum(high, origin.delta))
        try:
            estimate = maximise(origin.objective.at(start, delta, fit.tau), tolerance=1e-8)
        except np.linalg.LinAlgError:  # a weight so extreme that H is singular has no score
            continue
        if estimate.converged or not decades:
            rows[10**decades], theta = (estimate.edf, score(estimate)), estimate.state.theta
    table = pd.DataFrame.from_dict(rows, "index", columns=["edf", "gcv" if is_gcv else "reml"])
    return table.sort_index().rename_axis("factor")
