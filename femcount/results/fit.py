"""The result of `femcount.fit`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from femcount.elements.penalties import OperatorPenalty
from femcount.export import text
from femcount.keywords import check_choice
from femcount.linalg.threads import single_threaded
from femcount.model.options import Options, as_delta
from femcount.model.solver import Solution
from femcount.prediction.coefficients import coefficient_table
from femcount.prediction.forecast import forecast_table
from femcount.prediction.intensity import Seed, check_level
from femcount.prediction.periods import period_table, residual_table, trend_table
from femcount.refitting import checks, validation
from femcount.refitting.clustering import cluster_notes
from femcount.refitting.dispersion import TauProfile, can_have_frailty
from femcount.refitting.refits import Refit
from femcount.refitting.sandwich import sandwich_variances
from femcount.results import summary
from femcount.results.surface_fit import SurfaceFit
from femcount.saving.archive import Arrays, Meta, require
from femcount.words import counted

_RULES = {
    "reml": "chosen by REML",
    "gcv": "chosen by GCV",
    "reml-thesis": "chosen by the thesis's REML rule",
    "fixed": "fixed",
}


@dataclass(frozen=True, eq=False, repr=False)
class Fit(SurfaceFit):
    """A fitted intensity, as `femcount.fit` returns it.

    Attributes:
        delta: The weight of the surface's penalty, or the pair (curvature, gradient). For an
            adaptive penalty it is the geometric mean over the mesh.
        edf: The effective degrees of freedom, coefficients included.
        loglik: The log-likelihood, without the penalty.
        converged: Whether the estimate, its weights and its integrals all settled.
    """

    _kind: ClassVar[str] = "fit"

    delta: float | tuple[float, ...]
    _options: Options
    _accuracy: checks.Accuracy

    @classmethod
    def _of(cls, solution: Solution, options: Options) -> "Fit":
        return cls(
            **cls._solved(solution),
            delta=as_delta(options.delta or solution.estimate.weights[0][: len(options.parts)]),
            _options=options,
            _accuracy=checks.Accuracy.of(solution),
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
        factor, size = self._fitted.posterior.factor, self._fitted.predictor.space.size
        variance = factor.inverse.values[factor.matrix.pattern.diagonal[:size]]
        return pd.DataFrame({"estimate": self._fitted.theta[:size], "se": np.sqrt(variance)})

    @cached_property
    def reml(self) -> float:
        """The restricted log-likelihood at `delta`, by Laplace's approximation."""
        with single_threaded():
            return self._refit.restricted_loglik()

    def summary(self) -> str:
        """The data, the model, and the rate ratios with their intervals, as text."""
        options, weights = self._options, [f"{w:.3g}" for w in np.atleast_1d(self.delta)]
        penalty = options.penalty if isinstance(options.penalty, str) else "operator"
        if options.parts == ("thin-plate", "gradient"):
            weights = [f"{weights[0]} (curvature)", f"{weights[1]} (gradient)"]
        lines = summary.describe_data(self._model) | {
            "Surface": f"{counted(len(self.mesh), 'element')}, {penalty} penalty",
            "Smoothing": f"delta {' and '.join(weights)}, {_RULES[options.select]}",
        }
        lines |= summary.describe_local_weights(self._fitted)
        if options.dispersed:
            lines["Frailty"] = self._describe_frailty()
        lines["Fit"] = summary.describe_fit(self)
        title = f"{options.family.title} model of {summary.describe_kinds(self._model)}"
        return text.paragraphs(title, text.facts(lines), *self._tables())

    def coefficients(self, level: float = 0.95, *, errors: str = "model") -> pd.DataFrame:
        """`coef` at another level, or with `errors="sandwich"`, clustered by subject."""
        check_choice("errors", errors, ("model", "sandwich"))
        if errors == "model":
            return super().coefficients(level)
        with single_threaded():
            variances = sandwich_variances(self._refit)
        return coefficient_table(self._model.names, self._fitted, level, variances)

    def tau_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The profile-likelihood interval for tau. It starts at 0 if the Poisson model will do."""
        known, level = self._tau_intervals, check_level(level)
        if level not in known:
            with single_threaded():
                known[level] = TauProfile.of(self._refit).interval(level)
        return known[level]

    def tau_test(self) -> pd.Series:
        """The likelihood-ratio test of the Poisson model against a frailty: tau, statistic, p.

        A Poisson fit is refitted with a frailty for it. The p-value allows for the boundary at 0.
        """
        return self._tau_test.copy()

    def by_period(
        self,
        regions: Any = None,
        *,
        periods: Any = None,
        per: float | None = None,
        level: float = 0.95,
        data: int = 0,
        standard: Any = None,
    ) -> pd.DataFrame:
        """In space and time: the table of `by_region`, for each region and period.

        Ratios are to one rate for the whole map and period. Events need `regions`, and are counted
        in so many equal `periods`, by default 12, or in a list of spans (start, stop).
        """
        asked = regions, periods, per, check_level(level), data
        return period_table(self._fitted, *asked, frailty=self._has_frailty, standard=standard)[0]

    def trend(
        self, regions: Any = None, *, time: Any = None, level: float = 0.95, data: int = 0
    ) -> pd.DataFrame:
        """In space and time: how fast each region's rate rose during the span `time`.

        The estimate is the slope of the log rate, per unit of time. `change` is the ratio that it
        makes over the span, and `p_rising` the probability that it is above 0. By default it is
        for the regions of counts, or for the whole map of events, over the whole period.
        """
        return trend_table(self._fitted, regions, time, check_level(level), data)[0]

    def residuals_by(self, by: str, *, data: int = 0) -> pd.DataFrame:
        """In space and time: observed and fitted counts, and their Pearson residuals, summed `by`
        "region" or "period". Events are counted in equal cells, or in 12 equal periods."""
        return residual_table(self._fitted, by, data)

    def forecast(
        self, ahead: Any, *, regions: Any = None, level: float = 0.95, data: int = 0
    ) -> pd.DataFrame:
        """The counts of the next `ahead` periods, by region on a map, with prediction limits.

        For events, `ahead` is a length of time, and on a map they may be counted in `regions`.
        Exposures and covariates stay as they last were, and strata are summed. The limits allow
        for the uncertain present, for changes to come like those seen so far, and for chance.
        """
        with single_threaded():
            return forecast_table(self._fitted, ahead, regions, check_level(level), data)

    def criterion(self) -> pd.DataFrame:
        """The edf and the REML or GCV score, as all weights are scaled together around `delta`."""
        with single_threaded():
            return self._refit.criterion_table()

    def cross_validate(
        self, folds: int = 5, *, by: str | None = None, seed: Seed = 0
    ) -> pd.DataFrame:
        """The log score of held-out data, by fold. Higher is better; compare sums at one seed.

        `by` holds out whole regions ("region", the default for counts), periods ("period"),
        subjects ("subject"), or a random share of the events ("thinning"). Each fold chooses the
        weights and tau anew.
        """
        with single_threaded():
            return validation.cross_validate(self._refit, folds, by, np.random.default_rng(seed))

    def check(self) -> checks.Check:
        """In plain words: is anything wrong with this fit, and what to do about it.

        Print the answer, or read its `ok`. Each of its `findings`, also found by topic as in
        `check()["mesh"]`, has a `topic`, an `ok` and a `text`.
        """
        with single_threaded():
            return checks.check(checks.Checked(self, self._refit, self._accuracy))

    @property
    def _refit(self) -> Refit:
        return Refit(self._fitted, self._options)

    @property
    def _has_frailty(self) -> bool:
        return self._options.dispersed

    def _remarks(self) -> list[str]:
        return [
            *super()._remarks(),
            *self._cluster_notes,
            *checks.misfit_notes(self._fitted, self.edf),
        ]

    @cached_property
    def _cluster_notes(self) -> tuple[str, ...]:
        return cluster_notes(self._fitted, self.edf)

    def _describe_frailty(self) -> str:
        line, fitted = f"variance tau {self.tau:.4g}", self._fitted
        if fitted.patches:
            return f"{line}, {summary.describe_patches(fitted.patches)}"
        if not (self.converged and self._refit.is_possible and can_have_frailty(self._model)):
            return line
        if not self._refit.is_quick:
            return f"{line}; tau_interval() and tau_test() say more"
        lower, upper = self.tau_interval()
        test = f"against Poisson, p {text.equals_p(self.tau_test()['p'])}"
        return f"{line} (95% from {lower:.3g} to {upper:.3g}); {test}"

    @cached_property
    def _tau_intervals(self) -> dict[float, tuple[float, float]]:
        return {}

    @cached_property
    def _tau_test(self) -> pd.Series:
        with single_threaded():
            return TauProfile.of(self._refit).test()

    def _state(self) -> tuple[Meta, Arrays]:
        (meta, arrays), options = super()._state(), self._options
        meta |= {"family": options.family.name, "select": options.select, "method": options.method}
        meta |= {"delta": np.atleast_1d(self.delta), "accuracy": asdict(self._accuracy)}
        meta["penalty"] = options.penalty
        if isinstance(options.penalty, OperatorPenalty):
            meta["penalty"] = asdict(options.penalty) if meta["terms"][0]["parts"] else None
        return meta, arrays

    @classmethod
    def _restore(cls, meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> Self:
        shared, penalty = cls._restored(meta, arrays, fields), meta["penalty"]
        if not isinstance(penalty, str):
            penalty = OperatorPenalty(**penalty or {"dxx": 1})
        choices = {"family": meta["family"], "method": meta["method"], "penalty": penalty}
        rule = {"delta": meta["delta"]} if meta["select"] == "fixed" else {"select": meta["select"]}
        fitted, delta = shared["_fitted"], tuple(map(float, meta["delta"]))
        options = Options.checked(fitted.model.domain, **choices, **rule)
        fits = (
            len(delta) == len(options.parts) == len(fitted.weights[0]) - len(fitted.local_factors)
        )
        require(fits, "delta does not fit the penalty")
        accuracy = checks.Accuracy(**meta["accuracy"])
        accuracy = replace(accuracy, bounded=tuple((a, b, c) for a, b, c in accuracy.bounded))
        return cls(**shared, delta=as_delta(delta), _options=options, _accuracy=accuracy)
