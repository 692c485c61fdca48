"""Numbers and dates in their usual spellings, and the ones that are ambiguous."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from femcount.errors import InputError
from femcount.reading.files import Reading
from femcount.reading.table import Table


def parse(cells, delimiter=None, other=None, **options):
    frame = pd.DataFrame({"value": cells, "other": other or cells})
    return Table(frame, reading=Reading(**options), delimiter=delimiter).times(frame["value"])


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1,234", "5"], ",", [1234, 5]),
        (["1.234", "5"], ",", [1.234, 5]),
        (["1.234", "5"], "\t", [1.234, 5]),
        (["1,234", "0,5"], ",", [1.234, 0.5]),
        (["1.234", "1.234,5"], ";", [1234, 1234.5]),
        (["1.230", "87"], ";", [1230, 87]),
        (["0,125", "1,234"], ";", [0.125, 1.234]),
        (["1'234.5", "1 234", "12,34,567"], ";", [1234.5, 1234, 1234567]),
        (["−1.5", "+2", "1.5E3", " .5 ", "１２"], ",", [-1.5, 2, 1500, 0.5, 12]),
        (["<5", "1-9", "*", "", "1,2,3", "7"], ",", [np.nan] * 5 + [7]),
        ([1.5, "2,5", None], None, [1.5, 2.5, np.nan]),
    ],
)
def test_numbers_follow_the_evidence_of_their_column(cells, delimiter, expected):
    np.testing.assert_array_equal(parse(cells, delimiter), expected)


@pytest.mark.parametrize(("cell", "delimiter"), [("1.234", ";"), ("1,234", ";"), ("1,234", "\t")])
def test_an_ambiguous_separator_is_refused(cell, delimiter):
    with pytest.raises(InputError, match=r"row 1\) could be 1.234 or 1234.*decimal="):
        parse(["12", cell], delimiter)


def test_another_column_or_the_option_settles_the_separator():
    assert parse(["1.234"], ";", other=["2,5"]).tolist() == [1234]
    assert parse(["1.234"], ";", other=["2.5"]).tolist() == [1.234]
    assert parse(["1.234"], ";", decimal=",").tolist() == [1234]


@pytest.mark.parametrize(
    "layout",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%Y%m%d"),
        *("%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%d%b%Y", "%A, %B %d, %Y", "%G-W%V-%u"),
        *("%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%Y%m%dT%H%M%S"),
    ],
)
def test_dates_are_read_in_each_usual_layout(layout):
    dates = pd.to_datetime(["2021-02-03 15:30", "2021-11-25 08:00"])
    expected = dates if "%M" in layout else dates.normalize()
    assert parse(list(dates.strftime(layout))).tolist() == expected.tolist()


def test_date_objects_text_and_gaps_can_share_a_column():
    dates = parse([dt.date(2021, 2, 3), "2021-02-04", "31/02/2021", None, "25/02/2021"])
    np.testing.assert_array_equal(dates.day, [3, 4, np.nan, np.nan, 25])


def test_zones_are_honoured():
    dates = parse(["2021-02-03T12:00:00+02:00", "2021-02-03T10:00:00Z"])
    assert dates[0] == dates[1]


@pytest.mark.parametrize("cells", [["01/02/2021", "03/04/2021"], ["13/02/2021", "02/13/2021"]])
def test_an_unsettled_day_and_month_are_refused(cells):
    with pytest.raises(InputError, match=r"row 0.*dayfirst="):
        parse(cells)


def test_another_column_or_the_option_settles_day_and_month():
    assert parse(["01/02/2021"], other=["02/13/2021"]).month.tolist() == [1]
    assert parse(["01/02/2021"], dayfirst=True).month.tolist() == [2]


def test_large_numbers_that_are_not_all_dates_stay_numbers():
    assert parse([20210203, 20210299]).tolist() == [20210203, 20210299]
