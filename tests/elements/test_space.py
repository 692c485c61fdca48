import numpy as np
import pytest

from femcount.elements.space import Space
from femcount.errors import InputError
from femcount.geometry.clipping import clip
from femcount.geometry.mesh import Mesh

ALL = [(1, "linear"), (1, "hermite"), (2, "linear"), (2, "hermite"), (2, "hct")]
CUBIC = [case for case in ALL if case[1] != "linear"]


def cubic(points, derivative=(0, 0)):
    """A full cubic, or its derivative. In 1-D, y is zero."""
    table = np.array([[1, -2, 3, 1], [2, 1, -1, 0], [-3, 2, 0, 0], [1.5, 0, 0, 0]])
    for axis, order in enumerate(derivative):
        table = np.polynomial.polynomial.polyder(table, order, axis=axis)
    y = points[:, 1:].sum(axis=1)
    return np.polynomial.polynomial.polyval2d(points[:, 0], y, table)


def wave(points):
    return np.sin(3 * points[:, 0] + 1) * np.exp(points[:, -1])


def random_points(dimension, count=200):
    return np.random.default_rng(1).random((count, dimension))


def test_31_intervals_have_64_unknowns():
    assert Space(Mesh.interval(0, 1, 31), "hermite").size == 64


@pytest.mark.parametrize(("dimension", "element"), CUBIC)
@pytest.mark.parametrize("way", ["project", "interpolate", "with gradient"])
def test_cubics_and_their_derivatives_are_reproduced(irregular, dimension, element, way):
    space, points = Space(irregular(dimension), element), random_points(dimension)

    def gradient(at):
        return np.column_stack([cubic(at, orders) for orders in np.eye(dimension, dtype=int)])

    if way == "with gradient":
        coefficients = space.interpolate(cubic, gradient)
    else:
        coefficients = getattr(space, way)(cubic)
    for orders in np.ndindex((3,) * dimension):
        if sum(orders) <= 2:
            found = space.basis(points, derivative=orders) @ coefficients
            np.testing.assert_allclose(found, cubic(points, orders), atol=1e-9)


@pytest.mark.parametrize(("dimension", "element"), ALL)
@pytest.mark.parametrize("way", ["project", "interpolate"])
def test_the_l2_error_falls_at_the_order_of_the_element(irregular, dimension, element, way):
    sizes, errors = [8, 16, 32], []
    for n in sizes:
        space = Space(irregular(dimension, n), element)
        points = random_points(dimension, 20_000)
        misfit = space.evaluate(getattr(space, way)(wave), points) - wave(points)
        errors.append(np.sqrt(np.mean(misfit**2)))
    order, cap = (2, 3e-3) if element == "linear" else (4, 1e-6)
    assert -np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(order, abs=0.3)
    assert errors[-1] < cap


@pytest.mark.parametrize(("dimension", "element"), ALL)
def test_derivatives_match_finite_differences(irregular, dimension, element):
    space, points = Space(irregular(dimension), element), random_points(dimension)
    tile, step = space.locate(points), 1e-5 * np.eye(dimension)
    for lower in ["", *"xy"[:dimension]]:
        for axis, name in enumerate("xy"[:dimension]):
            ahead, behind = (
                space.local_basis(points + s * step[axis], tile, lower) for s in (1, -1)
            )
            exact = space.local_basis(points, tile, lower + name)
            np.testing.assert_allclose(exact, (ahead - behind) / 2e-5, atol=1e-5)


@pytest.mark.parametrize(("dimension", "element"), ALL)
@pytest.mark.parametrize("count", [0, 1, 500])
def test_the_fast_paths_agree_with_the_basis_matrix(irregular, dimension, element, count):
    space, points = Space(irregular(dimension), element), random_points(dimension, count)
    rng = np.random.default_rng(2)
    basis, root = space.basis(points).toarray(), rng.normal(size=(space.size, 3))
    np.testing.assert_allclose(space.evaluate(root[:, 0], points), basis @ root[:, 0], atol=1e-12)
    np.testing.assert_allclose(space.basis_sum(points), basis.sum(axis=0), atol=1e-12)
    blocks = (root @ root.T)[space.dofs[:, :, None], space.dofs[:, None, :]]
    np.testing.assert_allclose(space.variance(blocks, points), ((basis @ root) ** 2).sum(axis=1))
    assert space.evaluate(root[:, 0], points, derivative="x").shape == (count,)


def test_the_basis_sum_over_many_points_is_the_sum_of_its_parts(irregular):
    space, points = Space(irregular(2), "hct"), random_points(2, 150_000)
    expected = space.basis(points).sum(axis=0)
    np.testing.assert_allclose(space.basis_sum(points), expected, atol=1e-8)
    np.testing.assert_allclose(space.basis_sum(points, space.locate(points)), expected, atol=1e-8)


@pytest.mark.parametrize(("dimension", "element"), ALL)
def test_affine_coefficients_and_vertex_unknowns_mean_what_they_say(irregular, dimension, element):
    space, points = Space(irregular(dimension), element), random_points(dimension)
    vertices = space.mesh.vertices
    expected = np.column_stack([np.ones(len(points)), points - vertices.mean(axis=0)])
    np.testing.assert_allclose(space.basis(points) @ space.affine, expected, atol=1e-13)
    c = np.random.default_rng(3).normal(size=space.size)
    np.testing.assert_allclose(space.evaluate(c, vertices), c[space.value_dofs])
    if element != "linear":
        slopes = (c / space.scales)[space.gradient_dofs[:, 0]]
        np.testing.assert_allclose(space.evaluate(c, vertices, derivative="x"), slopes)


@pytest.mark.parametrize(("dimension", "element"), CUBIC)
def test_transfer_keeps_cubics_and_extends_planes(irregular, dimension, element):
    coarse, fine = (Space(irregular(dimension, n), element) for n in (3, 5))
    moved = fine.transfer(coarse, coarse.interpolate(cubic))
    np.testing.assert_allclose(moved, fine.interpolate(cubic), atol=1e-12)
    wider = Space(Mesh(1.2 * fine.mesh.vertices - 0.1, fine.mesh.cells), element)
    extended = wider.transfer(coarse, coarse.interpolate(lambda x: x.sum(axis=1)))
    np.testing.assert_allclose(extended, wider.interpolate(lambda x: x.sum(axis=1)), atol=1e-12)


@pytest.mark.parametrize(("dimension", "element"), ALL)
def test_the_mass_matrix_ignores_shifts_and_units(irregular, dimension, element):
    mesh = irregular(dimension)
    mass = Space(mesh, element).mass().toarray()
    for scale, shift in [(1e-6, 0), (1e3, 5e6)]:
        moved = Space(Mesh(scale * mesh.vertices + shift, mesh.cells), element)
        np.testing.assert_allclose(moved.mass().toarray() / scale**dimension, mass, atol=1e-11)


def test_clipped_quadrature_integrates_a_function_of_the_space_exactly(irregular):
    space = Space(irregular(1), "hermite")
    rule = clip(space.tiles, np.array([[0.1, 0.7]])).rule(3)
    coefficients = space.interpolate(lambda x: x**3)
    integral = rule.integrate(space.evaluate(coefficients, rule.points[:, 0], tile=rule.tile))
    assert integral == pytest.approx((0.7**4 - 0.1**4) / 4)


def test_points_outside_give_nan_or_an_error(irregular):
    space, points = Space(irregular(2), "hct"), [[0.5, 0.5], [2, 2]]
    np.testing.assert_allclose(space.evaluate(space.constant, points), [1, np.nan])
    for method in (space.basis, space.basis_sum):
        with pytest.raises(InputError, match=r"\[2.0, 2.0\] lies outside"):
            method(points)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda space: Space(Mesh.interval(0, 1, 2), "hct"), "no element 'hct' in 1-D"),
        (lambda space: space.basis([0.5, 0.5], derivative=1), "derivative must be"),
        (lambda space: space.basis([0.5, 0.5], derivative="xxx"), "derivative must be"),
        (lambda space: space.basis([0.5, 0.5], derivative=(-1, 0)), "derivative must be"),
        (lambda space: space.basis([0.1, 0.2, 0.3]), "one point a row"),
        (lambda space: space.evaluate([1.0], [0.5, 0.5]), "coefficients must have shape"),
        (lambda space: space.local_basis([0.5, 0.5], [10**6]), "tile must"),
        (lambda space: space.project(lambda x: x), "must return 1 value"),
        (lambda space: space.interpolate(lambda x: np.nan), "not finite"),
    ],
)
def test_bad_arguments_are_explained(irregular, action, message):
    with pytest.raises(InputError, match=message):
        action(Space(irregular(2), "hct"))
