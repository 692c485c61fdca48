"""What the page of a map holds: places, and for each period a table of their numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import special

from femcount.domains import volumes
from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.plots import quantities, scales
from femcount.plots.explorer import drawing
from femcount.plots.explorer.names import titles
from femcount.plots.maps.data import unobserved
from femcount.plots.maps.painters import where_observed
from femcount.plots.maps.sheet import sheet_of
from femcount.prediction import queries
from femcount.prediction.display import Display
from femcount.prediction.grid import Grid
from femcount.prediction.intensity import normal_quantile
from femcount.results.surface_fit import SurfaceFit
from femcount.results.view import View

_PIXELS = 400  # along the longer side of a surface's picture; in time, of four together
_EVENTS_A_CELL = 10  # on average: enough for a raw rate, and too many to tell where one was


@dataclass(frozen=True, eq=False)
class Period:
    """The numbers of one period. Rates are on the scale of the view's `display`.

    Attributes:
        table: a row for each place, with its `observed` and `fitted` counts, the `raw` rate, the
            smoothed `estimate` from `lower` to `upper`, its `error` in per cent, and the chance
            that it is `above` the average. There may be an `expected` count too.
        surfaces: `estimate`, `error` and `above` at the centres of `grid(view)`. They are drawn
            instead of the table's columns where the places are only cells or sites.
    """

    label: str
    table: pd.DataFrame
    surfaces: Mapping[str, Array] = field(default_factory=dict)


def of_result(view: View, regions: Any, names: Any, show_events: bool) -> dict[str, Any]:
    """The contents for a result, which has one period."""
    data, domain = view.display.fitted.data, view.domain
    if data.points is None:
        if regions is not None:
            raise InputError("Counts come with their own regions. Leave out regions=.")
        shapes, table = regions_with_table(view, None)
        labels = titles(table.index, names, data)
    elif regions is None:
        if names is not None:
            raise InputError("names= needs regions=, a map in which to count the events.")
        shapes = domain.cells(int(np.clip(len(data.points) / _EVENTS_A_CELL, 4, 2000)))[0]
        table, labels = of_events(view.display, shapes), []
    else:
        shapes, table = regions_with_table(view, regions)
        labels = titles(table.index, names, None)
    surfaces = (
        quantities.surfaces(view.display, grid(view).query.places)
        if data.at_points or not labels
        else {}
    )
    return contents(view, shapes, labels, [Period("", table, surfaces)], show_events)


def contents(
    view: View,
    shapes: Array,
    names: list[str],
    periods: Sequence[Period],
    show_events: bool = False,
) -> dict[str, Any]:
    """The data of `map.js`, for (J,) polygons or points of the plane. Cells have no `names`."""
    screen, cells = drawing.Viewport(sheet_of(view.domain)), grid(view)
    values = {
        column: np.array([period.table[column] for period in periods], float)
        for column in periods[0].table
    }
    patterns = {label: part.points for label, part in view.layers.items() if show_events}
    are_sites = not volumes(shapes).any()
    return {
        "label": view.display.label,
        "box": screen.box(screen.sheet.bounds),
        "pictureBox": screen.box(cells.bounds),
        "outline": screen.paths(view.domain.regions)[0],
        "unobserved": screen.paths(np.array([unobserved(view)]))[0],
        "insets": [
            {"box": screen.box(inset.bounds), "caption": inset.caption.replace("\n", ", ")}
            for inset in screen.sheet.panels[1:]
        ],
        "names": names,
        "paths": [] if are_sites else screen.paths(shapes),
        "sites": screen.points(shapely.get_coordinates(shapes)) if are_sites else [],
        "periods": [period.label for period in periods],
        "values": values,
        "layers": _layers(view, cells, values, periods),
        "events": [screen.points(points) for points in patterns.values() if points is not None],
    }


def grid(view: View) -> Grid:
    """The pixels of a period's surfaces."""
    return sheet_of(view.domain).grid(_PIXELS if view.domain.period is None else _PIXELS // 4)


def _layers(
    view: View, cells: Grid, values: dict[str, Array], periods: Sequence[Period]
) -> list[dict[str, Any]]:
    """What the reader can switch among. One scale serves all periods, and both kinds of rate."""

    def shown(column: str) -> Array:
        if column not in periods[0].surfaces:
            return values[column].ravel()
        return np.concatenate([where_observed(view, cells, p.surfaces[column]) for p in periods])

    # The noisiest raw rates go off the scale, or else the smoothed map would be blank.
    usual = np.nanquantile(values["raw"][values["raw"] > 0], [0.05, 0.95])
    rates = scales.of_rates(view.display, np.r_[shown("estimate"), usual])
    label, chance = view.display.label, "probability of a rate above the average"
    layers = [
        ("Smoothed rate", "estimate", label, rates),
        ("Raw rate", "raw", label, rates),
        ("Uncertainty", "error", quantities.ERROR_LABEL, scales.of_errors(shown("error"))),
        ("Exceedance", "above", chance, scales.of_probabilities()),
    ]
    return [
        {"name": name, "column": column, "label": label}
        | drawing.legend(scale)
        | {
            "pictures": [
                drawing.picture(cells, period.surfaces[column], scale)
                for period in periods
                if column in period.surfaces
            ]
        }
        for name, column, label, scale in layers
    ]


def regions_with_table(view: View, regions: Any) -> tuple[Array, pd.DataFrame]:
    """Regions and their table, which agrees with `by_region` where the model has that."""
    if not isinstance(view.result, SurfaceFit):
        query = queries.over_regions(view.domain, regions, None, None)
        assert query.index is not None
        return query.places, of_events(view.display, query.places).set_axis(
            query.index[query.inside]
        )
    table, shapes = view.by_region(regions)
    return shapes, on_display(view, table)


def on_display(view: View, table: pd.DataFrame) -> pd.DataFrame:
    """A `Period`'s table, from one with the columns of `by_region`."""
    rates = view.rates_of(table)
    rates["error"] = 100 * np.log(rates["upper"] / rates["lower"]) / (2 * normal_quantile(0.95))
    return pd.concat([table[["observed", "expected", "fitted"]], rates], axis=1).assign(
        above=table["p_above"]
    )


def of_events(display: Display, shapes: Array) -> pd.DataFrame:
    """A `Period`'s table, for events that are counted in (J,) regions."""
    table = quantities.events_by_region(display, shapes)
    share = table.pop("se") / table["estimate"]
    with np.errstate(divide="ignore"):
        above = special.ndtr(np.log(table["estimate"] / display.average) / share)
    return table.assign(error=100 * share, above=above)
