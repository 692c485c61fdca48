"""Learn a formula's levels and transforms from the data, which makes it a `Design`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from femcount.data.observations import Observations
from femcount.errors import InputError
from femcount.formulas.calls import Call, Input, Role, Signature
from femcount.formulas.design import Design, checked_field_values, field_data
from femcount.formulas.expressions import is_offset, with_unit_mean_square
from femcount.formulas.factors import Columns, FormulaFactor, combine, learn
from femcount.formulas.levels import (
    warn_of_empty_levels,
    warn_of_stray_words,
    with_usable_reference,
)
from femcount.formulas.parsing import Formula, parse_formula
from femcount.formulas.rows import usable_rows
from femcount.words import listing

Term = tuple[str, ...]


def build_design(
    formula: str | Sequence[str] | None,
    observations: Observations,
    field_values: Mapping[str, np.ndarray],
    categories: Mapping[str, Sequence[str] | None] | None = None,
    signatures: Mapping[str, Signature] | None = None,
) -> tuple[Design, Observations]:
    """The design, and the observations without any rows that were to be dropped.

    `field_values` holds each field at the same sample of points, and `categories` the labels of
    the categorical ones. Fields that the formula omits enter as they are.
    """
    if formula is None and not field_values:
        return Design(), observations
    if isinstance(formula, list | tuple):
        formula = " + ".join(map(str, formula))
    if not isinstance(formula, str | None):
        raise InputError(
            f"covariates must be a formula such as 'age + sex', not a {type(formula).__name__}. "
            "Put the values in the data's table, or pass spatial ones as fields."
        )
    fields = list(field_values)
    columns = [name for name in observations.covariate_names if name not in field_values]
    parsed = parse_formula(formula or "", [*fields, *columns], fields, signatures)
    terms, arguments = _with_coefficients(parsed), _argument_factors(parsed)

    def side(of_field: bool) -> tuple[list[Term], list[FormulaFactor], list[FormulaFactor]]:
        """The terms of fields or those of columns, their factors, and the calls' other factors."""
        own = [term for term in terms if _reads_fields(parsed, term, fields) == of_field]
        fixed = [_factor(parsed, each) for each in dict.fromkeys(f for term in own for f in term)]
        more = [
            factor
            for factor in arguments
            if _reads_fields(parsed, (factor.expression,), fields) == of_field
        ]
        return own, fixed, more

    labels = {name: tuple(levels) for name, levels in (categories or {}).items() if levels}
    own, fixed, more = side(of_field=True)
    learnt, size = _learn_fields([*fixed, *more], field_values, labels)
    of_fields = _with_inputs(combine(learnt[: len(fixed)], own, size), learnt, parsed)

    own, fixed, more = side(of_field=False)
    needed = [name for factor in (*fixed, *more) for name in factor.variables.values()]
    learnt, observations = usable_rows([*fixed, *more], observations.with_attributes(needed))
    fixed = [with_usable_reference(factor, observations) for factor in learnt[: len(fixed)]]
    of_rows = _with_inputs(combine(fixed, own, len(observations.table)), learnt, parsed)
    warn_of_empty_levels(fixed, own, observations)
    warn_of_stray_words(fixed, observations)
    calls = tuple(_linked(call, parsed, of_rows, of_fields) for call in parsed.calls)
    return Design(of_rows, of_fields, labels, formula, calls), observations


def _with_coefficients(formula: Formula) -> list[Term]:
    """The formula's terms, and then each covariate to which a call gives a coefficient."""
    terms = dict.fromkeys(formula.terms, "")
    for call in formula.calls:
        for expression, role in call.arguments.values():
            if role == "coefficient" and (expression,) in terms:
                other = terms[(expression,)] or formula.label(expression)
                raise InputError(
                    f"{other} is redundant beside {call.label}, whose mean is already a "
                    f"coefficient. Remove {other} from the formula."
                )
            if role == "coefficient":
                terms[(expression,)] = call.label
    return list(terms)


def _factor(formula: Formula, expression: str, role: Role = "number") -> FormulaFactor:
    label, variables = formula.label(expression), formula.needs(expression)
    if role in ("levels", "ids") and not expression.startswith(("C(", "factor(")):
        expression = f"C({expression})"
    return FormulaFactor(expression, label, variables, ids=role == "ids")


def _argument_factors(formula: Formula) -> list[FormulaFactor]:
    arguments = dict.fromkeys(each for call in formula.calls for each in call.arguments.values())
    return [_factor(formula, text, role) for text, role in arguments if role != "coefficient"]


def _reads_fields(formula: Formula, term: Term, fields: Sequence[str]) -> bool:
    needed = {name for factor in term for name in formula.needs(factor).values()}
    if (shared := needed & set(fields)) and needed - shared:
        raise InputError(
            f"The term {':'.join(map(formula.label, term))} mixes the field {min(shared)!r} with "
            f"the column {min(needed - shared)!r}. Keep them in separate terms, or for an effect "
            f"of the field in each group write s({min(shared)}, by={min(needed - shared)})."
        )
    return bool(shared)


def _learn_fields(
    factors: Sequence[FormulaFactor],
    sample: Mapping[str, np.ndarray],
    categories: Mapping[str, Sequence[str]],
) -> tuple[list[FormulaFactor], int]:
    """The factors, learnt where all fields have data; and the size of the sample."""
    for name, values in sample.items():
        if np.isnan(values).all():
            raise InputError(
                f"The field {name!r} has no data anywhere in the domain. Check its extent, "
                "(x0, y0, x1, y1), and its crs."
            )
    size = len(next(iter(sample.values()), ()))
    data, _ = field_data(sample, list(sample), categories, size)
    learnt = [learn(factor, data, categories) for factor in factors]
    learnt = [replace(factor, state=with_unit_mean_square(factor.state)) for factor in learnt]
    for factor in learnt:
        checked_field_values(factor, data)
    return learnt, size


def _with_inputs(columns: Columns, learnt: Sequence[FormulaFactor], formula: Formula) -> Columns:
    """With the calls' own factors, which follow the columns' in `learnt`, and all their inputs."""
    count = len(columns.factors)
    shared = {
        text
        for call in formula.calls
        for text, role in call.arguments.values()
        if role == "coefficient"
    }
    inputs = [index for index, factor in enumerate(columns.factors) if factor.expression in shared]
    factors = (*columns.factors, *learnt[count:])
    return replace(columns, factors=factors, inputs=(*inputs, *range(count, len(factors))))


def _linked(call: Call, formula: Formula, of_rows: Columns, of_fields: Columns) -> Call:
    """The call with an input for each of its arguments."""
    known = [
        Input(columns.factors[index], columns is of_fields, column)
        for columns in (of_rows, of_fields)
        for column, index in enumerate(columns.inputs)
    ]
    inputs = {}
    for name, (text, role) in call.arguments.items():
        wanted = _factor(formula, text, role)
        key = wanted.expression, wanted.ids
        matches = [each for each in known if (each.factor.expression, each.factor.ids) == key]
        # A covariate with a coefficient comes first, and has the reference level of that.
        inputs[name] = matches[0 if role == "coefficient" else -1]
        factor = inputs[name].factor
        if is_offset(text) or (not factor.categorical and factor.parts != ("",)):
            raise InputError(f"In {call.label}, {name} must be one column or field, not several.")
        if role == "number" and factor.categorical:
            raise InputError(
                f"{call.label} needs numbers, but {factor.label} holds categories: "
                f"{listing(factor.parts)}. Write {factor.label} or re({factor.label}) for those."
            )
    return replace(call, arguments={}, inputs=inputs)
