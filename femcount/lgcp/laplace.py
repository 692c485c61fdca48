"""The Laplace approximation to the marginal likelihood, and its gradient.

x is (log range, log variance), followed in the negative binomial family by log tau. With theta
at the mode and H the information plus the precision Q,

    log p(data | x) = log L(theta) - alpha'Q alpha / 2 + (log |Q| - log |H|) / 2 + constant.

H depends on x through Q, and through the mode too. For a single pattern H is minus the Hessian.
For counts and frailties it is the expectation of that, as in the core's REML.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from femcount.estimation.objective import Estimate, Objective, State
from femcount.estimation.optimiser import maximise
from femcount.lgcp.spde import Precision, Spde
from femcount.linalg.structured import Factor, Structured
from femcount.linalg.types import Array

_STEP = 1e-4  # in the log intensity, for differences of the information


@dataclass(frozen=True, eq=False)
class Laplace:
    """The approximation at one x; derivatives are computed when first asked for."""

    spde: Spde
    x: Array
    estimate: Estimate

    @classmethod
    def of(cls, spde: Spde, objective: Objective, x: Array, starts: list[Array]) -> "Laplace":
        """Find the mode, from the best of the `starts`."""
        tau = float(np.exp(x[2])) if len(x) > 2 else 0.0
        states = [objective.at(theta, spde.weights(x), tau) for theta in starts]
        best = max(states, key=lambda state: np.nan_to_num(state.value, nan=-np.inf))
        return cls(spde, x, maximise(best, tolerance=1e-10))

    def moved(self, step: Array) -> "Laplace":
        starts = [self.state.theta, self.state.theta + self.drift @ step]
        return Laplace.of(self.spde, self.state.objective, self.x + step, starts)

    @property
    def state(self) -> State:
        return self.estimate.state

    @cached_property
    def precision(self) -> Precision:
        return self.spde.at(self.x)

    @cached_property
    def value(self) -> float:
        """log p(data | x), with flat priors on the coefficients."""
        state = self.state
        flat = len(state.theta) - self.spde.space.size
        volume = self.precision.logdet - self.estimate.factor.logdet + flat * np.log(2 * np.pi)
        return state.point.loglik + float(volume - state.roughness[1].sum()) / 2

    @cached_property
    def gradient(self) -> Array:
        state, estimate = self.state, self.estimate
        costs = (state.roughness[1] + estimate.shrinkage) @ self.spde.exponents
        gradient = (self.precision.logdet_slope - costs) / 2
        if state.tau:
            gradient = np.r_[gradient, self._tau_slopes[0]]
        log_taus = np.eye(3)[2, : len(self.x)]
        return gradient - self._information_slopes(estimate.factor, self.drift.T, log_taus) / 2

    @cached_property
    def drift(self) -> Array:
        """(n + q + p, len(x)): the derivative of the mode in x."""
        state, factor = self.state, self.estimate.factor
        drift = -factor.solve(self._loads)
        if not self._is_canonical:
            shape = (len(state.theta),) * 2
            observed = LinearOperator(shape, state.hessian(observed=True).__matmul__, dtype=float)
            expected = LinearOperator(shape, factor.solve, dtype=float)
            for k, load in enumerate(self._loads.T):
                drift[:, k] = cg(observed, -load, drift[:, k], rtol=1e-7, maxiter=50, M=expected)[0]
        return drift

    @property
    def average_information(self) -> Array:
        """A positive semi-definite stand-in for minus the Hessian of `value`."""
        forces = self._loads[: self.spde.space.size, :2]
        information = np.zeros((len(self.x),) * 2)
        prior = forces.T @ self.precision.solve(forces)
        posterior = self._loads[:, :2].T @ self.estimate.factor.solve(self._loads[:, :2])
        information[:2, :2] = (prior - posterior) / 2
        if self.state.tau:
            excess = self.state.tau * self.state.point.subject_mean
            information[2, 2] = ((excess / (1 + excess)) ** 2).sum() / 2
        return information

    def coefficient_shifts(self) -> Array:
        """(q + p,): from the joint mode to the coefficients' mode with the field integrated out.

        At the joint mode the field's unresolved variance passes for a higher level, most of all
        where events are few. This is one Newton step on the term -log |H_field| / 2.
        """
        factor = self.estimate.factor
        moves = np.hstack([factor.inverse.border.T, factor.inverse.corner])
        field = Factor(_field_block(factor.matrix))
        return -self._information_slopes(field, moves, np.zeros(len(moves))) / 2

    @property
    def _is_canonical(self) -> bool:
        """Whether the data are located Poisson events, whose information is minus the Hessian."""
        return not self.state.tau and bool(self.state.objective.likelihood.located.all())

    @cached_property
    def _loads(self) -> Array:
        """(n + q + p, len(x)): minus the derivatives in x of the gradient in theta."""
        state = self.state
        loads = np.zeros((len(state.theta), len(self.x)))
        loads[: self.spde.space.size, :2] = state.roughness[0].T @ self.spde.exponents
        if state.tau:
            loads[:, 2] = -self._tau_slopes[1]
        return loads

    @cached_property
    def _tau_slopes(self) -> tuple[float, Array]:
        """The derivatives of log L and of its gradient in log tau."""
        point, step = self.state.point, 1e-4
        up, down = (replace(point, tau=point.tau * np.exp(sign * step)) for sign in (1, -1))
        return (up.loglik - down.loglik) / (2 * step), (up.gradient - down.gradient) / (2 * step)

    def _information_slopes(self, factor: Factor, moves: Array, log_taus: Array) -> Array:
        """(m,): tr(H^-1 dF), as the information F follows each of m `moves` of theta and log tau.

        `factor` is that of H, or of its block for the field alone.
        """
        state, data = self.state, self.state.objective.likelihood

        def trace(at: State) -> float:
            matrix = at.information.expected
            return factor.trace(matrix if len(factor.matrix.corner) else _field_block(matrix))

        def moved(step: Array, log_tau: float) -> State:
            return state.objective.at(state.theta + step, state.delta, state.tau * np.exp(log_tau))

        slopes = []
        for move, log_tau in zip(np.ascontiguousarray(moves), log_taus, strict=True):
            inner, beta = np.split(move, [len(data.event_sum)])
            points, rows = data.integrals.log_intensity(inner), data.covariates @ beta
            # A covariate far from 0 moves the two by large amounts that cancel.
            reach = max(abs(rows.max() + points.max()), abs(rows.min() + points.min()))
            step = _STEP / max(reach, log_tau, 1e-100)
            ahead = trace(moved(step * move, step * log_tau))
            if self._is_canonical:
                slopes.append((ahead - trace(state)) / step)
            else:  # the error of a one-sided difference grows with the counts
                slopes.append((ahead - trace(moved(-step * move, -step * log_tau))) / (2 * step))
        return np.array(slopes)


def _field_block(matrix: Structured) -> Structured:
    return replace(matrix, border=matrix.border[:, :0], corner=matrix.corner[:0, :0])
