import geopandas as gpd
import numpy as np
import pytest
import shapely

import femcount as fc

pytestmark = pytest.mark.filterwarnings("error::femcount.DataWarning")

SQUARE = shapely.box(0, 0, 1, 1)
POINTS = np.random.default_rng(0).uniform(size=(100, 2))


def test_a_misspelt_option_is_named():
    with pytest.raises(fc.InputError, match="Did you mean 'family'"):
        fc.fit(fc.Events(POINTS, SQUARE), famly="negbin")


@pytest.mark.parametrize(
    ("data", "plain", "other"),
    [
        (fc.Events(POINTS, SQUARE), lambda p: p[:, 0] ** 2 * p[:, 1], lambda x, y: x**2 * y),
        (fc.Events(POINTS[:, 0], (0, 1)), lambda t: np.sin(9 * t), lambda p: np.sin(9 * p[:, 0])),
    ],
)
def test_a_field_is_called_in_the_form_that_it_expects(data, plain, other):
    fits = [fc.fit(data, fields={"z": field}, mesh=6) for field in (plain, other)]
    assert fits[0].coef.estimate["z"] == pytest.approx(fits[1].coef.estimate["z"])


def test_a_mesh_may_be_in_longitude_and_latitude_or_come_from_a_fit():
    halves = [shapely.box(10, 59, 10.5, 60), shapely.box(10.5, 59, 11, 60)]
    atlas = gpd.GeoDataFrame(geometry=halves, crs=4326)
    data = fc.Events(POINTS + np.array([10, 59]), atlas)
    for mesh in (fc.Mesh.rectangle((10, 59, 11, 60), 2, 2), fc.Mesh.cover(atlas, 10)):
        fit = fc.fit(data, mesh=mesh)
        assert len(fit.mesh) == len(mesh)
        assert fit.integral(atlas).estimate.sum() == pytest.approx(100, rel=1e-3)
    np.testing.assert_array_equal(fc.fit(data, mesh=fit.mesh).mesh.vertices, fit.mesh.vertices)
    with pytest.raises(fc.InputError, match="does not cover"):
        fc.fit(data, mesh=fc.Mesh.cover(halves[:1], 10))


def test_events_with_a_population_share_a_rate_with_counts():
    counts = fc.PanelCounts([50], [SQUARE], exposure=1000)
    events = fc.Events(POINTS, SQUARE, population=lambda p: 2000)
    fit = fc.fit([counts, events], delta=(1e3, 1e3), mesh=6)
    assert fit.intensity((0.5, 0.5)) == pytest.approx(0.05, rel=0.01)
    assert fit.coef.estimate["data[1]"] == pytest.approx(0, abs=0.01)
    assert "per unit of exposure" in fit.summary()


def test_spikes_at_rounded_times_get_a_warning_whose_remedy_works():
    data = fc.Events(np.repeat(np.arange(12) + 0.5, 200), (0, 12))
    with pytest.warns(fc.DataWarning, match=r"rounded to steps of 1, .* mesh=4\."):
        fc.fit(data, mesh=40)
    np.testing.assert_allclose(fc.fit(data).intensity([3, 3.5]), 200, rtol=0.02)
