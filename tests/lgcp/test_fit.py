import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure

import femcount as fc
from femcount.engine import search
from femcount.lgcp.integrals import METHODS

WINDOW = shapely.box(0, 0, 2, 1).difference(shapely.Point(1.3, 0.5).buffer(0.2, 3))
STRIPES = fc.Raster(np.tile([0.0, 1.0], (1, 4)), (0, 0, 2, 1))
PLACES = np.array([[0.1, 0.2], [0.9, 0.6], [1.8, 0.9]])
FLAT = {"range": (0, np.log(1e7) / 1.96), "variance": (0, np.log(1e9) / 1.96)}


def stripes(points):
    return np.floor(4 * points[:, 0]) % 2


@pytest.fixture(scope="module")
def events():
    shape = {"range": 0.6, "variance": 0.8, "pixels": 128}
    return fc.lgcp.simulate_events(WINDOW, mean=lambda s: 5.3 + stripes(s), seed=4, **shape)


@pytest.fixture(scope="module")
def data(events):
    return fc.Events(events, domain=WINDOW)


@pytest.fixture(scope="module")
def fit(data):
    return fc.lgcp.fit(data, fields={"stripe": STRIPES}, mesh=500)


def test_the_intervals_hold_the_truth(fit):
    table = pd.concat([fit.coef, fit.parameters()])
    truth = pd.Series({"stripe": 1, "range": 0.6, "variance": 0.8, "intercept": 5.3})
    assert fit.converged
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    assert (table["se"] < [0.15, 0.35, 0.6, 0.6]).all()


def test_the_intensity_adds_up_to_the_events(fit, events):
    assert fit.fitted() == pytest.approx([len(events)], rel=1e-6)
    assert fit.integral([WINDOW])["estimate"].iloc[0] == pytest.approx(len(events), rel=1e-4)


def test_under_flat_priors_the_estimates_maximise_the_marginal_likelihood(data):
    best = fc.lgcp.fit(data, mesh=200, priors=FLAT)
    for a, b in [(1.15, 1), (0.87, 1), (1, 1.15), (1, 0.87)]:
        near = fc.lgcp.fit(data, mesh=200, range=a * best.range, variance=b * best.variance)
        assert near.marginal_loglik < best.marginal_loglik


def test_an_interval_ends_where_the_profile_has_fallen_by_about_two(data):
    priors = {"variance": FLAT["variance"]}
    best = fc.lgcp.fit(data, mesh=400, priors=FLAT)
    for end in best.parameters().loc["range", ["lower", "upper"]]:
        drop = (
            best.marginal_loglik
            - fc.lgcp.fit(data, mesh=400, range=end, priors=priors).marginal_loglik
        )
        assert drop == pytest.approx(1.92, abs=0.45)


def test_not_knowing_the_range_and_variance_widens_the_other_intervals(data, fit):
    fixed = {"range": fit.range, "variance": fit.variance}
    known = fc.lgcp.fit(data, fields={"stripe": STRIPES}, mesh=500, **fixed)
    assert known.intensity(PLACES) == pytest.approx(fit.intensity(PLACES), rel=1e-4)
    assert (known.predict(PLACES)["se"] < fit.predict(PLACES)["se"]).all()
    assert known.parameters().loc["range", "se"] == 0
    assert "range and variance fixed" in known.summary()


def test_without_a_field_the_fit_is_a_poisson_regression(data, events):
    fit = fc.lgcp.fit(data, fields={"stripe": STRIPES}, mesh=30, range=2, variance=1e-9)
    counts = np.bincount(stripes(events.to_numpy()).astype(int))
    lefts = np.arange(8) / 4
    areas = shapely.area(shapely.intersection(shapely.box(lefts, 0, lefts + 0.25, 1), WINDOW))
    logs = np.log(counts / areas.reshape(4, 2).sum(axis=0))
    assert fit.coef.loc["stripe", "estimate"] == pytest.approx(logs[1] - logs[0], abs=1e-5)
    assert fit.coef.loc["stripe", "se"] == pytest.approx(np.sqrt((1 / counts).sum()), rel=1e-4)
    assert fit.parameters().loc["intercept", "estimate"] == pytest.approx(logs[0], abs=1e-5)


@pytest.mark.parametrize("method", METHODS[1:])
def test_on_a_fine_mesh_every_scheme_is_near_the_exact_fit(data, method):
    options = {"fields": {"stripe": STRIPES}, "mesh": 1000, "range": 0.8, "variance": 0.3}
    exact, other = fc.lgcp.fit(data, **options), fc.lgcp.fit(data, integration=method, **options)
    assert other.intensity(PLACES) == pytest.approx(exact.intensity(PLACES), rel=0.1)
    assert other.coef["estimate"].iloc[0] == pytest.approx(exact.coef["estimate"].iloc[0], abs=0.02)
    assert other.loglik != exact.loglik


def test_a_function_gives_what_its_raster_gives(data, fit):
    fixed = {"range": fit.range, "variance": fit.variance}
    other = fc.lgcp.fit(data, fields={"stripe": stripes}, mesh=500, **fixed)
    assert other.coef["estimate"].iloc[0] == pytest.approx(fit.coef["estimate"].iloc[0], abs=0.02)


def test_units_and_origin_change_nothing_but_the_scale(events, fit):
    window = shapely.transform(WINDOW, lambda points: 1000 * points + 4e6)
    raster = fc.Raster(STRIPES.values, window.bounds)
    moved = fc.lgcp.fit(
        fc.Events(1000 * events + 4e6, domain=window), fields={"z": raster}, mesh=500
    )
    assert (moved.range, moved.variance) == pytest.approx(
        (1000 * fit.range, fit.variance), rel=1e-3
    )
    assert moved.intensity(1000 * PLACES + 4e6) == pytest.approx(
        fit.intensity(PLACES) / 1e6, rel=1e-3
    )


def test_a_frailty_model_agrees_with_glm_nb_on_the_totals():
    formula = "treatment + log(baseline) + log(age)"
    fit = fc.lgcp.fit(fc.datasets.epil().data, formula, family="negbin")
    assert fit.coef["estimate"].to_numpy() == pytest.approx([-0.2617, 1.0367, 0.3212], abs=0.01)
    assert fit.parameters().loc["tau", "lower"] < 0.2707 < fit.tau < 0.31


def test_counts_per_person_on_a_map_follow_the_raw_rates():
    sids = fc.datasets.nc_sids()
    fit = fc.lgcp.fit(sids.data)
    assert fit.converged
    assert fit.fitted().sum() == pytest.approx(sids.table["deaths"].sum())
    assert 0.7 < (fit.residuals() ** 2).mean() < 1.3
    assert "distances in km" in fit.summary()


def test_a_pattern_without_clusters_gets_a_small_variance():
    points = np.random.default_rng(0).random((400, 2))
    fit = fc.lgcp.fit(fc.Events(points, domain=(0, 0, 1, 1)), mesh=600)
    assert fit.converged
    assert fit.variance < 0.06
    table = fit.predict(PLACES[:2])
    assert ((table["lower"] < 400) & (table["upper"] > 400)).all()


def test_counts_in_the_millions_converge_and_are_followed():
    counts = 10**6 * np.array([5, 9, 12, 7, 8, 14, 10, 6])
    table = pd.DataFrame({"from": range(8), "to": range(1, 9), "n": counts})
    fit = fc.lgcp.fit(fc.PanelCounts(table, start="from", stop="to", count="n"))
    assert fit.converged
    assert fit.fitted() == pytest.approx(counts, rel=1e-4)


def test_a_saved_fit_answers_as_the_original(fit, tmp_path):
    fit.save(tmp_path / "cox.femcount")
    loaded = fc.load(tmp_path / "cox.femcount")
    assert loaded.summary() == fit.summary()
    pd.testing.assert_frame_equal(loaded.predict(PLACES), fit.predict(PLACES))
    pd.testing.assert_frame_equal(loaded.parameters(0.8), fit.parameters(0.8))


def test_the_correlation_plot_falls_to_a_seventh_at_the_range(fit):
    ax = fit.plot(kind="correlation", ax=Figure().subplots())
    assert np.interp(fit.range, *ax.lines[0].get_data()) == pytest.approx(0.14, abs=0.005)


def test_meshes_that_are_too_coarse_or_too_narrow_are_reported(data):
    with pytest.warns(fc.ConvergenceWarning, match="too short"):
        assert "too short" in fc.lgcp.fit(data, mesh=30, range=0.1).summary()
    with pytest.warns(fc.DataWarning, match="inflated"):
        fc.lgcp.fit(data, mesh=fc.Mesh.rectangle((0, 0, 2, 1), 16, 8))


def test_a_search_that_stops_early_says_so(data, monkeypatch):
    monkeypatch.setattr(search, "MAX_ROUNDS", 1)
    with pytest.warns(fc.ConvergenceWarning, match="did not converge"):
        assert not fc.lgcp.fit(data, mesh=400).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"integration": "exakt"}, "exact"),
        ({"spread": 50}, "spreads no points"),
        ({"range": -1}, "positive"),
        ({"priors": {"range": (3, 0)}}, "positive sd"),
        ({"priors": {"range": (500, 100)}}, "logarithm"),
        ({"priors": {"tau": (1, 3)}}, "priors"),
        ({"priors": {"range": (1, 3)}, "range": 2}, "drop one"),
        ({"family": "negbin"}, "several subjects"),
        ({"mesh": 10**9}, "too many"),
        ({"mesh": fc.Mesh.rectangle((0, 0, 1, 1), 3, 3)}, "does not cover"),
        ({"fields": {"a": STRIPES, "b": STRIPES}}, "collinear"),
    ],
)
def test_bad_requests_are_explained(data, options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.lgcp.fit(data, **options)


def test_a_region_that_no_spread_point_hits_is_refused():
    table = pd.DataFrame({"from": [0, 5, 5.001], "to": [5, 5.001, 10], "n": [4, 1, 6]})
    data = fc.PanelCounts(table, start="from", stop="to", count="n")
    with pytest.raises(fc.InputError, match="larger `spread`"):
        fc.lgcp.fit(data, integration="barycentric", spread=2, mesh=10)
