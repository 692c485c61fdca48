import numpy as np
import pytest
import shapely

import femcount as fc
from femcount.linalg.pattern import Pattern
from femcount.terms.adaptive_surface import AdaptiveSurface

ISLANDS = shapely.MultiPolygon([shapely.box(0, 0, 2, 1), shapely.box(2.5, 0, 3, 1)])


@pytest.fixture(params=["line", "islands"])
def term(request):
    if request.param == "line":
        space, knots = fc.Space(fc.Mesh.interval(0, 3, 12), "hermite"), fc.Mesh.interval(0, 3, 3)
        parts, floor = ("thin-plate",), 0.0
    else:
        space, knots = (
            fc.Space(fc.Mesh.cover(ISLANDS, 14), "hct"),
            fc.Mesh.rectangle((0, 0, 3, 1), 2, 1),
        )
        parts, floor = ("thin-plate", "gradient"), 0.2
    return AdaptiveSurface(space=space, parts=parts, floor=floor, lattice=fc.Space(knots, "linear"))


def test_the_determinant_costs_and_traces_agree_with_dense_differences(term):
    pattern, rng = Pattern.full(term.size), np.random.default_rng(0)
    prior, u = term.prior(pattern, 100.0), rng.normal(size=term.size)
    rho, steps = rng.normal(0, 0.7, len(prior.bounds)), 1e-5 * np.eye(len(prior.bounds))

    def matrix(rho):
        return pattern.matrix(prior.at(rho).values)

    slopes = np.array([(matrix(rho + step) - matrix(rho - step)) / 2e-5 for step in steps])
    precision, inverse = prior.at(rho), np.linalg.pinv(matrix(rho), 1e-11, hermitian=True)
    cost, other = precision.cost(u), np.outer(u, u) + np.eye(term.size)
    assert precision.logdet == pytest.approx(
        np.log(np.linalg.eigvalsh(matrix(rho))[-prior.rank :]).sum()
    )
    assert precision.logdet_slopes == pytest.approx([np.vdot(inverse, s) for s in slopes], rel=1e-5)
    assert cost.gradient == pytest.approx(matrix(rho) @ u, abs=1e-7)
    assert cost.gradient_slopes == pytest.approx(slopes @ u, abs=1e-4, rel=1e-5)
    assert precision.coupling(cost) == pytest.approx(
        slopes @ u @ inverse @ (slopes @ u).T, rel=1e-4, abs=1e-3
    )
    assert precision.traces(other.ravel())[1] == pytest.approx(
        [np.vdot(other, s) for s in slopes], rel=1e-5
    )


def test_equal_local_weights_are_the_usual_penalty_times_that_factor(term):
    pattern = Pattern.full(term.size)
    prior, overall = term.prior(pattern, 100.0), np.zeros(len(term.parts))
    usual = term.roughness.prior(pattern, 100.0).at(overall).values
    local = prior.at(np.r_[overall, np.ones(term.lattice.size)]).values
    assert local == pytest.approx(np.e * usual, abs=1e-9)
