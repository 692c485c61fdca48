"""Small models, and an oracle that writes each out in full from the quadrature's points alone."""

from functools import cached_property
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import linalg, sparse, stats

import femcount as fc
from femcount.domains import Region
from femcount.linalg.threads import single_threaded
from femcount.model.model import Model
from femcount.model.options import Options
from femcount.model.penalised import PenalisedRecipe
from femcount.model.solver import solve

SUBJECTS = 12


def simulate(dimension, kind, family):
    """Subjects with a covariate and exposures; their regions overlap, leave gaps and differ."""
    rng = np.random.default_rng(dimension)
    people = pd.DataFrame({"id": range(SUBJECTS), "dose": rng.normal(size=SUBJECTS)})
    people["time"] = rng.uniform(1, 2, SUBJECTS)
    people["arm"], people["ward"] = np.tile(["a", "b"], SUBJECTS // 2), np.arange(SUBJECTS) // 3
    people["age"] = np.linspace(20, 70, SUBJECTS)[np.arange(SUBJECTS) * 5 % SUBJECTS]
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
    rows["load"], rows["shift"] = np.sin(np.arange(len(rows))), np.arange(len(rows)) % 5
    rows["n"] = (inside & mine).sum(axis=1)
    return fc.PanelCounts(rows, count="n", exposure="time", subject="id", **options)


def ripple(s):
    return np.cos(5 * np.reshape(s, (len(s), -1))[:, 0])


def solved(dimension, kind, family, formula="dose", cells=None, **options):
    mesh = fc.Mesh.interval(0, 4, cells or 9)
    if dimension == 2:
        mesh = fc.Mesh.rectangle((0, 0, 4, 4), cells or 7, cells or 7)
    data = simulate(dimension, kind, family)._observations
    model = Model.build([data], formula, {"ripple": ripple})
    options = Options.checked(model.domain, family=family, mesh=mesh, **options)
    # A small mesh for varying(), and few simplices for the field, keep the oracle quick.
    with mock.patch.multiple(Region, coarse_cells=8, simplices=300):
        return solve(PenalisedRecipe.of(model, options))


class Oracle:
    """Knows each kind of term by its definition, and nothing of the engine but its answer."""

    def __init__(self, solution):
        discrete, self.mode = solution.estimate.discrete, solution.estimate.mode
        self.model, self.terms = discrete.model, discrete.predictor.terms
        self.part, rule = self.model.parts[0], discrete.coverages[0].rule
        self.subjects = np.eye(len(self.part.subject_ids))[self.part.subject].T
        self.designs, self.weights = [], []
        for row, inside in enumerate(
            rule.membership.toarray()[self.part.region][:, rule.piece] > 0
        ):
            self.designs.append(self.design(rule.points[inside], np.full(inside.sum(), row)))
            self.weights.append(rule.weights[inside] * self.part.exposure[row])
        self.events = None
        if self.part.points is not None:
            self.events = self.design(self.part.points, self.part.point_row)
        self.size = self.designs[0].shape[1]

    def values(self, given, points, rows):
        if given.of_field:
            return ripple(points)
        column = self.part.table[next(iter(given.factor.variables.values()))].to_numpy()
        return (np.unique(column, return_inverse=True)[1] if given.factor.categorical else column)[
            rows
        ]

    def basis(self, term, points, rows):
        given = {name: self.values(each, points, rows) for name, each in term.inputs.items()}
        if term.kind == "re":
            return np.eye(term.size)[given["group"]]
        if term.kind == "season":
            return term.space.basis(points % term.period).toarray() @ self.folding(term)
        if term.kind == "s":
            x = given["x"]
            within = np.clip(x, term.space.mesh.vertices.min(), term.space.mesh.vertices.max())
            basis = term.space.basis(within).toarray()
            basis += (x - within)[:, None] * term.space.basis(within, 1).toarray()
            level = given.get("by", np.zeros(len(x)))[:, None]
            return np.hstack([basis * (level == k) for k in range(term.copies)])
        factor = given["x"] / term.scale if term.kind == "varying" else np.ones(len(points))
        return sparse.diags_array(factor * 1.0) @ term.space.basis(points)

    def folding(self, season):
        return np.vstack([np.eye(season.size), np.eye(season.size)[:2]])

    def design(self, points, rows):
        blocks = [self.basis(term, points, rows) for term in self.terms]
        blocks += [self.model.field_design(points).matrix, self.model.covariates[rows]]
        return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")

    def slopes(self, rho):
        """The derivatives of the precision in each log weight, which add up to it."""
        own, start = [], 0
        for term in self.terms:
            if term.kind == "re":
                parts = [np.eye(term.size) / 2]
            else:
                parts = [term.space.penalty(name).toarray() for name in term.parts]
                parts[-1] += term.floor**2 * parts[0]
            if term.kind == "season":
                parts = [self.folding(term).T @ parts[0] @ self.folding(term)]
            for _ in range(term.copies):
                stop = start + len(parts[0])
                own += [np.pad(2 * part, (start, self.size - stop)) for part in parts]
                start = stop
        return [np.exp(log) * part for log, part in zip(rho, own, strict=True)]

    def free(self):
        """An orthonormal basis of what the constraints allow; and how much of it is unpenalised."""
        rows, start, nullity = [np.zeros(self.size)], 0, 0
        for term in self.terms:
            for _ in range(term.copies):
                if term.kind not in ("surface", "re"):
                    rows.append(np.pad(term.centring, (start, self.size - start - term.copy_size)))
                if term.kind not in ("season", "re"):
                    nullity += 2 if len(term.parts) == 1 else 1
                    nullity += len(term.parts) == 1 and term.space.mesh.dimension == 2
                    nullity -= term.kind != "surface"
                start += term.copy_size
        return linalg.null_space(np.array(rows)), nullity + self.size - start

    def shares(self, theta):
        return [
            w * np.exp(design @ theta) for w, design in zip(self.weights, self.designs, strict=True)
        ]

    def mean(self, theta):
        return np.array([share.sum() for share in self.shares(theta)])

    def gradients(self):
        """Those of the rows' means."""
        return np.array(
            [s @ d for s, d in zip(self.shares(self.mode.theta), self.designs, strict=True)]
        )

    def loglik(self, theta, tau):
        """The subjects' totals, times how each total is split among the rows or the events."""
        mean, count = self.mean(theta), self.model.count
        totals, means = self.subjects @ count, self.subjects @ mean
        law = stats.nbinom(1 / tau, 1 / (1 + tau * means)) if tau else stats.poisson(means)
        split = -stats.poisson.logpmf(totals, means).sum()
        if self.events is None:
            split += stats.poisson.logpmf(count, mean).sum()
        else:
            split += (self.events @ theta).sum() + count @ np.log(self.part.exposure) - mean.sum()
        return law.logpmf(totals).sum() + split

    @cached_property
    def information(self):
        mean, slopes, tau = self.mean(self.mode.theta), self.gradients(), self.mode.tau
        if self.events is None:
            together = self.subjects.T @ self.subjects
            variance = np.diag(mean) + tau * np.outer(mean, mean) * together
            return slopes.T @ np.linalg.solve(variance, slopes)
        design, shares = sparse.vstack(self.designs), np.concatenate(self.shares(self.mode.theta))
        poisson = (design.T @ sparse.diags_array(shares) @ design).toarray()
        totals = self.subjects @ slopes
        return poisson - totals.T @ (tau / (1 + tau * self.subjects @ mean)[:, None] * totals)

    @cached_property
    def answers(self):
        """The edf, the covariance without and with the choice of weights, and the REML score."""
        theta, information, slopes = self.mode.theta, self.information, self.slopes(self.mode.rho)
        (free, nullity), precision = self.free(), sum(slopes)
        hessian = free.T @ (information + precision) @ free
        inverse = free @ np.linalg.solve(hessian, free.T)
        # The prior's eigenvalues span too many decades to be found together, but its blocks don't.
        blocks = np.cumsum([0, *(t.copy_size for t in self.terms for _ in range(t.copies))])
        logdet, prior, rank = 0.0, np.zeros((self.size, self.size)), 0
        for own in map(slice, blocks, blocks[1:]):
            allowed = linalg.orth(free[own], 1e-8)
            values, vectors = np.linalg.eigh(allowed.T @ precision[own, own] @ allowed)
            kept = values > 1e-13 * values.max()
            root = allowed @ vectors[:, kept] / np.sqrt(values[kept])
            prior[own, own], rank = root @ root.T, rank + kept.sum()
            logdet += np.log(values[kept]).sum()
        assert rank + nullity == free.shape[1]
        volume = logdet - np.linalg.slogdet(hessian)[1] + nullity * np.log(2 * np.pi)
        score = self.loglik(theta, self.mode.tau) + (volume - theta @ precision @ theta) / 2
        # The mode's drift, and the average information on the log weights with their N(., 4) prior.
        forces = np.array([slope @ theta for slope in slopes]).T
        drift, curvature = inverse @ forces, forces.T @ (prior - inverse) @ forces / 2
        added = drift @ np.linalg.solve(curvature + np.eye(len(slopes)) / 4, drift.T)
        return np.trace(inverse @ information), inverse, inverse + added, score


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    """As in `fit`."""
    with single_threaded():
        yield


@pytest.fixture(scope="session")
def solve_model():
    return solved


@pytest.fixture(scope="session")
def oracle():
    return Oracle
