"""Choose the weights by cross-validation: the scores, and a search for their lowest minimum."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from femcount.engine.ascent import Method
from femcount.engine.mode import Mode
from femcount.engine.objective import State
from femcount.linalg.types import Array


class Scored(NamedTuple):
    """A score's `value`, and its `misfit`: the part that leaves out the cost of freedom.

    The misfit grows with the weights, so no greater weight can score less than it. `unit` is
    what the score gains where the log-likelihood loses 1. It is large near interpolation.
    """

    value: float
    misfit: float
    unit: float = 1.0


Score = Callable[[Mode], Scored]

_SPACING = 1.0  # of the scan in log delta; the score's basins are several times as wide
_REMOTE_SPACING = 3.0  # where it keeps rising. One wave takes 4 to go from mostly free to held.
_RATIO_SPACING = 3.0  # between scans, in the log of the ratio of two weights
_STALE = 0.02  # the r.m.s. change in the log rate that leaves the edf good enough for a scan
_REMOTE_STALE = 0.15  # the same where the score keeps rising, by about 1 for each further edf
_REMOTE_GAIN = 0.01  # for each edf: what a climb may leave there
_CLEARLY = 10  # times what that costs: a rise in the score that can't be its doing
_SETTLED = 0.02  # the step in log delta at which a dip counts as refined
_MOST_CUBICS = 12


def panel_score(mode: Mode) -> Scored:
    """K / (K - edf)^2 times the Pearson statistic of the K counts, frailty included."""
    point, data = mode.state.point, mode.state.objective.likelihood.rows
    rows = int(np.count_nonzero(data.exposure))
    pearson = ((data.count - point.mean) ** 2 / np.maximum(point.mean, 1e-300)).sum()
    return _generalised(float(pearson), rows, mode)


def replicated_score(sums: Array, pilot: State) -> Score:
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
    whitened = factor.forward(np.ascontiguousarray(sums.T))
    squares = np.einsum("ij,ij->j", whitened, whitened)

    def score(mode: Mode) -> Scored:
        point = mode.state.point
        unit = factor.forward(point.slopes[0].toarray().T)[:, 0]  # L_i o per expected event
        mean = np.maximum(point.family.subject_mean, 1e-300)
        pearson = (squares / mean - 2 * (unit @ whitened) + mean * (unit @ unit)).sum()
        return _generalised(float(pearson), len(mean) * int((diagonal > 0).sum()), mode)

    return score


def _generalised(pearson: float, size: int, mode: Mode) -> Scored:
    point = mode.state.point
    if point.tau:
        mean = point.family.subject_mean
        excess = point.likelihood.rows.subject_count - mean
        pearson -= float((point.tau * excess**2 / (1 + point.tau * mean)).sum())
    spare = size - mode.edf
    if not spare > 0.5:
        return Scored(np.inf, pearson / size)
    return Scored(size * pearson / spare**2, pearson / size, 2 * size / spare**2)


class _Visit(NamedTuple):
    rho: Array
    score: float
    misfit: float
    unit: float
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
    anchor: State | None = None  # where the latest information was assembled
    is_steady: bool = True  # whether that has served every remote visit so far

    @property
    def best(self) -> _Visit:
        return min(self.visited, key=lambda visit: visit.score)

    def __call__(self, rho: Array, tolerance: float = 1e-7) -> _Visit:
        state = self.origin
        if self.visited:
            gaps = np.abs(np.array([visit.rho for visit in self.visited]) - rho).sum(axis=1)
            nearest = self.visited[gaps.argmin()]
            if not gaps.min():
                return nearest
            theta = nearest.theta + nearest.drift @ (rho - nearest.rho).clip(-1, 1)
            state = state.objective.at(theta, rho, state.tau)
        elif not np.array_equal(rho, state.rho):
            state = state.under(rho)
        self.visited.append(self._visit(state, tolerance, _STALE))
        return self.visited[-1]

    def glance(self, rho: Array, last: _Visit) -> _Visit:
        """A rough visit, which will do if its score, like the `last`, is clearly above the best."""
        assert self.anchor is not None
        tolerance, point = _REMOTE_GAIN * last.edf, self.anchor.point

        def is_clear(visit: _Visit) -> bool:
            return self.best.score + _CLEARLY * tolerance * visit.unit < visit.score < np.inf

        if self.is_steady and is_clear(last):
            visit = self._visit(self.anchor.under(rho), tolerance, _REMOTE_STALE)
            self.is_steady = self.anchor.point is point
            if is_clear(visit):
                self.visited.append(visit)
                return visit
        return self(rho, 1e-3)

    def _visit(self, state: State, tolerance: float, stale: float) -> _Visit:
        try:
            reuse = stale**2 * state.information.effective_counts.sum()
            mode = Mode.find(state, self.method, tolerance=tolerance, reuse=reuse)
        except np.linalg.LinAlgError:
            if not self.visited:
                raise
            # A weight so extreme that H is singular is no candidate, nor a good start.
            return self.best._replace(rho=state.rho, score=np.inf, misfit=-np.inf, edf=np.nan)
        self.anchor = mode.anchor.under(state.rho)  # without its factor
        scored = self.score(mode) if mode.converged else Scored(np.inf, -np.inf)
        return _Visit(state.rho, *scored, mode.edf, mode.theta, mode.rho_drift)

    def scan(self, centre: Array, spacing: float) -> list[_Visit]:
        """Scale all weights together, each way until a bound or until no better score can come."""
        bounds = self.origin.objective.prior.bounds
        line: list[_Visit] = []
        for sign in (-1, 1):
            line.reverse()
            rho, last = np.clip(centre + (sign > 0) * spacing, *bounds.T), None
            is_worse = False
            while True:
                here = self.glance(rho, line[-1]) if is_worse else self(rho)
                best = self.best
                line.append(here)
                change = np.inf if last is None else abs(here.edf - last.edf)
                is_worse = last is not None and best.score < last.score < here.score
                # Stride on where the fit hardly changes, or is rougher than any good one.
                stride = spacing * (2 if change < 0.3 or here.edf > 2.5 * best.edf + 5 else 1)
                stride = max(stride, _REMOTE_SPACING) if is_worse and sign < 0 else stride
                ahead = (rho + sign * stride).clip(*bounds.T)
                is_flat = change < (0.02 * here.edf if is_worse else 0.01) and len(line) > 3
                is_lost = here.misfit > best.score if sign > 0 else np.isinf(here.score)
                if is_flat or is_lost or np.array_equal(ahead, rho):
                    break
                rho, last = ahead, here
        return line

    def refine(self, low: float, high: float) -> _Visit:
        """The minimum of one weight's dip, by cubics through the four visits nearest the lowest."""
        for count in range(_MOST_CUBICS):
            known = [visit for visit in self.visited if np.isfinite(visit.score)]
            best = min((v for v in known if low <= v.rho[0] <= high), key=lambda v: v.score)
            x, y = np.array([(v.rho[0] - best.rho[0], v.score - best.score) for v in known]).T
            near = np.argsort(np.abs(x))[1:4]
            powers = x[near, None] ** np.arange(1, len(near) + 1)
            a, b, c = [*np.linalg.solve(powers, y[near]), *np.zeros(3)][:3]
            with np.errstate(divide="ignore", invalid="ignore"):
                step = -a / (b + np.sqrt(b**2 - 3 * a * c))
            left = x[x < 0].max(initial=low - best.rho[0])
            right = x[x > 0].min(initial=high - best.rho[0])
            if not left < step < right:
                step = max(left, right, key=abs) / 2
            if abs(step) < _SETTLED and count:
                theta = best.theta + best.drift[:, 0] * step
                return best._replace(rho=best.rho + step, theta=theta)
            self(best.rho + np.copysign(max(abs(step), _SETTLED if count else 0.1), step))
        return best


def minimise(state: State, score: Score, method: Method = None) -> State:
    """The state with the lowest score, for one weight or two, with tau held fixed.

    The score can have several local minima, so the weights are scanned and each is refined.
    """
    search = _Search(state, score, method)
    centre, bounds = state.rho, state.objective.prior.bounds
    if len(centre) == 1:
        line = search.scan(centre, _SPACING)
        minima = [lowest := search.best]
        for left, middle, right in zip(line, line[1:], line[2:], strict=False):
            sides = left.score, right.score
            # A dip can't hide a minimum much deeper than its own sides are high.
            if middle.score < min(sides) and 2 * middle.score - max(sides) < lowest.score:
                minima.append(search.refine(left.rho[0], right.rho[0]))
        lowest = min(reversed(minima), key=lambda visit: visit.score)
    else:
        from scipy import optimize

        for offset in (0, -1, 1, -2, 2):
            search.scan(centre + _RATIO_SPACING * offset * np.array([0.5, -0.5]), 2 * _SPACING)
        best = search.best.rho
        inward = np.diag(np.where(best + 1 < bounds[:, 1], 1.0, -1.0))
        optimize.minimize(
            lambda rho: min(search(rho.copy()).score, 1e300),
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
        lowest = search.best
    return state.objective.at(lowest.theta, lowest.rho, state.tau)
