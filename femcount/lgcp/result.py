"""The result of `femcount.lgcp.fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from femcount.engine.mode import Mode
from femcount.export import text
from femcount.lgcp.integrals import METHODS
from femcount.lgcp.settings import PARAMETERS, Settings
from femcount.linalg.factor import Factor
from femcount.linalg.types import Array
from femcount.model.solver import Solution
from femcount.prediction.coefficients import coefficient_table
from femcount.prediction.intensity import normal_quantile
from femcount.priors.matern import Spde
from femcount.results import summary
from femcount.results.surface_fit import SurfaceFit
from femcount.saving.archive import Arrays, Meta, floats, require
from femcount.words import counted


@dataclass(frozen=True, eq=False, repr=False)
class LgcpFit(SurfaceFit):
    """A fitted log-Gaussian Cox process.

    Attributes:
        integration: The method by which the likelihood's integrals were taken.
        edf: The effective degrees of freedom, coefficients included.
        loglik: The log-likelihood at the field's mode.
        marginal_loglik: The log-likelihood with the field and the coefficients integrated out.
            It compares ranges, variances and families, but not sets of covariates.
        converged: Whether the field, its parameters and the integrals all settled.
    """

    _kind: ClassVar[str] = "lgcp"

    integration: str
    marginal_loglik: float
    _logs: Array  # (4, 2 or 3): the parameters' logs, their s.d., and that below and above

    @classmethod
    def _of(cls, solution: Solution, settings: Settings) -> "LgcpFit":
        mode, uncertainty, shared = (
            solution.estimate.mode,
            solution.uncertainty,
            cls._solved(solution),
        )
        assert uncertainty is not None
        fitted = shared["_fitted"]
        theta, mean = _reported(mode, fitted.predictor.space.size)
        shared["_fitted"] = replace(
            fitted, posterior=replace(fitted.posterior, theta=theta), mean=mean
        )
        # The field's two parameters come first among the search's, and tau comes last.
        own = [0, 1, -1][: len(settings.prior_mean)]
        logs = np.r_[mode.rho[:2], np.log([mode.tau] if mode.tau else [])]
        spreads = np.array([uncertainty.sd, uncertainty.below, uncertainty.above])[:, own]
        return cls(
            **shared,
            integration=settings.integration,
            marginal_loglik=mode.value,
            _logs=np.vstack([logs, spreads]),
        )

    @property
    def range(self) -> float:
        """The distance at which the field's correlation has fallen to 0.14."""
        return float(np.exp(self._logs[0, 0]))

    @property
    def variance(self) -> float:
        """The variance of the field."""
        return float(np.exp(self._logs[0, 1]))

    @property
    def aic(self) -> float:
        """2 (edf - loglik), where tau counts as one more degree of freedom."""
        return 2 * (self.edf + bool(self.tau) - self.loglik)

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """The range, the variance, tau if there is one, and the intercept: estimate, se, interval.

        The intercept is the mean of the log intensity where all covariates are 0. The others'
        intervals are built on the log scale, and follow the posterior's skewness there.
        """
        logs, sd, below, above = self._logs
        z, estimate = normal_quantile(level), np.exp(logs)
        columns = {
            "estimate": estimate,
            "se": estimate * sd,
            "lower": np.exp(logs - z * below),
            "upper": np.exp(logs + z * above),
        }
        table = pd.DataFrame(columns, index=list(PARAMETERS[: len(logs)]))
        terms = coefficient_table([*self._model.names, "intercept"], self._fitted, level)
        return pd.concat([table, terms.iloc[-1:].drop(columns="p")]).rename_axis("parameter")

    def summary(self) -> str:
        """The data, the field's parameters, and the rate ratios with their intervals, as text."""
        fixed = [name for name, sd in zip(PARAMETERS, self._logs[1], strict=False) if not sd]
        field = f"Matérn, smoothness {self._smoothness:g}, distances in {self._length}"
        state = "converged" if self.converged else "NOT CONVERGED"
        lines = summary.describe_data(self._model) | {
            "Random field": field + f"; {' and '.join(fixed)} fixed" * bool(fixed),
            "Mesh": f"{counted(len(self.mesh), 'element')}, {self.integration} integration",
            "Fit": f"edf {self.edf:.1f}, log-likelihood {self.loglik:.1f} "
            f"(marginal {self.marginal_loglik:.1f}), {state}",
        }
        return text.paragraphs(
            "Log-Gaussian Cox process" + " with a gamma frailty" * bool(self.tau),
            text.facts(lines),
            summary.estimate_table(self.parameters()),
            *self._tables(),
        )

    @property
    def _smoothness(self) -> float:
        return Spde(self._fitted.predictor.space).smoothness

    @property
    def _length(self) -> str:
        return {"unit": "the data's units"}.get(unit := self.units.removesuffix("²"), unit)

    def _state(self) -> tuple[Meta, Arrays]:
        meta, arrays = super()._state()
        meta |= {name: getattr(self, name) for name in ("integration", "marginal_loglik")}
        return meta, arrays | {"logs": self._logs}

    @classmethod
    def _restore(cls, meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> Self:
        require(meta["integration"] in METHODS, "the integration method is unknown")
        return cls(
            **cls._restored(meta, arrays, fields),
            marginal_loglik=float(meta["marginal_loglik"]),
            integration=meta["integration"],
            _logs=floats(arrays, "logs", 4, 3 if meta["tau"] else 2),
        )


def coefficient_shifts(mode: Mode) -> Array:
    """(q + p,): from the joint mode to the coefficients' mode with the terms integrated out.

    At the joint mode the field's unresolved variance passes for a higher level, most of all
    where events are few. This is one Newton step on the term -log |H_terms| / 2.
    """
    moves = np.vstack([mode.factor.inverse.border, mode.factor.inverse.corner])
    return -mode.volume_slopes(moves, True, Factor(mode.factor.matrix.leading)) / 2


def _reported(mode: Mode, size: int) -> tuple[Array, Array]:
    """theta with the coefficients that integrating the field out gives, and what the rows expect.

    The field follows the slopes to its new mode. The intercept's shift is taken from the field
    instead, which leaves the intensity as it is: at the mode that adds up to the events seen.
    """
    state, inverse = mode.state, mode.factor.inverse
    shifts = coefficient_shifts(mode)
    along = np.vstack([inverse.border, inverse.corner])[:, :-1]
    theta = state.theta + along @ np.linalg.solve(inverse.corner[:-1, :-1], shifts[:-1])
    mean = state.objective.likelihood.at(theta, state.tau).mean
    excess = np.log(mean.sum() / state.point.mean.sum())
    intercept = state.theta[-1] + shifts[-1]
    theta[:size] += theta[-1] - excess - intercept
    theta[-1] = intercept
    return theta, mean * np.exp(-excess)
