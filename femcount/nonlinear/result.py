"""The result of `nonlinear.fit`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.export import text
from femcount.geometry.mesh import Mesh
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.nonlinear.function import LogIntensity
from femcount.nonlinear.integration import Integration
from femcount.nonlinear.likelihood import ParametricLikelihood
from femcount.nonlinear.linearisation import Trace
from femcount.nonlinear.marginals import marginal_table
from femcount.nonlinear.parameters import ParameterPrior
from femcount.nonlinear.parametric import Parametric
from femcount.prediction.coefficients import normal_estimates, wald_table
from femcount.results.result import Result
from femcount.results.summary import describe, describe_fit, estimate_table
from femcount.saving.archive import Arrays, Meta, floats, nest, within
from femcount.saving.packing import MissingFunctionError, pack_data, unpack_data
from femcount.words import counted


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearFit(Result):
    """A fitted parametric intensity, as `femcount.nonlinear.fit` returns it.

    `plot` also has the kinds "trace" and "marginal", which takes a `term`. A file holds no code,
    so a saved fit is opened with `femcount.load(path, fields={"log_intensity": function})`.

    Attributes:
        loglik: The log-likelihood, without the priors.
    """

    _kind: ClassVar[str] = "nonlinear"

    loglik: float
    _likelihood: ParametricLikelihood
    _names: tuple[str, ...]
    _prior: ParameterPrior
    _trace: Trace
    _covariance: Array
    _undetermined: Array
    _notes: tuple[str, ...]

    @property
    def converged(self) -> bool:
        """Whether the iteration settled, on determined parameters and an accurate integral."""
        return not self._notes

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters, as in `coef`, with intervals of another level."""
        se = np.where(self._undetermined, np.inf, np.sqrt(self._covariance.diagonal()))
        return wald_table(self._names, normal_estimates(self._theta, se, level))

    @property
    def covariance(self) -> pd.DataFrame:
        """The inverse of the expected information plus the priors' precision."""
        known = ~np.logical_or.outer(self._undetermined, self._undetermined)
        return pd.DataFrame(np.where(known, self._covariance, np.nan), self._names, self._names)

    @property
    def edf(self) -> float:
        """The number of parameters."""
        return float(len(self._names))

    @property
    def aic(self) -> float:
        """2 (edf - loglik)."""
        return 2 * (self.edf - self.loglik)

    @property
    def mesh(self) -> Mesh:
        """The mesh of the integration."""
        return self._likelihood.plan.mesh

    @property
    def status(self) -> str:
        """How the iteration ended: "converged", "cycles", "diverges", "stalled", "unfinished"."""
        return self._trace.status

    @property
    def trace(self) -> pd.DataFrame:
        """By iteration: the parameters, the `objective`, and the share of the `step` taken."""
        return self._trace.table(self._names)

    def marginals(self, term: str | None = None) -> pd.DataFrame:
        """The posterior density of one `term`, or of each, on a grid of `value`s: by `quadrature`
        over the others, and in the `gaussian` approximation. For up to four parameters."""
        check_choice("term", term, (None, *self._names))

        def log_posterior(theta: Array) -> float:
            return self._likelihood.value(theta) + self._prior.log_density(theta)

        return marginal_table(log_posterior, self._theta, self._covariance, self._names, term)

    def summary(self) -> str:
        """The data, the priors and the parameters, as text."""
        plan = self._likelihood.plan
        lines = {
            **describe(self._data),
            "Priors": self._prior.describe(self._names) or "none",
            "Integral": f"{counted(len(plan.rule.weights), 'point')} ({plan.method})",
            "Fit": describe_fit(self),
        }
        if self.converged:
            lines["Status"] = self._trace.statement()
        return text.paragraphs(
            "Poisson process with a parametric log-intensity",
            text.facts(lines),
            estimate_table(self.coef),
            text.notes([*self._data.notes, *self._notes]),
        )

    @property
    def _theta(self) -> Array:
        return self._trace.path[-1]

    @property
    def _data(self) -> Observations:
        return self._likelihood.plan.data

    @cached_property
    def _intensity(self) -> Parametric:
        function, plan = self._likelihood.function, self._likelihood.plan
        return Parametric(function, plan, self._theta, self._covariance)

    def _state(self) -> tuple[Meta, Arrays]:
        plan = self._likelihood.plan
        data, arrays = pack_data(plan.data)
        meta = {"data": data, "names": self._names, "notes": self._notes, "loglik": self.loglik}
        meta |= {"method": plan.method, "spread": plan.spread, "trace": self._trace.to_dict()}
        meta |= {"prior": self._prior.to_dict(), "undetermined": self._undetermined}
        arrays = nest("data", arrays) | {"vertices": plan.mesh.vertices, "cells": plan.mesh.cells}
        arrays |= {"covariance": self._covariance, "probes": self._probes()}
        return meta, arrays | dict(zip(("points", "weights"), plan.own or (), strict=False))

    @classmethod
    def _restore(cls, meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> Self:
        if not callable(fields.get("log_intensity")):
            raise MissingFunctionError(
                "This fit used your own log-intensity, and files hold no code. Give it back with "
                "fc.load(path, fields={'log_intensity': function})."
            )
        data, size = unpack_data(meta["data"], within("data", arrays), fields), len(meta["names"])
        mesh = Mesh(floats(arrays, "vertices", None, data.frame.dimension), arrays["cells"])
        own = None
        if meta["method"] == "own":
            weights = floats(arrays, "weights", None)
            own = floats(arrays, "points", len(weights), mesh.dimension), weights
        function = LogIntensity(fields["log_intensity"], fields.get("jacobian"))
        fit = cls(
            loglik=float(meta["loglik"]),
            _likelihood=ParametricLikelihood(
                function, Integration(data, mesh, meta["method"], meta["spread"], own)
            ),
            _names=tuple(map(str, meta["names"])),
            _prior=ParameterPrior.from_dict(meta["prior"], size),
            _trace=Trace.from_dict(meta["trace"], size),
            _covariance=floats(arrays, "covariance", size, size),
            _undetermined=np.array(meta["undetermined"], bool).reshape(size),
            _notes=tuple(map(str, meta["notes"])),
        )
        if not np.allclose(fit._probes(), arrays["probes"], 1e-9, 1e-9, equal_nan=True):
            raise MissingFunctionError(
                "The function given as 'log_intensity' has other values than the one that was "
                "fitted. Give the original."
            )
        return fit

    def _probes(self) -> Array:
        """The function's values at a few events, by which `load` knows it again."""
        events = self._data.points
        assert events is not None
        places = self._data.frame.from_plane(events[:: 1 + len(events) // 50])
        return np.array(self._likelihood.function(places, self._theta))
