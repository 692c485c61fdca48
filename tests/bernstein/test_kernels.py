import numpy as np
import pytest
import shapely
from scipy import special, stats

from femcount.bernstein import kernels
from femcount.bernstein.basis import products
from femcount.bernstein.cells import log_gamma
from femcount.bernstein.prior import BernsteinPrior
from femcount.bernstein.state import place
from femcount.bernstein.target import Target
from femcount.bernstein.window import UnitWindow
from femcount.domains import Region
from femcount.geometry.frame import Frame

WINDOW = UnitWindow.around(Region(shapely.Polygon([(0, 0), (1, 0.1), (0.2, 1)]), Frame(2)))


def target_of(events, order):
    return Target.of(events, WINDOW, "density", BernsteinPrior((2, 1), 0.1, (order, order)))


def assert_frequencies(labels, probabilities):
    counts = np.bincount(labels, minlength=len(probabilities))
    assert stats.binom.sf(counts - 1, len(labels), probabilities).min() > 1e-6
    assert stats.binom.cdf(counts, len(labels), probabilities).min() > 1e-6


def test_events_are_assigned_in_proportion_to_their_terms():
    rng = np.random.default_rng(0)
    target = target_of(np.tile([0.3, 0.4], (20_000, 1)), 7)
    coefficients = rng.gamma(0.5, size=(7, 7))
    labels, log_product = kernels.assign(
        target.pairs, coefficients, target.cells(7).constants, rng.random((2, 20_000))
    )
    terms = coefficients.ravel() * products(target.points[:1], 7)[:, 0]
    assert_frequencies(labels, terms / terms.sum())
    assert log_product == pytest.approx(20_000 * np.log(terms.sum()))


@pytest.mark.parametrize("size", [1, 6, 7, 400])
def test_a_cluster_at_the_border_is_placed_by_its_direct_sum_over_cells(size):
    rng = np.random.default_rng(size)
    target = target_of(rng.normal([0.58, 0.5], 0.01, (size, 2)), 25)
    cells = target.cells(25)
    at, logs = place(np.tile(target.statistics.sum(axis=0), (3000, 1)), cells, rng)
    with np.errstate(divide="ignore"):
        direct = np.log(products(target.points, 25) * cells.scale.reshape(-1, 1)).sum(axis=1)
        direct += np.log(cells.mass.ravel())
    assert logs[0] == pytest.approx(special.logsumexp(direct), abs=1e-8)
    assert_frequencies(at, special.softmax(direct))


def test_each_cell_has_as_many_clusters_as_its_restaurant_expects():
    labels = np.tile(np.arange(2000), 10)
    uniforms = np.random.default_rng(0).random(len(labels))
    sums, member = kernels.seat(labels, np.full(2000, 0.7), np.ones((len(labels), 5)), uniforms)
    assert len(sums) / 2000 == pytest.approx((0.7 / (0.7 + np.arange(10))).sum(), abs=0.1)
    assert np.array_equal(sums[:, 0], np.bincount(member))
    assert len(np.unique(np.column_stack([labels, member]), axis=0)) == len(sums)


def test_gamma_draws_of_a_minute_shape_do_not_underflow():
    draws = log_gamma(np.full(20_000, 1e-4), np.random.default_rng(0))
    assert draws.mean() == pytest.approx(special.digamma(1e-4), rel=0.03)
