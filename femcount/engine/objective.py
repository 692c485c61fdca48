"""The penalised log-likelihood J = log L - u'Q u / 2, which is the log posterior of theta."""

from dataclasses import dataclass, replace

import numpy as np

from femcount.lazy import cached_property
from femcount.likelihood.information import Information
from femcount.likelihood.layout import Layout
from femcount.likelihood.likelihood import Likelihood, Point
from femcount.linalg.factor import Factor
from femcount.linalg.structured import Structured
from femcount.linalg.types import Array
from femcount.priors.joint import JointPrecision, JointPrior
from femcount.priors.prior import Cost

_CORNER_FLOOR = 1e-5  # of a coefficient's own information: enough to outweigh rounding error


@dataclass(frozen=True, eq=False)
class Objective:
    """What stays fixed in a fit.

    level (n + q + p,): the step that adds 1 to every log rate.
    held (n + q + p,): a mask of unknowns that stay where they start, if there are any.
    """

    likelihood: Likelihood
    layout: Layout
    prior: JointPrior
    level: Array
    held: Array | None = None

    @cached_property
    def ridge(self) -> Array:
        """(q + p,): a precision on the coefficients, far too small to move an estimate that exists.

        A category with no cases has none; this stops it near exp(-20), before H turns singular.
        """
        data = self.likelihood
        spread = np.zeros(0)
        if data.size > data.integrals.size:
            spread = np.r_[data.integrals.fields.var(axis=0), data.covariates.var(axis=0)]
        return max(1e-8, 1e-12 * data.rows.count.sum()) * spread

    def at(self, theta: Array, rho: Array, tau: float = 0.0) -> "State":
        return State(self, self.likelihood.at(theta, tau), self.prior.at(rho))


@dataclass(frozen=True, eq=False)
class State:
    """J and its derivatives at one (theta, rho, tau), each computed when first asked for."""

    objective: Objective
    point: Point
    precision: JointPrecision

    @property
    def theta(self) -> Array:
        return self.point.theta

    @property
    def rho(self) -> Array:
        return self.precision.rho

    @property
    def tau(self) -> float:
        return self.point.tau

    def moved(self, step: Array) -> "State":
        point = self.objective.likelihood.at(self.theta + step, self.tau)
        return State(self.objective, point, self.precision)

    def release(self) -> None:
        """Forget the large matrices, which are most of a fit's memory, until they are asked for."""
        for name in ("factor", "information"):
            vars(self).pop(name, None)
        vars(self.point).pop("slopes", None)

    def under(self, rho: Array) -> "State":
        """The same point under other weights. It shares the information, which is not made anew."""
        state = State(self.objective, self.point, self.objective.prior.at(rho))
        vars(state)["information"] = self.information
        return state

    def reweighted(self, rho: Array, tau: float, step: Array) -> "State":
        """The state under new weights and tau: with theta moved by `step`, if that is better."""
        still = State(self.objective, self.point.with_tau(tau), self.objective.prior.at(rho))
        moved = still.moved(step)
        return moved if moved.value > still.value else still

    @cached_property
    def costs(self) -> list[Cost]:
        return self.precision.costs(self.theta)

    @cached_property
    def cost(self) -> Cost:
        return self.precision.total(self.theta[: self.objective.prior.size], self.costs)

    @cached_property
    def value(self) -> float:
        """J, less the terms that don't depend on theta."""
        coefficients = self.theta[self.objective.prior.size :]
        energy = self.cost.energy + self.objective.ridge @ coefficients**2
        return self.point.kernel - float(energy) / 2

    @cached_property
    def gradient(self) -> Array:
        objective = self.objective
        shrinking = objective.ridge * self.theta[objective.prior.size :]
        gradient = self.point.gradient - np.concatenate([self.cost.gradient, shrinking])
        return self.free(gradient)

    def free(self, gradient: Array) -> Array:
        """With 0 for the unknowns that are held."""
        held = self.objective.held
        return gradient if held is None else np.where(held, 0, gradient)

    @cached_property
    def information(self) -> Information:
        return Information(self.point, self.objective.layout)

    def hessian(self, *, observed: bool = False) -> Structured:
        """H: minus the Hessian of J, or its expectation."""
        matrix = self.information.matrix(observed=True) if observed else self.information.expected
        matrix, held = self.precision.added_to(matrix, self.objective.ridge), self.objective.held
        return matrix if held is None else matrix.holding(held)

    @cached_property
    def factor(self) -> Factor:
        """The factorised expected H."""
        matrix, prior = self.hessian(), self.objective.prior
        # Located events make the sparse part definite by themselves, unless two terms overlap.
        definite = self.objective.likelihood.located.any() and not prior.constraints.size
        if (len(matrix.core) or matrix.squares) and not definite:
            # A pin stronger than either the penalty or the data costs digits to take out again.
            stiffness = matrix.values[matrix.pattern.diagonal[prior.pins]]
            matrix = matrix.pinned(prior.pins, np.minimum(stiffness, self.point.mean.sum()))
        try:
            return Factor(matrix)
        except np.linalg.LinAlgError:
            # A reference group with no cases sends the level and a coefficient apart, until what
            # is known of their difference drowns in the penalty's rounding error.
            floor = _CORNER_FLOOR * np.diag(matrix.corner.diagonal())
            return Factor(replace(matrix, corner=matrix.corner + floor))
