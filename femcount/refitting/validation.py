"""Cross-validated log scores."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.engine.mode import Mode
from femcount.engine.objective import Objective
from femcount.errors import ConvergenceWarning, DataWarning, InputError, warn
from femcount.families.family import Rows
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.model.model import Model
from femcount.model.recipe import Estimate
from femcount.model.solver import solve
from femcount.prediction.intensity import check_count
from femcount.progress import progress
from femcount.refitting.refits import Refit

# A data set's (K, R) counts and shares of exposure by fold, and the fold of each of its events.
Split = tuple[Array, Array, Array | None]


def cross_validate(
    refit: Refit, folds: int, by: str | None, generator: np.random.Generator
) -> pd.DataFrame:
    """Refit on the fit's own meshes without each fold, and score that fold."""
    model, recipe = refit.fitted.model, refit.recipe
    by = by or ("thinning" if model.located.any() else "region")
    check_choice("by", by, ("region", "period", "subject", "thinning"))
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
        if not all(part.count_limits[0].any() for part in training.parts):
            raise InputError(f"Fold {fold} holds all the events. There are too few to split.")
        try:
            with warnings.catch_warnings():  # the fit itself has said what the data call for
                warnings.simplefilter("ignore", DataWarning)
                warnings.simplefilter("ignore", ConvergenceWarning)
                solution = solve(replace(recipe, model=training), refit.predictor_for_reml)
        except InputError as error:
            raise InputError(
                f"Without fold {fold} there is no fit. Use more folds. {error}"
            ) from error
        observed = test.rows.filled(test.count, np.nan).sum()
        rows.append((observed, *_score(solution.estimate, test, model), solution.converged))
    table = pd.DataFrame(rows, columns=["observed", "expected", "log_score", "converged"])
    if not table["converged"].all():
        warn("The fit did not converge in every fold; see that column.", ConvergenceWarning)
    return table.rename_axis("fold")


def _grouped(part: Observations, by: str, folds: int, generator: np.random.Generator) -> Split:
    if by != "subject" and part.points is not None:
        raise InputError(f'Events have no {by}s to hold out. Use by="thinning" or by="subject".')
    group = part.subject if by == "subject" else part.region
    if by == "period" and part.when is not None:
        group = part.when.period
    elif by == "period" and part.frame.dimension != 1:
        raise InputError('These counts have no periods to hold out. Use by="region".')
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
    if part.censored is not None:
        raise InputError('Suppressed counts can\'t be thinned. Use by="region" or by="subject".')
    if (part.count % 1).any():
        raise InputError('Only whole counts can be thinned. Use by="region".')
    return 1.0 * generator.multinomial(part.count.astype(np.int64), shares[:, 0]).T, shares, None


def _subset(model: Model, splits: list[Split], wanted: Array) -> Model:
    """The model with the counts, exposures and events of the (K,) `wanted` folds only."""
    parts = []
    for part, (counts, shares, of_event) in zip(model.parts, splits, strict=True):
        exposure = part.exposure * shares[wanted].sum(axis=0)
        part = replace(part, count=counts[wanted].sum(axis=0), exposure=exposure)
        if part.censored is not None:
            part = replace(part, censored=np.where(exposure[:, None] > 0, part.censored, np.nan))
        if part.points is not None and part.point_row is not None and of_event is not None:
            kept = wanted[of_event]
            when = part.when and part.when.take(np.arange(len(part.count)), kept)
            part = replace(
                part, points=part.points[kept], point_row=part.point_row[kept], when=when
            )
        parts.append(part)
    return replace(model, parts=tuple(parts))


def _score(estimate: Estimate, test: Model, whole: Model) -> tuple[float, float]:
    """The held-out data's expected total, and their log-likelihood given the training data.

    What the training data say of a subject's frailty carries over to its held-out rows. So does
    what they say of a random effect, which is its prior where the whole level was held out.
    """
    discrete, mode = estimate.discrete, estimate.mode
    point = discrete.for_rows(test).likelihood.at(mode.theta, mode.tau)
    seen, new = mode.state.point.family, point.family
    rows = Rows.joined(seen.rows, new.rows)
    both = type(seen)(
        rows, np.r_[seen.log_rate, new.log_rate], np.r_[seen.mean, new.mean], mode.tau
    )
    score = point.loglik - new.loglik + both.loglik - seen.loglik
    expected = seen.frailties[new.rows.subject] * new.mean
    held = np.ones(len(mode.theta), bool)
    for term in discrete.predictor.terms:
        held[discrete.predictor.spans[term]] = not term.is_random
    if not held.all():
        gain, given = _integrated(discrete.objective, mode, held)
        score += _integrated(discrete.for_rows(whole).objective, mode, held)[0] - gain
        if (design := discrete.likelihood.design) is not None:
            variances = given.factor.inverse.values[discrete.objective.layout.pattern.diagonal]
            expected *= np.exp(design @ np.where(held[: len(variances)], 0, variances) / 2)
    return float(expected.sum()), score


def _integrated(objective: Objective, mode: Mode, held: Array) -> tuple[float, Mode]:
    """What J gains, up to a constant, if the unknowns that are not `held` are integrated out."""
    start = replace(objective, held=held).at(mode.theta, mode.rho, mode.tau)
    best = Mode.find(start, tolerance=1e-8)
    return best.state.value - best.factor.logdet / 2 - start.value, best
