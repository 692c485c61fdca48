"""One plot of a result."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from femcount.export.page import save_cropped
from femcount.keywords import check_choice
from femcount.plots import canvas, kinds
from femcount.results.result import Result
from femcount.results.view import View

_DOTS_PER_INCH = 150


def plot(result: Result, kind: str, ax: Axes | None, **options: Any) -> Axes:
    """As `Result.plot`."""
    if ax is None and isinstance(kind, Axes):
        kind, ax = "rate", kind
    return draw(View(result), kind, ax, **options)


def write_picture(result: Result, path: Path, title: str | None) -> None:
    """The rate as a PNG file. This needs no display, and leaves no figure open."""
    figure = Figure()
    ax = draw(View(result), "rate", canvas.new_axes("rate", figure, is_cropped=True))
    if title:
        ax.set_title(title)
    save_cropped(figure, path, _DOTS_PER_INCH)


def draw(view: View, kind: str, ax: Axes | None, **options: Any) -> Axes:
    """The same for a view, which keeps what several plots have in common."""
    painters = kinds.offered(view.result)
    check_choice("kind", kind, list(painters))
    with canvas.axes_for(kind, ax) as ax:
        painters[kind](view, ax, **options)
        if not view.result.converged:
            canvas.flag(ax, "The fit did not converge")
    return ax
