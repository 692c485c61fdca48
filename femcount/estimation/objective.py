"""The penalised log-likelihood J = log L - sum_k delta_k alpha' P_k alpha, and its maximiser."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from femcount.estimation.information import Information, Layout
from femcount.estimation.likelihood import Likelihood, Point
from femcount.estimation.penalty import Penalty
from femcount.linalg.structured import Factor, Structured
from femcount.linalg.types import Array

_CORNER_FLOOR = 1e-5
_LARGE_COUNT = 1e4
_STILL = 0.02  # a drift of the log rate this small moves the weight by far less than 1%
_PROBE = 1e-3  # a step in the log rate: short enough to be linear, long enough to beat rounding


@dataclass(frozen=True, eq=False)
class Objective:
    """What stays fixed in a fit. `level` (n + q + p,) is the step that adds 1 to every log rate."""

    likelihood: Likelihood
    layout: Layout
    penalty: Penalty
    level: Array

    @cached_property
    def ridge(self) -> Array:
        """(q + p,): a precision on the coefficients, far too small to move an estimate that exists.

        A category with no cases has none; this stops it near exp(-20), before H turns singular.
        """
        data = self.likelihood
        spread = np.r_[data.integrals.fields.var(axis=0), data.covariates.var(axis=0)]
        return max(1e-8, 1e-12 * data.count.sum()) * spread

    def at(self, theta: Array, delta: Array, tau: float = 0.0) -> "State":
        return State(self, self.likelihood.at(theta, tau), delta)


@dataclass(frozen=True, eq=False)
class State:
    """J and its derivatives at one (theta, delta, tau), each computed when first asked for."""

    objective: Objective
    point: Point
    delta: Array

    @property
    def theta(self) -> Array:
        return self.point.theta

    @property
    def tau(self) -> float:
        return self.point.tau

    def moved(self, step: Array) -> "State":
        return self.objective.at(self.theta + step, self.delta, self.tau)

    @cached_property
    def roughness(self) -> tuple[Array, Array]:
        """S_k alpha (K, n) and alpha' S_k alpha (K,)."""
        penalty = self.objective.penalty
        return penalty.apply(self.delta, self.theta[: penalty.pattern.size])

    @property
    def loads(self) -> Array:
        """(n + q + p, K): minus the derivatives of J's gradient in log delta."""
        forces = self.roughness[0]
        return np.vstack([forces.T, np.zeros((len(self.theta) - forces.shape[1], len(forces)))])

    def reweighted(self, delta: Array, tau: float, step: Array) -> "State":
        """The state under new weights and tau: with theta moved by `step`, if that is better."""
        point = self.point if tau == self.tau else replace(self.point, tau=tau)
        still = State(self.objective, point, delta)
        moved = still.moved(step)
        return moved if moved.value > still.value else still

    @cached_property
    def value(self) -> float:
        """J, less the terms that don't depend on theta."""
        coefficients = self.theta[self.objective.penalty.pattern.size :]
        cost = self.roughness[1].sum() + self.objective.ridge @ coefficients**2
        return self.point.kernel - float(cost) / 2

    @cached_property
    def gradient(self) -> Array:
        coefficients = self.theta[self.objective.penalty.pattern.size :]
        restoring = [self.roughness[0].sum(axis=0), self.objective.ridge * coefficients]
        return self.point.gradient - np.concatenate(restoring)

    @cached_property
    def information(self) -> Information:
        return Information(self.point, self.objective.layout)

    def hessian(self, *, observed: bool = False) -> Structured:
        """H: minus the Hessian of J, or its expectation."""
        matrix = self.information.matrix(observed=True) if observed else self.information.expected
        values = matrix.values + self.objective.penalty.values(self.delta)
        return replace(matrix, values=values, corner=matrix.corner + np.diag(self.objective.ridge))

    @cached_property
    def factor(self) -> Factor:
        """The factorised expected H."""
        matrix, pins = self.hessian(), self.objective.penalty.pins
        if len(matrix.core) and not self.objective.likelihood.located.any():
            # A pin stronger than either the penalty or the data costs digits to take out again.
            stiffness = matrix.values[matrix.pattern.diagonal[pins]]
            matrix = matrix.pinned(pins, np.minimum(stiffness, self.point.mean.sum()))
        try:
            return Factor(matrix)
        except np.linalg.LinAlgError:
            # A reference group with no cases sends the level and a coefficient apart, until what
            # is known of their difference drowns in the penalty's rounding error.
            floor = _CORNER_FLOOR * np.diag(matrix.corner.diagonal())
            return Factor(replace(matrix, corner=matrix.corner + floor))


@dataclass(frozen=True, eq=False)
class Estimate:
    """The maximiser of J for given delta and tau.

    `factor` is that of `state` or, during a search, that of an `anchor` close by.
    """

    state: State
    factor: Factor
    converged: bool
    anchor: State | None = None

    @cached_property
    def shrinkage(self) -> Array:
        """(K,): tr(H^-1 S_k), the degrees of freedom that each penalty removes."""
        terms = self.state.objective.penalty.terms
        return 2 * self.state.delta * (terms @ self.factor.inverse.values)

    @cached_property
    def drift(self) -> Array:
        """(n + q + p, K): the derivatives of theta in log delta."""
        return -self.factor.solve(self.state.loads)

    @property
    def weight_drift(self) -> Array:
        """(K,): how fast log|H| changes with log delta through the information's own change.

        That is tr(H^-1 dF), with dF from a short step of theta along each column of `drift`.
        """
        anchor, rates = self.anchor or self.state, []
        base = cache(lambda: self.factor.trace(anchor.information.expected))
        # Large counts bend the trace too sharply for a one-sided difference.
        counts = anchor.information.effective_counts[~anchor.point.likelihood.located]
        central = counts.max(initial=0) > _LARGE_COUNT

        def trace(step: Array) -> float:
            return self.factor.trace(anchor.moved(step).information.expected)

        for column in self.drift.T:
            reach = np.abs(column).max()
            if reach < _STILL:
                rates.append(0.0)
                continue
            length = _PROBE / reach
            behind = trace(-length * column) if central else base()
            rates.append((trace(length * column) - behind) / (length * (1 + central)))
        return np.array(rates)

    @property
    def edf(self) -> float:
        """The effective degrees of freedom, tr(H^-1 information), coefficients included."""
        return len(self.state.theta) - float(self.shrinkage.sum())

    @property
    def restricted_loglik(self) -> float:
        """The Laplace approximation to the log-likelihood with theta integrated out."""
        state, penalty = self.state, self.state.objective.penalty
        penalised = state.point.loglik - float(state.roughness[1].sum()) / 2
        free = len(state.theta) - penalty.rank
        volume = penalty.logdet(state.delta) - self.factor.logdet + free * np.log(2 * np.pi)
        return penalised + float(volume) / 2
