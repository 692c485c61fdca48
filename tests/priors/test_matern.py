"""The precision and the mesh that carries it."""

import numpy as np
import pytest
import shapely
from scipy import special

import femcount as fc
from femcount.domains import domain_of
from femcount.geometry.frame import Frame
from femcount.lgcp.meshing import lattice_for
from femcount.linalg.pattern import Pattern
from femcount.priors.matern import Matern, Spde

SQUARE = shapely.box(0, 0, 1, 1)


def lattice(shape):
    return lattice_for(domain_of(shape, Frame(1 if isinstance(shape, tuple) else 2)))


def extended_mesh(shape, spacing):
    return lattice(shape).mesh(spacing)


def prior_on(mesh, full=False):
    spde = Spde(fc.Space(mesh, "linear"))
    neighbours = spde.pattern.matrix(np.ones(spde.pattern.nnz))
    pattern = Pattern.full(spde.space.size) if full else Pattern.of_cliques(neighbours)
    return Matern.on(pattern, spde, None, None)


def covariances(mesh, x, place):
    """The distances from the vertex nearest to `place`, and the covariances with it."""
    vertex = np.linalg.norm(mesh.vertices - place, axis=1).argmin()
    unit = 1.0 * (np.arange(len(mesh.vertices)) == vertex)[:, None]
    column = prior_on(mesh).at(np.log(x)).solve(unit)[:, 0]
    return np.linalg.norm(mesh.vertices - mesh.vertices[vertex], axis=1), column


@pytest.mark.parametrize("place", [(0.5, 0.5), (0, 0)])
def test_on_a_map_the_covariance_is_matern_up_to_the_corners(place):
    mesh = extended_mesh(SQUARE, 0.03)
    distance, found = covariances(mesh, (0.4, 2), place)
    x = np.maximum(np.sqrt(8) * distance / 0.4, 1e-9)
    inside = shapely.intersects_xy(SQUARE, *mesh.vertices.T)
    assert found[inside] == pytest.approx((2 * x * special.k1(x))[inside], abs=0.07)


def test_without_a_margin_the_variance_in_a_corner_is_fourfold():
    found = covariances(fc.Mesh.rectangle((0, 0, 1, 1), 30, 30), (0.4, 2), (0, 0))[1]
    assert round(found.max() / 2) == 4


def test_on_a_line_the_covariance_is_matern_three_halves():
    mesh = extended_mesh((0.0, 1.0), 0.01)
    distance, found = covariances(mesh, (0.4, 2), 0)
    x, inside = np.sqrt(12) * distance / 0.4, np.abs(mesh.vertices[:, 0] - 0.5) <= 0.5
    assert found[inside] == pytest.approx((2 * (1 + x) * np.exp(-x))[inside], abs=0.02)


@pytest.mark.parametrize("domain", [SQUARE, (0.0, 1.0)])
def test_the_penalty_the_factor_and_the_slopes_describe_one_matrix(domain):
    prior, x = prior_on(extended_mesh(domain, 0.3), full=True), np.log([0.9, 0.7])
    dense = prior.pattern.matrix(prior.at(x).values)
    assert prior.at(x).solve(dense) == pytest.approx(np.eye(len(dense)), abs=1e-9)
    assert prior.at(x).logdet == pytest.approx(np.linalg.slogdet(dense)[1])
    rises = [prior.at(x + step).logdet - prior.at(x - step).logdet for step in 1e-5 * np.eye(2)]
    assert prior.at(x).logdet_slopes == pytest.approx(np.array(rises) / 2e-5, rel=1e-6)


@pytest.mark.parametrize(
    "domain",
    [
        SQUARE,
        shapely.LineString([(0, 0), (40, 30)]).buffer(0.05),
        shapely.multipoints([(0, 0), (50, 3), (9, 70)]).buffer(1),
        shapely.box(5e6, 4e6, 5.001e6, 4.0002e6),
    ],
)
def test_the_mesh_is_even_over_the_window_and_reaches_far_beyond(domain):
    spacing = lattice(domain).spacing_for(800)
    mesh = extended_mesh(domain, spacing)
    meets = shapely.intersects(shapely.polygons(mesh.corners), domain)
    assert mesh.volumes[meets] == pytest.approx(np.sqrt(3) / 4 * spacing**2)
    assert 500 < meets.sum() < 1300
    assert lattice(domain).margin(mesh) > np.ptp(shapely.get_coordinates(domain), axis=0).max()
    assert mesh.volumes.sum() == pytest.approx(shapely.multipoints(mesh.vertices).convex_hull.area)
