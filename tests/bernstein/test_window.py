from fractions import Fraction
from math import comb

import numpy as np
import pytest
import shapely
from scipy import special, stats

from femcount.bernstein.basis import MAX_ORDER, elevated, factors, lowered, products
from femcount.bernstein.window import UnitWindow
from femcount.domains import Interval, Region
from femcount.geometry.frame import Frame

SQUARE = np.array([[0.0, 0.0], [1.0, 1.0]])


def over_lower_triangle(order):
    """P(X + Y < 1) for each pair of beta variables, as a ratio of whole numbers.

    X and 1 - Y are order statistics of two samples of K, so this counts their interleavings.
    """
    return np.array(
        [
            [
                Fraction(
                    sum(
                        comb(i + m, m) * comb(2 * order - i - m - 1, order - m)
                        for m in range(order - j)
                    ),
                    comb(2 * order, order),
                )
                for j in range(order)
            ]
            for i in range(order)
        ],
        dtype=float,
    )


@pytest.mark.parametrize("order", [1, 2, 17, MAX_ORDER])
def test_the_basis_is_the_beta_densities_even_at_the_ends(order):
    x, k = np.array([0, 1e-9, 0.3, 0.5, 0.999, 1]), np.arange(1, order + 1)[:, None]
    expected = stats.beta.pdf(x, k, order - k + 1)
    np.testing.assert_allclose(factors(x[:, None], order)[0], expected, rtol=1e-9, atol=1e-8)


def test_elevation_leaves_the_function_as_it_is():
    rng = np.random.default_rng(0)
    coefficients, points = rng.random((4, 4)), rng.random((20, 2))
    higher = elevated(coefficients, (31, 31)).ravel() @ products(points, 31)
    np.testing.assert_allclose(higher, coefficients.ravel() @ products(points, 4), rtol=1e-10)


@pytest.mark.parametrize("order", [3, 20, 60])
def test_integrals_over_a_triangle_are_exact_even_for_functions_that_barely_touch_it(order):
    window = UnitWindow.around(Region(shapely.Polygon([(0, 0), (1, 0), (0, 1)]), Frame(2)), SQUARE)
    integrals, exact = window.integrals(window.whole, order)[0], over_lower_triangle(order)
    assert np.abs(integrals - exact).max() < 1e-10
    np.testing.assert_allclose(integrals, exact, rtol=1e-8)
    np.testing.assert_allclose(lowered(integrals, (3, 3)), over_lower_triangle(3), rtol=1e-8)


def test_integrals_heed_holes_and_islands_at_large_coordinates():
    boxes = np.array([(0, 0, 0.7, 0.8), (0.11, 0.23, 0.4, 0.5), (0.999, 0.9999, 1, 1)])
    outer, hole, island = shapely.box(*(5e6 + 4000 * boxes).T)
    window, k = UnitWindow.around(Region(outer - hole | island, Frame(2))), np.arange(1, 41)
    x0, y0, x1, y1 = special.betainc(k, 41 - k, boxes.T[:, :, None])
    exact = np.einsum("b,bi,bj->ij", [1, -1, 1], x1 - x0, y1 - y0)
    np.testing.assert_allclose(window.integrals(window.whole, 40)[0], exact, rtol=1e-7, atol=1e-12)


def test_a_far_tail_in_time_keeps_its_digits():
    integrals = UnitWindow.around(Interval((0.0, 1.0), Frame(1))).integrals(
        np.array([[0.9, 1.0]]), 40
    )
    assert integrals[0, 0, 0] == pytest.approx(1e-40, rel=1e-10, abs=0)


def test_the_grid_is_uniform_on_the_domain():
    domain = shapely.Point(0.5, 0.5).buffer(0.5) - shapely.box(0.3, 0.3, 0.62, 0.7)
    grid, rng = (
        UnitWindow.around(Region(domain, Frame(2)), SQUARE).grid(7),
        np.random.default_rng(0),
    )
    x, y = np.indices((7, 7)) / 7
    areas = shapely.area(shapely.intersection(shapely.box(x, y, x + 1 / 7, y + 1 / 7), domain))
    np.testing.assert_allclose(grid.mass, areas / domain.area, atol=1e-12)
    cells = np.flatnonzero(grid.mass).repeat(20)
    points = grid.scatter(cells, 20_000, rng)
    assert shapely.contains_xy(domain, *points.T).all()
    assert np.array_equal(grid.locate(points[: len(cells)]), cells)
    assert points[len(cells) :].mean(axis=0) == pytest.approx(domain.centroid.coords[0], abs=0.008)
