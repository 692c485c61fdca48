"""The two terms that a model on a map gains when its data have times."""

import numpy as np

from femcount.domains import Domain
from femcount.linalg.types import Array
from femcount.model.model import Model
from femcount.model.rounding import Rounding
from femcount.terms.interaction import Interaction
from femcount.terms.term import Term
from femcount.terms.trend import Trend

_MOST_STEPS = 384  # of the grid on which the knots for events lie: 16 and 6 both halve down to it
# Of the trend, for counts and for events. Counts pay for their periods anyway, and not for cells.
_FIRST_CELLS = (80, 16)


def terms_in_time(model: Model) -> list[Term]:
    """The trend and the interaction on their first meshes; or nothing, without a map or times."""
    span = model.domain.period
    if span is None or span is model.domain:
        return []
    marks = _marks(model, span)
    # A cell has three or four unknowns, and each region can fix but one.
    regions = sum(len(part.regions) for part in model.parts)
    places = int(model.count.sum()) if model.located.any() else regions // 2
    return [
        Trend.first(marks, _FIRST_CELLS[bool(model.located.any())]),
        Interaction.first(model.domain, marks, places),
    ]


def _marks(model: Model, span: Domain) -> Array:
    """The ascending times at which knots may lie: the ends of periods, or for events a grid."""
    whens = [part.when for part in model.parts if part.when is not None]
    if all(when.times is None and np.diff(when.periods).all() for when in whens):
        return np.unique(np.r_[span.bounds.ravel(), *(when.periods.ravel() for when in whens)])
    rounding = Rounding.of(model)
    steps = min(_MOST_STEPS, rounding.safe_cells(span.volume)) if rounding else _MOST_STEPS
    return span.grid(steps + 1)[:, 0]
