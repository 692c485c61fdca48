import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure
from scipy import integrate, stats

import femcount as fc

QUICK = {"chains": 2, "draws": 100, "warmup": 40, "sweeps": 50}
DOMAIN = shapely.Polygon([(1000, 500), (1300, 520), (1060, 700)])

pytestmark = pytest.mark.filterwarnings("ignore::femcount.ConvergenceWarning")


@pytest.fixture(scope="module")
def places():
    points = np.random.default_rng(0).normal([1100, 560], [50, 30], (200, 2))
    return points[shapely.contains_xy(DOMAIN, *points.T)]


@pytest.fixture(scope="module", params=["density", "intensity"])
def on_map(request, places):
    return fc.bernstein.fit(
        fc.Events(places, domain=DOMAIN), model=request.param, order=(6, 14), **QUICK
    )


@pytest.fixture(scope="module")
def coal():
    return fc.bernstein.fit(fc.datasets.coal().data)


def test_the_defaults_converge_and_find_the_fall_in_coal_disasters(coal):
    assert coal.converged
    assert coal.coef.loc["total", "estimate"] == pytest.approx(191, abs=4)
    assert coal.coef.loc["total", "se"] == pytest.approx(191**0.5, rel=0.1)
    early, late = coal.integral([(1855, 1885), (1900, 1960)], aggregate="mean")["estimate"]
    assert (early, late) == pytest.approx((3.2, 0.95), abs=0.25)
    assert all(word in coal.summary() for word in ("R-hat", "ESS", "191", "converged"))
    assert coal.order_probabilities.sum() == pytest.approx(1)


def test_integrals_in_time_are_those_of_the_mean_intensity(coal):
    times = np.linspace(1870, 1933, 801)
    expected = integrate.simpson(coal.intensity(times), x=times)
    assert coal.integral([(1870, 1933)])["estimate"].item() == pytest.approx(expected, rel=1e-6)


def test_the_weights_rebuild_the_intensity(coal):
    order, (start, stop) = coal.order_probabilities.idxmax(), coal._data.domain
    k = np.arange(1, order + 1)
    basis = stats.beta.pdf(1900, k, order - k + 1, start, stop - start)
    draws = coal.to_arviz([1900]).posterior["intensity"].to_numpy().ravel()
    np.testing.assert_allclose(coal.weights() @ basis, draws[coal.trace["order"] == order])


def test_estimates_summarise_the_draws_on_and_off_a_grid(on_map, places):
    grid = np.stack(np.meshgrid([1070, 1080, 1100], [540, 560]), axis=-1).reshape(-1, 2)
    points = np.vstack([grid, places[:30]])
    draws, table = on_map.draws(points, 100), on_map.predict(points, level=0.8)
    np.testing.assert_allclose(table["estimate"], on_map.intensity(points), rtol=1e-6)
    np.testing.assert_allclose(table["upper"], np.quantile(draws, 0.9, axis=0))
    np.testing.assert_allclose(on_map.predict(grid, level=0.8), table[:6])


def test_a_regions_total_is_the_sum_over_its_pixels(on_map):
    x, y = np.meshgrid(np.arange(1060.25, 1120, 0.5), np.arange(530.25, 580, 0.5))
    pixels = on_map.intensity(np.column_stack([x.ravel(), y.ravel()])).sum() / 4
    total = on_map.integral([shapely.box(1060, 530, 1120, 580)])["estimate"].item()
    assert total == pytest.approx(pixels, rel=1e-4)
    np.testing.assert_allclose(on_map.integral().iloc[0], on_map.coef.loc["total"], rtol=1e-5)


def test_draws_of_the_intensity_the_density_and_the_total_belong_together(on_map, places):
    density, total = (
        on_map.density_draws(places, 30, seed=4),
        on_map.integral_draws(draws=30, seed=4),
    )
    np.testing.assert_allclose(density * total, on_map.draws(places, 30, seed=4), rtol=1e-5)
    mean = on_map.density_draws(places, 100).mean(axis=0)
    np.testing.assert_allclose(on_map.density(places)["estimate"], mean)


def test_the_log_likelihood_is_the_poisson_processs(on_map, places):
    draws = on_map.to_arviz(places).posterior["intensity"].to_numpy().reshape(100, -1)
    expected = np.log(draws).sum(axis=1) - on_map.trace["total"]
    np.testing.assert_allclose(on_map.trace["loglik"], expected, rtol=1e-6)


def test_predictive_residuals_cover_zero_and_add_up(on_map, places):
    table = on_map.predictive_residuals(40)
    assert table["observed"].sum() == len(places)
    assert table["estimate"].sum() == pytest.approx(on_map.fitted()[0] - len(places), abs=1e-3)
    assert ((table["lower"] <= 0) & (table["upper"] >= 0)).mean() > 0.85
    assert table["se"].pow(2).sum() > len(places)


def test_places_outside_give_nan_and_a_warning(on_map):
    with pytest.warns(fc.DataWarning):
        assert np.isnan(on_map.density([(1290, 690)]).to_numpy()).all()
    with pytest.warns(fc.DataWarning):
        assert np.isnan(on_map.integral_draws([shapely.box(0, 0, 1, 1)], 5)).all()


def test_a_saved_fit_gives_the_same_answers(on_map, places, tmp_path):
    on_map.save(tmp_path / "fit.femcount")
    loaded = fc.load(tmp_path / "fit.femcount")
    pd.testing.assert_frame_equal(loaded.predict(places), on_map.predict(places))
    assert (loaded.summary(), loaded.prior) == (on_map.summary(), on_map.prior)


@pytest.mark.parametrize("kind", ["rate", "predictive", "order", "trace"])
def test_plots_have_labelled_axes(kind, coal, on_map):
    for fit in (coal, on_map):
        ax = fit.plot(kind, Figure().add_subplot())
        assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()


def test_a_seed_fixes_the_draws_whatever_the_units():
    times = np.random.default_rng(0).integers(1, 1024, 30) / 1024
    first, scaled, other = (
        fc.bernstein.fit(
            fc.Events(size * times, domain=(0, size)), order=(3, 9), seed=seed, **QUICK
        )
        for size, seed in ((1, 1), (64, 1), (1, 2))
    )
    np.testing.assert_allclose(first.intensity(times), 64 * scaled.intensity(64 * times))
    assert not first.trace.equals(other.trace)


def test_longitude_and_latitude_give_events_per_square_kilometre():
    points = np.random.default_rng(0).uniform([10, 60], [11, 61], (300, 2))
    box = geopandas.GeoDataFrame(geometry=[shapely.box(10, 60, 11, 61)], crs="EPSG:4326")
    fit = fc.bernstein.fit(fc.Events(points, domain=box), order=2, **QUICK)
    assert fit.units == "km²"
    assert fit.intensity([(10.5, 60.5)]).item() == pytest.approx(300 / (111.4 * 55), rel=0.05)


def test_too_short_a_run_warns_and_says_so():
    with pytest.warns(fc.ConvergenceWarning, match="more sweeps="):
        fit = fc.bernstein.fit(fc.datasets.coal().data, draws=40, warmup=0, sweeps=10)
    assert not fit.converged and "NOT CONVERGED" in fit.summary()


@pytest.mark.parametrize("model", ["density", "intensity"])
def test_events_on_the_boundary_and_ties_give_a_finite_fit(model):
    fit = fc.bernstein.fit(fc.Events([0, 0, 0.5, 1, 1, 1], domain=(0, 1)), model=model, **QUICK)
    assert np.isfinite(fit.predict([0, 0.2, 1]).to_numpy()).all()
    assert fit.integral()["estimate"].item() == pytest.approx(6, abs=1.5)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lambda: fc.datasets.epil().data, "counts"),
        (lambda: fc.datasets.cgd().data, "same follow-up"),
        (lambda: [0.1, 0.2], "Events"),
        (lambda: fc.Events([0.1, 0.2], domain=(0, 1), population=np.exp), "population"),
    ],
)
def test_data_that_are_not_one_poisson_process_are_refused(data, message):
    with pytest.raises(fc.InputError, match=message):
        fc.bernstein.fit(data())
