import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import femcount as fc


@pytest.fixture(scope="module")
def chorley():
    source = fc.datasets.chorley()
    groups = [source.table[source.table["cancer"] == name] for name in ("larynx", "lung")]
    cases, controls = (fc.Events(group, source.map, coords=("x", "y")) for group in groups)
    options = {"fields": source.fields, "delta": (1e4, 1e7), "mesh": 30}
    return fc.relative_risk(cases, controls, "exp(-incinerator)", **options)


def test_with_a_flat_surface_it_is_rs_logistic_regression(chorley):
    """The values come from data/reference.R."""
    assert_allclose(chorley.coef.iloc[0, :2], [6.021911, 1.932973], rtol=1e-5)
    assert chorley.loglik == pytest.approx(-219.8675, abs=1e-3)
    far = chorley.predict((352, 428)).iloc[0]
    assert far["estimate"] == pytest.approx(np.exp(-2.919065) * 978 / 58, rel=1e-4)
    assert far["se"] / far["estimate"] == pytest.approx(0.1429225, rel=1e-4)


def test_a_known_ratio_is_recovered_however_uneven_the_population():
    def people(t):
        return 2000 * np.exp(1.5 * np.sin(9 * t))

    def ratio(t):
        return np.exp(np.cos(2 * t))

    cases = fc.simulate_events(lambda t: people(t) * ratio(t) / 4, (0, 3), seed=0)
    controls = fc.simulate_events(people, (0, 3), seed=1)
    risk = fc.relative_risk(fc.Events(cases, (0, 3)), fc.Events(controls, (0, 3)))
    times = np.linspace(0, 3, 301)
    truth, band = ratio(times) / np.average(ratio(times), weights=people(times)), risk.band(times)
    assert risk.converged and 4 < risk.edf < 15
    assert ((band["lower"] < truth) & (truth < band["upper"])).all()
    assert (band["upper"] / band["lower"]).median() < 1.7


def test_the_cases_are_expected_among_the_pooled_locations(chorley):
    grid = chorley.grid_residuals(20)
    assert_allclose(grid[["observed", "expected"]].sum(), 58, rtol=1e-6)
    relabelled = chorley.simulate_events(seed=0)
    assert len(relabelled) == 1036 and 35 < relabelled["case"].sum() < 80


def test_it_saves_and_plots_as_a_fit_does(chorley, tmp_path):
    chorley.save(tmp_path / "risk.femcount")
    loaded = fc.load(tmp_path / "risk.femcount", fields=fc.datasets.chorley().fields)
    assert loaded.summary() == chorley.summary() and "58 cases, 978 controls" in loaded.summary()
    assert [text.get_text() for text in loaded.plot().get_legend().texts] == ["cases", "controls"]


def test_groups_on_different_domains_are_refused():
    small, large = (fc.Events([(0.5, 0.5)], shapely.box(0, 0, side, side)) for side in (1, 2))
    with pytest.raises(fc.InputError, match="different domains"):
        fc.relative_risk(small, large)
