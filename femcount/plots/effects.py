"""One penalised term with its band: as curves, as ranked levels, or as maps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from femcount.domains import Interval
from femcount.errors import InputError
from femcount.plots import canvas, curves, scales
from femcount.plots.canvas import ACCENT
from femcount.plots.maps import paper
from femcount.plots.maps.data import add_legend, add_unobserved
from femcount.plots.maps.sheet import sheet_of
from femcount.results.additive_fit import AdditiveFit
from femcount.results.view import View
from femcount.terms.term import Term
from femcount.words import listing

_NAMED = 40  # levels, beyond which their names would overlap
_BARS = 2000  # and beyond which their intervals merge, so that only a sample is drawn
_CELLS = 120  # along a map's longer side: effects are smooth, and each cell costs a variance


def effect(
    view: View[AdditiveFit],
    ax: Axes,
    *,
    term: str | None = None,
    group: Any = None,
    level: float = 0.95,
) -> None:
    """The `term`, by default the first. On a map, `group` picks one of its several functions."""
    found = view.term(term or next(iter(view.penalised_terms)))
    if found.kind == "interaction":
        raise InputError('The interaction is a map at each time. See it in plot("rate", time=).')
    if found.is_random:
        _ranked(ax, view.result.effect(found.label, level=level), level)
    elif found.uses_points and not isinstance(view.domain, Interval) and not found.uses_times:
        _maps(view, ax, found, group, level)
    else:
        _curves(ax, view.result.effect(found.label, level=level), found, level)
    ax.set_title(canvas.plain(found.label, 6), pad=18 if ax.images else None)


def _quantity(term: Term) -> str:
    if not term.coefficient_labels:
        return "effect on the log rate"
    factor = next(iter(term.inputs.values())).factor
    if not factor.categorical:
        return f"log rate ratio per unit of {factor.label}"
    return f"log rate ratio{f' of {factor.parts[1]}' * (term.copies == 1)} to {factor.parts[0]}"


def _curves(ax: Axes, table: pd.DataFrame, term: Term, level: float) -> None:
    several = table.index.nlevels > 1
    for name, own in table.groupby(level=0, sort=False) if several else [("estimate", table)]:
        x, colour = own.index.get_level_values(-1), None if several else ACCENT
        (line,) = ax.plot(x, own["estimate"], label=canvas.plain(name), color=colour)
        band: dict[str, Any] = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
        label = None if several else f"{100 * level:g}% interval"
        ax.fill_between(x, own["lower"], own["upper"], label=label, **band)
    ax.axhline(0, color="grey", linewidth=0.6, zorder=0)
    ax.set(xlabel=canvas.plain(x.name), ylabel=canvas.plain(_quantity(term)), xlim=(x[0], x[-1]))
    ax.spines[["top", "right"]].set_visible(False)
    if isinstance(x, pd.DatetimeIndex):
        ticks = dates.ConciseDateFormatter(ax.xaxis.get_major_locator())
        if term.kind == "season":  # it holds for every year
            ticks.zero_formats[:2], ticks.show_offset = ["%b", "%b"], False
        ax.xaxis.set_major_formatter(ticks)
    curves.add_legend(ax)
    if several and (legend := ax.get_legend()):
        legend.set_title(canvas.plain(f"{table.index.names[0]}, {100 * level:g}% bands"))


def _ranked(ax: Axes, table: pd.DataFrame, level: float) -> None:
    name, count = table.index.name, len(table)
    rank = np.unique(np.linspace(0, count - 1, min(count, _BARS)).round().astype(int))
    table = table.sort_values("estimate").iloc[rank]
    width = float(np.clip(150 / len(rank), 0.3, 1.5))
    interval: dict[str, Any] = {"color": ACCENT, "alpha": 0.5, "linewidth": width}
    ax.vlines(
        rank + 1, table["lower"], table["upper"], label=f"{100 * level:g}% interval", **interval
    )
    ax.plot(rank + 1, table["estimate"], ".", color=ACCENT, markersize=4 * width, label="estimate")
    ax.axhline(0, color="grey", linewidth=0.6, zorder=0)
    ax.set(xlabel=canvas.plain(f"{name}, by rank"), ylabel="effect on the log rate")
    if count <= _NAMED:
        names = [canvas.plain(each, 1.6) for each in table.index]
        ax.set_xticks(rank + 1, names, rotation=90 * (count * max(map(len, names)) > 60))
    ax.spines[["top", "right"]].set_visible(False)
    curves.add_legend(ax)


def _maps(view: View[AdditiveFit], ax: Axes, term: Term, group: Any, level: float) -> None:
    """The estimate between its lower and its upper limit, in one scale of colours."""
    grid = sheet_of(view.domain).grid(_CELLS)
    table = view.result.effect(term.label, view.domain.frame.from_plane(grid.query.places), level)
    quantity = _quantity(term).removeprefix("log ")
    if term.copies > 1:
        groups = table.index.unique(0)
        if group is not None and group not in groups:
            raise InputError(f"{term.label} has no group {group!r}. It has {listing(groups)}.")
        group = groups[0] if group is None else group
        table, quantity = table.loc[group], quantity.replace(" to ", f" of {group} to ", 1)
    ratios = np.exp(table[["lower", "estimate", "upper"]].to_numpy().T)
    colours, bar = scales.of_ratios(ratios.ravel()).styled({})
    titles = f"lower {100 * level:g}% limit", "estimate", f"upper {100 * level:g}% limit"
    with paper.on_paper(ax, view.domain, labelled=False) as sheet:
        sheets = paper.side_by_side(ax, sheet, titles, own=1)
        for place, values in zip(sheets, ratios, strict=True):
            moved = grid.moved(place.bounds[0] - sheet.bounds[0])
            artist = paper.add_image(ax, place, moved, values, **colours)
            add_unobserved(view, ax, place)
        canvas.add_colour_bar(ax, artist, quantity, **bar)
        add_legend(ax)
