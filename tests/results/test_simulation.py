import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

import femcount as fc

SQUARE = shapely.box(0, 0, 1, 1)


def test_events_follow_the_intensity_even_under_a_narrow_peak():
    peak = stats.norm(0.3, 0.01)
    events = fc.simulate_events(lambda s: 4000 * peak.pdf(s[:, 0]) * 2 * s[:, 1], SQUARE, seed=0)
    assert abs(len(events) - 4000) < 4 * np.sqrt(4000)
    assert stats.kstest(events["x"], peak.cdf).pvalue > 0.01
    assert stats.kstest(events["y"] ** 2, "uniform").pvalue > 0.01


def test_a_raster_finer_than_any_mesh_is_followed_cell_by_cell():
    stripes = fc.Raster(np.tile([0.0, 9000.0, np.nan], (1, 40)), (0, 0, 1, 1))
    events = fc.simulate_events(stripes, SQUARE, seed=0)
    assert abs(len(events) - 3000) < 4 * np.sqrt(3000)
    assert (events["x"] * 120 // 1 % 3 == 1).all()


def test_dates_and_degrees_come_back_as_they_went_in():
    days = fc.simulate_events(10, ("2020-01-01", "2020-04-10"), seed=0)["time"]
    assert 870 < len(days) < 1130 and days.between("2020-01-01", "2020-04-10").all()
    box = shapely.box(10, 59.5, 11, 60.5)  # about 55.8 by 111.4 km
    events = fc.simulate_events(0.5, box, crs="EPSG:4326", seed=0)
    assert len(events) == pytest.approx(0.5 * 55.8 * 111.4, rel=0.07)
    assert shapely.intersects_xy(box.buffer(1e-5), events["x"], events["y"]).all()


def test_counts_have_the_models_mean_and_share_their_subjects_frailty():
    options = {"subjects": 20_000, "exposure": [1, 3], "tau": 0.5, "seed": 0}
    table = fc.simulate_counts(lambda t: 2 * t, [(0, 2), (2, 3)], **options)
    counts, mean = table["count"].to_numpy().reshape(-1, 2), np.array([4, 15])
    assert_allclose(counts.mean(axis=0), mean, rtol=0.02)
    assert_allclose(np.cov(counts.T), np.diag(mean) + 0.5 * np.outer(mean, mean), rtol=0.06)


def test_on_a_map_an_exposure_multiplies_the_mean_rate():
    table = fc.simulate_counts(0.5, {"a": shapely.box(0, 0, 3, 3)}, exposure=1e6, seed=0)
    assert table["region"][0] == "a" and table["count"][0] == pytest.approx(5e5, rel=0.01)


def test_a_fit_simulates_counts_with_its_means_and_its_tau(epil):
    draws, mean = epil.simulate_counts(4000, seed=0), epil.fitted()
    assert_allclose(draws.mean(axis=0), mean, rtol=0.08)
    assert (draws.var(axis=0) / (mean + epil.tau * mean**2)).mean() == pytest.approx(1, abs=0.02)


def test_a_fit_simulates_events_within_each_subjects_follow_up(cgd):
    patients, generator = fc.datasets.cgd().subjects, np.random.default_rng(0)
    events = pd.concat([cgd.simulate_events(seed=generator) for _ in range(20)])
    followed = events.merge(patients, left_on="subject", right_on="id")
    assert followed["day"].between(followed["entry"], followed["exit"]).all()
    expected = pd.Series(cgd.fitted()).groupby(patients["treatment"]).sum()
    assert_allclose(followed.groupby("treatment").size() / 20, expected, rtol=0.2)


def test_events_simulated_from_counts_lie_in_the_regions_that_expect_them(sids):
    source, events = fc.datasets.nc_sids(), sids.simulate_events(seed=0)
    outlines = source.map.set_index("county").geometry[source.table["county"]]
    counts = [shapely.contains_xy(shape, events["x"], events["y"]).sum() for shape in outlines]
    assert stats.chi2.sf(((counts - sids.fitted()) ** 2 / sids.fitted()).sum(), 100) > 0.001


def test_a_seed_fixes_the_sample(ring):
    assert ring.simulate_events(seed=3).equals(ring.simulate_events(seed=3))
    assert not ring.simulate_events(seed=3).equals(ring.simulate_events(seed=4))


def test_no_intensity_gives_no_events():
    assert fc.simulate_events(0, SQUARE, seed=0).shape == (0, 2)


@pytest.mark.parametrize(
    ("intensity", "options", "message"),
    [
        (-1, {}, "0 or more"),
        (1e12, {}, "limit"),
        (1, {"tau": -1}, "tau"),
        (1, {"exposure": [1, 2]}, "exposure"),
    ],
)
def test_impossible_simulations_are_refused(intensity, options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.simulate_events(intensity, (0, 1), **options)
