import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import femcount as fc


@pytest.fixture(scope="module", params=["constant", "smooth"])
def fit(series, request):
    return fc.hawkes.fit(series, background=request.param)


def test_the_intensity_counts_only_strictly_earlier_events(fit, times):
    _, excitation, decay = fit.coef.estimate
    grid = np.r_[0, times[5], times[5] + 1e-9, 123.4, 500]
    ages = grid[:, None] - times
    added = excitation * np.exp(-decay * np.where(ages > 0, ages, np.inf)).sum(axis=1)
    np.testing.assert_allclose(fit.intensity(grid), fit.background(grid).estimate + added)


def test_integrals_match_numerical_ones_and_total_the_events(fit, times):
    jumps = times[(times > 10) & (times < 14)]
    expected = integrate.quad(lambda t: fit.intensity(np.array([t]))[0], 10, 14, points=jumps)[0]
    np.testing.assert_allclose(fit.integral([(10, 14), (0, 500)]).estimate, [expected, len(times)])
    assert fit.integral().se.item() == pytest.approx(len(times) ** 0.5, rel=0.01)


def test_standard_errors_match_the_spread_of_draws(fit, times):
    grid = np.r_[0.0, times[20:23] + 0.1]
    spread = fit.draws(grid, 1500, seed=0).std(axis=0)
    np.testing.assert_allclose(fit.predict(grid).se, spread, rtol=0.1)


def test_residuals_are_the_integrals_between_events(fit, times):
    gaps = np.column_stack([np.r_[0, times[:-1]], times])
    np.testing.assert_allclose(fit.residuals(), fit.integral(gaps).estimate, atol=1e-9)
    assert stats.kstest(fit.rescaled_times().uniform, "uniform").pvalue > 0.05


def test_residuals_expose_ignored_excitation(series):
    poisson = fc.hawkes.fit(series, fixed={"excitation": 0})
    assert stats.kstest(poisson.residuals(), "expon").pvalue < 1e-6


def test_expected_counts_follow_each_subjects_own_history(cohort, by_definition):
    data, events, spells = cohort
    fit = fc.hawkes.fit(data)
    estimates, grid = fit.coef.estimate, fit.grid_residuals(6)
    running = [by_definition(events, spells, *estimates, end)[1] for end in grid.stop]
    np.testing.assert_allclose(grid.expected.cumsum(), running)
    ids = data._observations.subject_ids
    each = [by_definition(events, spells[spells.id == who], *estimates)[1] for who in ids]
    np.testing.assert_allclose(fit.fitted(), each)
    first = events.time[events.id == "b"].min()
    assert fit.intensity(first + 1e-9) == pytest.approx(estimates["background"])
    assert fit.for_subject("b").intensity(first + 1e-9) == pytest.approx(estimates[:2].sum())
    with pytest.raises(fc.InputError, match="no subject"):
        fit.for_subject("z")


def test_marginals_of_a_long_series_are_nearly_gaussian(series):
    rows = fc.hawkes.fit(series, fixed={"decay": 2}).marginals("excitation")
    assert integrate.trapezoid(np.abs(rows.quadrature - rows.gaussian), rows.value) < 0.1


@pytest.mark.parametrize("options", [{}, {"background": "smooth"}, {"ties": "jitter"}])
def test_a_saved_fit_answers_the_same(cohort, tmp_path, options):
    fit = fc.hawkes.fit(cohort[0], **options).for_subject("a")
    fit.save(tmp_path / "fit.femcount")
    loaded = fc.load(tmp_path / "fit.femcount")
    assert loaded.summary() == fit.summary()
    pd.testing.assert_frame_equal(loaded.predict([3, 50]), fit.predict([3, 50]))
    pd.testing.assert_frame_equal(loaded.trace, fit.trace)


@pytest.mark.parametrize("kind", ["rate", "background", "trigger", "quantiles", "trace"])
def test_plots_draw_on_labelled_axes(fit, kind):
    ax = fit.plot(kind, Figure().subplots())
    assert ax.lines and ax.get_xlabel() and ax.get_ylabel()


def test_the_report_holds_the_summary(series, tmp_path):
    fc.hawkes.fit(series, background="smooth").report(tmp_path / "report.html")
    assert "branching_ratio" in (tmp_path / "report.html").read_text(encoding="utf-8")
