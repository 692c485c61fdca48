"""Refuse a model in which one term can imitate another, or the data can't see a term at all."""

import numpy as np

from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.model.discrete import Discrete

_DEPENDENT = 1e-11  # 1 - R^2 at which a column counts as a combination of others
_SURFACE = "the unpenalised part of the surface (its level, or a linear trend)"


def check_identifiable(discrete: Discrete) -> None:
    """Raise an `InputError` that names the terms at fault.

    The directions that are tested are the coefficients and each term's probes, the surface first.
    """
    objective, predictor, names = discrete.objective, discrete.predictor, discrete.model.names
    n, probes, labels = predictor.penalised, [], []
    for (term, span), block in zip(predictor.copies(), objective.prior.blocks, strict=True):
        own = term.probes(block.prior)
        probes.append(np.pad(own, ((span.start, n - span.stop), (0, 0))))
        labels += [term.label] * own.shape[1]
    if len(labels) <= 1 and not names and len(predictor.terms) == 1:
        return
    state = objective.at(np.zeros(predictor.size), np.zeros(len(objective.prior.bounds)))
    information, directions = state.information.matrix(), np.hstack(probes)
    cross = directions.T @ information.border
    gram = np.block([[directions.T @ information.leading_times(directions), cross],
                     [cross.T, information.corner]])  # fmt: skip
    # A slope that the regions can't see has only rounding error to its name: judge it by its size.
    size = gram.diagonal().copy()
    typical = [(own**2).sum(axis=0) / np.maximum(own.any(axis=1).sum(), 1) for own in probes]
    size[: len(labels)] = np.maximum(
        size[: len(labels)], state.point.mean.sum() * np.concatenate(typical)
    )
    surface, first, last = probes[0].shape[1], len(labels), len(labels) + len(names)
    order = np.r_[:surface, last : len(gram), first:last, surface:first]
    surface += len(gram) - last  # an intercept belongs to it
    named = [_SURFACE] * surface + list(map(repr, names)) + labels[probes[0].shape[1] :]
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
    others = list(
        dict.fromkeys(named[index] for index in np.roll(partners, -sum(partners < surface)))
    )
    shown = " and ".join(others[:5]) + f" and {len(others) - 5:,} more" * (len(others) > 5)
    if column < surface + len(names):
        cause = f"is collinear with {shown}" if others else "is 0 wherever there are data"
        raise InputError(f"The covariate {named[column]} {cause}. Remove it from the model.")
    if set(others) <= {named[column]}:
        raise InputError(
            f"The data can't tell {named[column]} from the level of the surface: a group has one "
            "value only, or every count averages the term out. Remove it, or merge groups."
        )
    raise InputError(
        f"{named[column]} is redundant beside {shown}: they can describe the same differences. "
        "Remove one of them from the formula."
    )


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
