"""Numbers and dates in their usual spellings, and the ones that are ambiguous."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from femcount.errors import DataWarning, InputError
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


@pytest.mark.parametrize(
    "cell",
    [
        "Wed Jan 31 2024 14:30:00 GMT+0100 (Central European Standard Time)",
        "Wed, 31 Jan 24 14:30:00 +0100",
        "Wed Jan 31 08:30:00 EST 2024",
        "2024-01-31 08:30 UTC-05:00",
        "2024-01-31 19:00 UTC+5:30",
        "1/31/2024 8:30 AM GMT-5",
        "31.01.2024 14:30 CET",
        "2024-01-31T14:30:00.000+01:00[Europe/Paris]",
        "2024-01-31 14:30 Europe/Paris",
        "31JAN24:13:30:00Z",
    ],
)
def test_an_offset_is_east_of_greenwich_however_it_is_written(cell):
    assert parse([cell])[0] == pd.Timestamp("2024-01-31 13:30Z")


def test_a_date_without_a_zone_is_in_that_of_the_others():
    dates = parse(["2021-02-03 12:00+02:00", "2021-02-03 12:00"])
    assert dates[0] == dates[1]


def test_a_zone_with_several_meanings_is_refused():
    with pytest.raises(InputError, match=r"row 0.*more than one zone called IST"):
        parse(["2024-01-31 14:30 IST"])


def test_a_named_offset_gets_a_name_that_can_be_looked_up():
    dates = pd.date_range("2020-02-01", periods=2, tz=dt.timezone(dt.timedelta(hours=-5), "East"))
    assert pd.Timestamp("2020-02-01", tz=str(parse(list(dates)).tz)) == dates[0]


@pytest.mark.parametrize("layout", ["%d/%m/%y", "%d-%b-%y", "%b %d, %y %H:%M", "%d%b%y"])
def test_two_digit_years_are_past_in_every_layout(layout):
    dates = pd.to_datetime(["1965-01-31", "1970-01-31", "2005-01-31"])
    with pytest.warns(DataWarning, match="was read as 1965-01-31"):
        assert parse(list(dates.strftime(layout))).tolist() == dates.tolist()


def test_dates_that_may_start_with_a_short_year_get_a_warning():
    with pytest.warns(DataWarning, match="the year was taken to come last"):
        parse(["24-01-05", "24-02-11", "24-02-17", "24-03-20"])
