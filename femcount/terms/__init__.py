"""The terms whose sum is the log intensity. Each kind is one file here, and is found by itself."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from femcount.formulas.calls import Signature
from femcount.terms.term import KINDS, Term


@cache
def _load_all() -> None:
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")


def kinds() -> dict[str, type[Term]]:
    """Every kind of term, by the name that it has in formulas and in saved files."""
    _load_all()
    return KINDS


def signatures() -> dict[str, Signature]:
    """Of those that a formula may call."""
    return {name: kind.signature for name, kind in kinds().items() if kind.signature}
