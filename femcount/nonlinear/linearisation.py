"""Iterated linearisation: replace the model by a log-linear Poisson one, fit that, and repeat."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from femcount.linalg.types import Array
from femcount.nonlinear.newton import Expansion, maximise, uphill
from femcount.nonlinear.parameters import ParameterPrior
from femcount.words import counted

_TOLERANCE = 1e-11  # of g' H^-1 g, the squared distance to the mode in standard errors
_CLOSE = 1e-5  # the same, once rounding hides whether a step climbs
_RETURN = 1e-4  # an iterate this close to an earlier one, in lengths of a step, closes a cycle
_ROUGH = 30  # Newton steps towards a mode that is only the target of a line search
_AHEAD = 32.0  # how far along a ridge to look, in lengths of the last two steps


@dataclass(frozen=True, eq=False)
class Linearised:
    """A log-likelihood whose terms are log-linear in the distance d from `theta`:

        event_sum + event_slope'd - sum_k means_k exp(slopes_k'd).

    means (K,) are the parts of the integral, and slopes (K, p) the gradients of their logarithms.
    """

    theta: Array
    means: Array
    slopes: Array
    event_sum: float
    event_slope: Array

    def expand(self, theta: Array) -> Expansion:
        distance = theta - self.theta
        means = np.where(self.means > 0, self.means * np.exp(self.slopes @ distance), 0.0)
        return Expansion(
            float(self.event_sum + self.event_slope @ distance - means.sum()),
            self.event_slope - means @ self.slopes,
            (self.slopes.T * means) @ self.slopes,
        )


@dataclass(frozen=True, eq=False)
class Trace:
    """The iterates (S, p), from the start on, and how they ended.

    values (S,): the log posterior, less the prior's constant.
    steps (S,): the share of the proposed step that led to each; NaN where that is not known.
    status: "converged", "cycles", "diverges", "stalled" or "unfinished".
    """

    path: Array
    values: Array
    steps: Array
    status: str
    period: int = 0

    def to_dict(self) -> dict[str, Any]:
        columns = np.column_stack([self.path, self.values, self.steps])
        return {"rows": columns.tolist(), "status": self.status, "period": self.period}

    @classmethod
    def from_dict(cls, state: dict[str, Any], size: int) -> "Trace":
        rows = np.array(state["rows"], float).reshape(len(state["rows"]) or 1, size + 2)
        return cls(
            rows[:, :-2], rows[:, -2], rows[:, -1], str(state["status"]), int(state["period"])
        )

    def continued(self, later: "Trace") -> "Trace":
        """Followed by an iteration that started where this one ended."""
        return Trace(
            np.vstack([self.path, later.path[1:]]),
            np.r_[self.values[:-1], later.values],
            np.r_[self.steps, later.steps[1:]],
            later.status,
            later.period,
        )

    def table(self, names: Sequence[str]) -> pd.DataFrame:
        table = pd.DataFrame(self.path, columns=list(names)).rename_axis("iteration")
        extras = pd.DataFrame({"objective": self.values, "step": self.steps}, table.index)
        return pd.concat([table, extras], axis=1)

    def statement(self, line_search: bool = True) -> str:
        """How the iteration ended, with the remedy if it failed."""
        count = counted(len(self.path) - 1, "iteration")
        remedy = "Try another start, or priors" if line_search else "Set line_search=True"
        return {
            "converged": f"Converged after {count}.",
            "cycles": f"The iteration cycles: after {count} it keeps returning to the same "
            f"{self.period} points, none of which is the estimate. {remedy}.",
            "diverges": f"The iteration diverges: after {count} a parameter is running off to "
            f"infinity, or to where the intensity can't be computed. {remedy}.",
            "stalled": f"The iteration stalled after {count}: no step improves the fit, though "
            "this is not a maximum. A parameter may be running off to infinity, or the "
            f"derivatives may be wrong or not exist. {remedy}.",
            "unfinished": f"The fit did not converge in {count}. {remedy}, or raise "
            "max_iterations.",
        }[self.status]


def iterate(
    linearise: Callable[[Array], Linearised],
    loglik: Callable[[Array], float],
    prior: ParameterPrior,
    start: Array,
    *,
    line_search: bool = True,
    max_iterations: int = 200,
) -> Trace:
    """Move to the linearised model's mode or, with `line_search`, to the best point on the way.

    `linearise(theta)` shares its value and gradient at theta with `loglik`, and is concave, so
    its mode lies uphill: the line search always finds a better point unless theta is stationary.
    """

    def posterior(theta: Array) -> float:
        value = loglik(theta) + prior.log_density(theta)
        return value if np.isfinite(value) else -np.inf

    status, period = "unfinished", 0
    informed = np.zeros(len(start), bool)
    with np.errstate(all="ignore"):
        path, values, steps = [start], [posterior(start)], [np.nan]
        while True:
            theta, model = path[-1], linearise(path[-1])
            here = model.expand(theta) + prior.expand(theta)
            # A parameter that no longer changes anything has run out along an asymptote.
            if not here.is_finite or (informed & (here.information.diagonal() == 0)).any():
                status = "diverges"
                break
            informed |= here.information.diagonal() > 0
            step = uphill(here.information, here.gradient)
            promise = here.gradient @ step
            # Where the intensity is sinking to 0, steps gain nothing but never get shorter.
            sinking = (np.abs(model.slopes[model.means > 0] @ step) > 0.5).any()
            settled = "diverges" if sinking else "converged"
            if promise < _TOLERANCE:
                status = settled
                break
            if len(path) > max_iterations:
                break
            point, bounded = _mode(model, prior, _ROUGH if line_search else 200)
            share, value = 1.0, posterior(point)
            if line_search:
                share, point, value = _line_search(posterior, theta, point, values[-1])
                if 0 < share < 1 and steps[-1] < 1:
                    # Short steps zigzag along a ridge, whose direction two of them together show.
                    ahead = point + _AHEAD * (point - path[-2])
                    _, point, value = _line_search(posterior, point, ahead, value, halvings=10)
            if (point == theta).all():
                status = settled if promise < _CLOSE else "stalled"
                break
            if not line_search and not (bounded and np.isfinite(value)):
                status = "diverges"
                break
            path.append(point)
            values.append(value)
            steps.append(share)
            if not line_search and promise > _CLOSE and (period := _period(np.array(path))):
                status = "cycles"
                break
    return Trace(np.array(path), np.array(values), np.array(steps), status, period)


def _mode(model: Linearised, prior: ParameterPrior, max_steps: int) -> tuple[Array, bool]:
    """The linearised model's mode, and whether `max_steps` found it: there may be none."""

    def objective(theta: Array) -> Expansion:
        return model.expand(theta) + prior.expand(theta)

    ascent = maximise(objective, model.theta, max_steps=max_steps)
    return ascent.theta, ascent.converged


def _line_search(
    objective: Callable[[Array], float],
    origin: Array,
    target: Array,
    value: float,
    halvings: int = 200,
) -> tuple[float, Array, float]:
    """The best share of the way to `target`, that point, and its objective; 0 if none improves."""

    def point(share: float) -> Array:
        return origin + share * (target - origin)

    share, best = 1.0, objective(target)
    for _ in range(halvings):
        shorter = objective(point(share / 2))
        if (best > value and best >= shorter) or (point(share) == origin).all():
            break
        share, best = share / 2, shorter
    if best <= value:
        return 0.0, origin, value
    if share < 1:
        # The top of the parabola through the bracket, whose far end may be -inf.
        near, far = best - objective(point(share / 2)), best - objective(point(2 * share))
        top = share * (1 + (4 * near - far) / (8 * near + 4 * far + 1e-300))
        if np.isfinite(top) and (there := objective(point(top))) > best:
            share, best = top, there
    return share, point(share), best


def _period(path: Array) -> int:
    """The length of the cycle that the last iterate closes, or 0."""
    distances = np.abs(path[-2::-1] - path[-1]).max(axis=1)
    returns = np.flatnonzero(distances[1:] < _RETURN * distances[0])
    return int(returns[0]) + 2 if len(returns) else 0
