import numpy as np
import pytest

import femcount as fc


def test_the_mean_count_has_its_closed_form():
    generator, rates = np.random.default_rng(0), {"background": 20, "excitation": 0.6, "decay": 1}
    counts = [
        len(fc.hawkes.simulate_events((0, 4), **rates, seed=generator).time.to_numpy())
        for _ in range(200)
    ]
    expected = 20 / 0.4 * (4 + 0.6 / 0.4 * np.expm1(-0.4 * 4))
    assert np.mean(counts) == pytest.approx(expected, abs=3 * np.std(counts) / 200**0.5)


def test_dates_come_back_sorted_within_the_period_and_repeat_with_the_seed():
    period, rates = ("2020-01-01", "2020-03-01"), {"background": 1, "excitation": 1, "decay": 2}
    dates = fc.hawkes.simulate_events(period, **rates, seed=0).time.to_numpy()
    assert (np.diff(np.r_[np.datetime64(period[0]), dates, np.datetime64(period[1])]) > 0).all()
    np.testing.assert_array_equal(
        dates, fc.hawkes.simulate_events(period, **rates, seed=0).time.to_numpy()
    )


def test_a_fit_simulates_within_its_subjects_follow_up(cohort):
    data, _, spells = cohort
    large = {"background": 30, "excitation": 0.9, "decay": 1.5}
    events = fc.hawkes.fit(data, fixed=large).simulate_events(seed=0)
    again = fc.Events(
        events.rename(columns={"subject": "id"}),
        coords="time",
        subject="id",
        subjects=spells,
        start="entry",
        stop="exit",
        exposure="size",
    )
    table = fc.hawkes.fit(again).coef
    assert (np.abs(table.estimate - list(large.values())) < 3 * table.se).all()


def test_an_explosion_is_refused():
    with pytest.raises(fc.InputError, match="branching ratio"):
        fc.hawkes.simulate_events(
            (0, 100), background=1, excitation=1000, decay=1, seed=0
        ).time.to_numpy()
