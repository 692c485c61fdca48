"""Repeated rows are kept, with a warning only where they look like copies."""

import warnings

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc

COUNTS = pd.DataFrame({"a": range(8), "b": range(1, 9), "count": [3, 0, 2, 5, 1, 1, 4, 2]})
EVENTS = pd.DataFrame({"time": np.arange(1.0, 9), "case_id": range(8)})


def counts(table):
    return fc.PanelCounts(table, start="a", stop="b")


def events(table):
    return fc.Events(table, (0, 10), coords="time")


@pytest.mark.parametrize(
    ("build", "table"),
    [
        (counts, COUNTS.iloc[[*range(8), 3]]),
        (events, EVENTS.iloc[[*range(8), 3]]),
        (events, EVENTS.iloc[[*range(8), *range(1, 7)], :1]),
        (events, EVENTS.iloc[np.repeat(range(8), 2), :1]),
        (
            fc.PanelCounts,
            geopandas.GeoDataFrame({"count": [1, 1]}, geometry=[shapely.box(0, 0, 1, 1)] * 2),
        ),
    ],
)
def test_likely_copies_are_counted_with_a_warning(build, table):
    with pytest.warns(fc.DataWarning, match="same values as an earlier one in every column"):
        assert len(build(table)) == len(table)


def test_ties_samples_and_lists_of_cases_get_no_warning():
    rng = np.random.default_rng(0)
    samples = COUNTS.loc[np.tile(range(8), 20)].assign(count=rng.poisson(2, 160))
    with warnings.catch_warnings(action="error"):
        assert len(counts(samples)) == 160
        assert len(counts(COUNTS.iloc[[0, 0, 1, 2]].assign(count=1))) == 4
        assert len(events(pd.DataFrame({"time": rng.integers(1, 10, 200)}))) == 200
