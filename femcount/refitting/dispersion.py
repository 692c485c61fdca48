"""The profile likelihood of tau: its interval, and the test of tau = 0."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special

from femcount.engine.equations import Criterion
from femcount.engine.objective import State
from femcount.engine.search import select
from femcount.errors import ConvergenceWarning, InputError, warn
from femcount.families.family import MAX_TAU
from femcount.families.gamma_frailty import GammaFrailty
from femcount.model.clustered import is_single_pattern, settled
from femcount.model.model import Model
from femcount.model.recipe import reml_criterion
from femcount.prediction.fitted import Fitted
from femcount.prediction.intensity import normal_quantile
from femcount.refitting.refits import Refit

_TOLERANCE = 2e-3  # of the log-likelihood, in each choice of the weights


def can_have_frailty(model: Model) -> bool:
    """Whether there are several subjects. A single pattern needs patches instead."""
    return model.has_subjects and bool(model.subject.any())


def _with_patches(refit: Refit) -> Refit:
    """A pattern's fit with a frailty. It starts afresh, as the mesh may have followed clusters."""
    options = refit.recipe.options
    select = "fixed" if options.delta else "reml"
    options = replace(options, family=GammaFrailty, select=select, mesh=refit.options.mesh)
    solution = settled(refit.fitted.model, options)[1]
    return Refit(Fitted.of(solution), options)


@dataclass(frozen=True, eq=False)
class TauProfile:
    """The criterion that tau's estimate maximises, with the weights chosen anew at each tau.

    It is the likelihood with the terms integrated out, all but the level and the coefficients.
    """

    best: State
    criterion: Criterion
    _known: dict[float, float] = field(default_factory=dict)

    @classmethod
    def of(cls, refit: Refit) -> "TauProfile":
        if is_single_pattern(refit.fitted.model):
            refit = refit if refit.fitted.patches else _with_patches(refit)
        elif not can_have_frailty(refit.fitted.model):
            raise InputError(
                "These events have no subjects to compare, and so no tau. Pass `subject=`, or look "
                "for clustering with grid_residuals()."
            )
        GammaFrailty.require_ranges(refit.fitted.model.rows)
        options = refit.options
        if not options.dispersed:
            refit = replace(refit, options=replace(options, family=GammaFrailty))
        discrete, state = refit.rebuild(for_reml=True)
        criterion = reml_criterion(discrete, "fixed" if options.delta else "reml")
        if not options.dispersed:
            state = select(state, criterion, tolerance=_TOLERANCE).state
        return cls(state, Criterion(criterion.rule))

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

        mean, z = self.best.point.family.subject_mean, normal_quantile(level)
        tau0, tau = 1 / mean.mean(), self.best.tau
        centre, limits = np.log(tau + tau0), np.log([tau0, MAX_TAU])
        width = z * np.sqrt(2 / ((mean / (1 + tau * mean)) ** 2).sum()) / (tau + tau0)

        def tau_at(x: float) -> float:
            return float(tau0 * np.expm1(x - limits[0]))

        def gap(x: float) -> float:
            return -z if x == centre else float(np.sqrt(self.deviance(tau_at(x)))) - z

        ends = []
        for step in (-1.2 * width, 1.2 * width):
            near, far = centre, np.clip(centre + step, *limits)
            while gap(far) < 0 and far != limits[int(step > 0)]:
                near, far = far, np.clip(2 * far - centre + step, *limits)
            ends.append(far if gap(far) < 0 else brentq(gap, near, far, xtol=0.005 * width))
        return tau_at(ends[0]), np.inf if ends[1] == limits[1] else tau_at(ends[1])

    def _height(self, tau: float) -> float:
        if tau not in self._known:
            start = replace(self.best, point=self.best.point.with_tau(tau))
            mode = select(start, self.criterion, tolerance=_TOLERANCE)
            if not mode.converged:
                warn(f"The refit at tau = {tau:.3g} did not converge.", ConvergenceWarning)
            self._known[tau] = self.criterion.height(mode) + mode.fixed_logdet / 2
        return self._known[tau]
