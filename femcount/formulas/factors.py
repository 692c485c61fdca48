"""Factors, and the columns of a model matrix that their products make."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.formulas import expressions
from femcount.words import tidy

MAX_COLUMNS = 2_000
MAX_ENTRIES = 1_000_000_000

Variables = Mapping[str, np.ndarray]
# Says where the entries of an (N,) mask are, as in "rows 3, 8 of counts.csv".
Where = Callable[[np.ndarray], str]


@dataclass(frozen=True)
class FormulaFactor:
    """An expression, with what the data of the fit taught it.

    `parts` are its levels if it is categorical, the reference first; the suffixes of a basis;
    or ("",) for one number. `variables` maps the expression's names to columns or fields.
    Levels that are `ids` may be any number, and later data may bring new ones.
    """

    expression: str
    label: str
    variables: dict[str, str]
    parts: tuple[str, ...] = ("",)
    categorical: bool = False
    state: dict[str, Any] = field(default_factory=dict)
    ids: bool = False

    def raw(self, data: Variables) -> Any:
        """The expression's value, before any coding of levels."""
        own = {key: data[name] for key, name in self.variables.items()}
        if self.expression in own:
            return own[self.expression]
        return expressions.evaluate(self.expression, self.label, own, self.state)

    def values(self, data: Variables, where: Where | None = None) -> np.ndarray:
        """Numbers (N, len(parts)), or indices (N,) into the levels with -1 for none.

        Given `where`, a value that is not among the levels is an error. New ids instead get the
        indices that follow the levels'.
        """
        value = self.raw(data)
        if self.categorical:
            return self._codes(getattr(value, "values", value), where)
        try:
            columns = list(value.values()) if isinstance(value, dict) else [value]
            return np.column_stack(columns).astype(float)
        except (TypeError, ValueError) as cause:
            raise InputError(f"{self.label} must hold numbers, as it did in the fit.") from cause

    def _codes(self, values: np.ndarray, where: Where | None) -> np.ndarray:
        codes, distinct = pd.factorize(values)
        found = np.array([*map(self._finder, level_texts(distinct)), -1])
        if self.ids:
            new = np.flatnonzero(found[:-1] < 0)
            found[new] = len(self.parts) + np.arange(len(new))
        found = found[codes]
        if where and (unseen := (found < 0) & (codes >= 0)).any():
            raise InputError(
                f"{self.label} is {level_text(values[unseen][0])!r} in {where(unseen)}, which is "
                f"not among its levels in the fit: {', '.join(self.parts[:20])}. Use one of those."
            )
        return found

    @property
    def level_index(self) -> pd.Index:
        """The levels as labels for a table: whole numbers if they all are, and otherwise text."""
        whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", level) for level in self.parts)
        return pd.Index(list(map(int, self.parts)) if whole else self.parts, name=self.label)

    @cached_property
    def _finder(self) -> "LevelFinder":
        return LevelFinder(self.parts)


def level_text(value: Any) -> str:
    """A level's label: 2 and 2.0 are the same level."""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    return tidy(value)


def level_texts(values: np.ndarray) -> list[str]:
    """`level_text` of each, quickly for the many whole numbers that ids are."""
    if values.dtype.kind == "f" and (np.abs(values) < 2**53).all() and not (values % 1).any():
        return list(map(str, values.astype(np.int64).tolist()))
    return list(map(level_text, values))


class LevelFinder:
    """The index of a value's level, or -1.

    Letter case and the leading zeros of a number don't matter, unless they tell two levels apart.
    """

    def __init__(self, levels: Sequence[str]) -> None:
        self._exact = {level: index for index, level in enumerate(levels)}

    def __call__(self, value: Any) -> int:
        if isinstance(value, str) and value in self._exact:
            return self._exact[value]
        text = level_text(value)
        return self._exact[text] if text in self._exact else self._loose.get(_loosely(text), -1)

    @cached_property
    def _loose(self) -> dict[str, int]:
        loose: dict[str, int] = {}
        for level, index in self._exact.items():
            loose[_loosely(level)] = -1 if _loosely(level) in loose else index
        return loose


def _loosely(text: str) -> str:
    return text.lstrip("0") if text.isdecimal() else text.casefold()


def learn(
    factor: FormulaFactor, data: Variables, orders: Mapping[str, Sequence[Any]]
) -> FormulaFactor:
    """Find a factor's kind, levels and state. `orders` has the levels of ordered variables."""
    factor = replace(factor, state={})
    value = factor.raw(data)
    values = value.values if isinstance(value, expressions.Categorical) else value
    if isinstance(value, dict):
        values = next(iter(value.values()), None)
    shapes = {data[name].shape for name in factor.variables.values()}
    if not isinstance(values, np.ndarray) or {values.shape} != shapes:
        raise InputError(f"The term {factor.label} is not one value per row. Remove it.")
    if isinstance(value, dict):
        return replace(factor, parts=tuple(value))
    if isinstance(value, np.ndarray) and value.dtype.kind in "mM":
        raise InputError(
            f"{factor.label} holds dates or durations. Add a column of numbers, such as years "
            f"since a fixed day, or write C({factor.label}) for one level each."
        )
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        value = expressions.Categorical(value)
    if not isinstance(value, expressions.Categorical):
        return factor

    present = pd.factorize(value.values)[1]
    if not factor.ids:
        _check_width(len(present), 1, factor.label)
    if present.dtype.kind in "OU":
        levels = sorted({level_text(v) for v in present}, key=lambda text: (text.casefold(), text))
    else:
        levels = level_texts(np.sort(present))
    order = value.levels or next((orders[v] for v in factor.variables.values() if v in orders), [])
    listed = [levels[index] for index in map(LevelFinder(levels), order) if index >= 0]
    levels = list(dict.fromkeys(listed if value.levels else listed + levels))
    if value.reference is not None:
        if (first := LevelFinder(levels)(value.reference)) < 0:
            raise InputError(
                f"The reference level of {factor.label} does not occur in the data. "
                f"Choose one of {', '.join(levels[:20])}."
            )
        levels.insert(0, levels.pop(first))
    if len(levels) < 2:
        raise InputError(
            f"{factor.label} has fewer than two levels ({', '.join(levels)}), so it is collinear "
            "with the surface's overall level. Remove it from the formula."
        )
    return replace(factor, parts=tuple(levels), categorical=True)


@dataclass(frozen=True)
class Columns:
    """A model matrix without its intercept.

    Column j is the product of the (factor, part) pairs in `products[j]`. Factors that are
    offsets are summed instead. Those listed in `inputs` are handed to penalised terms as they are.
    """

    factors: tuple[FormulaFactor, ...] = ()
    products: tuple[tuple[tuple[int, int], ...], ...] = ()
    names: tuple[str, ...] = ()
    inputs: tuple[int, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns or fields that the factors read."""
        return tuple(dict.fromkeys(v for factor in self.factors for v in factor.variables.values()))

    def matrix(self, values: Sequence[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
        """The matrix (size, p) and the offset (size,) from each factor's `values`."""
        matrix, offset = np.ones((size, len(self.products))), np.zeros(size)
        for column, product in zip(matrix.T, self.products, strict=True):
            for index, part in product:
                value = values[index]
                column *= value == part if self.factors[index].categorical else value[:, part]
        for factor, value in zip(self.factors, values, strict=True):
            if expressions.is_offset(factor.expression):
                offset += value[:, 0]
        return matrix, offset

    def input_matrix(self, values: Sequence[np.ndarray], size: int) -> np.ndarray:
        """(size, c): the `inputs` as numbers, or as indices of levels with NaN for none."""
        matrix = np.empty((size, len(self.inputs)))
        for column, index in zip(matrix.T, self.inputs, strict=True):
            value = values[index]
            column[:] = value[:, 0] if value.ndim == 2 else np.where(value < 0, np.nan, value)
        return matrix

    @property
    def labels(self) -> list[str]:
        """For each column, the term of the formula that it belongs to."""
        return [":".join(self.factors[i].label for i, _ in pairs) for pairs in self.products]

    def to_dict(self) -> dict[str, Any]:
        """Plain data that JSON can hold."""
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Columns":
        """Invert `to_dict`."""
        factors = tuple(
            FormulaFactor(**{**f, "parts": tuple(f["parts"])}) for f in saved["factors"]
        )
        for factor in factors:
            expressions.check(factor.expression, factor.label)
        products = tuple(tuple((i, part) for i, part in pairs) for pairs in saved["products"])
        return cls(factors, products, tuple(saved["names"]), tuple(saved["inputs"]))


def combine(factors: Sequence[FormulaFactor], terms: Sequence[Sequence[str]], rows: int) -> Columns:
    """Lay out the columns of `terms`, which are tuples of the factors' expressions."""
    index = {factor.expression: i for i, factor in enumerate(factors)}
    for term in terms:
        members = [factors[index[expression]] for expression in term]
        label = ":".join(factor.label for factor in members)
        _check_width(math.prod(len(factor.parts) for factor in members), rows, label)
        is_number = len(members) == 1 and members[0].parts == ("",)
        if any(map(expressions.is_offset, term)) and not is_number:
            raise InputError(f"In {label}, offset() must stand alone and hold numbers.")
    fitted = [[index[e] for e in term] for term in terms if not expressions.is_offset(term[0])]

    products, names = [], []
    for coding in _codings(factors, fitted):
        # The first factor varies fastest, as in formulaic and R.
        choices = [_columns(factors[i], i, reduced) for i, reduced in reversed(coding)]
        for chosen in itertools.product(*choices):
            products.append(tuple(pair for pair, _ in reversed(chosen)))
            names.append(":".join(name for _, name in reversed(chosen)))
    _check_width(len(names), rows, "The formula")
    return Columns(tuple(factors), tuple(products), tuple(names))


def _codings(
    factors: Sequence[FormulaFactor], terms: list[list[int]]
) -> list[list[tuple[int, bool]]]:
    """Blocks of columns, as (factor, whether its reference level is left out).

    Which levels an interaction must omit to keep the matrix of full rank depends on the other
    terms. formulaic decides that here, on stand-ins with two levels.
    """
    if not any(factors[i].categorical for term in terms if len(term) > 1 for i in term):
        return [[(i, factors[i].categorical) for i in term] for term in terms]
    import formulaic

    stand_ins = pd.DataFrame(
        {
            f"f{i}": pd.Categorical(["a", "b"]) if factor.categorical else [0.0, 1.0]
            for i, factor in enumerate(factors)
        }
    )
    text = " + ".join(["1", *(":".join(f"f{i}" for i in term) for term in terms)])
    columns = formulaic.Formula(text).get_model_matrix(stand_ins, context={}).columns[1:]
    return [
        [(int(i), bool(reduced)) for i, reduced in re.findall(r"f(\d+)(\[T\.)?", column)]
        for column in columns
        if "[a]" not in column
    ]


def _columns(factor: FormulaFactor, index: int, reduced: bool) -> list[tuple[tuple[int, int], str]]:
    if factor.parts == ("",):
        return [((index, 0), factor.label)]
    prefix = "T." if reduced else ""
    labelled = [((index, k), f"{factor.label}[{prefix}{p}]") for k, p in enumerate(factor.parts)]
    return labelled[1:] if reduced else labelled


def _check_width(columns: int, rows: int, label: str) -> None:
    if columns > MAX_COLUMNS or columns * rows > MAX_ENTRIES:
        raise InputError(
            f"{label} would have {columns:,} coefficients. The limit is {MAX_COLUMNS:,}, and "
            f"{MAX_ENTRIES:,} for coefficients x rows. Merge levels; if these are ids, write "
            f"re({label}), or pass the column as the subject."
        )
