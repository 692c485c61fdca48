"""The factored integrals and the separable prior, against dense algebra on a small product."""

import numpy as np
import pytest
from scipy import special

import femcount as fc
from femcount.engine.mode import Mode
from femcount.model.model import Model, observations_of
from femcount.model.options import Options
from femcount.model.penalised import PenalisedRecipe
from femcount.terms.sites import Sites


def discretised(data, formula=None, fields=None):
    model = Model.build(observations_of(data), formula, fields)
    recipe = PenalisedRecipe.of(model, Options.checked(model.domain, mesh=8))
    return recipe.discretise(recipe.first_predictor())


def dense_rule(discrete):
    """The whole design (N, n + q) at every point of the product, and the weights (J, N)."""
    (coverage,), predictor = discrete.coverages, discrete.predictor
    space, time = (
        coverage.pieces.rule(coverage.degrees[0]),
        coverage.spells.rule(coverage.degrees[1]),
    )
    q, k = np.divmod(np.arange(len(space.weights) * len(time.weights)), len(time.weights))
    points, times = space.points[q], time.points[k, 0]
    sites = Sites(points, predictor.reference, points[:, :0], times=times)
    design = predictor.design(sites, predictor.varying_terms).toarray()
    in_space, in_time = (r.membership.toarray()[:, r.piece] * r.weights for r in (space, time))
    weights = in_space[coverage.region][:, q] * in_time[coverage.period][:, k]
    return np.hstack([design, predictor.fields(points, times).matrix]), weights


def dense(matrix):
    return matrix @ np.eye(matrix.size)


@pytest.fixture(params=["counts", "events"])
def problem(request, make, monkeypatch):
    """A state, with its dense log-likelihood, gradient, and observed and expected information."""
    monkeypatch.setattr("femcount.likelihood.layout.DENSE_SIZE", 0)
    monkeypatch.setattr("femcount.likelihood.layout._DENSE_LIMIT", 0)
    fields = {"z": lambda x, y, t: np.sin(x * y + t), "w": lambda xy: xy[:, 0] ** 2 / 9}
    if request.param == "counts":  # with a missing region-period
        discrete = discretised(make.panel(make.counts(years=3)[1:]), "z + w", fields)
    else:
        discrete = discretised(
            make.pattern(make.events().eval("day = day // 1 + 0.5")), "z + w", fields
        )
    model, predictor, (design, weights) = discrete.model, discrete.predictor, dense_rule(discrete)
    theta = 0.1 * np.random.default_rng(0).standard_normal(predictor.size) - 3 * predictor.level
    state = discrete.objective.at(theta, np.array([0, 0, 0, 2.0, -3, -2]))
    mass = model.exposure[:, None] * weights[discrete.integral] * np.exp(design @ theta)
    mean, slopes = mass.sum(axis=1), mass @ design
    if request.param == "events":
        (part,) = model.parts
        sites = Sites(part.points, predictor.reference, part.points[:, :0], times=part.times)
        seen = predictor.design(sites, predictor.terms).sum(axis=0)
        seen = np.r_[seen, predictor.fields(part.points, part.times).matrix.sum(axis=0)]
        hessian = design.T @ (mass[0][:, None] * design)
        return state, seen @ theta - mean.sum(), seen - slopes[0], hessian, hessian
    count = model.count
    loglik = (count * np.log(mean) - mean - special.gammaln(count + 1)).sum()
    observed = design.T @ (((1 - count / mean) @ mass)[:, None] * design)
    observed += slopes.T @ ((count / mean**2)[:, None] * slopes)
    return state, loglik, (count / mean - 1) @ slopes, observed, slopes.T @ (slopes / mean[:, None])


def test_derivatives_edf_and_errors_match_the_dense_oracle(problem):
    state, loglik, gradient, observed, expected = problem
    assert not state.objective.layout.pattern.is_full
    assert state.point.loglik == pytest.approx(loglik, rel=1e-10)
    assert state.point.gradient == pytest.approx(gradient, rel=1e-8, abs=1e-8)
    assert np.allclose(dense(state.information.matrix(observed=True)), observed, 1e-8, 1e-8)
    assert np.allclose(dense(state.information.expected), expected, 1e-8, 1e-8)
    prior = dense(state.hessian()) - dense(state.information.expected)
    inverse, mode = np.linalg.inv(expected + prior), Mode(state, state, True)
    assert mode.edf == pytest.approx(np.trace(inverse @ expected), abs=1e-4)
    assert state.factor.inverse.corner == pytest.approx(inverse[-2:, -2:], rel=1e-5)


def test_the_prior_is_a_kronecker_product_with_its_determinant_and_slopes(make):
    discrete = discretised(make.panel(make.counts()))
    prior, term = discrete.objective.prior.blocks[2].prior, discrete.predictor.terms[2]
    rho, (space, time) = np.array([2.0, -3, -2]), term.axes

    def matrix(rho):
        return np.exp(rho[0]) * np.kron(time.at(rho[2]), space.at(rho[1]))

    precision, steps = prior.at(rho), 1e-5 * np.eye(3)
    slopes = np.array([(matrix(rho + step) - matrix(rho - step)) / 2e-5 for step in steps])
    inverse, u = np.linalg.inv(matrix(rho)), np.random.default_rng(0).standard_normal(term.size)
    assert np.allclose(prior.pattern.matrix(precision.values) @ u, matrix(rho) @ u)
    assert precision.logdet == pytest.approx(np.linalg.slogdet(matrix(rho))[1])
    assert precision.logdet_slopes == pytest.approx([np.vdot(inverse, each) for each in slopes])
    assert precision.coupling(precision.cost(u)) == pytest.approx(
        slopes @ u @ inverse @ (slopes @ u).T
    )


def test_a_weight_that_costs_nothing_does_not_stall_the_others(make):
    """With two equal periods the interaction is constant in time, so its range there is free."""
    once = make.counts(years=1)
    halves = make.counts(years=2).assign(cases=2 * once["cases"].repeat(2).to_numpy())
    assert fc.fit(make.panel(halves), mesh=4).terms.loc["interaction", "edf"] < 0.05


def test_one_long_period_cut_in_equal_halves_is_the_spatial_fit(make):
    once = make.counts(years=1)
    halves = make.counts(years=2).assign(cases=once["cases"].repeat(2).to_numpy())
    spatial = fc.fit(
        make.panel(once.eval("cases = 2 * cases").eval("people = 2 * people"), time=None), mesh=8
    )
    both, points = fc.fit(make.panel(halves), mesh=8), [[0.4, 0.7], [2.5, 1.2]]
    assert both.terms.loc["interaction", "edf"] < 0.05
    assert "no sign that the pattern moved" in both.summary()
    assert np.allclose(
        both.predict(points, time=2001.5), spatial.predict(points), rtol=5e-3, atol=0
    )
