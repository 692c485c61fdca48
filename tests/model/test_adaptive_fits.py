import numpy as np
import pandas as pd
import pytest

import femcount as fc

WEEKS = np.arange(300)
OUTBREAK = 5 + 105 * np.exp(-((WEEKS - 200) ** 2) / (2 * 1.5**2))


def weekly(mean):
    table = pd.DataFrame({"week": WEEKS, "n": np.random.default_rng(0).poisson(mean)})
    return fc.PanelCounts(table, time="week", count="n")


def error(fit, mean):
    return np.sqrt(np.mean(np.log(fit.fitted() / mean) ** 2))


def test_an_outbreak_keeps_its_height_and_the_calm_around_it_stays_flat(tmp_path):
    data = weekly(OUTBREAK)
    fit = fc.fit(data, penalty="adaptive")
    assert fit.converged and fit.fitted().max() == pytest.approx(110, rel=0.15)
    assert error(fit, OUTBREAK) < 0.6 * error(fc.fit(data), OUTBREAK)
    assert "Local weight" in fit.summary() and fit.check().ok

    fit.save(tmp_path / "fit")
    opened, ahead = fc.load(tmp_path / "fit"), fit.forecast(3)
    assert opened.summary() == fit.summary()
    pd.testing.assert_frame_equal(opened.forecast(3), ahead)
    assert ahead["estimate"].between(3.5, 7).all() and ahead["upper"].between(8, 16).all()


def test_a_smooth_truth_gets_the_usual_fit():
    mean = 20 * np.exp(0.5 * np.sin(WEEKS / 30))
    data = weekly(mean)
    assert error(fc.fit(data, penalty="adaptive"), mean) < 1.05 * error(fc.fit(data), mean)


def test_a_hot_spot_on_a_map_leaves_the_plain_smooth():
    rng = np.random.default_rng(1)
    events = fc.Events(np.r_[rng.random((700, 2)), rng.normal(0.7, 0.04, (300, 2))], (0, 0, 1, 1))
    plain = 0.5 * rng.random((500, 2))
    adaptive, usual = (
        np.log(fc.fit(events, penalty=name, mesh=500).intensity(plain) / 700).std()
        for name in ("adaptive", None)
    )
    assert adaptive < 0.7 * usual


@pytest.mark.parametrize("option", [{"delta": 1.0}, {"select": "gcv"}])
def test_only_reml_can_choose_the_local_weights(option):
    with pytest.raises(fc.InputError, match="only REML"):
        fc.fit(weekly(OUTBREAK), penalty="adaptive", **option)
