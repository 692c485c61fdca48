import numpy as np
import pytest

from femcount.elements.penalties import OperatorPenalty
from femcount.elements.space import Space
from femcount.errors import InputError
from femcount.geometry.mesh import Mesh


def test_one_hermite_cell_has_the_textbook_beam_matrices():
    space = Space(Mesh.interval(0, 1, 1), "hermite")
    stiffness = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    mass = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    np.testing.assert_allclose(space.penalty("thin-plate").toarray(), stiffness, atol=1e-12)
    np.testing.assert_allclose(420 * space.mass().toarray(), mass, atol=1e-11)


@pytest.mark.parametrize(
    ("penalty", "integral"),
    [
        ("thin-plate", 4),
        ("unit-cross", 8 / 3),
        ("gradient", 29 / 45),
        ("tension", 4 + 29 / 45),
        (OperatorPenalty(value=1), 1 / 15),
        (OperatorPenalty(dxx=1, dyy=1), 4 / 3),
        (OperatorPenalty(dy=1, dxy=-1), 8 / 15),
        (OperatorPenalty(dx=lambda p: p[:, 0], value=1), 9 / 15),
    ],
)
def test_penalties_of_x_squared_y_match_their_closed_forms(irregular, penalty, integral):
    space = Space(irregular(2, 13), "hct")
    c = space.interpolate(lambda p: p[:, 0] ** 2 * p[:, 1])
    assert c @ space.penalty(penalty) @ c == pytest.approx(integral, rel=1e-9)


@pytest.mark.parametrize(
    ("dimension", "element", "name", "nullity"),
    [
        (1, "hermite", "thin-plate", 2),
        (1, "linear", "gradient", 1),
        (2, "hct", "thin-plate", 3),
        (2, "hct", "tension", 1),
        (2, "hermite", "gradient", 1),
        (2, "linear", "gradient", 1),
    ],
)
def test_only_constants_or_planes_go_unpenalised(irregular, dimension, element, name, nullity):
    space = Space(irregular(dimension), element)
    matrix = space.penalty(name).toarray()
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-10)
    assert (np.linalg.eigvalsh(matrix) < 1e-8).sum() == nullity
    np.testing.assert_allclose(matrix @ space.affine[:, :nullity], 0, atol=1e-9)


def test_the_harmonic_operator_spares_its_own_frequency():
    space = Space(Mesh.interval(0, 2 * np.pi, 60), "hermite")
    matrix = space.penalty(OperatorPenalty(dxx=1, value=1))
    own, double = space.interpolate(np.sin), space.interpolate(lambda x: np.sin(2 * x))
    assert own @ matrix @ own < 1e-5
    assert double @ matrix @ double == pytest.approx(9 * np.pi, rel=1e-3)


@pytest.mark.parametrize(("dimension", "element"), [(1, "linear"), (2, "linear"), (2, "hermite")])
@pytest.mark.parametrize("penalty", ["thin-plate", "tension", OperatorPenalty(dxx=1)])
def test_an_element_too_rough_for_a_penalty_says_so(irregular, dimension, element, penalty):
    with pytest.raises(InputError, match="too rough"):
        Space(irregular(dimension), element).penalty(penalty)


def test_bad_penalties_are_explained(irregular):
    space = Space(irregular(1), "hermite")
    with pytest.raises(InputError, match="'thin-plate'"):
        space.penalty("thinplate")
    with pytest.raises(InputError, match="only value, dx and dxx"):
        space.penalty(OperatorPenalty(dy=1))
    with pytest.raises(InputError, match="not 0"):
        OperatorPenalty()
    with pytest.raises(InputError, match="dxx must be"):
        OperatorPenalty(dxx="1")
