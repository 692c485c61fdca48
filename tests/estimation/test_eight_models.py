"""Events and counts, Poisson and negative binomial, in 1-D and 2-D, against dense computations."""

import itertools

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import femcount as fc
from femcount.estimation import gcv, reml
from femcount.estimation.optimiser import maximise
from femcount.model.model import Model
from femcount.model.options import Options
from femcount.model.scores import choose_score
from femcount.model.solver import solve

SUBJECTS = 12
MODELS = list(itertools.product([1, 2], ["events", "counts"], ["poisson", "negbin"]))


def simulate(dimension, kind, family):
    """Subjects with a covariate and exposures; their regions overlap, leave gaps and differ."""
    rng = np.random.default_rng(dimension)
    people = pd.DataFrame({"id": range(SUBJECTS), "dose": rng.normal(size=SUBJECTS)})
    people["time"] = rng.uniform(1, 2, SUBJECTS)
    frailty = rng.gamma(3, 1 / 3, SUBJECTS) if family == "negbin" else 1
    rate = 150 * frailty * people["time"] * np.exp(0.3 * people["dose"])
    owner = np.repeat(people["id"].to_numpy(), rng.poisson(rate))
    points = rng.uniform(0, 4, (len(owner), dimension))
    kept = rng.random(len(owner)) < np.exp(np.sin(1.5 * points).mean(axis=1) - 1)
    owner, points = owner[kept], points[kept]
    events = pd.DataFrame(points, columns=["x", "y"][:dimension]).assign(id=owner)
    if kind == "events" and dimension == 2:
        options = {"coords": ("x", "y"), "domain": shapely.box(0, 0, 4, 4)}
        return fc.Events(events, subject="id", subjects=people, exposure="time", **options)
    if kind == "events":
        people["entry"], people["exit"] = 0.0, np.r_[4, rng.uniform(2, 4, SUBJECTS - 1)]
        events = events[events["x"] < people["exit"].to_numpy()[owner]]
        options = {"coords": "x", "start": "entry", "stop": "exit", "exposure": "time"}
        return fc.Events(events, subject="id", subjects=people, **options)
    rows = people.loc[np.repeat(people.index, 6)].reset_index(drop=True)
    rows.loc[rows.index[-5:], "id"] = 100 + np.arange(5)  # some subjects are seen only once
    mine = np.repeat(np.arange(SUBJECTS), 6)[:, None] == owner
    if dimension == 1:
        visits = np.sort(rng.uniform(0, 4, (SUBJECTS, 7)), axis=1)
        visits[0, [0, -1]] = 0, 4
        rows["from"], rows["to"] = visits[:, :-1].ravel(), visits[:, 1:].ravel()
        inside = (points[:, 0] > rows[["from"]].to_numpy()) & (
            points[:, 0] <= rows[["to"]].to_numpy()
        )
        options = {"start": "from", "stop": "to"}
    else:
        radii = np.r_[np.full(10, 0.9), np.full(14, 0.12)]
        discs = shapely.buffer(shapely.points(rng.uniform(0.9, 3.1, (24, 2))), radii, quad_segs=3)
        rows["area"] = np.concatenate([rng.permutation(24)[:6] for _ in range(SUBJECTS)])
        inside = shapely.contains_xy(discs[rows["area"], None], *points.T)
        options = {"regions": dict(enumerate(discs)), "region": "area", "aggregate": "integral"}
    rows["n"] = (inside & mine).sum(axis=1)
    return fc.PanelCounts(rows, count="n", exposure="time", subject="id", **options)


def solved(dimension, kind, family, **options):
    mesh = fc.Mesh.interval(0, 4, 9) if dimension == 1 else fc.Mesh.rectangle((0, 0, 4, 4), 7, 7)
    fields = {"ripple": lambda s: np.cos(5 * np.reshape(s, (len(s), -1))[:, 0])}
    model = Model.build([simulate(dimension, kind, family)._observations], "dose", fields)
    return solve(model, Options.checked(dimension, family=family, mesh=mesh, **options))


@pytest.fixture(scope="module", params=MODELS, ids=lambda model: "-".join(map(str, model)))
def solution(request):
    return solved(*request.param)


class Dense:
    """The model written out with dense matrices, from the quadrature's points and weights alone."""

    def __init__(self, solution):
        discrete, self.state = solution.discrete, solution.estimate.state
        self.model, space = discrete.model, discrete.space
        part, rule = self.model.parts[0], discrete.coverages[0].rule
        self.subjects = np.eye(len(part.subject_ids))[part.subject].T

        def design(points):
            return np.hstack([space.basis(points).toarray(), self.model.field_terms(points)[0]])

        self.design = design(rule.points)
        self.weights = rule.membership.toarray()[:, rule.piece][part.region] * rule.weights
        self.weights *= part.exposure[:, None]
        self.events = None if part.points is None else design(part.points)
        names = ["thin-plate", "gradient"][: len(self.state.delta)]
        self.terms = [np.pad(space.penalty(name).toarray(), (0, 2)) for name in names]
        self.nullity = 2 if len(names) == 1 else 1

    def penalty(self, delta):
        return 2 * sum(weight * term for weight, term in zip(delta, self.terms, strict=True))

    def shares(self, theta):
        scale = np.exp(self.model.covariates @ theta[-1:])
        return scale[:, None] * self.weights * np.exp(self.design @ theta[:-1])

    def loglik(self, theta, tau):
        """The subjects' totals, times how each total is split among the rows or the events."""
        mean, count = self.shares(theta).sum(axis=1), self.model.count
        totals, means = self.subjects @ count, self.subjects @ mean
        law = stats.nbinom(1 / tau, 1 / (1 + tau * means)) if tau else stats.poisson(means)
        split = -stats.poisson.logpmf(totals, means).sum()
        if self.events is None:
            split += stats.poisson.logpmf(count, mean).sum()
        else:
            rows = np.log(self.model.exposure) + self.model.covariates @ theta[-1:]
            split += (self.events @ theta[:-1]).sum() + count @ rows - mean.sum()
        return law.logpmf(totals).sum() + split

    def information(self):
        shares, tau, x = self.shares(self.state.theta), self.state.tau, self.model.covariates
        mean = shares.sum(axis=1)
        slopes = np.hstack([shares @ self.design, mean[:, None] * x])
        if self.events is None:
            variance = np.diag(mean) + tau * np.outer(mean, mean) * (
                self.subjects.T @ self.subjects
            )
            return slopes.T @ np.linalg.solve(variance, slopes)
        mass = self.design.T @ (shares.sum(axis=0)[:, None] * self.design)
        poisson = np.block([[mass, (slopes.T @ x)[:-1]], [x.T @ slopes]])
        totals = self.subjects @ slopes
        return poisson - totals.T @ (tau / (1 + tau * self.subjects @ mean)[:, None] * totals)


def test_the_likelihood_matches_scipys_distributions(solution):
    state = solution.estimate.state
    assert solution.converged
    assert state.point.loglik == pytest.approx(Dense(solution).loglik(state.theta, state.tau))


def test_gradient_and_hessian_match_finite_differences(solution):
    best, rng, h = solution.estimate.state, np.random.default_rng(0), 1e-5
    state = best.moved(0.1 * rng.standard_normal(len(best.theta)))
    hessian = state.hessian(observed=True)
    directions = [rng.standard_normal(len(state.theta)), *np.eye(len(state.theta))[-2:]]
    for direction in directions:
        ahead, behind = state.moved(h * direction), state.moved(-h * direction)
        slope = (ahead.value - behind.value) / (2 * h)
        assert state.gradient @ direction == pytest.approx(slope, rel=1e-5, abs=1e-5)
        change = (behind.gradient - ahead.gradient) / (2 * h)
        np.testing.assert_allclose(hessian @ direction, change, atol=1e-6 * np.abs(change).max())


def test_edf_covariance_and_reml_score_match_a_dense_computation(solution):
    estimate, dense = solution.estimate, Dense(solution)
    state, information = estimate.state, dense.information()
    penalty = dense.penalty(state.delta)
    inverse = np.linalg.inv(information + penalty)
    assert estimate.edf == pytest.approx(np.trace(inverse @ information), abs=1e-4)
    corner = estimate.factor.inverse.corner  # its covariance is exactly 0 on a common window
    np.testing.assert_allclose(corner, inverse[-2:, -2:], rtol=1e-5, atol=1e-15)
    pattern = state.objective.layout.pattern
    diagonal = estimate.factor.inverse.values[pattern.diagonal]
    np.testing.assert_allclose(diagonal, inverse.diagonal()[:-2], rtol=1e-5)

    free = dense.nullity + 2
    volume = np.log(np.linalg.eigvalsh(penalty)[free:]).sum() + np.linalg.slogdet(inverse)[1]
    score = dense.loglik(state.theta, state.tau) - state.theta @ penalty @ state.theta / 2
    score += (volume + free * np.log(2 * np.pi)) / 2
    assert estimate.restricted_loglik == pytest.approx(score, abs=1e-3)


def test_reml_maximises_the_restricted_likelihood(solution):
    best = reml.select(solution.estimate.state, "reml", dispersed=False, tolerance=1e-8)
    state, steps = best.state, 0.1 * np.eye(len(best.state.delta))
    for step in np.vstack([steps, -steps]):
        other = maximise(state.objective.at(state.theta, state.delta * np.exp(step), state.tau))
        assert other.restricted_loglik < best.restricted_loglik + 2e-4
    assert solution.estimate.restricted_loglik > best.restricted_loglik - 0.02


@pytest.mark.parametrize("method", ["newton", "fisher"])
def test_newton_and_fisher_reach_the_same_optimum_from_afar(solution, method):
    state = solution.estimate.state
    far = state.objective.at(-3 * state.objective.level, state.delta, state.tau)
    estimate = maximise(far, method)
    assert estimate.converged
    np.testing.assert_allclose(estimate.state.theta, state.theta, atol=1e-5)


def test_leverages_match_a_dense_computation(solution):
    dense, state = Dense(solution), solution.estimate.state
    information, shares = dense.information(), dense.shares(state.theta)
    mean = shares.sum(axis=1)
    totals = dense.subjects @ np.hstack(
        [shares @ dense.design, mean[:, None] * dense.model.covariates]
    )
    plain = np.column_stack([state.objective.level, np.eye(len(state.theta))[:, -2:]])
    covariance = np.linalg.inv(information + dense.penalty(state.delta))
    covariance -= plain @ np.linalg.solve(plain.T @ information @ plain, plain.T)
    means = dense.subjects @ mean
    expected = np.einsum("ij,jk,ik->i", totals, covariance, totals) / (means + state.tau * means**2)
    np.testing.assert_allclose(reml.subject_leverages(solution.estimate), expected, atol=1e-6)


@pytest.mark.parametrize("model", MODELS[:4] + MODELS[-1:], ids=str)
def test_gcv_finds_the_lowest_score_on_a_fine_grid(model):
    solution = solved(*model, penalty="thin-plate")
    state = solution.estimate.state
    score = choose_score(solution.discrete, state)
    best = score(maximise(gcv.minimise(state, score)[0]))
    for factor in np.exp(np.linspace(-6, 8, 57 if model[0] == 1 else 9)):
        other = maximise(state.objective.at(state.theta, state.delta * factor, state.tau))
        assert best <= score(other) + 1e-5 * abs(best)


def test_gcv_with_two_weights_beats_its_neighbours_and_reml():
    solution = solved(1, "counts", "poisson", penalty="tension", select="gcv")
    state, best = solution.estimate.state, gcv.panel_score(solution.estimate)
    rivals = [state.delta * np.exp(step) for step in itertools.product([-1, 0, 1], repeat=2)]
    rivals.append(solved(1, "counts", "poisson", penalty="tension").estimate.state.delta)
    for delta in rivals:
        assert best <= gcv.panel_score(maximise(state.objective.at(state.theta, delta))) + 1e-4


def test_the_panel_gcv_score_uses_the_counts_full_covariance():
    solution = solved(1, "counts", "negbin")
    dense, state = Dense(solution), solution.estimate.state
    mean = dense.shares(state.theta).sum(axis=1)
    variance = np.diag(mean) + state.tau * np.outer(mean, mean) * (
        dense.subjects.T @ dense.subjects
    )
    residual, size = dense.model.count - mean, len(mean)
    pearson = residual @ np.linalg.solve(variance, residual)
    expected = size * pearson / (size - solution.estimate.edf) ** 2
    assert gcv.panel_score(solution.estimate) == pytest.approx(expected)


def test_the_replicated_gcv_score_matches_its_definition():
    rng = np.random.default_rng(3)
    owner = np.repeat(np.arange(8), rng.poisson(60 * rng.gamma(4, 0.25, 8)))
    table = pd.DataFrame({"t": rng.beta(1.5, 1.2, len(owner)), "id": owner})
    model = Model.build(
        [fc.Events(table, (0, 1), coords="t", subject="id")._observations], None, {}
    )
    solution = solve(model, Options.checked(1, family="negbin", mesh=5))
    state, space = solution.estimate.state, solution.discrete.space
    t = (np.arange(20_000) + 0.5) / 20_000
    basis = space.basis(t).toarray()
    mass = basis.T @ (np.exp(basis @ state.theta)[:, None] * basis) / len(t)
    mean = mass @ space.constant
    residuals = np.eye(8)[owner].T @ space.basis(table["t"].to_numpy()) - mean
    variance = mass + state.tau * np.outer(mean, mean)
    pearson, size = np.trace(residuals @ np.linalg.solve(variance, residuals.T)), 8 * space.size
    expected = size * pearson / (size - solution.estimate.edf) ** 2
    score = choose_score(solution.discrete, state)
    assert score(solution.estimate) == pytest.approx(expected, rel=1e-3)


def test_the_thesis_rule_solves_its_equation():
    solution = solved(1, "counts", "poisson", select="reml-thesis")
    state = solution.estimate.state
    roughness = state.theta @ Dense(solution).terms[0] @ state.theta
    assert state.delta[0] == pytest.approx((solution.estimate.edf - 2) / roughness, rel=1e-3)


@pytest.mark.parametrize("kind", ["events", "counts"])
def test_both_cholesky_back_ends_give_the_same_fit(kind, monkeypatch):
    pytest.importorskip("sksparse")
    estimates = []
    for name in ("cvxopt", "scikit-sparse"):
        monkeypatch.setenv("FEMCOUNT_CHOLESKY", name)
        estimates.append(solved(2, kind, "negbin").estimate)
    assert not estimates[0].state.objective.layout.pattern.is_full
    np.testing.assert_allclose(estimates[0].state.theta, estimates[1].state.theta, atol=1e-6)
    assert estimates[0].edf == pytest.approx(estimates[1].edf, abs=1e-5)
