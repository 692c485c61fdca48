"""Refuse a model whose unpenalised part the data can't determine."""

import numpy as np

from femcount.errors import InputError
from femcount.estimation.objective import Objective
from femcount.linalg.types import Array

_DEPENDENT = 1e-11  # 1 - R^2 at which a column counts as a combination of others


def check_identifiable(objective: Objective, names: tuple[str, ...]) -> None:
    """Raise an `InputError` that names the terms at fault. `names` label (gamma, beta)."""
    null, n = objective.penalty.nulls[-1], objective.layout.pattern.size
    if null.shape[1] <= 1 and not names:
        return
    state = objective.at(np.zeros(len(objective.level)), objective.penalty.bounds[:, 0])
    information = state.information.matrix()
    cross = null.T @ information.border
    gram = np.block([[null.T @ information.leading_times(null), cross],
                     [cross.T, information.corner]])  # fmt: skip
    # A slope that the regions can't see has only rounding error to its name: judge it by its size.
    size = gram.diagonal().copy()
    size[: null.shape[1]] = np.maximum(
        size[: null.shape[1]], state.point.mean.sum() * (null**2).mean(axis=0)
    )
    surface = null.shape[1] + len(objective.level) - n - len(names)
    order = np.r_[: null.shape[1], null.shape[1] + len(names) : len(gram),
                  null.shape[1] : null.shape[1] + len(names)]  # fmt: skip
    scale = np.sqrt(np.where(size > 0, size, 1))[order]
    found = _first_dependent(gram[np.ix_(order, order)] / np.outer(scale, scale))
    if found is None:
        return
    column, partners = found
    if column < surface:
        remedy = 'Use penalty="tension", which leaves only the level free, or add data.'
        raise InputError(
            "There are too few regions or intervals, or they lie in a line: they can't fix the "
            f"unpenalised part of the surface (its level and slope). {remedy}"
        )
    others = [repr(names[index - surface]) for index in partners if index >= surface]
    if (partners < surface).any():
        others.append("the unpenalised part of the surface (its level, or a linear trend)")
    name = names[column - surface]
    cause = (
        f"is collinear with {' and '.join(others)}" if others else "is 0 wherever there are data"
    )
    raise InputError(f"The covariate {name!r} {cause}. Remove it from the model.")


def _first_dependent(gram: Array) -> tuple[int, Array] | None:
    """The first column that earlier ones explain, and those that take part."""
    remainder = gram.copy()
    for column in range(len(gram)):
        pivot = remainder[column, column]
        if pivot < _DEPENDENT:
            weights = np.linalg.solve(gram[:column, :column], gram[:column, column])
            return column, np.flatnonzero(np.abs(weights) > 1e-5)
        remainder -= np.outer(remainder[column], remainder[column]) / pivot
    return None
