"""One plot of a result."""

from typing import Any

from matplotlib.axes import Axes

from femcount.keywords import check_choice
from femcount.plots import canvas, kinds
from femcount.results.result import Result
from femcount.results.view import View


def plot(result: Result, kind: str, ax: Axes | None, **options: Any) -> Axes:
    """As `Result.plot`."""
    if ax is None and isinstance(kind, Axes):
        kind, ax = "rate", kind
    return draw(View(result), kind, ax, **options)


def draw(view: View, kind: str, ax: Axes | None, **options: Any) -> Axes:
    """The same for a view, which keeps what several plots have in common."""
    painters = kinds.offered(view.result)
    check_choice("kind", kind, list(painters))
    with canvas.axes_for(kind, ax) as ax:
        painters[kind](view, ax, **options)
        if not view.result.converged:
            canvas.flag(ax, "The fit did not converge")
    return ax
