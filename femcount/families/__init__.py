"""How the rows' counts are distributed about their means. Each file here is one family."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from femcount.families.family import FAMILIES, Family
from femcount.keywords import check_choice


@cache
def _load_all() -> None:
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")


def family_named(name: str) -> type[Family]:
    """The family that `family=` means."""
    _load_all()
    check_choice("family", name, sorted(FAMILIES, reverse=True))
    return FAMILIES[name]
