from math import factorial

import pytest

from femcount.geometry.quadrature import reference_rule


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("degree", range(14))
def test_rules_are_positive_interior_and_exact(dimension, degree):
    points, weights = reference_rule(dimension, degree)
    assert weights.min() > 0
    assert points.min() > 0
    for a in range(degree + 1):
        for b in range(degree + 1 - a):
            exact = factorial(a) * factorial(b) * dimension / factorial(a + b + dimension)
            assert weights @ (points[:, 0] ** a * points[:, 1] ** b) == pytest.approx(exact, 1e-12)


def test_triangle_rules_have_the_classical_numbers_of_points():
    assert [len(reference_rule(2, degree)[1]) for degree in (1, 2, 4, 5, 8)] == [1, 3, 6, 7, 16]
