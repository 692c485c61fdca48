"""The cross-validation score that suits a model."""

import numpy as np

from femcount.engine import gcv
from femcount.engine.mode import Mode
from femcount.engine.objective import State
from femcount.errors import InputError
from femcount.linalg.pattern import dense_product, groups
from femcount.model.discrete import Discrete
from femcount.model.model import Model
from femcount.terms.surface import point_variance

_EVENTS_PER_UNKNOWN = 5  # with fewer, the replicated score rewards interpolation


def require_known_counts(model: Model) -> None:
    if len(model.rows.censored):
        raise InputError(
            'select="gcv" compares each count with its prediction, and suppressed counts are not '
            "known. Leave `select` out, for REML."
        )


def choose_score(discrete: Discrete, pilot: State) -> gcv.Score:
    """GCV where counts or subjects give it a sample size; otherwise leave-one-out likelihood."""
    model, space = discrete.model, discrete.predictor.space
    if not model.located.any():
        return gcv.panel_score
    part = model.parts[0]
    replicated = len(model.located) == 1 and len(part.subject_ids) > 1 and not model.fields
    if replicated and model.count.sum() >= _EVENTS_PER_UNKNOWN * space.size:
        assert part.points is not None and part.point_row is not None
        events = groups(part.subject[part.point_row], len(part.subject_ids))
        return gcv.replicated_score(dense_product(events, space.basis(part.points)), pilot)
    return _leave_one_out(discrete)


def _leave_one_out(discrete: Discrete) -> gcv.Score:
    """-log L plus the fall in each event's log intensity when it is left out.

    To first order that fall is the variance of the log intensity at the event. Counts that share
    the surface with events are charged their degrees of freedom instead, as in AIC.
    """
    model, space, data = discrete.model, discrete.predictor.space, discrete.likelihood
    points, rows, first_row = [], [], 0
    for part in model.parts:
        if part.points is not None and part.point_row is not None:
            points.append(part.points)
            rows.append(first_row + part.point_row)
        first_row += len(part.count)
    events = np.concatenate(points)
    tiles = space.locate(events)
    design = np.hstack([model.field_design(events).matrix, data.covariates[np.concatenate(rows)]])

    def score(mode: Mode) -> gcv.Scored:
        point, inverse = mode.state.point, mode.factor.inverse
        blocks = inverse.values[mode.state.objective.layout.positions]
        cost = point_variance(space, blocks, inverse, events, tiles, design).sum()
        if not data.located.all():
            variances = mode.state.information.integral_variances(mode.factor, ~data.located)
            cost += variances @ point.integral_mean
        return gcv.Scored(float(cost) - point.loglik, -point.loglik)

    return score
