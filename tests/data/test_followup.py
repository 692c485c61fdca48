import datetime as dt

import numpy as np
import pandas as pd
import pytest

import femcount as fc

SPELLS = pd.DataFrame(
    {
        "id": [1, 1, 1, 2, 3, 3],
        "tstart": [0, 2, 5, 0, 0, 4],
        "tstop": [2, 5, 9, 6, 4, 7],
        "status": [1, 1, 0, 0, 1, 1],
    }
)
COLUMNS = {"subject": "id", "start": "tstart", "stop": "tstop"}


def with_status(table=SPELLS, **options):
    return fc.Events(table, **COLUMNS | {"status": "status"} | options)._observations


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (SPELLS, {}),
        (SPELLS, {"start": None}),
        (SPELLS, {"stop": None, "time": "tstop"}),
        (SPELLS, {"subject": None}),
        (SPELLS.assign(status=SPELLS.status == 1), {}),
        (SPELLS.assign(status=SPELLS.status.map({0: "No", 1: "Yes"})), {}),
    ],
)
def test_a_spell_ends_in_an_event_if_its_status_is_one(table, options):
    data = with_status(table, **options)
    assert (data.points[:, 0].tolist(), data.point_row.tolist()) == ([2, 5, 4, 7], [0, 1, 4, 5])
    assert data.regions[data.region].tolist() == SPELLS[["tstart", "tstop"]].to_numpy().tolist()
    assert (data.has_subjects, data.notes) == (True, ())


def test_spells_take_covariates_from_a_table_of_subjects():
    data = with_status(subjects=pd.DataFrame({"id": [3, 2, 1], "age": [30, 20, 10]}))
    assert data.table["age"].tolist() == [10, 10, 10, 20, 30, 30]


def test_other_statuses_are_no_events_and_two_codes_are_never_guessed():
    with pytest.warns(fc.DataWarning, match="'2' end without"):
        assert with_status(SPELLS.assign(status=[1, 1, 2, 0, 1, 1])).count.sum() == 4
    with pytest.raises(fc.InputError, match="are 1 and 2"):
        with_status(SPELLS.assign(status=SPELLS.status + 1))
    with pytest.raises(fc.InputError, match=r"unreadable status.*row 0"):
        with_status(SPELLS.assign(status=[None, 1, 0, 0, 1, 1]))


def test_an_event_at_every_exit_gets_a_warning():
    with pytest.warns(fc.DataWarning, match="status="):
        fc.Events(SPELLS, coords="tstop", subjects=SPELLS, **COLUMNS)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_spells_and_events_that_meet_within_round_off_meet(precision):
    cuts = np.cumsum(np.random.default_rng(0).integers(10, 120, (20, 5)), axis=1)
    start = (cuts[:, :-1].ravel() / 365.25).astype(precision)
    stop = start + (np.diff(cuts).ravel() / 365.25).astype(precision)
    table = pd.DataFrame({"id": np.repeat(range(20), 4), "tstart": start, "tstop": stop})
    events = pd.DataFrame({"id": table.id, "time": cuts[:, 1:].ravel() / 365.25})[:-1]
    data = fc.Events(events, subjects=table, **COLUMNS)._observations
    assert data.point_row.tolist() == list(range(79))
    assert (data.points[:, 0] == data.regions[data.region[:79], 1]).all()


def test_events_that_differ_by_round_off_are_tied():
    assert fc.Events([0.3, 0.1 + 0.2], (0, 1))._observations.points.tolist() == [[0.3], [0.3]]


def test_an_event_on_a_first_day_belongs_to_the_spell_that_it_opens():
    table = pd.DataFrame(
        {"id": 1, "tstart": ["2020-01-01", "2020-02-01"], "tstop": ["2020-01-31", "2020-02-29"]}
    )
    events = {"id": [1, 1, 1], "date": ["2020-01-31 18:00", "2020-02-01", "2020-02-29 12:00"]}
    data = fc.Events(events, subjects=table, **COLUMNS)._observations
    assert (np.diff(data.regions)[:, 0].tolist(), data.count.tolist()) == ([31, 29], [1, 2])


@pytest.mark.parametrize(
    "clock",
    [
        ["00:30", "14:15:00"],
        ["12:30 AM", "2:15 p.m."],
        [dt.time(0, 30), dt.time(14, 15)],
        pd.to_timedelta([30, 855], "min"),
        [30, 1415],
        [0.5, 14.25],
        [0.5 / 24, 14.25 / 24],
    ],
)
def test_a_date_and_a_time_of_day_make_an_instant(clock):
    table = {"date": ["2020-01-01", "2020-01-02"], "clock": clock}
    data = fc.Events(table, time=("date", "clock"), start="2020-01-01", stop="2020-01-03")
    hours = (data._observations.points[:, 0] - data._observations.domain[0]) * 24
    np.testing.assert_allclose(hours, [0.5, 38.25])


def test_start_and_stop_bound_the_period():
    table = {"id": [1, 2], "day": [30, 40]}
    assert fc.Events(table, time="day", start=28, stop=198)._observations.domain == (28, 198)
    assert fc.Events(table, subject="id", start="28", stop="198")._observations.domain == (28, 198)
    year = fc.Events(["2020-12-31 12:00"], start="2020-01-01", stop="2020-12-31", inclusive=True)
    assert np.diff(year._observations.domain) == 366


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": ("date", "clock"), "domain": ("2020-01-01", "2021-01-01")}, "day: row 0"),
        ({"time": "date", "domain": (0, 0, 1, 1), "stop": "clock"}, "bound the period"),
        ({"time": "date", "status": "clock", "stop": "clock"}, "the one column"),
    ],
)
def test_unusable_times_are_refused(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.Events({"date": ["2020-01-05"], "clock": ["25:10"]}, **options)
