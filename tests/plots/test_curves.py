import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import femcount as fc


def drawn(ax, label):
    handles, labels = ax.get_legend_handles_labels()
    return handles[labels.index(label)]


def series(counts, start=None, exposure=1.0):
    start = np.arange(len(counts)) if start is None else np.array(start)
    table = pd.DataFrame({"start": start, "stop": start + 1, "n": counts, "people": exposure})
    data = fc.PanelCounts(table, start="start", stop="stop", count="n", exposure="people")
    return fc.fit(data, mesh=2, delta=1e6)


def test_with_covariates_the_curve_is_relative_to_the_average(flat):
    ax = flat.plot()
    assert ax.get_ylabel() == "rate relative to the average"
    assert_allclose(ax.lines[0].get_ydata(), 1, rtol=1e-4)
    observed = [segment[0, 1] for segment in ax.collections[1].get_segments()]
    assert_allclose(observed, np.array([35, 40, 27, 48]) / 37.5, rtol=1e-4)


def test_a_threshold_is_on_the_scale_of_the_rates_plot(coal):
    years, chance = coal.plot("exceedance", threshold=2).lines[0].get_data()
    assert_allclose(chance, coal.exceedance(years, 2))


def test_a_long_series_shows_every_count_and_the_peak_that_the_curve_misses():
    counts = np.where(np.arange(700) == 300, 110, 5)
    ax = series(counts).plot()
    assert_allclose(drawn(ax, "observed").get_offsets(), np.c_[np.arange(700) + 0.5, counts])
    assert ax.lines[0].get_ydata().max() < 10 and ax.get_ylim()[1] > 110


def test_one_case_among_few_is_marked_off_the_scale_and_does_not_flatten_the_curve():
    ax = series([50, 50, 1, 50], exposure=[10, 10, 0.01, 10]).plot()
    assert ax.get_ylim()[1] < 15 and list(drawn(ax, "observed, off the scale").get_xdata()) == [2.5]


def test_many_events_are_shown_as_the_rates_in_periods():
    times = np.r_[np.arange(900) / 9 + 0.05, np.full(100, 50.5)]
    ax = fc.fit(fc.Events(times, (0, 100)), mesh=2, delta=1e6).plot()
    rates = [segment[0, 1] for segment in drawn(ax, "observed").get_segments()]
    assert_allclose(rates, np.where(np.arange(100) == 50, 109, 9), rtol=1e-4)


def test_times_that_nobody_was_observed_in_are_hatched():
    veil = drawn(series([3, 5, 4, 0, 2], [0, 1, 4, 5, 6], [1, 1, 1, 0, 1]).plot(), "no data")
    spans = [path.get_extents().intervalx.tolist() for path in veil.get_paths()]
    assert veil.get_hatch() and spans == [[2, 4], [5, 6]]
