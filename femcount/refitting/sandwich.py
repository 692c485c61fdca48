"""Standard errors that rely on the subjects' independence, and not on the model's variance."""

import numpy as np

from femcount.errors import DataWarning, InputError, warn
from femcount.linalg.types import Array
from femcount.refitting.refits import Refit
from femcount.terms.sites import Sites

_FEW = 30  # subjects


def sandwich_variances(refit: Refit) -> Array:
    """(q + p,): the diagonal of B' (M / (M - 1) sum_i U_i U_i' + S) B + G G'.

    B holds the coefficients' columns of H^-1, and U_i is subject i's score, centred. The penalty
    S and the weights' term G G' stay as in the model's own covariance.
    """
    fitted = refit.fitted
    model, predictor, posterior = fitted.model, fitted.predictor, fitted.posterior
    subjects = int(model.subject.max()) + 1
    if (
        any(part.points is not None and not part.has_subjects for part in model.parts)
        or subjects < 2
    ):
        raise InputError(
            "Sandwich errors compare subjects, and these data have one. Pass `subject=`."
        )
    if subjects < _FEW:
        warn(f"With only {subjects} subjects, sandwich errors tend to be too small.", DataWarning)
    state, n = refit.rebuild()[1], predictor.penalised
    point, data, inverse = state.point, state.objective.likelihood, posterior.factor.inverse
    of_terms, (of_gamma, of_beta) = inverse.border, np.split(inverse.corner, [len(fitted.gamma)])

    # A count's score has the mean of the design over its region, an event's that at its place.
    of_regions = (point.slopes[0] @ of_terms + point.slopes[1] @ of_gamma)[data.integral]
    of_rows = data.covariates @ of_beta
    if data.design is not None:
        of_rows += data.design @ of_terms
    score, located = point.family.score, data.rows.count * data.located[data.integral]
    scores = (score - located)[:, None] * of_regions + score[:, None] * of_rows
    for index, part in enumerate(model.parts):
        if part.points is not None and part.point_row is not None:
            fields, rows = (
                predictor.fields(part.points, part.times),
                model.rows_of(index).start + part.point_row,
            )
            sites = Sites(part.points, model.inputs[rows], fields.inputs, times=part.times)
            of_events = predictor.design(sites, predictor.varying_terms) @ of_terms
            np.add.at(scores, rows, of_events + fields.matrix @ of_gamma)
    scores = data.rows.of_subjects @ scores

    precision = state.precision
    smoothing = [precision.total(each, precision.costs(each)).energy for each in of_terms.T]
    rest = state.objective.ridge @ inverse.corner**2 + (posterior.spread[n:] ** 2).sum(axis=1)
    return subjects * scores.var(axis=0, ddof=1) + np.array(smoothing) + rest
