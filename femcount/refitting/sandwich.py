"""Standard errors that rely on the subjects' independence, and not on the model's variance."""

from typing import TYPE_CHECKING

import numpy as np

from femcount.errors import DataWarning, InputError, warn
from femcount.linalg.types import Array
from femcount.prediction.subjects import rows_of
from femcount.refitting.refits import rebuild

if TYPE_CHECKING:
    from femcount.results.fit import Fit

_FEW = 30  # subjects


def sandwich_variances(fit: "Fit") -> Array:
    """(q + p,): the diagonal of B' (M / (M - 1) sum_i U_i U_i' + S) B + G G'.

    B holds the coefficients' columns of H^-1, and U_i is subject i's score, centred. The penalty
    S and the weights' term G G' stay as in the model's own covariance.
    """
    model, surface = fit._model, fit._surface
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
    state, posterior, n = rebuild(fit)[1], surface.posterior, surface.space.size
    point, data, inverse = state.point, state.objective.likelihood, posterior.factor.inverse
    of_alpha, (of_gamma, of_beta) = inverse.border, np.split(inverse.corner, [len(surface.gamma)])

    # A count pulls on the mean of the basis over its region, an event on the basis where it lies.
    of_regions = (point.slopes[0] @ of_alpha + point.slopes[1] @ of_gamma)[data.integral]
    binned = np.where(data.located[data.integral], 0, data.count)
    scores = (binned - point.conditional_mean)[:, None] * of_regions
    scores += (data.count - point.conditional_mean)[:, None] * (data.covariates @ of_beta)
    for index, part in enumerate(model.parts):
        if part.points is not None and part.point_row is not None:
            pulls = surface.space.basis(part.points) @ of_alpha
            pulls += surface.terms(part.points)[0] @ of_gamma
            np.add.at(scores, rows_of(model, index).start + part.point_row, pulls)
    scores = data.by_subject(scores)

    smoothing = [state.objective.penalty.apply(state.delta, each)[1].sum() for each in of_alpha.T]
    rest = state.objective.ridge @ inverse.corner**2 + (posterior.spread[n:] ** 2).sum(axis=1)
    return subjects * scores.var(axis=0, ddof=1) + np.array(smoothing) + rest
