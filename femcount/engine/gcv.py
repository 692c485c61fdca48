"""Choose the weights by cross-validation: the scores, and a search for their lowest minimum."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from femcount.engine.ascent import Method
from femcount.engine.mode import STALE, Mode
from femcount.engine.objective import State
from femcount.linalg.types import Array

Score = Callable[[Mode], float]

_SPACING = 1.0  # of the scan in log delta; the score's basins are several times as wide
_RATIO_SPACING = 3.0  # between scans, in the log of the ratio of two weights


def panel_score(mode: Mode) -> float:
    """K / (K - edf)^2 times the Pearson statistic of the K counts, frailty included."""
    point, data = mode.state.point, mode.state.objective.likelihood.rows
    rows = int(np.count_nonzero(data.exposure))
    pearson = ((data.count - point.mean) ** 2 / np.maximum(point.mean, 1e-300)).sum()
    return _generalised(float(pearson), rows, mode)


def replicated_score(sums: sparse.csr_array, pilot: State) -> Score:
    """The same for subjects followed over one region, from their basis sums C_i, (M, n).

    C_i has the mean L_i o and the variance L_i + tau L_i o o' L_i, where L_i is the mass matrix
    weighted by the subject's intensity, and o holds the coefficients of the constant 1. The
    variance keeps the shape of the `pilot`'s intensity. If it moved with the weights, the scatter
    between subjects would add more noise to the score than the fit adds signal.
    """
    layout, origin = pilot.objective.layout, pilot.point
    data, pattern = origin.likelihood, layout.pattern
    blocks = data.integrals.second(origin.moments, origin.piece_scale(np.ones(1)))[0]
    mass = pattern.assemble(layout.positions, blocks)
    diagonal = mass[pattern.diagonal]
    # The mesh reaches past the domain, where the basis has no mass to speak of.
    mass[pattern.diagonal] += np.where(diagonal > 0, 1e-9 * diagonal, 1)
    factor = pattern.cholesky(mass)
    whitened = factor.forward(np.ascontiguousarray(sums.toarray().T))
    squares = np.einsum("ij,ij->j", whitened, whitened)

    def score(mode: Mode) -> float:
        point = mode.state.point
        unit = factor.forward(point.slopes[0].toarray().T)[:, 0]  # L_i o per expected event
        mean = np.maximum(point.family.subject_mean, 1e-300)
        pearson = (squares / mean - 2 * (unit @ whitened) + mean * (unit @ unit)).sum()
        return _generalised(float(pearson), len(mean) * int((diagonal > 0).sum()), mode)

    return score


def _generalised(pearson: float, size: int, mode: Mode) -> float:
    point = mode.state.point
    if point.tau:
        mean = point.family.subject_mean
        excess = point.likelihood.rows.subject_count - mean
        pearson -= float((point.tau * excess**2 / (1 + point.tau * mean)).sum())
    spare = size - mode.edf
    return size * pearson / spare**2 if spare > 0.5 else np.inf


class _Visit(NamedTuple):
    rho: Array
    score: float
    edf: float
    theta: Array
    drift: Array


@dataclass
class _Search:
    """Scores by log delta, each fit starting from the nearest one so far."""

    origin: State
    score: Score
    method: Method
    visited: list[_Visit] = field(default_factory=list)

    def __call__(self, rho: Array) -> tuple[float, float]:
        """The score and the edf."""
        objective, theta = self.origin.objective, self.origin.theta
        if self.visited:
            gaps = np.abs(np.array([visit.rho for visit in self.visited]) - rho).sum(axis=1)
            nearest = self.visited[gaps.argmin()]
            if not gaps.min():
                return nearest.score, nearest.edf
            theta = nearest.theta + nearest.drift @ np.clip(rho - nearest.rho, -1, 1)
        state = objective.at(theta, rho, self.origin.tau)
        try:
            reuse = STALE**2 * state.information.effective_counts.sum()
            mode = Mode.find(state, self.method, tolerance=1e-7, reuse=reuse)
        except np.linalg.LinAlgError:  # a weight so extreme that H is singular is no candidate
            return np.inf, np.nan
        value = self.score(mode) if mode.converged else np.inf
        drift = mode.drift(mode.gradient_slopes)
        self.visited.append(_Visit(rho, value, mode.edf, mode.theta, drift))
        return value, mode.edf

    def scan(self, centre: Array, spacing: float) -> list[tuple[Array, float]]:
        """Scale all weights together, each way until a bound or until the fit stops changing."""
        bounds = self.origin.objective.prior.bounds
        line: list[tuple[Array, float]] = []
        for sign in (-1, 1):
            line.reverse()
            rho, previous = np.clip(centre + (sign > 0) * spacing, *bounds.T), np.inf
            while True:
                value, edf = self(rho)
                line.append((rho, value))
                # Stride on where the fit hardly changes, or is far rougher than any good one.
                best = min(self.visited, key=lambda visit: visit.score, default=None)
                remote = best is not None and edf > 2.5 * best.edf + 5
                stride = spacing * (2 if abs(edf - previous) < 0.3 or remote else 1)
                ahead = np.clip(rho + sign * stride, *bounds.T)
                flat = abs(edf - previous) < 0.01 and len(line) > 3
                if flat or np.array_equal(ahead, rho) or (sign < 0 and np.isinf(value)):
                    break
                rho, previous = ahead, edf
        return line


def minimise(state: State, score: Score, method: Method = None) -> State:
    """The state with the lowest score, for one weight or two, with tau held fixed.

    The score can have several local minima, so the whole range is scanned and each is refined.
    """
    from scipy import optimize

    search = _Search(state, score, method)
    centre, bounds = state.rho, state.objective.prior.bounds
    if len(centre) == 1:
        line = search.scan(centre, _SPACING)
        least = min(value for _, value in line)
        for (low, left), (_, value), (high, right) in zip(line, line[1:], line[2:], strict=False):
            # A dip can't hide a minimum much deeper than its own sides are high.
            if value < min(left, right) and 2 * value - max(left, right) < least:
                optimize.minimize_scalar(
                    lambda rho: min(search(np.array([rho]))[0], 1e300),
                    bounds=(low[0], high[0]),
                    options={"xatol": 0.05},
                )
    else:
        for offset in (0, -1, 1, -2, 2):
            search.scan(centre + _RATIO_SPACING * offset * np.array([0.5, -0.5]), 2 * _SPACING)
        best = min(search.visited, key=lambda visit: visit.score).rho
        inward = np.diag(np.where(best + 1 < bounds[:, 1], 1.0, -1.0))
        optimize.minimize(
            lambda rho: min(search(rho.copy())[0], 1e300),
            best,
            method="Nelder-Mead",
            bounds=bounds,
            options={
                "initial_simplex": np.vstack([best, best + inward]),
                "xatol": 0.1,
                "fatol": np.inf,
                "maxfev": 40,
            },
        )
    lowest = min(search.visited, key=lambda visit: visit.score)
    return state.objective.at(lowest.theta, lowest.rho, state.tau)
