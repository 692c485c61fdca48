"""Three ways to write the compensator as log-linear Poisson terms (Serafini 2021).

"mesh": the linearised log intensity at quadrature points.
"per-event": one term for each event, its trigger's integral plus 1/N of the background's.
"separate": one term for the background and one for each trigger.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from femcount.errors import InputError
from femcount.geometry.quadrature import simplex_rule
from femcount.hawkes.likelihood import HawkesLikelihood
from femcount.hawkes.problem import HawkesProblem, Optimum
from femcount.linalg.types import Array
from femcount.nonlinear.linearisation import Linearised, iterate
from femcount.nonlinear.parameters import ParameterPrior

SURROGATES = ("mesh", "per-event", "separate")


@dataclass(frozen=True, eq=False)
class Surrogate:
    """For one spell with a constant background. The "mesh" has `cells` even intervals, which are
    cut again at the events, where the intensity jumps."""

    likelihood: HawkesLikelihood
    name: str
    cells: int | None = None

    def __post_init__(self) -> None:
        if len(self.likelihood.history.spells) > 1:
            raise InputError(
                "The surrogates take one series of events in one period. Leave surrogate= out: "
                "the exact fit takes any subjects and spells."
            )

    def linearise(self, theta: Array) -> Linearised:
        """About theta = log(background, excitation, decay)."""
        history = self.likelihood.history
        background, excitation, decay = np.exp(theta)
        background *= history.exposure[0]
        at_events = _intensity(background, excitation, *history.sums(decay)[0][:2])
        if self.name == "mesh":
            nodes, weights = self._rule
            sums = history.past(decay, nodes, history.subject[0])[1:]
            terms = weights[:, None] * _intensity(background, excitation, *sums)
        else:
            # A trigger's integral is P(1, x) excitation / decay, with P the incomplete gamma.
            x = decay * (history.spells[0, 1] - history.times)
            terms = _intensity(0.0, excitation / decay, -np.expm1(-x), special.gammainc(2, x))
            expected = background * history.time_at_risk * np.array([1, 1, 0, 0])
            if self.name == "per-event":
                terms += expected / len(history)
            else:
                terms = np.vstack([terms, expected])
        terms = terms[terms[:, 0] != 0]
        return Linearised(
            theta,
            means=terms[:, 0],
            slopes=terms[:, 1:] / terms[:, :1],
            event_sum=float(np.log(at_events[:, 0]).sum()),
            event_slope=(at_events[:, 1:] / at_events[:, :1]).sum(axis=0),
        )

    def iterate(self, problem: HawkesProblem, start: Array, line_search: bool) -> Optimum:
        """Iterated linearisation in the free parameters."""
        free = problem.free

        def whole(values: Array) -> Array:
            theta = problem.fixed.copy()
            theta[free] = values
            return theta

        def linearise(values: Array) -> Linearised:
            model = self.linearise(whole(values))
            slopes, event_slope = model.slopes[:, free], model.event_slope[free]
            return replace(model, theta=values, slopes=slopes, event_slope=event_slope)

        def loglik(values: Array) -> float:
            if not 0 < np.exp(whole(values)[-1]) < np.inf:
                return -np.inf
            model = self.linearise(whole(values))
            return model.event_sum - float(model.means.sum())

        prior = ParameterPrior(problem.prior.mean[free], problem.prior.precision[free])
        trace = iterate(
            linearise,
            loglik,
            prior,
            start[free],
            line_search=line_search,
            max_iterations=problem.max_steps,
        )
        trace = replace(trace, path=np.array([whole(values) for values in trace.path]))
        with np.errstate(all="ignore"):
            top = problem.expand(trace.path[-1])
        return Optimum(problem, trace, top.information, top.value)

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        history = self.likelihood.history
        start, stop = history.spells[0]
        even = np.linspace(start, stop, 1 + (self.cells or max(1000, 4 * len(history))))
        breaks = np.union1d(even, history.times)
        nodes, weights, _ = simplex_rule(np.column_stack([breaks[:-1], breaks[1:]])[:, :, None], 7)
        return nodes[:, 0], weights


def _intensity(background: float, excitation: float, s0: Array, s1: Array) -> Array:
    """(N, 4): background + excitation * s0, and its gradient, where s0's in log decay is -s1."""
    triggered = excitation * s0
    constant = np.full(len(s0), background)
    return np.column_stack([constant + triggered, constant, triggered, -excitation * s1])
