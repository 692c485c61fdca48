"""Which plots a result has.

A model with plots of its own registers them with `painters` in the `plots.py` of its package.
That file is imported when a plot is first asked for, so fitting never loads matplotlib.
"""

from collections.abc import Callable
from functools import singledispatch
from importlib import import_module
from importlib.util import find_spec

from femcount.plots import diagnostics, rates
from femcount.results.fit import Fit
from femcount.results.result import Result
from femcount.results.surface_fit import SurfaceFit
from femcount.results.view import View

# By kind of plot: a function of a `View`, the axes and the user's options that draws it.
Painters = dict[str, Callable[..., object]]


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
    found: Painters = {
        "rate": rates.rate,
        "uncertainty": rates.uncertainty,
        "exceedance": rates.exceedance,
        "residuals": diagnostics.residuals,
    }
    if view.domain.frame.dimension == 2:
        found["perspective"] = rates.perspective
    if view.has_ratios:
        found["coefficients"] = diagnostics.coefficients
    return found


@painters.register
def of_surface(fit: SurfaceFit) -> Painters:
    return common(fit) | {
        "residuals": diagnostics.fit_residuals,
        "quantiles": diagnostics.quantiles,
        "mesh": diagnostics.mesh,
    }


@painters.register
def _of_fit(fit: Fit) -> Painters:
    own: Painters = {"criterion": diagnostics.criterion} if View(fit).can_refit() else {}
    return of_surface(fit) | own
