"""What the page of a map holds in space and time: the numbers of each period."""

from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.plots import quantities
from femcount.plots.explorer import atlas
from femcount.plots.explorer.names import titles
from femcount.prediction import queries, times
from femcount.prediction.periods import slices
from femcount.results.view import View

_EVENTS_A_CELL = 5  # on average in one period


def of_result(view: View, regions: Any, names: Any, show_events: bool) -> dict[str, Any]:
    """As `atlas.of_result`. Events are counted in equal periods."""
    data, domain = view.display.fitted.data, view.domain
    assert data.when is not None and domain.period is not None
    spans = slices(data.when)[0]
    if data.points is None:
        if regions is not None:
            raise InputError("Counts come with their own regions. Leave out regions=.")
        shapes, labels, tables = (
            data.regions,
            titles(data.region_ids, names, data),
            _of_counts(view),
        )
    else:
        if regions is None and names is not None:
            raise InputError("names= needs regions=, a map in which to count the events.")
        if regions is None:
            cells = int(np.clip(len(data.points) / len(spans) / _EVENTS_A_CELL, 30, 500))
            shapes, labels = domain.cells(cells)[0], []
        else:
            query = queries.over_regions(domain, regions, None, None)
            assert query.index is not None
            shapes, labels = query.places, titles(query.index[query.inside], names, None)
        tables = [atlas.of_events(view.display.during(span), shapes) for span in spans]
    captions = times.titles(domain.period, data.when, spans.mean(axis=1))
    periods = [
        atlas.Period(caption, table, {} if labels else _surfaces(view, span))
        for caption, table, span in zip(captions, tables, spans, strict=True)
    ]
    return atlas.contents(view, shapes, labels, periods, show_events)


def _of_counts(view: View) -> list[pd.DataFrame]:
    """A region with no rows in a period has no numbers there."""
    data, table = view.display.fitted.data, view.by_period(None, 0.95, 0)
    assert data.when is not None
    count = len(data.when.periods)
    cells, cell = np.unique(data.region * np.int64(count) + data.when.period, return_inverse=True)
    table = atlas.on_display(view, table).set_axis(cells)
    if data.censored is not None:
        table.loc[cells[cell[~np.isnan(data.censored[:, 0])]], ["observed", "raw"]] = np.nan
    return [table.reindex(np.arange(len(data.regions)) * count + k) for k in range(count)]


def _surfaces(view: View, span: Array) -> dict[str, Array]:
    return quantities.surfaces(view.display.during(span), atlas.grid(view).query.places)
