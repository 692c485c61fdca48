"""Find the highest of the likelihood's peaks, and test it against no excitation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from femcount.hawkes.problem import HawkesProblem, Optimum
from femcount.linalg.types import Array

Climb = Callable[[HawkesProblem, Array], Optimum]

SIGNIFICANCE = 0.05
_NO_GAIN = 1e-4  # log-likelihood below which an excitation counts as none


@dataclass(frozen=True, eq=False)
class Peak:
    """The estimate, and the p-value of no excitation; NaN if that was not left to the data."""

    optimum: Optimum
    p: float = np.nan


def search(
    problem: HawkesProblem,
    climb: Climb,
    start: Array | None = None,
    shapes: Sequence[tuple[HawkesProblem, Array]] = (),
) -> Peak:
    """Scan the decays, and `climb` from the peaks and from `start`.

    The scan takes the background of the fit without excitation, and then each of `shapes`.
    """
    flat = problem.likelihood.flat()
    tested = bool(problem.open[-2])
    if tested or problem.fixed[-2] == -np.inf:
        unexcited = problem.holding(-2, -np.inf)
        null = climb(unexcited.holding(-1, flat[-1]) if problem.open[-1] else unexcited, flat)
        shapes = [(replace(problem, delta=null.problem.delta), null.theta[:-2]), *shapes]
        null = replace(null, problem=shapes[0][0])
        if not tested:
            return Peak(null)
    optima = [] if start is None else [climb(problem, start)]
    optima += _peaks(shapes or [(problem, flat[:-2])], climb)
    if not tested:
        return Peak(_best(optima or [climb(problem, flat)]))

    best = _best([null, *optima])
    p = _p_value(best.criterion - null.criterion, problem)
    if p > SIGNIFICANCE and problem.open[-1] and best.theta[-1] < flat[-1]:
        # Chance alone makes a constant rate drift, and a slow excitation with any branching ratio
        # imitates that. Without evidence, only those that fade within a mean gap are considered.
        faster = [(replace(variant, slowest=flat[-1]), shape) for variant, shape in shapes[:1]]
        best = _best([null, *_peaks(faster, climb)])
    return Peak(best, p)


def _peaks(shapes: Sequence[tuple[HawkesProblem, Array]], climb: Climb) -> list[Optimum]:
    return [climb(problem, theta) for problem, shape in shapes for theta in problem.starts(shape)]


def _best(optima: Sequence[Optimum]) -> Optimum:
    """The first that is as good as any. An excitation that has all but vanished is passed over."""

    def merit(optimum: Optimum) -> float:
        vanished = optimum.problem.open[-2] and 0 < abs(optimum.information[-2, -2]) < _NO_GAIN
        return -np.inf if vanished else optimum.criterion

    highest = max(map(merit, optima))
    return next(optimum for optimum in optima if merit(optimum) >= highest - _NO_GAIN)


def _p_value(gain: float, problem: HawkesProblem) -> float:
    """The chance that a process without excitation gains this much log-likelihood at some decay.

    The signed root z of twice the gain is then nearly a Gaussian process in log decay, with the
    correlation sech(distance / 2). By Rice's formula it crosses the level z upwards
    exp(-z^2 / 2) / (4 pi) times in a unit of length, which bounds the chance that it gets there.
    """
    if gain <= 0:
        return 1.0
    length = problem.decays[1] - problem.decays[0] if problem.free[-1] else 0.0
    return min(float(special.ndtr(-np.sqrt(2 * gain)) + length * np.exp(-gain) / (4 * np.pi)), 1.0)
