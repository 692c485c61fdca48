import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import optimize

import femcount as fc
from femcount.model.schemes import SCHEMES

WINDOW = shapely.box(0, 0, 2, 1).difference(shapely.box(0.5, 0.2, 1, 0.7))


def regression(design, table):
    """A Poisson GLM with the offset log(exposure), by its score equations."""
    offset, count = np.log(table["exposure"].to_numpy()), table["count"].to_numpy()
    start = np.r_[np.log(count.sum() / table["exposure"].sum()), np.zeros(design.shape[1] - 1)]
    return optimize.root(lambda b: (count - np.exp(offset + design @ b)) @ design, start).x


@pytest.fixture(scope="module")
def pattern():
    points = np.random.default_rng(0).beta(2, [1.5, 2], (300, 2)) * [2, 1]
    return fc.Events(points[shapely.contains_xy(WINDOW, *points.T)], domain=WINDOW)


@pytest.mark.parametrize("integration", ["gauss", *SCHEMES])
def test_a_regression_on_the_table_gives_the_point_process_estimate(pattern, integration):
    options = {"integration": integration, "mesh": 300}
    table = fc.nonlinear.poisson_counts(pattern, **options)
    fit = fc.nonlinear.fit(pattern, lambda s, b: b[0] + s @ b[1:], [0, 0, 0], **options)
    design = np.column_stack([np.ones(len(table)), table.x, table.y])
    np.testing.assert_allclose(regression(design, table), fit.coef.estimate, atol=1e-5)
    assert table["count"].sum() == len(pattern)
    assert table.exposure.min() > 0
    assert table.exposure.sum() == pytest.approx(WINDOW.area, rel=0.01)


def test_own_points_and_weights_pass_through():
    data = fc.Events(np.array([0.3, 1.2]), domain=(0, 2))
    table = fc.nonlinear.poisson_counts(data, integration=([0.5, 1.5], [1, 1]))
    np.testing.assert_allclose(
        table, [[0.5, 1, 0], [1.5, 1, 0], [0.3, 0, 1], [1.2, 0, 1]], atol=1e-6
    )
    with pytest.raises(fc.InputError, match="positive weight"):
        fc.nonlinear.poisson_counts(data, integration=([0.5, 1.5], [1, -1]))


@pytest.mark.parametrize("integration", ["gauss", "dual"])
def test_subjects_keep_their_follow_up_and_covariates(integration):
    events = pd.DataFrame({"id": [1, 1, 2, 2, 2], "day": [1, 2, 3, 4, 5.5]})
    subjects = pd.DataFrame(
        {"id": [1, 2, 3], "exit": [4, 6, 5], "treated": [0, 1, 0], "n": [1, 2, 1]}
    )
    data = fc.Events(
        events, coords="day", subject="id", subjects=subjects, stop="exit", exposure="n"
    )
    table = fc.nonlinear.poisson_counts(data, integration=integration, mesh=7)
    np.testing.assert_allclose(table.groupby("subject").exposure.sum(), [4, 12, 5], rtol=1e-6)
    rates = np.exp(
        np.cumsum(regression(np.column_stack([np.ones(len(table)), table.treated]), table))
    )
    np.testing.assert_allclose(rates, [2 / 9, 3 / 12], rtol=1e-5)


def test_a_population_weights_the_exposure():
    data = fc.Events(np.array([1.0, 1.5]), domain=(0, 2), population=lambda t: 3 * t**2)
    assert fc.nonlinear.poisson_counts(data).exposure.sum() == pytest.approx(8)
    fit = fc.nonlinear.fit(data, lambda t, theta: theta[0], 0)
    assert fit.intensity(1.0) == pytest.approx(2 / 8, rel=1e-5)
    assert fit.integral().estimate.item() == pytest.approx(2, rel=1e-5)


def test_degrees_stay_degrees_and_exposure_is_in_square_kilometres():
    data = fc.Events(np.array([[10.5, 0.5]]), domain=shapely.box(10, 0, 11, 1), crs="EPSG:4326")
    table = fc.nonlinear.poisson_counts(data, mesh=20)
    assert table.exposure.sum() == pytest.approx(111.32 * 110.57, rel=1e-3)
    np.testing.assert_allclose(table.iloc[-1, :2], [10.5, 0.5])
