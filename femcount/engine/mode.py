"""The mode of an `Objective`, with the Laplace criterion there."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from femcount.engine.ascent import Method, climb
from femcount.engine.laplace import Laplace, TauTerms
from femcount.engine.objective import State
from femcount.families.family import Dispersed
from femcount.linalg.factor import Factor
from femcount.linalg.structured import Structured
from femcount.linalg.threads import in_runs, meanwhile
from femcount.linalg.types import Array
from femcount.priors.joint import JointPrecision
from femcount.priors.prior import Cost

_STALE = 2e-3  # the r.m.s. change in the log rate that leaves a factor good enough for a search
_NEARBY = 0.3  # a step in the log weights after which the last factor serves to set out with
_LARGE_COUNT = 1e4  # such counts bend a trace too sharply for a one-sided difference
_PRIOR_COST = 1500  # operations for each unknown, to factorise and invert a prior on a map
_SOLVE_COST = 300  # and to solve with H
_ASSEMBLY_COST = 6  # operations for each entry of the integrals' basis
_STILL = 0.02  # a drift of the log rate this small moves the weight by far less than 1%
# Steps in the log rate: short enough to be linear, and long enough to beat rounding.
_PROBE, _EXACT_PROBE = 1e-3, 1e-4


@dataclass(frozen=True, eq=False)
class Mode(Laplace):
    """The maximiser `state` of J. H is taken there or, during a search, at an `anchor` nearby."""

    state: State
    anchor: State
    converged: bool
    method: Method = None

    @classmethod
    def find(
        cls,
        state: State,
        method: Method = None,
        *,
        tolerance: float = 1e-12,
        reuse: float = 0.0,
        nearby: Factor | None = None,
    ) -> Self:
        """Climb from `state`, which stays the anchor if g' H^-1 g is at most `reuse` there."""
        top, converged, distance = climb(state, method, tolerance, nearby)
        mode = cls(top, state if distance <= reuse else top, converged, method)
        if mode.anchor is not state:
            state.release()
        _ = mode.factor  # so that a singular H raises here, where searches expect it
        return mode

    @classmethod
    def for_search(cls, state: State, method: Method, **options: Any) -> Self:
        """As `find`, with an idle thread at work on what the criterion's slopes will need."""
        size = len(state.theta)
        with meanwhile(lambda: state.precision.logdet_slopes, _PRIOR_COST * size):
            mode = cls.find(state, method, **options)
            with meanwhile(lambda: mode.rho_drift, _SOLVE_COST * size):
                _ = mode.edf
        return mode

    @property
    def precision(self) -> JointPrecision:
        return self.state.precision

    @property
    def theta(self) -> Array:
        return self.state.theta

    @property
    def tau(self) -> float:
        return self.state.tau

    @property
    def loglik(self) -> float:
        return self.state.point.loglik

    @property
    def factor(self) -> Factor:
        return self.anchor.factor

    @property
    def costs(self) -> list[Cost]:
        return self.state.costs

    @property
    def cost(self) -> Cost:
        return self.state.cost

    def moved(
        self, rho: Array, tau: float, step: Array, tolerance: float | None, slopes: bool = True
    ) -> Self:
        is_here = tau == self.tau and np.array_equal(rho, self.rho)  # then its factor may serve
        ahead = self.state if is_here else self.state.reweighted(rho, tau, step)
        if tolerance is None:
            shift = 1 / self.state.point.family.subject_mean.mean()  # a tau that matters
            change = np.append(rho - self.rho, np.log((tau + shift) / (self.tau + shift)))
            nearby = self.factor if np.abs(change).max() < _NEARBY else None
            find = self.for_search if slopes else self.find
            return find(ahead, self.method, nearby=nearby)
        if self.state.objective.layout.pattern.is_full:
            reuse = _STALE**2 * self.state.information.effective_counts.sum()
        else:  # a sparse factorisation is dear, so keep the first while its error is tolerable
            reuse = 10 * tolerance * self.edf
        return self.for_search(
            ahead, self.method, tolerance=inner_tolerance(tolerance), reuse=reuse
        )

    def release(self) -> None:
        if not self.state.objective.layout.pattern.is_full:
            _ = self.edf  # which the next step needs
            self.anchor.release()
            self.state.release()

    def unconverged(self) -> Self:
        return replace(self.find(self.state, self.method), converged=False)

    def corrected(self, drift: Array, gradient_slopes: Array, exact: bool) -> Array:
        # A term of the rows moves subjects' totals, whose two informations differ by the frailty.
        matters = self.tau and self.state.objective.likelihood.design is not None
        if self._is_canonical or not (exact or matters):
            return drift
        from scipy.sparse.linalg import LinearOperator, cg

        shape, hessian = (len(drift), len(drift)), self.state.hessian(observed=True)
        observed = LinearOperator(shape, hessian.__matmul__, dtype=float)
        expected = LinearOperator(shape, self.factor.solve, dtype=float)
        options = {"rtol": 1e-7 if exact else 1e-4, "maxiter": 50, "M": expected}
        pairs = zip(gradient_slopes.T, drift.T, strict=True)
        return np.array([cg(observed, -slope, start, **options)[0] for slope, start in pairs]).T

    def volume_slopes(self, drift: Array, exact: bool, factor: Factor | None = None) -> Array:
        """tr(H^-1 dF), with dF from a short step of theta along each column of `drift`.

        Another `factor` may be that of H's leading block, which leaves the coefficients out.
        """
        anchor, factor, slopes = self.anchor, factor or self.factor, np.zeros(drift.shape[1])
        data = anchor.point.likelihood
        is_by_row = len(data.rows.subject_count) == len(data.rows.count) and not data.located.any()
        if data.integrals.is_dear and is_by_row and not exact:
            return anchor.information.weight_slopes(factor, drift)

        def trace(matrix: Structured) -> float:
            return factor.trace(matrix if factor.matrix.size == matrix.size else matrix.leading)

        counts = anchor.information.effective_counts[~data.located]
        central = not self._is_canonical if exact else counts.max(initial=0) > _LARGE_COUNT
        columns = np.ascontiguousarray(drift.T)
        sizes = np.array([self._largest_change(c) if exact else np.abs(c).max() for c in columns])
        if not len(moving := np.flatnonzero(sizes >= (1e-100 if exact else _STILL))):
            return slopes
        _ = factor.inverse  # made once, not by each thread
        here = 0.0 if central else trace(anchor.information.expected)

        def measure(run: slice) -> None:
            for k in moving[run]:
                length = (_EXACT_PROBE if exact else _PROBE) / sizes[k]
                ahead, behind = trace(anchor.moved(length * columns[k]).information.expected), here
                if central:
                    behind = trace(anchor.moved(-length * columns[k]).information.expected)
                slopes[k] = (ahead - behind) / (length * (1 + central))

        in_runs(measure, len(moving), _ASSEMBLY_COST * data.integrals.basis.size)
        return slopes

    def tau_terms(self, restricted: bool) -> TauTerms:
        point, leverages = self.state.point, self.subject_leverages(restricted)
        family = point.family
        assert isinstance(family, Dispersed)
        return TauTerms(
            slope=family.tau_score(family.tau, leverages) if restricted else np.nan,
            best=np.nan if restricted else family.best_tau(leverages),
            information=family.tau_information,
            gradient_slope=-point.chained(family.score_slopes),
        )

    def subject_leverages(self, restricted: bool = False) -> Array:
        """(M,): the share of each subject's total that the model has fitted.

        Unless `restricted`, the share of the level and the coefficients is taken off.
        """
        anchor = self.anchor  # the two shares cancel only if they are taken at the same point
        objective, information, mean = (
            anchor.objective,
            anchor.information,
            anchor.point.family.subject_mean,
        )
        variance = np.maximum(anchor.point.family.subject_variance, 1e-300)
        fitted = information.subject_variances(self.factor)
        if not restricted:
            n, matrix = objective.prior.size, self.factor.matrix
            totals, block = information.subject_border, matrix.corner
            if objective.level[:n].any():  # otherwise the level is one of the coefficients
                cross = objective.level[:n] @ matrix.border
                totals = np.column_stack([mean, totals])
                block = np.empty((len(cross) + 1, len(cross) + 1))
                block[0] = block[:, 0] = np.append((mean**2 / variance).sum(), cross)
                block[1:, 1:] = matrix.corner
            fitted -= (totals * np.linalg.solve(block, totals.T).T).sum(axis=1)
        return (fitted / variance).clip(0, 1)

    @property
    def fixed_logdet(self) -> float:
        """log |H0|, for the information H0 on the level and the coefficients.

        V + log |H0| / 2 leaves those two to maximum likelihood. tau's estimate maximises that.
        """
        objective = self.state.objective
        n, size = objective.prior.size, len(objective.level)
        directions, ridge = np.eye(size, size - n, -n), objective.ridge
        if objective.level[:n].any():
            directions, ridge = np.column_stack([directions, objective.level]), np.r_[ridge, 0]
        block = directions.T @ (self.state.information.expected @ directions)
        return float(np.linalg.slogdet(block + np.diag(ridge))[1])

    @property
    def _is_canonical(self) -> bool:
        """Whether the observed information is the expected: for located Poisson events."""
        return not self.tau and bool(self.state.objective.likelihood.located.all())

    def _largest_change(self, step: Array) -> float:
        """In the log rate. A covariate far from 0 moves its two parts by amounts that cancel."""
        data = self.state.objective.likelihood
        inner, beta = np.split(step, [len(data.event_sum)])
        points, rows = data.integrals.log_intensity(inner), data.covariates @ beta
        if data.design is not None:
            rows += data.design @ step[: data.integrals.size]
        return max(abs(rows.max() + points.max()), abs(rows.min() + points.min()))


def inner_tolerance(tolerance: float) -> float:
    """How well each mode must be found, for a search with this `tolerance`."""
    return min(tolerance * 1e-3, 1e-4)
