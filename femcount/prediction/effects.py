"""One term at a time: its effect with intervals, and the table of all terms."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.prediction.coefficients import normal_estimates
from femcount.prediction.fitted import Fitted
from femcount.prediction.intensity import as_table
from femcount.prediction.posterior import Linear
from femcount.prediction.significance import term_p
from femcount.terms.term import Term
from femcount.words import did_you_mean, listing


def find_term(fitted: Fitted, label: Any) -> Term:
    """The penalised term that a label means, whatever its spaces and backticks."""

    def key(text: Any) -> str:
        return "".join(str(text).replace("`", "").replace("'", '"').split())

    terms = {key(term.label): term for term in fitted.predictor.terms}
    if key(label) in terms:
        return terms[key(label)]
    labels = [term.label for term in terms.values()]
    hint = did_you_mean(label, labels)
    if label in (*_fixed_labels(fitted), *fitted.model.names):
        hint = " Its coefficients are in `coef`."
    raise InputError(
        f"The fit has no penalised term {label!r}.{hint} It has {listing(labels, 20)}."
    )


def effect_table(fitted: Fitted, term: Term, at: Any, level: float) -> pd.DataFrame:
    predictor, effect = fitted.predictor, term.effect(at, fitted.model.domain)
    count, span = effect.design.shape[0], predictor.spans[term]
    entries = effect.design.data, effect.design.indices + span.start, effect.design.indptr
    local = type(effect.design)(entries, shape=(count, predictor.penalised))
    dense = np.zeros((count, predictor.size - predictor.penalised))
    if effect.coefficients is not None:
        dense[np.arange(count), pd.Index(fitted.model.names).get_indexer(effect.coefficients)] = 1
    if term is predictor.surface:
        dense[:, len(fitted.gamma) :] = predictor.baseline
    value = effect.design @ fitted.unknowns(term) + dense @ fitted.theta[predictor.penalised :]
    noise = 0.0 if effect.unseen is None else fitted.sd(term) ** 2 * effect.unseen
    se = np.sqrt(fitted.posterior.variances(Linear(value, local, dense, None, noise)))
    return as_table(normal_estimates(value, se, level), effect.labels)


def term_table(fitted: Fitted) -> pd.DataFrame:
    """edf, sd and p: for the surface, the terms that have coefficients, and the penalised ones."""
    predictor, labels = fitted.predictor, np.array(_fixed_labels(fitted), object)
    penalised = {
        term.label: [
            fitted.edfs[fitted.copies_of(term)].sum(),
            fitted.sd(term),
            term_p(fitted, term),
        ]
        for term in predictor.terms
    }
    penalised[predictor.surface.label][0] += predictor.baseline.sum()
    owners = {label: term.label for term in predictor.terms for label in term.coefficient_labels}
    rows = {predictor.surface.label: penalised[predictor.surface.label]}
    for label in dict.fromkeys(labels):
        own = np.flatnonzero(labels == label)
        if label in owners:
            penalised[owners[label]][0] += len(own)
        else:
            rows[label] = [len(own), np.nan, _wald(fitted, own)]
    rows |= {call.label: penalised[call.label] for call in fitted.model.design.calls} | penalised
    table = pd.DataFrame.from_dict(rows, "index", float, ["edf", "sd", "p"])
    return table.rename_axis("term")


def _fixed_labels(fitted: Fitted) -> list[str]:
    """For each coefficient, the term of the formula that it belongs to."""
    design = fitted.model.design
    labels = [*design.of_fields.labels, *design.of_rows.labels]
    return [*labels, *fitted.model.names[len(labels) :]]


def _wald(fitted: Fitted, coefficients: Array) -> float:
    """The p-value of some coefficients being all 0."""
    estimate = fitted.theta[fitted.predictor.penalised + coefficients]
    covariance = fitted.posterior.covariance.corner[np.ix_(coefficients, coefficients)]
    return float(special.chdtrc(len(estimate), estimate @ np.linalg.solve(covariance, estimate)))
