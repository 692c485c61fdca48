"""Figures, text and colour bars, as all plots share them."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from femcount.errors import InputError

INK, ACCENT, ALARM, PALE = "#222831", "#1f6fb2", "#c0392b", "#eef2f6"
# A veil over places and times that nothing was observed in.
NO_DATA: dict[str, Any] = {
    "facecolor": (1, 1, 1, 0.85),
    "edgecolor": "#8b949e",
    "hatch": "////",
    "linewidth": 0,
    "label": "no data",
}

_OURS = "femcount"  # marks a figure that a plot may resize
_LETTERS_AN_INCH = 12  # of a label in the default font, with some to spare
_BAR_ROOM = 0.9  # inches that a colour bar needs beyond a plain figure's margin


def new_axes(kind: str, figure: Figure, is_cropped: bool = False) -> Axes:
    """The only axes of `figure`, which is kept so that no label is cut off.

    One that `is_cropped` to its contents when it is saved does without that, in half the time.
    """
    figure.set_gid(_OURS)
    figure.set_size_inches(7.5, 4.4)
    if is_cropped:
        figure.subplots_adjust(0.08, 0.1, 0.95, 0.95)
    else:
        # "constrained" misjudges the margins of axes that keep their proportions, as maps do.
        figure.set_layout_engine("compressed")
    return figure.add_subplot(projection="3d" if kind == "perspective" else None)


@contextmanager
def axes_for(kind: str, ax: Axes | None) -> Iterator[Axes]:
    """The user's axes, or else new ones that are closed again if drawing fails."""
    if ax is not None:
        if kind == "perspective" and ax.name != "3d":
            raise InputError('A perspective needs 3-D axes: figure.add_subplot(projection="3d").')
        yield ax
        return
    from matplotlib import pyplot

    figure = pyplot.figure()
    try:
        yield new_axes(kind, figure)
    except BaseException:
        pyplot.close(figure)
        raise
    figure.set_gid(None)  # it is the user's from here on


def resize(ax: Axes, width: float, height: float) -> None:
    """Give the figure a size in inches, unless it is the user's."""
    if isinstance(ax.figure, Figure) and ax.figure.get_gid() == _OURS:
        ax.figure.set_size_inches(width, height)


def inches(ax: Axes) -> tuple[float, float]:
    """About how wide and high the axes will be."""
    ax.apply_aspect()
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def styled(given: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """Keywords for matplotlib: the user's, and ours where they gave none."""
    return defaults | normalize_kwargs(given, Line2D)


def plain(text: object, room: float = 3.2) -> str:
    """Text that matplotlib won't read as mathematics, in lines of at most `room` inches."""
    return textwrap.fill(str(text), int(room * _LETTERS_AN_INCH)).replace("$", r"\$")


def flag(ax: Axes, message: str) -> None:
    box = {"facecolor": ALARM, "linewidth": 0}
    ax.text(
        0.02, 0.97, message, transform=ax.transAxes, va="top", color="white", bbox=box, zorder=10
    )


def add_colour_bar(ax: Axes, artist: Any, label: str, **options: Any) -> Any:
    """A bar as tall as the map, whatever the map's shape."""
    _make_room(ax)
    width, height = inches(ax)
    slot = ax.inset_axes((1 + 0.12 / max(width, 1), 0, 0.16 / max(width, 1), 1))
    bar = ax.figure.colorbar(artist, cax=slot, label=plain(label, max(height, 2)), **options)
    bar.ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    return bar


def _make_room(ax: Axes) -> None:
    """Narrow a subplot for its colour bar, if no layout engine is going to."""
    figure, place = ax.figure, ax.get_subplotspec()
    if place is None or not isinstance(figure, Figure) or figure.get_layout_engine():
        return
    left, bottom, width, height = place.get_position(figure).bounds
    room = min(_BAR_ROOM / figure.get_figwidth(), width / 3)
    ax.set_position((left, bottom, width - room, height))
    ax.set_in_layout(True)  # so that a later tight_layout still moves it
