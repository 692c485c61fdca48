import numpy as np
import pandas as pd
import pytest

import femcount as fc

MONDAYS = pd.date_range("2020-01-06", periods=6, freq="7D")
WEEKS = pd.DataFrame({"first": MONDAYS, "last": MONDAYS + pd.Timedelta(days=6), "n": 1})
VISITS = pd.DataFrame(
    {"id": list("abaab"), "day": [9, 4, 2, 5, 7], "n": [4, 0, 1, 2, 3], "total": [7, 0, 1, 3, 3]}
)
BETWEEN = [[5, 9], [0, 4], [0, 2], [2, 5], [4, 7]]


def weeks(table=WEEKS, **options):
    return fc.PanelCounts(table, start="first", stop="last", count="n", **options)._observations


def visits(table=VISITS, **options):
    columns = {"stop": "day", "subject": "id", "count": "n"}
    return fc.PanelCounts(table, **columns | options)._observations


def spells(data):
    return data.regions[data.region].tolist()


def lengths(data):
    return (np.diff(data.regions)[data.region, 0] * data.exposure).tolist()


def test_weeks_from_monday_to_sunday_have_seven_days():
    assert lengths(weeks()) == [7] * 6
    assert "last day" in weeks().notes[0]
    assert lengths(weeks(inclusive=False)) == [6] * 6
    assert lengths(weeks(WEEKS[:1], inclusive=True)) == [7]
    listed = fc.PanelCounts(np.ones((1, 6)), list(zip(WEEKS["first"], WEEKS["last"], strict=True)))
    assert lengths(listed._observations) == [7] * 6


def test_single_days_and_whole_months_are_periods_too():
    days = pd.date_range("2020-01-01", periods=3)
    assert lengths(weeks(pd.DataFrame({"first": days, "last": days, "n": 1}))) == [1] * 3
    months = {"first": ["2020-01", "2020-04"], "last": ["2020-03", "2020-05"], "n": [1, 1]}
    assert lengths(weeks(months)) == [91, 61]


def test_periods_that_meet_are_left_alone():
    days = pd.date_range("2020-01-01", periods=40)
    data = weeks(pd.DataFrame({"first": days[:-1], "last": days[1:], "n": 1}))
    assert (lengths(data), data.notes) == ([1] * 39, ())


def test_subjects_who_enter_on_different_days_each_have_last_days():
    late = WEEKS.assign(
        id=2, **{end: WEEKS[end] + pd.Timedelta(days=3) for end in ("first", "last")}
    )
    assert lengths(weeks(pd.concat([WEEKS.assign(id=1), late]), subject="id")) == [7] * 12


def test_last_days_that_are_only_likely_get_a_warning():
    with pytest.warns(fc.DataWarning, match="inclusive=True"):
        weeks(WEEKS.drop(2))
    years = {"first": [1990, 1995, 2000], "last": [1994, 1999, 2004], "n": [1, 1, 1]}
    with pytest.warns(fc.DataWarning, match="inclusive=True"):
        weeks(years)
    assert spells(weeks(years, inclusive=True))[0] == [1989.5, 1994.5]


def test_a_visit_begins_at_the_one_before():
    assert spells(visits()) == BETWEEN


def test_visits_given_as_periods_get_a_warning():
    with pytest.warns(fc.DataWarning, match="stop= in place of time="):
        visits(VISITS.assign(day=[5, 2, 1, 3, 4]), stop=None, time="day")


def test_a_visit_without_a_count_still_starts_the_next():
    with pytest.warns(fc.DataWarning, match="Dropped"):
        assert spells(visits(VISITS.assign(n=[4, 0, 1, None, 3]), missing="drop"))[0] == [5, 9]


def test_a_visit_without_a_time_leaves_its_subjects_intervals_unknown():
    with pytest.warns(fc.DataWarning, match="Dropped"):
        data = visits(VISITS.assign(day=[9, 4, 2, None, 7]), missing="drop")
    assert spells(data) == [[0, 4], [4, 7]]


def test_the_first_dated_visit_opens_the_follow_up():
    dated = VISITS.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(VISITS.day, "D"))
    with pytest.raises(fc.InputError, match="opens its subject's follow-up: row 2"):
        visits(dated)
    data = visits(dated, count="total", cumulative=True)
    assert (lengths(data), data.count.tolist()) == ([4, 0, 0, 3, 3], [4, 0, 0, 2, 3])


@pytest.mark.parametrize("start", [None, np.zeros(5), np.array(BETWEEN)[:, 0]])
def test_running_totals_give_the_counts_between_visits(start):
    data = visits(count="total", cumulative=True, start=start)
    assert (spells(data), data.count.tolist()) == (BETWEEN, VISITS.n.tolist())


def test_a_total_holds_the_events_of_missing_periods():
    table = {"year": [1, 2, 3, 5, 6], "total": [None, 3, 4, 9, 9]}
    with pytest.warns(fc.DataWarning, match="Dropped"):
        data = fc.PanelCounts(table, time="year", count="total", cumulative=True, missing="drop")
    assert spells(data._observations) == [[0.5, 2.5], [2.5, 3.5], [3.5, 5.5], [5.5, 6.5]]
    assert data._observations.count.tolist() == [3, 1, 5, 0]


def test_a_matrix_can_hold_running_totals():
    data = fc.PanelCounts(np.array([[1, 4], [2, 2]]), [(0, 1), (1, 3)], cumulative=True)
    assert data._observations.count.tolist() == [1, 3, 2, 0]


def test_counts_that_never_fall_get_a_warning():
    table = pd.DataFrame({"id": np.arange(20) // 4, "day": np.arange(20) % 4 + 1})
    with pytest.warns(fc.DataWarning, match="look cumulative"):
        visits(table.assign(n=table.day))
    assert len(visits(table.assign(n=table.day), cumulative=False).notes) == 1


def test_a_first_total_with_a_history_gets_a_warning():
    table = {"day": [1, 2, 3], "total": [900, 904, 910]}
    with pytest.warns(fc.DataWarning, match=r"first totals.*row 0 \(900\)"):
        fc.PanelCounts(table, time="day", count="total", cumulative=True)


def test_ends_that_differ_by_round_off_are_one():
    data = weeks({"first": [0, 0.3, 0], "last": [0.1 + 0.2, 1, 0.3], "n": [1, 1, 1]})
    assert data.regions.tolist() == [[0, 0.3], [0.3, 1]]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: visits(subject=None), "subject="),
        (lambda: visits(VISITS.assign(day=[9, 4, 2, 2, 7])), "second visit.*row 3"),
        (lambda: visits(VISITS.assign(day=[9, 4, -2, 5, 7])), "before 0.*row 2"),
        (lambda: visits(VISITS.assign(n=[1, 0, 1, 2, 3]), cumulative=True), "lower than.*row 0"),
        (lambda: weeks(pd.concat([WEEKS] * 2), cumulative=True), "subject="),
        (lambda: weeks({"first": [0], "last": [0.5], "n": [1]}, inclusive=True), "whole dates"),
        (lambda: fc.PanelCounts([1], [(0, 0, 1, 1)], cumulative=True), "periods of time"),
    ],
)
def test_unusable_intervals_are_refused(build, message):
    with pytest.raises(fc.InputError, match=message):
        build()
