"""Every model answers the same questions under the same names, and in the same shapes."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import femcount as fc

COLUMNS = ["estimate", "se", "lower", "upper"]
TIMES, CONTROLS = np.random.default_rng(0).uniform(0, 10, (2, 60))
DATA = fc.Events(TIMES, domain=(0, 10))
STEPS = {"step": fc.Raster(np.array(["low", "high", "low"]), (0, 10))}


def constant(points, theta):
    return np.full(len(points), theta[0])


# Each of these fits a constant rate, or nearly, but for the fields.
MODELS = {
    "core": lambda data=DATA, **more: fc.fit(data, fields=STEPS, mesh=5, **more),
    "lgcp": lambda data=DATA, **more: fc.lgcp.fit(data, fields=STEPS, mesh=10, **more),
    "bernstein": lambda data=DATA, **more: fc.bernstein.fit(data, order=1, chains=2, **more),
    "hawkes": lambda data=DATA, **more: fc.hawkes.fit(data, fixed={"excitation": 0}, **more),
    "nonlinear": lambda data=DATA, **more: fc.nonlinear.fit(data, constant, 0, **more),
    "risk": lambda data=DATA, **more: fc.relative_risk(
        data, fc.Events(CONTROLS, domain=(0, 10)), fields=STEPS, mesh=5, **more
    ),
}
RATES = [name for name in MODELS if name != "risk"]


@pytest.fixture(scope="module")
def fits():
    return {name: model() for name, model in MODELS.items()}


@pytest.mark.parametrize("name", MODELS)
def test_estimates_come_in_one_kind_of_table(fits, name):
    fit = fits[name]
    assert list(fit.predict([1, 2])) == list(fit.integral([(0, 1)])) == COLUMNS
    assert list(fit.coef)[:4] == COLUMNS and fit.coef.index.name == "term"
    assert (fit.coefficients(0.5)["upper"] < fit.coef["upper"]).any()
    assert fit.draws([1, 2], 3, seed=0).shape == (3, 2)


@pytest.mark.parametrize("name", MODELS)
def test_residuals_match_fitted_and_repeat(fits, name):
    fit = fits[name]
    for kind in ("pearson", "deviance", "quantile", "response"):
        assert fit.residuals(kind).shape == fit.fitted().shape
        np.testing.assert_array_equal(fit.residuals(kind), fit.residuals(kind))


@pytest.mark.parametrize("name", RATES)
def test_a_constant_rate_has_one_total_and_one_likelihood(fits, name):
    assert fits[name].fitted() == pytest.approx([60], rel=0.03)
    assert fits[name].loglik == pytest.approx(60 * np.log(6) - 60, abs=2)


@pytest.mark.parametrize("name", RATES)
def test_rescaled_gaps_are_the_intensitys_integrals_between_events(fits, name):
    # The midpoint rule, on panels that end at each event and at each jump of the field.
    times = np.sort(TIMES)
    edges = np.union1d(times, np.linspace(0, 10, 601))
    rates = fits[name].intensity((edges[:-1] + edges[1:]) / 2)
    reached = np.r_[0, np.cumsum(rates * np.diff(edges))][np.searchsorted(edges, times)]
    gaps = np.diff(reached, prepend=0)
    np.testing.assert_allclose(fits[name].residuals("rescaled"), gaps, rtol=1e-4)


def test_residuals_of_a_risk_are_those_of_a_logistic_fit(fits):
    risk = fits["risk"]
    assert (risk.residuals("deviance") ** 2).sum() == pytest.approx(-2 * risk.loglik)
    assert risk.residuals("response").sum() == pytest.approx(0, abs=1e-4)
    assert (risk.residuals() ** 2).mean() == pytest.approx(1, abs=0.05)
    assert risk.residuals("quantile")[:60].mean() > 0.5
    assert stats.kstest(risk.residuals("quantile"), "norm").pvalue > 0.01


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_fit_answers_as_before(fits, name, tmp_path):
    fits[name].save(tmp_path / "fit")
    loaded = fc.load(tmp_path / "fit", {"log_intensity": constant} if name == "nonlinear" else None)
    assert loaded.summary() == fits[name].summary()
    pd.testing.assert_frame_equal(loaded.predict([1, 5]), fits[name].predict([1, 5]))


@pytest.mark.parametrize("name", MODELS)
def test_a_misspelt_option_or_a_bare_table_is_an_input_error(name):
    with pytest.raises(fc.InputError, match="no option 'colour'"):
        MODELS[name](colour=1)
    with pytest.raises(fc.InputError, match=r"must (both )?be Events"):
        MODELS[name](TIMES)


@pytest.mark.parametrize(("name", "parameter"), [("lgcp", "range"), ("hawkes", "background")])
def test_a_prior_is_the_mean_and_sd_of_a_positive_parameters_logarithm(name, parameter):
    fit = MODELS[name](priors={parameter: (np.log(3), 1e-3)})
    table = pd.concat([fit.coef, fit.parameters()])
    assert table.loc[parameter, ["estimate", "se"]].tolist() == pytest.approx([3, 3e-3], rel=0.01)


def test_a_mesh_may_be_in_longitude_and_latitude():
    area = gpd.GeoDataFrame(geometry=[shapely.box(10, 59, 11, 60)], crs=4326)
    places = np.random.default_rng(1).uniform((10, 59), (11, 60), (2, 40, 2))
    cases, controls = (fc.Events(points, area) for points in places)
    mesh = fc.Mesh.rectangle((9, 58, 12, 61), 6, 6)
    for fit in (
        fc.lgcp.fit(cases, range=95, variance=0.1, mesh=mesh),
        fc.nonlinear.fit(cases, constant, -5, mesh=mesh),
    ):
        assert fit.integral()["estimate"].iloc[0] == pytest.approx(40, rel=1e-3)
    assert len(fc.relative_risk(cases, controls, mesh=mesh).mesh) == len(mesh)


def test_warnings_point_at_the_users_line():
    with pytest.warns(fc.DataWarning) as outside:
        fc.Events([1, 2, 11], domain=(0, 10), outside="drop")
    with pytest.warns(fc.ConvergenceWarning) as unfinished:
        fc.nonlinear.fit(DATA, lambda t, theta: np.sin(theta[0] * t), 1, max_iterations=1)
    assert {warning.filename for warning in [*outside, *unfinished]} == {__file__}
