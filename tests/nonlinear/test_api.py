import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure
from scipy import optimize, special, stats

import femcount as fc

pytestmark = pytest.mark.filterwarnings("error")


def bump(t, theta):
    total, centre, log_width = theta
    return total - log_width - ((t - centre) / np.exp(log_width)) ** 2 / 2 - np.log(2 * np.pi) / 2


@pytest.fixture(scope="module")
def sample():
    return np.random.default_rng(0).normal(0, 1, 200)


@pytest.fixture(scope="module")
def fit(sample):
    return fc.nonlinear.fit(fc.Events(sample, domain=(-12, 12)), bump, {"n": 0, "mid": 2, "w": 1})


@pytest.mark.parametrize(
    ("origin", "unit", "half"), [(0, 1, 12), (5e6, 300, 12), (0, 1e-6, 12), (0, 1, 900)]
)
def test_a_gaussian_bump_has_the_normal_estimates_at_any_scale(sample, origin, unit, half):
    times, n = origin + unit * sample, len(sample)
    data = fc.Events(times, domain=(origin - half * unit, origin + half * unit))
    fit = fc.nonlinear.fit(data, bump, [0, origin + 2 * unit, np.log(3 * unit)])
    se = np.array([1, times.std(), 0.5**0.5]) / n**0.5
    errors = fit.coef.estimate - [np.log(n), times.mean(), np.log(times.std())]
    np.testing.assert_allclose(errors / se, 0, atol=0.02)
    np.testing.assert_allclose(fit.coef.se, se, rtol=0.005)
    assert fit.converged


def test_the_spatial_example_recovers_theta():
    def log_intensity(s, theta):
        return theta[0] * (np.cos(s[:, 0]) - np.sin(s[:, 1] - 1))

    generator = np.random.default_rng(0)
    points = generator.random((generator.poisson(2000), 2))
    points = points[2000 * generator.random(len(points)) < np.exp(log_intensity(points, [4]))]
    fit = fc.nonlinear.fit(fc.Events(points, domain=shapely.box(0, 0, 1, 1)), log_intensity, 0)
    assert abs(fit.coef.estimate.item() - 4) < 2 * fit.coef.se.item() < 0.08


def test_the_trace_climbs_from_the_start(fit):
    assert fit.trace.iloc[0, :3].tolist() == [0, 2, 1]
    assert (np.diff(fit.trace.objective) > 0).all()
    assert fit.trace.objective.iloc[-1] == pytest.approx(fit.loglik)


def test_predictions_carry_the_parameters_uncertainty(fit):
    total = fit.integral().iloc[0]
    assert (total.estimate, total.se) == pytest.approx((200, 200**0.5), rel=1e-5)
    np.testing.assert_allclose(
        fit.predict([0, 1]).se, fit.draws([0, 1], seed=0).std(axis=0), rtol=0.1
    )


def test_a_prior_and_a_jacobian_give_the_posterior_mode():
    data = fc.Events(np.array([1.0, 2, 3]), domain=(0, 10))
    options = {"priors": {"a": (1, 0.5)}, "jacobian": lambda t, a: np.ones(len(t))}
    fit = fc.nonlinear.fit(data, lambda t, a: a[0], {"a": 0}, **options)
    mode = optimize.brentq(lambda a: 3 - 10 * np.exp(a) - 4 * (a - 1), -5, 5)
    expected = mode, (10 * np.exp(mode) + 4) ** -0.5
    assert tuple(fit.coef.iloc[0, :2]) == pytest.approx(expected, abs=1e-5)


def test_the_marginal_of_a_log_rate_is_log_gamma():
    data = fc.Events(np.array([1.0, 2, 3]), domain=(0, 10))
    table = fc.nonlinear.fit(data, lambda t, a: a[0], 0).marginals()
    expected = stats.loggamma.pdf(table.value + np.log(10), 3)
    np.testing.assert_allclose(table.quadrature, expected, atol=1e-4)


def test_dates_reach_the_function_as_dates():
    dates = pd.to_datetime(["2021-01-02", "2021-01-05", "2021-01-07", "2021-01-15"])
    data = fc.Events(dates, domain=("2021-01-01", "2021-01-21"))
    fit = fc.nonlinear.fit(data, lambda t, b: np.where(t < np.datetime64("2021-01-11"), *b), [0, 0])
    np.testing.assert_allclose(np.exp(fit.coef.estimate), [0.3, 0.1], rtol=1e-4)


def test_a_jump_inside_a_cell_is_integrated_by_refinement():
    data = fc.Events(np.r_[np.linspace(0, 0.0333, 900), 0.5], domain=(0, 1))
    fit = fc.nonlinear.fit(data, lambda t, b: np.where(t < 1 / 30, *b), [0, 0])
    assert np.exp(fit.coef.estimate.iloc[0]) == pytest.approx(27000, rel=2e-3)


def test_a_coarse_rule_is_reported(sample):
    with pytest.warns(fc.ConvergenceWarning, match="integral did not converge"):
        fit = fc.nonlinear.fit(
            fc.Events(sample, domain=(-12, 12)),
            lambda t, a: a - t**2 / 2,
            0,
            integration="dual",
            mesh=4,
        )
    assert not fit.converged


@pytest.mark.parametrize(
    ("link", "status"), [(np.arctan, "diverges"), (lambda a: np.sign(a) * abs(a) ** 0.5, "cycles")]
)
def test_full_steps_fail_where_newtons_method_does_and_the_line_search_mends_it(link, status):
    data = fc.Events(np.arange(0.5, 10), domain=(0, 10))
    with pytest.warns(fc.ConvergenceWarning, match=status):
        failed = fc.nonlinear.fit(data, lambda t, a: link(a[0]), 2, line_search=False)
    assert (failed.status, failed.converged) == (status, False)
    assert "NOT CONVERGED" in failed.summary()
    assert fc.nonlinear.fit(data, lambda t, a: link(a[0]), 2).intensity(1) == pytest.approx(
        1, abs=1e-3
    )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, b: b[0] + b[1] * (t > 8), "diverges"),
        (lambda t, b: b[0] + b[1], "do not determine 'theta1', 'theta2'"),
        (lambda t, b: b[0] + special.expit(b[1]) * t, "infinity|do not determine"),
    ],
)
def test_an_estimate_that_does_not_exist_is_not_called_converged(function, message):
    with pytest.warns(fc.ConvergenceWarning, match=message):
        fit = fc.nonlinear.fit(fc.Events(np.array([1.0, 2, 3]), domain=(0, 10)), function, [0, 0])
    assert not fit.converged


@pytest.mark.parametrize(
    ("function", "start", "message"),
    [
        ("a + b * t", [0], "must be functions"),
        (bump, [0, "x", 0], "finite number"),
        (lambda t, a: np.zeros(3), [0], "one value for each point"),
        (lambda t, a: np.log(a * t), [1], "At start"),
    ],
)
def test_an_unusable_function_or_start_is_explained(sample, function, start, message):
    with pytest.raises(fc.InputError, match=message):
        fc.nonlinear.fit(fc.Events(sample, domain=(-12, 12)), function, start)


def test_loading_takes_back_the_same_function_only(fit, tmp_path):
    path = tmp_path / "fit.femcount"
    fit.save(path)
    loaded = fc.load(path, fields={"log_intensity": bump})
    assert loaded.summary() == fit.summary()
    pd.testing.assert_frame_equal(loaded.predict([0, 1]), fit.predict([0, 1]))
    with pytest.raises(fc.InputError, match="files hold no code"):
        fc.load(path)
    with pytest.raises(fc.InputError, match="other values"):
        fc.load(path, fields={"log_intensity": lambda t, theta: bump(t, theta) + 1})


@pytest.mark.parametrize("kind", ["rate", "trace", "residuals"])
def test_plots_draw_on_labelled_axes(fit, kind):
    ax = fit.plot(kind, Figure().subplots())
    assert ax.lines and ax.get_xlabel() and ax.get_ylabel()
