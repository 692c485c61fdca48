"""Categories that would make a fit misleading: those with no cases, and numbers read as labels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from femcount.data.observations import Observations
from femcount.errors import DataWarning, warn
from femcount.formulas.expressions import is_offset
from femcount.formulas.factors import FormulaFactor
from femcount.formulas.rows import column_values
from femcount.reading.numbers import is_number
from femcount.words import listing


def with_usable_reference(factor: FormulaFactor, observations: Observations) -> FormulaFactor:
    """The factor, with its first level that has cases as the reference.

    Against a level with none, every rate ratio would be infinite and the surface 0.
    """
    if not factor.categorical:
        return factor
    has_cases = observations.count_limits[0] > 0
    first = int(_values(factor, observations)[has_cases].min(initial=len(factor.parts)))
    if not 0 < first < len(factor.parts):
        return factor
    levels = list(factor.parts)
    return replace(factor, parts=(levels.pop(first), *levels))


def warn_of_stray_words(factors: Sequence[FormulaFactor], observations: Observations) -> None:
    """Say so if a word such as "unknown" has turned a column of numbers into categories."""
    for factor in factors:
        is_bare = factor.expression in factor.variables
        words = [level for level in factor.parts if not any(map(str.isdigit, level))]
        numbers = sum(map(is_number, factor.parts))
        if is_bare and words and numbers > len(words) and numbers + len(words) == len(factor.parts):
            warn(
                f"{factor.label} has one level for each number, because it also holds "
                f"{listing(words)} in {observations.source}. If that is a missing value, empty "
                f"those cells; if you mean categories, write C({factor.label}).",
                DataWarning,
            )


def warn_of_empty_levels(
    factors: Sequence[FormulaFactor], terms: Sequence[Sequence[str]], observations: Observations
) -> None:
    """Name the categories, and the cells of interactions, whose rate ratio has no finite MLE."""
    at_risk = observations.exposure > 0
    groups: dict[str, Any] = {}
    for factor in factors:
        value = _values(factor, observations)[at_risk]
        if factor.categorical:
            groups[factor.expression] = factor.label, factor.parts, value
        elif factor.parts == ("",) and np.isin(value, (0, 1)).all():
            groups[factor.expression] = factor.label, ("0", "1"), value[:, 0].astype(np.intp)

    empty: list[set[str]] = []
    for term in terms:
        if is_offset(term[0]) or not all(factor in groups for factor in term):
            continue
        labels, levels, codes = zip(*(groups[factor] for factor in term), strict=True)
        shape = tuple(map(len, levels))
        cell = np.ravel_multi_index(codes, shape)
        cases = np.bincount(cell, observations.count_limits[0, at_risk])
        for index in np.flatnonzero((cases == 0) & (np.bincount(cell) > 0)):
            parts = zip(labels, levels, np.unravel_index(index, shape), strict=True)
            named = {f"{label} = {names[k]!r}" for label, names, k in parts}
            if not any(known <= named for known in empty):
                empty.append(named)
    if empty:
        listed = "; ".join(" and ".join(sorted(named)) for named in empty[:10])
        bases = [f"{f.label} = {f.parts[0]!r}" for f in factors if f.categorical]
        references = f" Ratios are to {' and '.join(bases)}." if bases else ""
        claim = "are" if observations.censored is None else "may be"
        warn(
            f"There {claim} no cases where {listed}{'; ...' if len(empty) > 10 else ''}. A rate "
            "ratio with such a category is 0 or infinite, and its interval means nothing. "
            f"Merge the category with another.{references}",
            DataWarning,
        )


def _values(factor: FormulaFactor, observations: Observations) -> np.ndarray:
    table = observations.table
    return factor.values({name: column_values(table[name]) for name in factor.variables.values()})
