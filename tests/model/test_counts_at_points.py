import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import femcount as fc


def truth(points):
    return 3 * np.exp(np.sin(points[:, 0]) + 0.2 * points[:, 1])


@pytest.fixture(scope="module")
def traps():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 5, (150, 2)), columns=["x", "y"])
    table["nights"] = rng.integers(2, 9, 150)
    table["n"] = rng.poisson(table["nights"] * truth(table[["x", "y"]].to_numpy()))
    options = {"coords": ("x", "y"), "domain": (0, 0, 5, 5), "count": "n", "exposure": "nights"}
    return table, fc.PanelCounts(table, **options)


@pytest.mark.parametrize("fit", [fc.fit, fc.lgcp.fit])
def test_a_count_expects_its_exposure_times_the_intensity_there(traps, fit, tmp_path):
    table, fit = traps[0], fit(traps[1], mesh=60)
    points = table[["x", "y"]].to_numpy()
    assert_allclose(fit.fitted(), table["nights"] * fit.intensity(points), rtol=1e-9)
    assert np.std(np.log(fit.intensity(points) / truth(points))) < 0.12
    assert fit.loglik == pytest.approx(
        stats.poisson.logpmf(table["n"], fit.fitted()).sum(), abs=0.01
    )
    assert_allclose(fit.by_region()["fitted"].sum(), table["n"].sum(), rtol=1e-3)
    new = fit.predict_counts(points[:3], exposure=table["nights"][:3].to_numpy())
    assert_allclose(new, fit.predict_counts().iloc[:3], rtol=1e-6)
    fit.save(tmp_path / "fit")
    assert fc.load(tmp_path / "fit").summary() == fit.summary()
    assert "at 150 locations" in fit.summary()


def test_counts_at_instants_are_a_poisson_regression_when_the_curve_is_straight():
    table = pd.DataFrame({"day": np.arange(10.0), "n": [3, 4, 4, 7, 6, 9, 13, 12, 18, 21]})
    fit = fc.fit(fc.PanelCounts(table, coords="day", count="n"), delta=1e8, mesh=2)
    excess = table["n"] - fit.intensity(table["day"].to_numpy())
    assert [excess.sum(), excess @ table["day"]] == pytest.approx([0, 0], abs=1e-3)
    assert fit.check().ok
