"""Whose intensity: the reference subject's, the average one's, or that for given covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from femcount.domains import volumes
from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.model.model import Model
from femcount.prediction.surface import Surface, SurfaceIntensity


def rows_of(model: Model, data: int) -> slice:
    """The model's rows that belong to one data set."""
    ends = np.cumsum([0, *(len(part.count) for part in model.parts)])
    return slice(ends[data], ends[data + 1])


def full_rows(surface: Surface, covariates: Array) -> Array:
    """(N, p) from the model's own columns, with the intercept's if there is one."""
    return surface.baseline + np.pad(
        covariates, ((0, 0), (0, len(surface.beta) - covariates.shape[1]))
    )


def reference(model: Model, surface: Surface, data: int) -> SurfaceIntensity:
    """The intensity for x = 0, integrated as in one data set."""
    part = model.parts[data]
    return SurfaceIntensity(
        surface,
        rows=surface.baseline[None],
        shift=np.zeros(1),
        population=part.population,
        weights_integrals=part.aggregate == "integral",
        offset_is_population=model.mixes_scales,
        fill=part.points is None,
    )


def average(model: Model, surface: Surface, data: int) -> tuple[SurfaceIntensity, Array]:
    """The intensity averaged over a data set's subjects, and the (R,) multiples of it by row.

    With a_r the amount at risk, that is exp(eta) sum a_r exp(x_r'beta) / sum a_r. Its slope in
    beta is the mean of x under the weights a_r exp(x_r'beta).
    """
    part, own = model.parts[data], rows_of(model, data)
    rows = full_rows(surface, model.covariates[own])
    size = 1.0 if part.aggregate == "mean" else volumes(part.regions)[part.region]
    effects = rows @ surface.beta
    weights = model.exposure[own] * np.exp(effects - effects.max())
    centre = (weights * size) @ rows / (weights * size).sum()
    ratio = (weights * size).sum() / (part.exposure * size).sum()
    shift = np.log([ratio]) + effects.max() - centre @ surface.beta
    return replace(reference(model, surface, data), rows=centre[None], shift=shift), weights / ratio


def given(model: Model, surface: Surface, table: pd.DataFrame | str | None) -> SurfaceIntensity:
    """The intensity for the covariates of a query. A column "data" picks among data sets."""
    if table is None:
        return reference(model, surface, 0)
    if isinstance(table, str):
        return average(model, surface, 0)[0]
    design, sets = model.design, len(model.parts)
    picks_data = sets > 1 and "data" in table.columns and "data" not in design.columns
    if not design.columns and not picks_data:
        hint = ' or give {"data": 1} for the second data set' if sets > 1 else ""
        raise InputError(f"This model has no covariates of subjects. Leave `covariates` out{hint}.")
    data = table["data"].to_numpy() if picks_data else np.zeros(len(table), int)
    if not np.isin(data, range(sets)).all():
        raise InputError(f'The covariate "data" must be a data set\'s position, 0 to {sets - 1}.')
    rows, offset = np.zeros((len(table), len(design.row_names))), np.zeros(len(table))
    if len(table) and design.columns and table.shape[1] > picks_data:
        rows, offset = design.rows(table)
    rows = full_rows(surface, np.hstack([rows, data[:, None] == np.arange(1, sets)]))
    one = int(data[0]) if len(set(data)) == 1 else 0
    return replace(reference(model, surface, one), rows=rows, shift=offset)


def as_reported(model: Model, values: Array) -> Array:
    """(..., R) values of rows, summed within each subject where the data are events."""
    blocks = []
    for index, part in enumerate(model.parts):
        block = values[..., rows_of(model, index)]
        if part.points is not None:
            sums = np.zeros((*values.shape[:-1], len(part.subject_ids)), values.dtype)
            np.add.at(sums.T, part.subject, block.T)
            block = sums
        blocks.append(block)
    return np.concatenate(blocks, axis=-1)


def frailty_table(model: Model, mean: Array, tau: float, level: float) -> pd.DataFrame:
    """Given N events where mu were expected, a frailty is gamma(1 / tau + N, 1 / tau + mu)."""
    observed, expected = (np.bincount(model.subject, values) for values in (model.count, mean))
    estimate = (1 + tau * observed) / (1 + tau * expected)
    lower = upper = estimate
    if tau:
        shape = 1 / tau + observed
        tails = np.array([[1 - level], [1 + level]]) / 2
        lower, upper = estimate * special.gammaincinv(shape, tails) / shape
    se = estimate * np.sqrt(tau / (1 + tau * observed))
    ids = [part.subject_ids for part in model.parts]
    index = pd.Index(ids[0], name="subject")
    if len(ids) > 1:
        pairs = [(data, label) for data, labels in enumerate(ids) for label in labels]
        index = pd.MultiIndex.from_tuples(pairs, names=["data", "subject"])
    table = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    return pd.DataFrame(table | {"observed": observed, "expected": expected}, index=index)
