"""Cross-validated log scores."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.errors import ConvergenceWarning, DataWarning, InputError, warn
from femcount.estimation import frailty
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.model.model import Model
from femcount.model.solver import Solution, solve
from femcount.prediction.intensity import check_count
from femcount.progress import progress
from femcount.refitting.refits import require_penalty

if TYPE_CHECKING:
    from femcount.results.fit import Fit

# A data set's (K, R) counts and shares of exposure by fold, and the fold of each of its events.
Split = tuple[Array, Array, Array | None]


def cross_validate(
    fit: "Fit", folds: int, by: str | None, generator: np.random.Generator
) -> pd.DataFrame:
    """Refit on the fit's own mesh without each fold, and score that fold."""
    require_penalty(fit)
    model, options = fit._model, replace(fit._options, mesh=fit.mesh)
    by = by or ("thinning" if model.located.any() else "region")
    check_choice("by", by, ("region", "subject", "thinning"))
    check_count("folds", folds, 2)
    splits = [
        _thinned(part, folds, generator)
        if by == "thinning"
        else _grouped(part, by, folds, generator)
        for part in model.parts
    ]
    rows = []
    for fold in progress(range(folds), "Cross-validation"):
        held = np.arange(folds) == fold
        training, test = _subset(model, splits, ~held), _subset(model, splits, held)
        if not all(part.count.any() for part in training.parts):
            raise InputError(f"Fold {fold} holds all the events. There are too few to split.")
        try:
            with warnings.catch_warnings():  # the fit itself has said what the data call for
                warnings.simplefilter("ignore", DataWarning)
                warnings.simplefilter("ignore", ConvergenceWarning)
                solution = solve(training, options)
        except InputError as error:
            raise InputError(
                f"Without fold {fold} there is no fit. Use more folds. {error}"
            ) from error
        rows.append((test.count.sum(), *_score(solution, test), solution.converged))
    table = pd.DataFrame(rows, columns=["observed", "expected", "log_score", "converged"])
    if not table["converged"].all():
        warn("The fit did not converge in every fold; see that column.", ConvergenceWarning)
    return table.rename_axis("fold")


def _grouped(part: Observations, by: str, folds: int, generator: np.random.Generator) -> Split:
    if by == "region" and part.points is not None:
        raise InputError('Events have no regions to hold out. Use by="thinning" or by="subject".')
    group = getattr(part, by)
    if group.max() + 1 < folds:
        raise InputError(
            f"{folds} folds need at least as many {by}s, and there are {group.max() + 1}. "
            'Use fewer folds, or by="thinning".'
        )
    of_row = (generator.permutation(group.max() + 1) % folds)[group]
    shares = 1.0 * (of_row == np.arange(folds)[:, None])
    return shares * part.count, shares, None if part.point_row is None else of_row[part.point_row]


def _thinned(part: Observations, folds: int, generator: np.random.Generator) -> Split:
    shares = np.full((folds, len(part.count)), 1 / folds)
    if part.point_row is not None:
        of_event, counts = (
            generator.integers(folds, size=len(part.point_row)),
            np.zeros(shares.shape),
        )
        np.add.at(counts, (of_event, part.point_row), 1)
        return counts, shares, of_event
    if (part.count % 1).any():
        raise InputError('Only whole counts can be thinned. Use by="region".')
    return 1.0 * generator.multinomial(part.count.astype(np.int64), shares[:, 0]).T, shares, None


def _subset(model: Model, splits: list[Split], wanted: Array) -> Model:
    """The model with the counts, exposures and events of the (K,) `wanted` folds only."""
    parts = []
    for part, (counts, shares, of_event) in zip(model.parts, splits, strict=True):
        exposure = part.exposure * shares[wanted].sum(axis=0)
        part = replace(part, count=counts[wanted].sum(axis=0), exposure=exposure)
        if part.points is not None and part.point_row is not None and of_event is not None:
            kept = wanted[of_event]
            part = replace(part, points=part.points[kept], point_row=part.point_row[kept])
        parts.append(part)
    return replace(model, parts=tuple(parts))


def _score(solution: Solution, test: Model) -> tuple[float, float]:
    """The held-out data's expected total, and their log-likelihood given the training data.

    What the training data say of a subject's frailty carries over to its held-out rows.
    """
    space, seen = solution.discrete.space, solution.estimate.state.point
    events = [part.points for part in test.parts if part.points is not None]
    basis_sum = sum(map(space.basis_sum, events), np.zeros(space.size))
    new = replace(solution.discrete, model=test, basis_sum=basis_sum).likelihood.at(seen.theta)

    def mixed(count: Array, mean: Array) -> float:
        return float((frailty.rising(count, seen.tau) - frailty.decay(count, mean, seen.tau)).sum())

    count, mean = seen.likelihood.subject_count, seen.subject_mean
    both = mixed(count + new.likelihood.subject_count, mean + new.subject_mean)
    expected = float(seen.frailties @ new.subject_mean)
    return expected, new.loglik + float(new.mean.sum()) + both - mixed(count, mean)
