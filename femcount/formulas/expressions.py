"""The expressions that a formula may hold, and their values.

A saved fit carries its formula, so expressions are interpreted from a fixed set of operators
and functions. Python's `eval` never sees them.
"""

import ast
import difflib
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from femcount.errors import InputError
from femcount.reading.dates import comparable

BARE_WORDS = ("and", "or", "not", "in", "np.pi", "Treatment", "contr.treatment")
MAX_BASIS_SIZE = 100

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.float_power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.logical_and,
    ast.And: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
    ast.Invert: np.logical_not,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: np.isin,
}
_SYNTAX = (
    *(ast.Name, ast.Constant, ast.List, ast.Tuple, ast.Load, ast.Call, ast.keyword, ast.Attribute),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, *_OPERATORS),
)
_ELEMENTWISE = (
    *("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "square", "power"),
    *("abs", "sign", "floor", "ceil", "round", "sin", "cos", "tan", "tanh", "arctan"),
    *("radians", "deg2rad", "minimum", "maximum", "clip", "where"),
)
# These learn from the data of the fit, and must repeat what they learnt on new data.
_STATEFUL = ("center", "scale", "standardize", "poly", "bs", "cr", "cc")


@dataclass(frozen=True)
class Categorical:
    """The value of `C(values, Treatment(reference), levels=...)`."""

    values: np.ndarray
    reference: Any = None
    levels: list[Any] | None = None


def _categorical(values: np.ndarray, contrasts: Any = None, levels: Any = None) -> Categorical:
    return Categorical(np.asarray(values), contrasts, None if levels is None else list(levels))


def _treatment(reference: Any = None, base: Any = None) -> Any:
    return base if reference is None else reference


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _ELEMENTWISE},
    "I": lambda value: value,
    "offset": lambda value: value,
    "C": _categorical,
    "factor": _categorical,
    "Treatment": _treatment,
    "contr.treatment": _treatment,
}


def check(expression: str, label: str) -> ast.expr:
    """Parse an expression, and refuse any syntax or function outside the fixed set."""
    try:
        tree = ast.parse(expression, mode="eval").body
    except (SyntaxError, ValueError, RecursionError) as cause:
        raise InputError(f"The term {label} can't be read. Check its brackets.") from cause
    known = [*_FUNCTIONS, *_STATEFUL]
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and (name := _name(node.func)) not in known:
            near = difflib.get_close_matches(name.lower(), known, n=1)
            hint = f" Did you mean {near[0]}?" if near else ""
            raise InputError(
                f"The term {label} calls a function that formulas don't have.{hint} Use one of "
                f"{', '.join(known)}, or add the values to the table as a column."
            )
        if isinstance(node, ast.Call) and node is not tree and _name(node.func) == "offset":
            raise InputError(f"In {label}, offset() must stand alone: write offset(log(x)).")
        unknown_attribute = isinstance(node, ast.Attribute) and _name(node) not in (*known, "pi")
        if unknown_attribute or not isinstance(node, _SYNTAX):
            raise InputError(
                f"The term {label} uses Python that formulas don't allow. Keep to arithmetic, "
                "comparisons and functions such as log, or add the values as a column."
            )
    return tree


def is_offset(expression: str) -> bool:
    """Whether the term enters with its coefficient fixed at 1."""
    return expression.startswith("offset(")


def evaluate(
    expression: str, label: str, variables: Mapping[str, np.ndarray], state: dict[str, Any]
) -> Any:
    """An (N,) array, a dict of such arrays for a basis, or a `Categorical`.

    Transforms such as `scale` read what they have learnt from `state`, or else record it there.
    """
    tree = check(expression, label)
    try:
        with np.errstate(all="ignore"):
            return _value(tree, variables, state)
    except InputError as cause:
        raise InputError(f"In the term {label}, {cause}") from None
    except (TypeError, ValueError, KeyError, IndexError, ArithmeticError) as cause:
        texts = any(values.dtype.kind in "OU" for values in variables.values())
        reason = "it holds text where numbers are needed" if texts else str(cause).rstrip(".")
        raise InputError(
            f"The term {label} can't be computed: {reason}. Check its columns and arguments."
        ) from cause


def with_unit_mean_square(state: dict[str, Any]) -> dict[str, Any]:
    """The state with `poly`'s columns scaled to a mean square of 1, not a sum of squares of 1.

    A field's coefficients then don't depend on the number of points at which it was sampled.
    """
    return {
        key: {**learnt, "norms2": [norm / learnt["norms2"][0] for norm in learnt["norms2"]]}
        if "norms2" in learnt
        else learnt
        for key, learnt in state.items()
    }


def _name(node: ast.expr) -> str:
    return ast.unparse(node).removeprefix("np.").removeprefix("numpy.")


def _value(node: ast.expr, variables: Mapping[str, np.ndarray], state: dict[str, Any]) -> Any:
    def of(child: ast.expr) -> Any:
        return _value(child, variables, state)

    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name) if name in variables:
            return variables[name]
        case ast.Name() | ast.Attribute():
            return {"pi": np.pi, "Treatment": None, "contr.treatment": None}[_name(node)]
        case ast.List(items) | ast.Tuple(items):
            return [of(item) for item in items]
        case ast.BinOp(left, op, right):
            return _OPERATORS[type(op)](_arithmetic(of(left)), _arithmetic(of(right)))
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)](_arithmetic(of(operand)))
        case ast.BoolOp(op, operands):
            return _OPERATORS[type(op)].reduce([of(item) for item in operands])  # type: ignore[attr-defined]
        case ast.Compare(left, ops, others):
            is_ordering = any(isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in ops)
            sides = comparable([of(side) for side in (left, *others)], is_ordering=is_ordering)
            tests = [_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops)]
            return np.logical_and.reduce(tests)
        case ast.Call(function, arguments, keywords):
            name, values = _name(function), [of(argument) for argument in arguments]
            options = {str(keyword.arg): of(keyword.value) for keyword in keywords}
            if name in _STATEFUL:
                return _transform(name, values, options, state, ast.unparse(node))
            if name in _ELEMENTWISE:
                # A ufunc would take a surplus argument for the place to write its result.
                if options or len(values) > getattr(_FUNCTIONS[name], "nin", 3):
                    raise TypeError(f"{name} has too many arguments")
                values = [_arithmetic(value) for value in values]
            return _FUNCTIONS[name](*values, **options)
    raise TypeError("it is not an expression")


def _arithmetic(value: Any) -> Any:
    """Numbers as floats, so that integers can't overflow and truth values add up."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        raise TypeError("text in arithmetic")
    return value.astype(float) if isinstance(value, np.ndarray) else value


def _transform(
    name: str, values: list[Any], options: dict[str, Any], state: dict[str, Any], key: str
) -> Any:
    """Apply one of formulaic's stateful transforms, keeping its state as plain data."""
    from formulaic.transforms import TRANSFORMS

    sizes = [options.get("df"), options.get("degree")]
    if name in ("poly", "bs", "cr", "cc"):
        sizes += values[1:]
    if any(isinstance(size, int | float) and size > MAX_BASIS_SIZE for size in sizes):
        raise ValueError(f"a basis has at most {MAX_BASIS_SIZE} functions")
    if name == "bs":
        # As in R. A field can exceed the range of the sample that placed the knots.
        options.setdefault("extrapolation", "extend")
    if name in ("cr", "cc"):
        # Left as they are, these bases span the constant, which the surface has already.
        options.setdefault("constraints", "center")
    x = np.asarray(_arithmetic(values[0]), dtype=float)
    finite = np.isfinite(x)
    if not finite.any():
        x, finite = np.zeros(1), np.zeros(len(x), dtype=bool)
        if key not in state:
            raise ValueError("it has no finite value")
    else:
        x = x[finite]
    learnt = {k: np.array(v) if isinstance(v, list) else v for k, v in state.get(key, {}).items()}
    result = TRANSFORMS[name](x, *values[1:], **options, _state=learnt)
    state.setdefault(key, {entry: _plain(value) for entry, value in learnt.items()})

    def spread(column: Any) -> np.ndarray:
        full = np.full(len(finite), np.nan)
        full[finite] = column
        return full

    result = getattr(result, "__wrapped__", result)
    if isinstance(result, dict):
        return {str(suffix): spread(column) for suffix, column in result.items()}
    if result.ndim == 2:
        return {str(k): spread(column) for k, column in enumerate(result.T, start=1)}
    return spread(result)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        # poly indexes its recurrence by degree, which a list does too and JSON keeps.
        return [float(value[degree]) for degree in sorted(value)]
    return np.asarray(value).tolist()
