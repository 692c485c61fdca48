"""Whose intensity: the reference subject's, the average one's, or that for given covariates."""

from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse, special

from femcount.domains import Interval, Region, centres, volumes
from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.model.coverage import distinct_rows
from femcount.model.model import Model
from femcount.prediction.ceiling import NODES, Ceiling, Observed
from femcount.prediction.fitted import Fitted
from femcount.prediction.fitted_data import FittedData, GroupedData
from femcount.prediction.log_linear import LogLinear, Mixture
from femcount.prediction.patched_data import PatchedData
from femcount.prediction.profiles import Profile

# Where a covariate changes the intensity's shape, each of its values is a group of subjects. Past
# this many, neighbouring values share one, which keeps the error to a small share of the effect.
_GROUPS = 24
_CEILINGS: "WeakKeyDictionary[Fitted, Ceiling]" = WeakKeyDictionary()


def reference(fitted: Fitted, data: int = 0, profile: Profile | None = None) -> LogLinear:
    """The intensity for x = 0 or for a `profile`, integrated as in one data set."""
    part = fitted.model.parts[data]
    return LogLinear(
        fitted,
        Profile.reference(fitted) if profile is None else profile,
        population=part.population,
        weights_integrals=part.aggregate == "integral",
        offset_is_population=fitted.model.mixes_scales,
        fill=part.points is None,
        ceiling=partial(ceiling_of, fitted) if _has_ceiling(fitted.model) else None,
        when=None if part.when is None else part.when.domain.regions,
    )


def ceiling_of(fitted: Fitted) -> Ceiling:
    """That which all data sets together put on the first one's average subject."""
    if fitted not in _CEILINGS:
        model, sets = fitted.model, [fitted_data(fitted, k) for k in range(len(fitted.model.parts))]
        averages = [each.intensity for each in sets if isinstance(each.intensity, LogLinear)]
        levels = [average.profile.effects(fitted).item() for average in averages]
        observed = []
        for index, (part, each) in enumerate(zip(model.parts, sets, strict=True)):
            by_row = each.weights, fitted.mean[model.rows_of(index)] * (part.points is None)
            density, unlocated = (np.bincount(part.region, x, len(part.regions)) for x in by_row)
            per = volumes(part.regions) if part.aggregate == "mean" else 1
            density = density * np.exp(levels[index] - levels[0]) / per
            if fitted.patches:  # it is the clusters that are independent, and they are rarer
                density /= fitted.patches.inflation
            observed.append(Observed(part.regions, density, unlocated))
        nodes, first = model.domain.grid(NODES), averages[0]
        log, variance = first.log_moments(nodes)
        people = np.ones(len(nodes))
        if first.population is not None and not first.fill:
            people = np.nan_to_num(first.population(nodes))
        known = first.profile, nodes, log, np.sqrt(variance), people
        _CEILINGS[fitted] = Ceiling(model.domain, observed, *known)
    return _CEILINGS[fitted]


def _has_ceiling(model: Model) -> bool:
    """Counts at points bound nothing between them, and sets on two scales have no common rate."""
    one_scale = not (model.mixes_scales and model.field_design.has_offset)
    simple = type(model.domain) in (Interval, Region)
    return simple and one_scale and not any(part.at_points for part in model.parts)


def own_profiles(fitted: Fitted, data: int) -> Profile:
    """Those of one data set's rows, without their offsets."""
    model, own = fitted.model, fitted.model.rows_of(data)
    return Profile.of(
        fitted, model.covariates[own], np.zeros(own.stop - own.start), model.inputs[own]
    )


def fitted_data(fitted: Fitted, data: int, *, one_shape: bool = False) -> FittedData:
    """One data set, with the intensity averaged over its subjects.

    With a_r the amount at risk and e_r the row's effects, that is exp(eta) sum a_r exp(e_r) /
    sum a_r. Its gradient is the mean of the rows' under the weights a_r exp(e_r). `one_shape` says
    that all rows' intensities are known to be in proportion.
    """
    model, part, profiles = fitted.model, fitted.model.parts[data], own_profiles(fitted, data)
    size, effects = part.sizes, profiles.effects(fitted)
    weights = model.exposure[model.rows_of(data)] * np.exp(effects - effects.max())
    amounts, at_risk = weights * size, (part.exposure * size).sum()

    def mean_of(amounts: Array) -> Profile:
        """That of the rows with these amounts, whose intensity is their share of the average."""
        shares = amounts / amounts.sum()
        inputs = fitted.predictor.reference
        if order is not None:  # those of the median row
            inputs = profiles.inputs[order[[np.searchsorted(np.cumsum(shares[order]), 0.5)]]]
        design = None if profiles.design is None else sparse.csr_array([shares @ profiles.design])
        centre = Profile((shares @ profiles.rows)[None], np.zeros(1), inputs, design)
        shift = np.log(amounts.sum() / at_risk) + effects.max() - centre.effects(fitted)
        return replace(centre, shift=shift)

    grouped = bool(fitted.predictor.shaping) and not one_shape
    order = np.lexsort(profiles.inputs[:, fitted.predictor.shaping].T[::-1]) if grouped else None
    whole = reference(fitted, data, mean_of(amounts))
    if fitted.patches:
        own = weights * at_risk / amounts.sum()
        return PatchedData(part, whole, own, fitted.tau, frailties=fitted.patches)
    if not grouped:
        return FittedData(part, whole, weights * at_risk / amounts.sum(), fitted.tau)
    group = _groups(profiles.inputs[:, fitted.predictor.shaping], amounts)
    masks = [group == each for each in np.unique(group[amounts > 0])]
    groups = tuple(mean_of(amounts * mask) for mask in masks)
    members = [
        FittedData(part, replace(whole, profile=own), 1.0 * mask, fitted.tau)
        for own, mask in zip(groups, masks, strict=True)
    ]
    mixture, mean = Mixture(**vars(whole), groups=groups), fitted.mean[model.rows_of(data)]
    return GroupedData(
        part, mixture, weights * at_risk / amounts.sum(), fitted.tau, members=members, mean=mean
    )


def given(fitted: Fitted, table: pd.DataFrame | str | None) -> LogLinear:
    """The intensity for the covariates of a query. A column "data" picks among data sets."""
    if table is None:
        return reference(fitted)
    if isinstance(table, str):
        average = fitted_data(fitted, 0).intensity
        assert isinstance(average, LogLinear)
        return average
    design, sets = fitted.model.design, len(fitted.model.parts)
    picks_data = sets > 1 and "data" in table.columns and "data" not in design.columns
    if not design.columns and not picks_data:
        hint = ' or give {"data": 1} for the second data set' if sets > 1 else ""
        raise InputError(f"This model has no covariates of subjects. Leave `covariates` out{hint}.")
    data = table["data"].to_numpy() if picks_data else np.zeros(len(table), int)
    if not np.isin(data, range(sets)).all():
        raise InputError(f'The covariate "data" must be a data set\'s position, 0 to {sets - 1}.')
    rows, offset = np.zeros((len(table), len(design.row_names))), np.zeros(len(table))
    inputs = fitted.predictor.reference.repeat(len(table), axis=0)
    if len(table) and design.columns and table.shape[1] > picks_data:
        if not design.required_columns:  # or a misspelt column of ids would pass for none
            design.require_any_column(table)
        rows, offset, inputs = design.rows(table)
    rows = np.hstack([rows, data[:, None] == np.arange(1, sets)])
    one = int(data[0]) if len(set(data)) == 1 else 0
    return reference(fitted, one, Profile.of(fitted, rows, offset, inputs))


def _groups(inputs: Array, amounts: Array) -> Array:
    """(R,): one group for each kind of row, or for each run of kinds with about equal amounts."""
    first, kind = distinct_rows(inputs)
    if len(first) <= _GROUPS:
        return kind
    totals = np.bincount(kind, amounts)
    return (_GROUPS * (np.cumsum(totals) - totals / 2) / totals.sum()).astype(np.int64)[kind]


def as_reported(model: Model, values: Array) -> Array:
    """(..., R) values of rows, summed within each subject where the data are events."""
    blocks = []
    for index, part in enumerate(model.parts):
        block = values[..., model.rows_of(index)]
        if part.points is not None:
            sums = np.zeros((*values.shape[:-1], len(part.subject_ids)), values.dtype)
            np.add.at(sums.T, part.subject, block.T)
            block = sums
        blocks.append(block)
    return np.concatenate(blocks, axis=-1)


def frailties(fitted: Fitted) -> Array:
    """(M,): each subject's expected frailty, given its events."""
    model, tau = fitted.model, fitted.tau
    count, mean = (np.bincount(model.subject, each) for each in (fitted.completed, fitted.mean))
    return (1 + tau * count) / (1 + tau * mean)


def frailty_variances(fitted: Fitted) -> Array:
    """(M,): the variance of each subject's frailty, given its events and what it expects."""
    by_row, tau = (fitted.completed, fitted.count_variances, fitted.mean), fitted.tau
    count, unsure, mean = (np.bincount(fitted.model.subject, each) for each in by_row)
    return tau * (1 + tau * (count + unsure)) / (1 + tau * mean) ** 2


def frailty_table(fitted: Fitted, level: float) -> pd.DataFrame:
    """Given N events where mu were expected, a frailty is gamma(1 / tau + N, 1 / tau + mu).

    Given a range for N it is a mixture of those, for which the gamma with its moments stands.
    """
    model, tau = fitted.model, fitted.tau
    known = model.rows.filled(model.count, np.nan)
    observed, expected = (np.bincount(model.subject, each) for each in (known, fitted.mean))
    estimate, se = frailties(fitted), np.sqrt(frailty_variances(fitted))
    ids = [part.subject_ids for part in model.parts]
    index = pd.Index(ids[0], name="subject")
    if len(ids) > 1:
        pairs = [(data, label) for data, labels in enumerate(ids) for label in labels]
        index = pd.MultiIndex.from_tuples(pairs, names=["data", "subject"])
    if (found := fitted.patches) and (points := model.parts[0].points) is not None:
        tau, observed, expected = found.tau, found.patches.count(points), found.mean
        index = model.domain.index(centres(found.patches.regions))
        estimate = (1 + tau * observed) / (1 + tau * expected)
        se = np.sqrt(tau * estimate / (1 + tau * expected))
    lower = upper = estimate
    if tau:
        shape = (estimate / se) ** 2
        tails = np.array([[1 - level], [1 + level]]) / 2
        lower, upper = estimate * special.gammaincinv(shape, tails) / shape
    table = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    return pd.DataFrame(table | {"observed": observed, "expected": expected}, index=index)
