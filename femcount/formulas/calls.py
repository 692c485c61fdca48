"""The calls in a formula that stand for penalised terms, such as s(age, by=sex)."""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from femcount.errors import InputError
from femcount.formulas import expressions
from femcount.formulas.factors import FormulaFactor
from femcount.words import did_you_mean

Role = Literal["number", "levels", "ids", "coefficient", "constant"]
"""What an argument holds: numbers, a few categories, any number of ids, a covariate that also
gets a coefficient of its own, or one value that is written out."""

_GROUPING = re.compile(r"(?<![\w.])\(([^()|]*)\|+([^()]*)\)")


@dataclass(frozen=True)
class Signature:
    """The `roles` of a call's arguments, by name. Only the first may go without its name."""

    roles: Mapping[str, Role]
    usage: str
    required: bool = True  # whether that first one must be given


class Input(NamedTuple):
    """An argument whose values are a `column` of the rows' inputs, or of the fields'."""

    factor: FormulaFactor
    of_field: bool
    column: int


@dataclass(frozen=True)
class Call:
    """`label` is the call as written. The parser gives `arguments`, which become `inputs`."""

    name: str
    label: str
    arguments: dict[str, tuple[str, Role]] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Input] = field(default_factory=dict)


def split_calls(
    words: Sequence[str], pieces: Sequence[str], signatures: Mapping[str, Signature]
) -> tuple[str, list[tuple[str, str]]]:
    """A formula without its penalised terms, and each of those as (written, with placeholders).

    `words` is the formula in pieces, and `pieces` the same with placeholders for variables.
    """
    solid = [index for index, piece in enumerate(pieces) if not piece.isspace()]
    marks, kept, found = ["+", *(pieces[index] for index in solid), "+"], list(pieces), []
    depths = [0]
    for mark in marks[1:]:
        depths.append(depths[-1] + (mark == "(") - (mark == ")"))
    for at in range(1, len(marks) - 1):
        if marks[at] not in signatures or marks[at + 1] != "(":
            continue
        end = next((k for k in range(at + 1, len(marks)) if depths[k] == depths[at]), None)
        if end is None:
            break  # the parser will refuse the open bracket
        span = slice(solid[at - 1], solid[end - 1] + 1)
        label = "".join(words[span])
        if depths[at] or marks[at - 1] != "+" or marks[end + 1] != "+":
            raise InputError(
                f"{label} must stand alone in the formula, joined to the rest by +. For a curve "
                "in each group write s(x, by=group), and for a transform s(log(x))."
            )
        found.append((label, "".join(pieces[span])))
        kept[span] = ["1", *[""] * (span.stop - span.start - 1)]
    return "".join(kept), found


def grouping_in(text: str) -> str | None:
    """The group of a random effect that is written as lme4 has it, (1 | group)."""
    match = _GROUPING.search(text)
    return match[2].strip() if match else None


def read_call(label: str, expression: str, signatures: Mapping[str, Signature]) -> Call:
    """Match the arguments of one call with its signature."""
    node = ast.parse(expression, mode="eval").body
    assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    signature = signatures[node.func.id]
    first = next(iter(signature.roles))
    given = {str(keyword.arg): keyword.value for keyword in node.keywords}
    if unknown := [name for name in given if name not in signature.roles]:
        hint = did_you_mean(unknown[0], signature.roles) or " Its mesh and weight are automatic."
        raise InputError(f"{label} has no option {unknown[0]!r}.{hint} Write {signature.usage}.")
    if len(node.args) + (first in given) not in ((1,) if signature.required else (0, 1)):
        raise InputError(f"{label} has the wrong number of arguments. Write {signature.usage}.")
    call = Call(node.func.id, label)
    for name, value in (dict(zip([first], node.args, strict=False)) | given).items():
        text, role = ast.unparse(value), signature.roles[name]
        expressions.check(text, label)
        if (role == "constant") == bool(re.search(r"\b_v\d+_\b", text)):
            wanted = "a number, not a column" if role == "constant" else "a column or a field"
            raise InputError(f"In {label}, {name} must be {wanted}. Write {signature.usage}.")
        if role == "constant":
            call.constants[name] = expressions.evaluate(text, label, {}, {})
        else:
            call.arguments[name] = text, role
    return call
