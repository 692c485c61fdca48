"""Events and counts, Poisson and negative binomial, in 1-D and 2-D, against dense computations."""

import itertools

import numpy as np
import pandas as pd
import pytest

import femcount as fc
from femcount.engine import gcv
from femcount.engine.equations import Criterion
from femcount.engine.mode import Mode
from femcount.engine.search import select
from femcount.model.model import Model
from femcount.model.options import Options
from femcount.model.penalised import PenalisedRecipe
from femcount.model.scores import choose_score
from femcount.model.solver import solve
from femcount.prediction.fitted import Fitted

MODELS = list(itertools.product([1, 2], ["events", "counts"], ["poisson", "negbin"]))
# Between them, these have every term as a column and as a field, on every path of the layout.
WITH_TERMS = [
    (1, "events", "poisson", "s(ripple) + season(1.5) + re(ward)"),
    (1, "events", "negbin", "arm + s(ripple, by=arm) + varying(dose) + s(age)"),
    (1, "counts", "poisson", "s(age, by=arm) + varying(load) + re(shift) + re(id)"),
    (1, "counts", "negbin", "s(load) + season(1.5) + varying(ripple) + re(ward)"),
    (1, "counts", "negbin", "dose + s(load) + re(shift)", 160),
    (1, "events", "negbin", "dose + re(ward)", 160),
    (2, "events", "poisson", "s(ripple) + re(id)"),
    (2, "events", "negbin", "varying(arm) + s(age)", 2),
    (2, "counts", "poisson", "varying(arm) + re(area)", 3),
    (2, "counts", "negbin", "s(load) + re(ward)"),
]


@pytest.fixture(scope="module", params=MODELS + WITH_TERMS, ids=lambda m: "-".join(map(str, m)))
def solution(request, solve_model):
    return solve_model(*request.param)


@pytest.fixture(scope="module")
def dense(solution, oracle):
    return oracle(solution)


def test_the_likelihood_matches_scipys_distributions(solution, dense):
    mode = solution.estimate.mode
    assert solution.converged
    assert mode.loglik == pytest.approx(dense.loglik(mode.theta, mode.tau))


def test_gradient_and_hessian_match_finite_differences(solution):
    best, rng, h = solution.estimate.mode.state, np.random.default_rng(0), 1e-4
    # Mild weights, and steps that meet the constraints, so that the prior can't swamp the data.
    mild = np.minimum(best.rho, best.objective.prior.bounds[:, 0] + 8)
    constraints = np.linalg.qr(best.objective.prior.constraints)[0]
    steps = rng.standard_normal((2, len(best.theta)))
    steps[:, : len(constraints)] -= steps[:, : len(constraints)] @ constraints @ constraints.T
    state = best.objective.at(best.theta + 0.1 * steps[0], mild, best.tau)
    hessian = state.hessian(observed=True)
    for direction in [steps[1], *np.eye(len(state.theta))[len(constraints) :]]:
        ahead, behind = state.moved(h * direction), state.moved(-h * direction)
        slope = (ahead.value - behind.value) / (2 * h)
        assert state.gradient @ direction == pytest.approx(slope, rel=1e-5, abs=1e-5)
        change = (behind.gradient - ahead.gradient) / (2 * h)
        np.testing.assert_allclose(hessian @ direction, change, atol=1e-6 * np.abs(change).max())


def test_edf_covariance_and_reml_score_match_a_dense_computation(solution, dense):
    mode, posterior = solution.estimate.mode, Fitted.of(solution).posterior
    edf, inverse, covariance, score = dense.answers
    assert mode.edf == pytest.approx(edf, abs=1e-4)
    assert mode.value == pytest.approx(score, abs=1e-3)
    diagonal = mode.factor.matrix.pattern.diagonal
    n = len(diagonal)
    slack = 1e-8 * (mode.precision.prior.constraints.size > 0)  # what a soft constraint adds
    for found, expected in ((mode.factor.inverse, inverse), (posterior.covariance, covariance)):
        # On a common window two coefficients have a covariance of exactly 0.
        np.testing.assert_allclose(found.corner, expected[n:, n:], rtol=1e-5, atol=1e-15 + slack)
        variances = expected.diagonal()[:n]
        np.testing.assert_allclose(found.values[diagonal], variances, rtol=1e-5, atol=slack)


def test_reml_maximises_the_restricted_likelihood(solution):
    found = solution.estimate.mode
    # REML's slope takes the mode's drift from the expected information. Random effects leave
    # counts with residuals that show the difference, so there the exact slope finds the top.
    exact = found.state.objective.likelihood.design is not None
    best = select(found.state, Criterion("marginal" if exact else "reml"), tolerance=1e-8)
    state, steps = best.state, 0.1 * np.eye(len(best.rho))
    for step in np.vstack([steps, -steps]):
        other = Mode.find(state.objective.at(state.theta, state.rho + step, state.tau))
        assert other.value < best.value + 2e-4
    assert found.value > best.value - 0.02


@pytest.mark.parametrize("method", ["newton", "fisher"])
def test_newton_and_fisher_reach_the_same_optimum_from_afar(solution, method):
    state = solution.estimate.mode.state
    mode = Mode.find(state.objective.at(-3 * state.objective.level, state.rho, state.tau), method)
    assert mode.converged
    np.testing.assert_allclose(mode.theta, state.theta, atol=1e-5)


def test_leverages_match_a_dense_computation(solution, dense):
    mode, information = solution.estimate.mode, dense.information
    totals, n = dense.subjects @ dense.gradients(), mode.precision.prior.size
    plain = np.column_stack([mode.state.objective.level, np.eye(len(mode.theta))[:, n:]])
    covariance = dense.answers[1] - plain @ np.linalg.solve(plain.T @ information @ plain, plain.T)
    means = dense.subjects @ dense.mean(mode.theta)
    expected = np.einsum("ij,jk,ik->i", totals, covariance, totals) / (means + mode.tau * means**2)
    np.testing.assert_allclose(mode.subject_leverages(), np.clip(expected, 0, 1), atol=1e-6)


@pytest.mark.parametrize("model", MODELS[:4] + MODELS[-1:], ids=str)
def test_gcv_finds_the_lowest_score_on_a_fine_grid(model, solve_model):
    estimate = solve_model(*model, penalty="thin-plate").estimate
    state = estimate.mode.state
    score = choose_score(estimate.discrete, state)
    best = score(Mode.find(gcv.minimise(state, score))).value
    for shift in np.linspace(-6, 8, 57 if model[0] == 1 else 9):
        other = Mode.find(state.objective.at(state.theta, state.rho + shift, state.tau))
        assert best <= score(other).value + 1e-5 * abs(best)


def test_gcv_is_not_misled_by_rough_fits_near_interpolation():
    """There the score divides by next to nothing. For these data it is lowest at the bound."""
    model = Model.build([fc.datasets.nc_sids().data._observations], None, {})
    options = Options.checked(model.domain, penalty="thin-plate")
    state = solve(PenalisedRecipe.of(model, options)).estimate.mode.state
    best = gcv.panel_score(Mode.find(gcv.minimise(state, gcv.panel_score))).value
    for rho in np.linspace(state.rho, state.objective.prior.bounds[:, 0], 6):
        mode = Mode.find(state.objective.at(state.theta, rho))
        assert best <= 1.01 * gcv.panel_score(mode).value
        state = mode.state


def test_gcv_with_two_weights_beats_its_neighbours_and_reml(solve_model):
    mode = solve_model(1, "counts", "poisson", penalty="tension", select="gcv").estimate.mode
    state, best = mode.state, gcv.panel_score(mode).value
    rivals = [state.rho + step for step in itertools.product([-1, 0, 1], repeat=2)]
    rivals.append(solve_model(1, "counts", "poisson", penalty="tension").estimate.mode.rho)
    for rho in rivals:
        assert best <= gcv.panel_score(Mode.find(state.objective.at(state.theta, rho))).value + 1e-4


def test_the_panel_gcv_score_uses_the_counts_full_covariance(solve_model, oracle):
    dense = oracle(solve_model(1, "counts", "negbin"))
    mode, together = dense.mode, dense.subjects.T @ dense.subjects
    mean = dense.mean(mode.theta)
    variance = np.diag(mean) + mode.tau * np.outer(mean, mean) * together
    residual, size = dense.model.count - mean, len(mean)
    pearson = residual @ np.linalg.solve(variance, residual)
    assert gcv.panel_score(mode).value == pytest.approx(size * pearson / (size - mode.edf) ** 2)


def test_the_replicated_gcv_score_matches_its_definition():
    rng = np.random.default_rng(3)
    owner = np.repeat(np.arange(8), rng.poisson(60 * rng.gamma(4, 0.25, 8)))
    table = pd.DataFrame({"t": rng.beta(1.5, 1.2, len(owner)), "id": owner})
    model = Model.build(
        [fc.Events(table, (0, 1), coords="t", subject="id")._observations], None, {}
    )
    options = Options.checked(model.domain, family="negbin", mesh=5)
    estimate = solve(PenalisedRecipe.of(model, options)).estimate
    state, space = estimate.mode.state, estimate.discrete.predictor.space
    t = (np.arange(20_000) + 0.5) / 20_000
    basis = space.basis(t).toarray()
    mass = basis.T @ (np.exp(basis @ state.theta)[:, None] * basis) / len(t)
    mean = mass @ space.constant
    residuals = np.eye(8)[owner].T @ space.basis(table["t"].to_numpy()) - mean
    variance = mass + state.tau * np.outer(mean, mean)
    pearson, size = np.trace(residuals @ np.linalg.solve(variance, residuals.T)), 8 * space.size
    expected = size * pearson / (size - estimate.mode.edf) ** 2
    score = choose_score(estimate.discrete, state)
    assert score(estimate.mode).value == pytest.approx(expected, rel=1e-3)


def test_the_thesis_rule_solves_its_equation(solve_model):
    estimate = solve_model(1, "counts", "poisson", select="reml-thesis").estimate
    alpha, space = estimate.mode.theta[:-2], estimate.discrete.predictor.space
    roughness = alpha @ space.penalty("thin-plate") @ alpha
    assert estimate.weights[0][0] == pytest.approx((estimate.mode.edf - 2) / roughness, rel=1e-3)


@pytest.mark.parametrize("height", [0.0, 0.03, 0.04, 0.05, 0.06, 0.1])
def test_gcv_picks_the_deeper_of_two_distant_dips(height):
    """A slow wave and a quick one each make a dip, and the quick one's `height` decides."""
    t = np.arange(400)
    mean = 200 * np.exp(0.3 * np.sin(t / 60) + height * np.sin(t / 2.5))
    table = pd.DataFrame({"from": t, "to": t + 1, "n": np.random.default_rng(1).poisson(mean)})
    data = fc.PanelCounts(table, start="from", stop="to", count="n")
    model = Model.build([data._observations], None, {})
    state = solve(
        PenalisedRecipe.of(model, Options.checked(model.domain, mesh=80))
    ).estimate.mode.state
    best = gcv.panel_score(Mode.find(gcv.minimise(state, gcv.panel_score))).value
    for rho in np.arange(0, 22, 0.25):
        other = Mode.find(state.objective.at(state.theta, np.array([rho])))
        assert best <= gcv.panel_score(other).value * (1 + 1e-4)
