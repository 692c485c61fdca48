"""Which plots a result has.

A model with plots of its own registers them with `painters` in the `plots.py` of its package.
That file is imported when a plot is first asked for, so fitting never loads matplotlib.
"""

from collections.abc import Callable
from functools import singledispatch
from importlib import import_module
from importlib.util import find_spec

from femcount.domains import Domain, Interval, Region, SpaceTime
from femcount.plots import curves, diagnostics, effects
from femcount.plots.maps import moving
from femcount.plots.maps import painters as maps
from femcount.results.fit import Fit
from femcount.results.result import Result
from femcount.results.surface_fit import SurfaceFit
from femcount.results.view import View

# By kind of plot: a function of a `View`, the axes and the user's options that draws it.
Painters = dict[str, Callable[..., object]]


def named(*functions: Callable[..., object]) -> Painters:
    """Painters under their own names."""
    return {function.__name__: function for function in functions}


# The one place where the type of domain decides between curves and maps.
_OF_ANY: dict[type[Domain], Painters] = {
    Interval: named(curves.rate, curves.uncertainty, curves.exceedance, curves.residuals),
    Region: named(maps.rate, maps.uncertainty, maps.exceedance, maps.residuals, maps.perspective),
    SpaceTime: named(moving.rate, moving.uncertainty, moving.exceedance, maps.residuals),
}
_OF_SURFACE: dict[type[Domain], Painters] = {
    Interval: named(curves.mesh),
    Region: named(maps.mesh, maps.regions),
    SpaceTime: named(maps.mesh, maps.regions, moving.trend, moving.curves, moving.rising),
}


def offered(result: Result) -> Painters:
    """All the plots of a result."""
    for model in type(result).__mro__:
        package = model.__module__.rpartition(".")[0]
        if package.startswith("femcount.") and find_spec(f"{package}.plots"):
            import_module(f"{package}.plots")
    return painters(result)


@singledispatch
def painters(result: Result) -> Painters:
    """The plots of a type of result: its own, added to `common`."""
    return common(result)


def common(result: Result) -> Painters:
    """The plots that every model has."""
    view = View(result)
    ratios: Painters = {"coefficients": diagnostics.coefficients} if view.has_ratios else {}
    terms = named(effects.effect) if view.penalised_terms else {}
    return _OF_ANY[type(view.domain)] | ratios | terms


@painters.register
def of_surface(fit: SurfaceFit) -> Painters:
    """Those of a model on a finite-element surface."""
    own = _OF_SURFACE[type(View(fit).domain)]
    return common(fit) | own | {"quantiles": diagnostics.quantiles}


@painters.register
def _of_fit(fit: Fit) -> Painters:
    own: Painters = {"criterion": diagnostics.criterion} if View(fit).can_refit() else {}
    return of_surface(fit) | own
