import numpy as np
import pytest
import shapely

import femcount as fc
from femcount.bernstein.basis import products
from femcount.bernstein.elicitation import largest_weight, peak_height
from femcount.bernstein.options import PriorOptions
from femcount.bernstein.prior import BernsteinPrior
from femcount.bernstein.target import Target
from femcount.bernstein.window import UnitWindow
from femcount.domains import Interval, Region
from femcount.geometry.frame import Frame

UNIT = UnitWindow.around(Interval((0.0, 1.0), Frame(1)))
TRIANGLE = UnitWindow.around(Region(shapely.Polygon([(0, 0), (30, 2), (5, 20)]), Frame(2)))


def test_two_guesses_set_the_median_total_and_the_mean_intensity():
    prior = PriorOptions(total=1000, average=1100).resolve(UNIT, "density", 993, 1.0)
    assert prior.mean == pytest.approx(1100)
    rng = np.random.default_rng(0)
    alphas = rng.gamma(prior.precision[0], 1 / prior.precision[1], 200_000)
    assert np.median(rng.gamma(alphas, 1 / prior.rate)) == pytest.approx(1000, rel=0.006)


def test_guesses_in_the_users_units_set_the_intensity_models_median_total():
    average = 550 / TRIANGLE.domain.volume
    prior = PriorOptions(10, total=500, average=average).resolve(TRIANGLE, "intensity", 50, 1.0)
    rng, integrals = np.random.default_rng(0), TRIANGLE.integrals(TRIANGLE.whole, 10).ravel()
    alphas = rng.gamma(prior.precision[0], 1 / prior.precision[1], (30_000, 1))
    totals = rng.gamma(alphas / 100, 1 / prior.rate, (30_000, 100)) @ integrals
    assert np.median(totals) == pytest.approx(500, rel=0.02)
    assert prior.mean / TRIANGLE.volume == pytest.approx(average)


def test_table_one_has_the_papers_heights_and_the_recomputed_quantiles():
    orders = 20, 30, 50, 100
    assert [peak_height(k) for k in orders] == pytest.approx([7.56, 11.23, 18.58, 36.97], abs=0.006)
    quantiles = [largest_weight(k, (2.53, 0.1), 0.023) for k in orders]
    assert quantiles == pytest.approx([289, 251, 219, 195], rel=0.01)


def test_a_guess_at_the_peak_picks_the_first_order_that_reaches_it():
    window = UnitWindow.around(Interval((0.0, 10.0), Frame(1)))
    options = PriorOptions(peak=peak_height(30) * 25.0, precision=(2.53, 0.1), rate=0.023)
    assert options.resolve(window, "intensity", 9, 1.0).order == (30, 30)
    assert options.resolve(window, "density", 9, 1.0).order == (20, 60)


@pytest.mark.parametrize("model", ["density", "intensity"])
def test_the_prior_mean_is_the_total_of_one_model_and_the_intensity_of_the_other(model):
    prior = BernsteinPrior((5, 0.1), 0.01, (12, 12))
    # With no exposure to speak of, the weights' conditional distribution is their prior.
    cells = Target.of(np.empty((0, 2)), TRIANGLE, model, prior, exposure=1e-12).cells(12)
    mean = 50 * cells.mass * cells.scale / 1e-12
    if model == "density":
        assert np.vdot(mean, cells.integrals) == pytest.approx(5000)
    else:
        points = np.random.default_rng(0).random((9, 2))
        np.testing.assert_allclose(mean.ravel() @ products(points, 12), 5000)
    assert prior.mean == pytest.approx(5000)


@pytest.mark.parametrize("given", [{}, {"rate": 0.3}, {"precision": (3, 1)}, {"total": 40}])
def test_what_is_left_open_centres_the_prior_on_the_events_per_subject(given):
    prior = PriorOptions(**given).resolve(TRIANGLE, "intensity", 120, 3.0)
    assert prior.mean * TRIANGLE.share == pytest.approx(40)
    assert prior.centred(7).mean == pytest.approx(prior.mean)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "whole number"),
        ({"order": (9, 3)}, "lowest, highest"),
        ({"order": 2.5}, "whole number"),
        ({"order": 5, "order_mean": 4}, "range of orders"),
        ({"order": 5, "peak": 4}, "not both"),
        ({"peak": 1e12}, "too sharp"),
        ({"total": -1}, "positive"),
        ({"precision": 3}, "shape and the rate"),
        ({"total": 3, "average": 2}, "must be larger"),
        ({"total": 3, "average": 4, "rate": 1}, "Leave one out"),
        ({"model": "densty"}, "density"),
        ({"bounds": (0.2, 1)}, "whole domain"),
        ({"draws": 5}, "at least 32"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.bernstein.fit(fc.Events([0.1, 0.5, 0.6], domain=(0, 1)), **options)
