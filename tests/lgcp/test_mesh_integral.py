import numpy as np
import pytest
import shapely

import femcount as fc
from femcount.geometry.clipping import clip
from femcount.lgcp.integrals import METHODS

MESH = fc.Mesh.rectangle((-1, -1, 4, 3), 7, 5)
RING = shapely.Point(1, 1).buffer(1.5, 4).difference(shapely.box(0.5, 0.6, 1.4, 1.3))
WINDOW = shapely.union_all([RING, shapely.box(3, 0, 3.7, 2.2)])
VALUES = np.random.default_rng(0).normal(size=len(MESH.vertices))


def test_the_exponential_of_a_plane_has_its_closed_form():
    integral = fc.lgcp.MeshIntegral(MESH, (0.1, 0.2, 3.3, 2.5))
    expected = (np.exp(6.6) - np.exp(0.2)) / 2 * (np.exp(-0.6) - np.exp(-7.5)) / 3
    assert integral(MESH.vertices @ [2, -3]) == pytest.approx(expected, rel=1e-13)


def test_on_a_line_too():
    mesh = fc.Mesh.interval(0, 3, 4)
    integral = fc.lgcp.MeshIntegral(mesh, (0.4, 2.9))
    assert integral(2 * mesh.vertices[:, 0]) == pytest.approx((np.exp(5.8) - np.exp(0.8)) / 2)


def test_a_window_with_holes_and_pieces_agrees_with_a_rule_of_high_degree():
    rule = clip(MESH, np.array([WINDOW])).rule(30, compress=False)
    values = fc.Space(MESH, "linear").evaluate(VALUES, rule.points, tile=rule.tile)
    expected = rule.integrate(np.exp(values))[0]
    assert fc.lgcp.MeshIntegral(MESH, WINDOW)(VALUES) == pytest.approx(expected, rel=1e-13)


def test_at_zero_the_hessian_is_the_mass_matrix():
    hessian = fc.lgcp.MeshIntegral(MESH, (-1, -1, 4, 3)).hessian(0 * VALUES)
    assert hessian.toarray() == pytest.approx(fc.Space(MESH, "linear").mass().toarray(), abs=1e-14)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("line", [False, True])
def test_derivatives_agree_with_differences(method, line):
    mesh, window = (fc.Mesh.interval(0, 1, 47), (0.13, 0.9)) if line else (MESH, WINDOW)
    integral = fc.lgcp.MeshIntegral(mesh, window, method)
    step = 1e-5 * np.random.default_rng(1).normal(size=len(VALUES))
    rise = (integral(VALUES + step) - integral(VALUES - step)) / 2
    assert integral.gradient(VALUES) @ step == pytest.approx(rise, rel=1e-7)
    change = (integral.gradient(VALUES + step) - integral.gradient(VALUES - step)) / 2
    assert integral.hessian(VALUES) @ step == pytest.approx(change, rel=1e-6, abs=1e-14)


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_scheme_is_the_weighted_sum_over_its_points(method):
    points, weights = fc.lgcp.integration_points(MESH, WINDOW, method)
    expected = weights @ np.exp(fc.Space(MESH, "linear").evaluate(VALUES, points))
    assert fc.lgcp.MeshIntegral(MESH, WINDOW, method)(VALUES) == pytest.approx(expected, rel=1e-12)


def test_convexity_orders_the_exact_the_extra_and_the_mapped():
    methods = ("exact", "dual-extra", "dual-mapped")
    exact, extra, mapped = (fc.lgcp.MeshIntegral(MESH, WINDOW, each)(VALUES) for each in methods)
    assert exact < extra < mapped


def test_bad_values_and_missed_windows_are_explained():
    with pytest.raises(fc.InputError, match="48 finite numbers"):
        fc.lgcp.MeshIntegral(MESH, WINDOW)(VALUES[1:])
    with pytest.raises(fc.InputError, match="larger spread"):
        fc.lgcp.MeshIntegral(MESH, (0, 0, 0.01, 0.01), "barycentric", spread=1)
