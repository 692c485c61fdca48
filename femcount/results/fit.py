"""The result of `femcount.fit`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from femcount.elements.penalties import OperatorPenalty
from femcount.estimation.objective import Estimate
from femcount.keywords import check_choice
from femcount.linalg.threads import single_threaded
from femcount.linalg.types import Array
from femcount.model.options import Options, as_delta
from femcount.model.solver import Solution
from femcount.prediction.coefficients import coefficient_table
from femcount.prediction.intensity import Seed, check_level
from femcount.prediction.posterior import Posterior
from femcount.prediction.surface import Surface
from femcount.refitting import checks, refits, validation
from femcount.refitting.dispersion import TauProfile
from femcount.refitting.sandwich import sandwich_variances
from femcount.results import summary
from femcount.results.surface_fit import SurfaceFit
from femcount.saving.archive import Arrays, Meta, floats, require


@dataclass(frozen=True, eq=False, repr=False)
class Fit(SurfaceFit):
    """A fitted intensity, as `femcount.fit` returns it.

    Attributes:
        tau: The variance of the frailty; 0 in the Poisson family.
        delta: The penalty's weight, or the pair (curvature, gradient).
        edf: The effective degrees of freedom, coefficients included.
        loglik: The log-likelihood, without the penalty.
        converged: Whether the estimate, its weights and its integrals all settled.
    """

    _kind: ClassVar[str] = "fit"

    delta: float | tuple[float, ...]
    edf: float
    loglik: float
    _options: Options
    _weights: Array  # `delta` as the solver had it, where a weight of 0 is kept just positive
    _accuracy: checks.Accuracy
    _lacks_penalty: bool = False  # loaded, and its operator was a function that no file can hold

    @classmethod
    def _of(cls, solution: Solution) -> "Fit":
        """Keep what answers questions, but not the quadrature, which is most of the memory."""
        estimate, discrete, options = solution.estimate, solution.discrete, solution.options
        state, model = estimate.state, discrete.model
        posterior = Posterior.of(estimate, fixed=options.select == "fixed")
        return cls(
            tau=float(state.tau),
            delta=as_delta(options.delta or state.delta),
            edf=estimate.edf,
            loglik=state.point.loglik,
            converged=bool(solution.converged),
            _model=model,
            _options=options,
            _weights=state.delta,
            _surface=Surface.of(discrete.space, posterior, model.field_terms, estimate),
            _mean=state.point.mean,
            _accuracy=checks.Accuracy.of(solution),
            _notes=solution.notes,
        )

    @property
    def aic(self) -> float:
        """2 (edf - loglik), where tau counts as one more degree of freedom."""
        return 2 * (self.edf + self._options.dispersed - self.loglik)

    @property
    def alpha(self) -> pd.DataFrame:
        """The surface's unknowns, with standard errors that take `delta` as given.

        They are those of `Space(mesh, "hermite")` in 1-D, and of `Space(mesh, "hct")` in 2-D.
        """
        factor = self._surface.posterior.factor
        variance = factor.inverse.values[factor.matrix.pattern.diagonal]
        return pd.DataFrame({"estimate": self._surface.alpha, "se": np.sqrt(variance)})

    @cached_property
    def reml(self) -> float:
        """The restricted log-likelihood at `delta`, by Laplace's approximation."""
        with single_threaded():
            state = refits.rebuild(self)[1]
            return Estimate(state, self._surface.posterior.factor, True).restricted_loglik

    def summary(self) -> str:
        """The data, the model, and the rate ratios with their intervals, as text."""
        return summary.summarise(self)

    def coefficients(self, level: float = 0.95, *, errors: str = "model") -> pd.DataFrame:
        """`coef` at another level, or with `errors="sandwich"`, clustered by subject."""
        check_choice("errors", errors, ("model", "sandwich"))
        if errors == "model":
            return super().coefficients(level)
        with single_threaded():
            variances = sandwich_variances(self)
        return coefficient_table(self._model.names, self._surface, level, variances)

    def tau_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The profile-likelihood interval for tau. It starts at 0 if the Poisson model will do."""
        known, level = self._tau_intervals, check_level(level)
        if level not in known:
            with single_threaded():
                known[level] = TauProfile.of(self).interval(level)
        return known[level]

    def tau_test(self) -> pd.Series:
        """The likelihood-ratio test of the Poisson model against a frailty: tau, statistic, p.

        A Poisson fit is refitted with a frailty for it. The p-value allows for the boundary at 0.
        """
        return self._tau_test.copy()

    def criterion(self) -> pd.DataFrame:
        """The edf and the REML or GCV score, as all weights are scaled together around `delta`."""
        with single_threaded():
            return refits.criterion_table(self)

    def cross_validate(
        self, folds: int = 5, *, by: str | None = None, seed: Seed = 0
    ) -> pd.DataFrame:
        """The log score of held-out data, by fold. Higher is better; compare sums at one seed.

        `by` holds out whole regions ("region", the default for counts), subjects ("subject"), or a
        random share of the events ("thinning"). Each fold chooses `delta` and tau anew.
        """
        with single_threaded():
            return validation.cross_validate(self, folds, by, np.random.default_rng(seed))

    def check(self) -> checks.Check:
        """In plain words: is anything wrong with this fit, and what to do about it.

        Print the answer, or read its `ok`. Each of its `findings`, also found by topic as in
        `check()["mesh"]`, has a `topic`, an `ok` and a `text`.
        """
        with single_threaded():
            return checks.check(self)

    @cached_property
    def _tau_intervals(self) -> dict[float, tuple[float, float]]:
        return {}

    @cached_property
    def _tau_test(self) -> pd.Series:
        with single_threaded():
            return TauProfile.of(self).test()

    def _state(self) -> tuple[Meta, Arrays]:
        meta, arrays = super()._state()
        options, penalty = self._options, self._options.penalty
        meta |= {name: getattr(self, name) for name in ("edf", "loglik")}
        meta |= {name: getattr(options, name) for name in ("family", "select", "method")}
        meta |= {"delta": np.atleast_1d(self.delta), "accuracy": asdict(self._accuracy)}
        meta["penalty"] = penalty
        if isinstance(penalty, OperatorPenalty):
            has_code = self._lacks_penalty or any(map(callable, penalty.terms.values()))
            meta["penalty"] = None if has_code else asdict(penalty)
        return meta, arrays | {"weights": self._weights}

    @classmethod
    def _restore(cls, meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> Self:
        shared, penalty = cls._shared(meta, arrays, fields), meta["penalty"]
        if not isinstance(penalty, str):
            penalty = OperatorPenalty(**penalty or {"dxx": 1})
        choices = {"family": meta["family"], "method": meta["method"], "penalty": penalty}
        rule = {"delta": meta["delta"]} if meta["select"] == "fixed" else {"select": meta["select"]}
        options = Options.checked(shared["_model"].frame.dimension, **choices, **rule)
        delta, weights = tuple(map(float, meta["delta"])), floats(arrays, "weights", None)
        require(len(delta) == len(weights) == len(options.terms), "delta does not fit the penalty")
        return cls(
            **shared,
            edf=float(meta["edf"]),
            loglik=float(meta["loglik"]),
            delta=as_delta(delta),
            _options=replace(options, mesh=shared["_surface"].space.mesh),
            _weights=weights,
            _accuracy=checks.Accuracy(**meta["accuracy"]),
            _lacks_penalty=meta["penalty"] is None,
        )
