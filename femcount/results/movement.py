"""In words: did the pattern on the map move?"""

import numpy as np
import pandas as pd

from femcount.export import text
from femcount.prediction.fitted import Fitted
from femcount.terms.interaction import Interaction

_SIGNIFICANCE = 0.05
_PLACES = 400


def describe_movement(terms: pd.DataFrame, fitted: Fitted) -> str:
    """From the test of the interaction, with its size where it has any."""
    (term,) = (term for term in fitted.predictor.terms if isinstance(term, Interaction))
    p, domain = terms.loc[term.label, "p"], fitted.model.domain
    if p >= _SIGNIFICANCE:
        said = f"There is no sign that the pattern moved (p {text.equals_p(p)})."
        return text.wrapped("", said)
    maps = (
        term.space.basis(domain.grid(_PLACES))
        @ fitted.unknowns(term).reshape(len(term.steps), -1).T
    )
    # What is the same at all times, or in all places, is no movement.
    moved = maps - maps.mean(axis=0) - maps.mean(axis=1, keepdims=True) + maps.mean()
    said = (
        f"The pattern moved (p {text.equals_p(p)}): local rates typically depart from the common "
        f'trend by a factor of {np.exp(moved.std()):.2f}. See trend() and plot("rising").'
    )
    return text.wrapped("", said)
