"""Fits against values from R and from an independent implementation."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc

R_ANSWERS = pd.read_csv(Path(__file__).with_name("r_answers.csv"), index_col=["model", "term"])


@pytest.fixture
def pennsylvania(pennsylvania_folder):
    return fc.datasets.pennsylvania().data


def test_pennsylvanias_rate_model(pennsylvania):
    fit = fc.fit(pennsylvania, "race + gender + age", penalty="thin-plate")
    expected = [-0.1447, 0.5366, 4.1269, 5.6639, 6.1488]
    np.testing.assert_allclose(fit.coef["estimate"], expected, atol=0.003)
    assert fit.edf == pytest.approx(15.2, abs=1)
    known = fc.fit(pennsylvania, "race + gender + age", penalty="thin-plate", delta=fit.delta)
    np.testing.assert_allclose(
        known.coef["se"], [0.0344, 0.0199, 0.1301, 0.1296, 0.1288], atol=1e-4
    )


def test_pennsylvania_without_a_penalty_is_the_glm_with_county_effects(pennsylvania):
    fit = fc.fit(pennsylvania, "race + gender + age", penalty="thin-plate", delta=1e-5)
    expected = [-0.11581, 0.53740, 4.12636, 5.66301, 6.14735]
    np.testing.assert_allclose(fit.coef["estimate"], expected, atol=1e-5)
    assert fit.converged
    assert fit.edf == pytest.approx(72, abs=0.01)


@pytest.mark.parametrize("options", [{}, {"select": "gcv"}, {"delta": 0.01}, {"method": "newton"}])
def test_epil_matches_glm_nb_on_the_totals_at_every_weight(options):
    formula = "treatment + log(baseline) + log(age)"
    fit = fc.fit(fc.datasets.epil().data, formula, family="negbin", **options)
    expected = R_ANSWERS.loc["epil"]
    np.testing.assert_allclose(fit.coef["estimate"], expected["estimate"][:3], atol=1e-5)
    np.testing.assert_allclose(fit.coef["se"], expected["se"][:3], atol=1e-5)
    assert fit.tau == pytest.approx(expected.loc["tau", "estimate"], abs=1e-5)


def test_a_stiff_surface_gives_the_glm_with_a_constant_rate():
    fit = fc.fit(
        fc.datasets.nc_sids().data, "I(nonwhite_births / births)", delta=(1e9, 1e7), family="negbin"
    )
    expected = R_ANSWERS.loc["nc_sids"]
    np.testing.assert_allclose(fit.coef[["estimate", "se"]], expected[:1], rtol=1e-3)
    assert fit.tau == pytest.approx(expected.loc["tau", "estimate"], rel=1e-3)


@pytest.mark.filterwarnings("ignore::femcount.ConvergenceWarning", "ignore::femcount.DataWarning")
@pytest.mark.parametrize("name", ["bei", "gorillas", "chorley", "longleaf", "clmfires"])
def test_a_fit_integrates_to_its_number_of_events_on_an_independent_grid(name, patterns_folder):
    points = pd.read_csv(patterns_folder / f"{name}.csv")[["x", "y"]].to_numpy()
    window = shapely.from_wkt((patterns_folder / f"{name}.wkt").read_text())
    fit = fc.fit(fc.Events(points, domain=window))
    x0, y0, x1, y1 = window.bounds
    steps = (np.arange(1800) + 0.5) / 1800
    x, y = np.meshgrid(x0 + steps * (x1 - x0), y0 + steps * (y1 - y0))
    grid = np.stack([x, y], axis=-1)[shapely.contains_xy(window, x, y)]
    total = fit.intensity(grid).sum() * (x1 - x0) * (y1 - y0) / 1800**2
    assert fit.converged
    assert total == pytest.approx(len(points), rel=0.005)
