"""The result of `femcount.lgcp.fit`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from femcount.export import text
from femcount.lgcp.integrals import METHODS
from femcount.lgcp.laplace import Laplace
from femcount.lgcp.settings import PARAMETERS
from femcount.lgcp.solver import Solution
from femcount.lgcp.spde import smoothness
from femcount.linalg.types import Array
from femcount.prediction.coefficients import coefficient_table
from femcount.prediction.intensity import normal_quantile
from femcount.prediction.posterior import Posterior
from femcount.prediction.surface import Surface
from femcount.results import summary
from femcount.results.surface_fit import SurfaceFit
from femcount.saving.archive import Arrays, Meta, floats, require
from femcount.words import counted

_NUMBERS = ("edf", "loglik", "marginal_loglik")


@dataclass(frozen=True, eq=False, repr=False)
class LgcpFit(SurfaceFit):
    """A fitted log-Gaussian Cox process.

    Attributes:
        integration: The method by which the likelihood's integrals were taken.
        tau: The variance of the frailty; 0 in the Poisson family.
        edf: The effective degrees of freedom, coefficients included.
        loglik: The log-likelihood at the field's mode.
        marginal_loglik: The log-likelihood with the field and the coefficients integrated out.
            It compares ranges, variances and families, but not sets of covariates.
        converged: Whether the field, its parameters and the integrals all settled.
    """

    _kind: ClassVar[str] = "lgcp"

    integration: str
    edf: float
    loglik: float
    marginal_loglik: float
    _logs: Array  # (4, 2 or 3): the parameters' logs, their s.d., and that below and above

    @classmethod
    def _of(cls, solution: Solution) -> "LgcpFit":
        laplace, discrete, spread = solution.laplace, solution.discrete, solution.uncertainty
        estimate, model = laplace.estimate, discrete.model
        theta, mean = _reported(laplace)
        posterior = Posterior(theta, estimate.factor, laplace.drift @ spread.root)
        sd = np.linalg.norm(spread.root, axis=1)
        return cls(
            tau=float(laplace.state.tau),
            converged=bool(solution.converged),
            integration=solution.settings.integration,
            edf=estimate.edf,
            loglik=laplace.state.point.loglik,
            marginal_loglik=laplace.value,
            _logs=np.array([laplace.x, sd, spread.below, spread.above]),
            _model=model,
            _surface=Surface.of(discrete.space, posterior, model.field_terms, estimate),
            _mean=mean,
            _notes=solution.notes,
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
        terms = coefficient_table([*self._model.names, "intercept"], self._surface, level)
        return pd.concat([table, terms.iloc[-1:].drop(columns="p")]).rename_axis("parameter")

    def summary(self) -> str:
        """The data, the field's parameters, and the rate ratios with their intervals, as text."""
        dimension = self._model.frame.dimension
        fixed = [name for name, sd in zip(PARAMETERS, self._logs[1], strict=False) if not sd]
        field = f"Matérn, smoothness {smoothness(dimension):g}, distances in {self._length}"
        state = "converged" if self.converged else "NOT CONVERGED"
        lines = summary.describe_data(self) | {
            "Random field": field + f"; {' and '.join(fixed)} fixed" * bool(fixed),
            "Mesh": f"{counted(len(self.mesh), 'element')}, {self.integration} integration",
            "Fit": f"edf {self.edf:.1f}, log-likelihood {self.loglik:.1f} "
            f"(marginal {self.marginal_loglik:.1f}), {state}",
        }
        return text.paragraphs(
            "Log-Gaussian Cox process" + " with a gamma frailty" * bool(self.tau),
            text.facts(lines),
            summary.estimate_table(self.parameters()),
            summary.ratio_table(self),
            summary.all_notes(self),
        )

    @property
    def _length(self) -> str:
        return {"unit": "the data's units"}.get(unit := self.units.removesuffix("²"), unit)

    def _state(self) -> tuple[Meta, Arrays]:
        meta, arrays = super()._state()
        meta |= {name: getattr(self, name) for name in ("integration", *_NUMBERS)}
        return meta, arrays | {"logs": self._logs}

    @classmethod
    def _restore(cls, meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> Self:
        require(meta["integration"] in METHODS, "the integration method is unknown")
        numbers: dict[str, Any] = {name: float(meta[name]) for name in _NUMBERS}
        return cls(
            **cls._shared(meta, arrays, fields),
            **numbers,
            integration=meta["integration"],
            _logs=floats(arrays, "logs", 4, 3 if meta["tau"] else 2),
        )


def _reported(laplace: Laplace) -> tuple[Array, Array]:
    """theta with the coefficients that integrating the field out gives, and what the rows expect.

    The field follows the slopes to its new mode. The intercept's shift is taken from the field
    instead, which leaves the intensity as it is: at the mode that adds up to the events seen.
    """
    state, inverse = laplace.state, laplace.estimate.factor.inverse
    shifts, size = laplace.coefficient_shifts(), laplace.spde.space.size
    along = np.vstack([inverse.border, inverse.corner])[:, :-1]
    theta = state.theta + along @ np.linalg.solve(inverse.corner[:-1, :-1], shifts[:-1])
    mean = state.objective.likelihood.at(theta, state.tau).mean
    excess = np.log(mean.sum() / state.point.mean.sum())
    intercept = state.theta[-1] + shifts[-1]
    theta[:size] += theta[-1] - excess - intercept
    theta[-1] = intercept
    return theta, mean * np.exp(-excess)
