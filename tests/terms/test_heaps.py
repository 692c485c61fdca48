"""Events heaped on one spot get a warning, count in totals, and leave the surface alone."""

import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc

SQUARE = (0, 0, 1, 1)


@pytest.mark.parametrize("scatter", [0, 1e-4])
def test_a_heap_on_a_map_harms_only_its_own_spot(scatter, tmp_path):
    rng = np.random.default_rng(0)
    clean, at = rng.beta(2, 2, (300, 2)), [(0.45, 0.5), (0.2, 0.3), (0.8, 0.8)]
    heaped = np.vstack([clean, rng.normal(0.5, scatter, (40, 2))])
    with pytest.warns(fc.DataWarning, match=r"heaped on one location: 40 at \(0\.[45]"):
        fit = fc.fit(fc.Events(heaped, SQUARE), mesh=30)
    plain, around = fc.fit(fc.Events(clean, SQUARE), mesh=30), shapely.box(0.4, 0.4, 0.6, 0.6)
    assert fit.intensity(at) == pytest.approx(plain.intensity(at), rel=0.02)
    assert fit.fitted().sum() == pytest.approx(340, rel=1e-4)
    gain = fit.integral([around])["estimate"] - plain.integral([around])["estimate"]
    assert gain.iloc[0] == pytest.approx(40, abs=1)
    assert "40 at" in fit.check()["dispersion"].text and not fit.check().ok
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(fc.load(tmp_path / "fit").integral(), fit.integral())


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_default_dates_are_found_among_dates_that_are_all_tied(family):
    days = np.r_[np.random.default_rng(1).integers(0, 200, 600), [31] * 80, [121] * 50]
    dates = pd.DataFrame({"onset": pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")})
    with pytest.warns(fc.DataWarning, match=r"2 times: 8\d at 2021-02-01, 5\d at 2021-05-02"):
        fit = fc.fit(fc.Events(dates, ("2020-12-31", "2021-07-20")), family=family)
    assert fit.intensity(["2021-02-03", "2021-04-30"]) == pytest.approx(3, rel=0.15)
    assert fit.fitted().sum() == pytest.approx(730, rel=0.02)


def test_a_heap_of_cases_leaves_the_relative_risk_flat():
    rng = np.random.default_rng(2)
    cases = fc.Events(np.r_[rng.random(300), [0.5] * 60], (0, 1))
    with pytest.warns(fc.DataWarning, match="60 at 0.5"):
        risk = fc.relative_risk(cases, fc.Events(rng.random(600), (0, 1)))
    assert risk.intensity([0.48, 0.52]) == pytest.approx(300 / 360, rel=0.15)


def test_fixed_weights_get_the_warning_alone():
    times = np.r_[np.random.default_rng(3).random(200), [0.25] * 30]
    with pytest.warns(fc.DataWarning, match="30 at 0.25.*too rough"):
        fit = fc.fit(fc.Events(times, (0, 1)), delta=0.01)
    assert list(fit.terms.index) == ["surface"]
