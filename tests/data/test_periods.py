import datetime as dt

import numpy as np
import pandas as pd
import pytest

import femcount as fc


def read(time="when", **columns):
    table = pd.DataFrame(columns).assign(n=1)
    return fc.PanelCounts(table, time=time, count="n")._observations


def ends(data):
    """The rows' periods in the user's terms, as one list of starts and stops."""
    values = data.frame.from_plane(data.regions[data.region])
    return pd.DatetimeIndex(values).astype(str).tolist() if data.frame.is_dates else values.tolist()


def tiling(*edges):
    return np.repeat(edges, 2)[1:-1].tolist()


MONTHS = tiling("2019-12-01", "2020-01-01", "2020-02-01", "2020-03-01")
WEEKS = tiling("2020-12-21", "2020-12-28", "2021-01-04", "2021-01-11")
QUARTERS = tiling("2019-10-01", "2020-01-01", "2020-04-01")


@pytest.mark.parametrize(
    ("labels", "expected", "length"),
    [
        ([1985, 1986], tiling(1984.5, 1985.5, 1986.5), "1 long"),
        (["1990", "1995", "2000"], tiling(1987.5, 1992.5, 1997.5, 2002.5), "5 long"),
        ([2000.25, 2000.5], tiling(2000.125, 2000.375, 2000.625), "0.25 long"),
        (["1990-1994", "1995-1999"], tiling(1989.5, 1994.5, 1999.5), "whole years"),
        (["2010/11", "2011/12", "2012/13"], tiling(2010, 2011, 2012, 2013), "middle of one year"),
        (["2019-12", "2020-01", "2020-02"], MONTHS, "a month"),
        (["Dec 2019", "January 2020", "2020M02"], MONTHS, "a month"),
        (["Dec-19", "Jan-20", "Feb-20"], MONTHS, "a month"),
        (["12/2019", "1/2020", "2/2020"], MONTHS, "a month"),
        ([201912, 202001, 202002], MONTHS, "a month"),
        (pd.period_range("2019-12", periods=3, freq="M"), MONTHS, "'M'"),
        (["2019-12-01", "2020-01-01", "2020-02-01"], MONTHS, "1 month, beginning"),
        (["2019-12-31", "2020-01-31", "2020-02-29"], MONTHS, "1 month, ending"),
        (["2019Q4", "Q1 2020"], QUARTERS, "a quarter"),
        (["2019-10-01", "2020-01-01"], QUARTERS, "3 months"),
        (["2020-01-01", "2021-01-01"], tiling("2020-01-01", "2021-01-01", "2022-01-01"), "1 year"),
        (["2020-W52", "2020W53", "2021-w1"], WEEKS, "ISO week"),
        ([202052, 202053, 202101], WEEKS, "ISO week"),
        (["21/12/2020", "28/12/2020", "04/01/2021"], WEEKS, "1 week"),
        ([20200228, 20200229], tiling("2020-02-28", "2020-02-29", "2020-03-01"), "1 day"),
    ],
)
def test_a_label_stands_for_its_whole_period(labels, expected, length):
    data = read(when=labels)
    assert ends(data) == expected
    assert length in data.notes[0]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"year": [2020, 2020, 2021], "week": [52.0, 53.0, 1.0]}, WEEKS),
        ({"KW": [52, 53, 1], "Jahr": [2020, 2020, 2021]}, WEEKS),
        ({"year": [2019, 2020, 2020], "month": [12, 1, 2]}, MONTHS),
        ({"year": [2019, 2020, 2020], "part": ["Dec", "Jan", "February"]}, MONTHS),
        ({"year": [2019, 2020], "part": ["Q4", "Q1"]}, QUARTERS),
        ({"year": [2014, 2015], "week": [53, 1]}, tiling("2014-12-28", "2015-01-04", "2015-01-11")),
        ({"attended": ["2020-12-21", "2020-12-28", "2021-01-04"]}, WEEKS),
        ({"week_ending": ["2020-12-27", "2021-01-03", "2021-01-10"]}, WEEKS),
    ],
)
def test_columns_and_their_names_give_the_period(columns, expected):
    assert ends(read(tuple(columns), **columns)) == expected


def test_iso_weeks_agree_with_the_standard_library():
    mondays = pd.date_range("1998-12-28", periods=1500, freq="7D")
    year, week, _ = zip(*map(dt.date.isocalendar, mondays.date), strict=True)
    data = read(("year", "week"), year=year, week=week)
    assert ends(data)[::2] == mondays.astype(str).tolist()
    assert (data.region_ids[0], len(data.notes)) == ("1998-W53", 1)


def test_days_and_hours_follow_a_change_of_the_clocks():
    days = pd.date_range("2021-03-27", periods=3, tz="Europe/Berlin")
    np.testing.assert_allclose(np.diff(read(when=days).regions)[:, 0] * 24, [24, 23, 24])
    hours = pd.date_range("2021-10-31", periods=6, freq="h", tz="Europe/Berlin")
    np.testing.assert_allclose(np.diff(read(when=hours).regions) * 24, 1)


def test_a_period_with_no_row_is_unobserved():
    data = read(when=[2003, 2000, 2001, 2000])
    assert ends(data) == [2002.5, 2003.5, 1999.5, 2000.5, 2000.5, 2001.5, 1999.5, 2000.5]
    assert data.region_ids.tolist() == [2000, 2001, 2003]
    assert "1 gap" in data.notes[1] and "after 2001" in data.notes[1]


def test_rounded_decimal_years_leave_no_gaps():
    data = read(when=np.round(2000 + np.arange(30) / 12, 3))
    assert (data.regions[1:, 0] == data.regions[:-1, 1]).all()
    np.testing.assert_allclose(np.diff(data.regions), 1 / 12, atol=1e-3)


def test_thirds_of_months_last_until_the_next():
    labels = [f"2021-0{month}-{day}" for month in (1, 2, 3) for day in ("01", "11", "21")]
    with pytest.warns(fc.DataWarning, match="unevenly"):
        assert np.diff(read(when=labels).regions)[:6, 0].tolist() == [10, 10, 11, 10, 10, 8]


def test_a_fitted_year_is_the_rate_at_its_number():
    years = np.arange(1980, 1991)
    table = pd.DataFrame({"year": years, "n": np.round(1e6 * np.exp(-0.1 * (years - 1985)))})
    fit = fc.fit(fc.PanelCounts(table, time="year", count="n"), mesh=4)
    assert fit.intensity([1985])[0] == pytest.approx(1e6 * 0.05 / np.sinh(0.05), rel=1e-4)
    assert "1 long" in fit.summary()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: read(when=["2021-W52", "2021-W53"]), r"calendar: row 1 \('2021-W53'\)"),
        (lambda: read(when=["2021-01", "2021-02", "later"]), "unreadable.*row 2"),
        (lambda: read(when=["2021-W01", "2021-Q1"]), "mix quarter and week"),
        (lambda: read(("y", "p"), y=[2020, 2020], p=[1, 2]), "weeks, months or quarters"),
        (lambda: read(when=["2021-01-05"]), "how long a period is"),
        (lambda: read(when=[0.3, 1.0, 3.9, 4.1]), "too uneven"),
        (lambda: fc.PanelCounts({"t": [1]}, time="t", coords="t"), "In time alone"),
    ],
)
def test_unusable_labels_are_refused(build, message):
    with pytest.raises(fc.InputError, match=message):
        build()
