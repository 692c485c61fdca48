"""One plot of a result."""

from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from femcount.export.page import DPI, cropped_png
from femcount.keywords import check_choice
from femcount.plots import canvas, kinds
from femcount.results.result import Result
from femcount.results.view import View

_MAIN_DPI = 150
# The command writes the rate's picture, and then a report that shows it again.
_WRITTEN: WeakKeyDictionary[Result, bytes] = WeakKeyDictionary()


def plot(result: Result, kind: str, ax: Axes | None, **options: Any) -> Axes:
    """As `Result.plot`."""
    if ax is None and isinstance(kind, Axes):
        kind, ax = "rate", kind
    return draw(View(result), kind, ax, **options)


def write_picture(result: Result, path: Path, title: str | None) -> None:
    """The rate as a PNG file."""
    picture = as_png(View(result), "rate", title)
    if title is None:
        _WRITTEN[result] = picture
    path.write_bytes(picture)


def as_png(view: View, kind: str, title: str | None = None, **options: Any) -> bytes:
    """This needs no display, and leaves no figure open."""
    if kind == "rate" and not (title or options) and view.result in _WRITTEN:
        return _WRITTEN.pop(view.result)
    figure = Figure()
    ax = draw(view, kind, canvas.new_axes(kind, figure, is_cropped=True), **options)
    if title:
        ax.set_title(title)
    return cropped_png(figure, _MAIN_DPI if kind == "rate" else DPI)


def draw(view: View, kind: str, ax: Axes | None, **options: Any) -> Axes:
    """The same for a view, which keeps what several plots have in common."""
    painters = kinds.offered(view.result)
    check_choice("kind", kind, list(painters))
    with canvas.axes_for(kind, ax) as ax:
        painters[kind](view, ax, **options)
        if not view.result.converged:
            canvas.flag(ax, "The fit did not converge")
    return ax
