"""The profile likelihood of tau: its interval, and the test of tau = 0."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from femcount.errors import ConvergenceWarning, InputError, warn
from femcount.estimation import reml
from femcount.estimation.frailty import MAX_TAU
from femcount.estimation.objective import Estimate, State
from femcount.model.model import Model
from femcount.prediction.intensity import normal_quantile
from femcount.refitting.refits import rebuild

if TYPE_CHECKING:
    from femcount.results.fit import Fit

_TOLERANCE = 2e-3  # of the log-likelihood, in each choice of the weights


def can_have_frailty(model: Model) -> bool:
    """A single pattern can't: it has one frailty, and nothing to compare it with."""
    return model.has_subjects and bool(model.subject.any())


@dataclass(frozen=True, eq=False)
class TauProfile:
    """The criterion that tau's estimate maximises, with the weights chosen anew at each tau.

    It is the likelihood with the surface integrated out, all but its level and the coefficients.
    """

    best: State
    rule: reml.Rule
    _known: dict[float, float] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: "Fit") -> "TauProfile":
        if not can_have_frailty(fit._model):
            raise InputError(
                "Events without subjects have no tau. Pass `subject=`, or look for clustering "
                "with grid_residuals()."
            )
        state = rebuild(fit, dispersed=True)[1]
        rule: reml.Rule = "fixed" if fit._options.select == "fixed" else "reml"
        if not fit._options.dispersed:
            state = reml.select(state, rule, dispersed=True, tolerance=_TOLERANCE).state
        return cls(state, rule)

    def deviance(self, tau: float) -> float:
        """Twice the fall of the criterion from the estimate to `tau`."""
        return max(2 * (self._height(self.best.tau) - self._height(tau)), 0.0)

    def test(self) -> pd.Series:
        """Under tau = 0 the statistic is 0 half of the time, and otherwise chi-squared on 1 df."""
        statistic = self.deviance(0.0)
        p = special.ndtr(-np.sqrt(statistic)) if statistic else 1.0
        return pd.Series({"tau": self.best.tau, "statistic": statistic, "p": p})

    def interval(self, level: float) -> tuple[float, float]:
        """Where the deviance is within its chi-squared quantile.

        The search is in x = log(tau + tau0), in which the deviance's root is nearly linear.
        """
        from scipy.optimize import brentq

        mean, z = self.best.point.subject_mean, normal_quantile(level)
        tau0, tau = 1 / mean.mean(), self.best.tau
        centre, limits = np.log(tau + tau0), np.log([tau0, MAX_TAU])
        reach = z * np.sqrt(2 / ((mean / (1 + tau * mean)) ** 2).sum()) / (tau + tau0)

        def tau_at(x: float) -> float:
            return float(tau0 * np.expm1(x - limits[0]))

        def gap(x: float) -> float:
            return -z if x == centre else float(np.sqrt(self.deviance(tau_at(x)))) - z

        ends = []
        for step in (-1.2 * reach, 1.2 * reach):
            near, far = centre, np.clip(centre + step, *limits)
            while gap(far) < 0 and far != limits[int(step > 0)]:
                near, far = far, np.clip(2 * far - centre + step, *limits)
            ends.append(far if gap(far) < 0 else brentq(gap, near, far, xtol=0.005 * reach))
        return tau_at(ends[0]), np.inf if ends[1] == limits[1] else tau_at(ends[1])

    def _height(self, tau: float) -> float:
        if tau not in self._known:
            start = self.best.objective.at(self.best.theta, self.best.delta, tau)
            estimate = reml.select(start, self.rule, dispersed=False, tolerance=_TOLERANCE)
            if not estimate.converged:
                warn(f"The refit at tau = {tau:.3g} did not converge.", ConvergenceWarning)
            self._known[tau] = estimate.restricted_loglik + _fixed_logdet(estimate) / 2
        return self._known[tau]


def _fixed_logdet(estimate: Estimate) -> float:
    """The log-determinant of the information on the level and the coefficients."""
    objective = estimate.state.objective
    n, size = objective.layout.pattern.size, len(objective.level)
    directions, ridge = np.eye(size, size - n, -n), objective.ridge
    if objective.level[:n].any():  # otherwise the level is one of the coefficients
        directions, ridge = np.column_stack([directions, objective.level]), np.r_[ridge, 0]
    block = directions.T @ (estimate.state.information.matrix() @ directions)
    return float(np.linalg.slogdet(block + np.diag(ridge))[1])
