"""Refuse options and values that a function does not know, and name the nearest that it does."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec, TypeVar

from femcount.errors import InputError
from femcount.words import did_you_mean

_P = ParamSpec("_P")
_R = TypeVar("_R")


def check_choice(option: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a value of an option that is not one of its choices."""
    if not isinstance(value, Hashable) or value not in choices:
        raise InputError(
            f"{option}={value!r} is not known.{did_you_mean(value, choices)} "
            f"Choose from {', '.join(map(repr, choices))}."
        )


def refuse_keywords(
    keywords: Iterable[str], caller: Callable[..., Any], known: Sequence[str] = ()
) -> None:
    """Refuse any of a caller's surplus keywords that is not `known`."""
    for name in keywords:
        if name not in known:
            options = [*signature(caller).parameters, *known]
            hint = did_you_mean(name, options) or " help() lists its options."
            raise InputError(f"{caller.__name__} has no option {name!r}.{hint}")


def strict_keywords(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a misspelt option an `InputError` that names the nearest one."""
    known = list(signature(function).parameters)

    @wraps(function)
    def checked(*args: _P.args, **keywords: _P.kwargs) -> _R:
        refuse_keywords(keywords, function, known)
        return function(*args, **keywords)

    return checked
