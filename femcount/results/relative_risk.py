"""The result of `femcount.relative_risk`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.data.when import When
from femcount.domains import as_regions
from femcount.errors import InputError
from femcount.export import text
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.model.model import Model
from femcount.model.options import Options, as_delta
from femcount.model.solver import Solution
from femcount.prediction.display import Display
from femcount.prediction.fitted_data import FittedData
from femcount.prediction.intensity import Seed
from femcount.prediction.log_linear import LogLinear
from femcount.prediction.residuals import label_residuals
from femcount.prediction.simulation import event_table
from femcount.refitting.clustering import following
from femcount.results import summary
from femcount.results.additive_fit import AdditiveFit
from femcount.saving.archive import Arrays, Meta, require
from femcount.words import counted


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedCases(FittedData):
    """Cases are expected at the (N, d) `pooled` locations, with (N,) `chances`.

    Clusters raise the variance of their number by the factor `inflation`.
    """

    pooled: Array
    chances: Array
    when: When | None
    inflation: float

    def during(self, span: Array) -> Self:
        assert self.when is not None
        return replace(super().during(span), chances=self.chances * self.when.within(span))

    def tau_in(self, cells: Array) -> Array:
        return (self.inflation - 1) / np.maximum(self.expected_in(cells), 1e-100)

    def expected_in(self, cells: Array) -> Array:
        return self.domain.count(self.pooled, cells, self.chances)


@dataclass(frozen=True, eq=False, repr=False)
class RelativeRisk(AdditiveFit):
    """A result whose "intensity" is the ratio of the cases' density to the controls'.

    1 is the average risk, so `exceedance(points, 1)` is the probability of a raised one.
    `delta`, `edf`, `loglik` and `converged` are as in `Fit`.
    """

    _kind: ClassVar[str] = "relative-risk"

    delta: float | tuple[float, ...]
    _cases: int  # the first of the model's pooled events

    @classmethod
    def _of(cls, solution: Solution, pooled: Model, options: Options) -> "RelativeRisk":
        shared, labels = cls._solved(solution), solution.estimate.discrete.model.count
        shared["_fitted"] = replace(shared["_fitted"], model=pooled, mean=pooled.count)
        shared["loglik"] *= 1 + solution.estimate.mode.tau  # the fit divided it by that
        delta = as_delta(options.delta or solution.estimate.weights[0][: len(options.parts)])
        return cls(**shared, delta=delta, _cases=int(labels.sum()))

    @property
    def units(self) -> str:
        """A ratio has none."""
        return ""

    @property
    def aic(self) -> float:
        """2 (edf - loglik)."""
        return 2 * (self.edf - self.loglik)

    def fitted(self) -> Array:
        """The chance of being a case, for each case and then each control."""
        odds = self._risks * self._cases / (len(self._pooled) - self._cases)
        return odds / (1 + odds)

    def summary(self) -> str:
        """The data, the range of the risk, and the fields' risk ratios, as text."""
        risk, controls = self._risks, len(self._pooled) - self._cases
        weights = " and ".join(f"{weight:.3g}" for weight in np.atleast_1d(self.delta))
        lines = {
            "Data": f"{counted(self._cases, 'case')}, {counted(controls, 'control')}",
            "Domain": summary.describe(self._data)["Domain"],
            "Surface": f"{counted(len(self.mesh), 'element')}, delta {weights}",
            **summary.describe_local_weights(self._fitted),
            "Risk": f"from {risk.min():.3g} to {risk.max():.3g} times the average, at the events",
        }
        if self._fitted.tau:
            lines["Clusters"] = f"allowed for; {summary.describe_inflation(1 + self._fitted.tau)}"
        lines["Fit"] = summary.describe_fit(self)
        title = "Relative risk of cases to controls"
        return text.paragraphs(title, text.facts(lines), *self._tables("risk ratio"))

    def simulate_events(self, *, seed: Seed = None, data: int = 0) -> pd.DataFrame:
        """The pooled locations, labelled anew in the column `case`."""
        check_choice("data", data, [0])
        is_case = np.random.default_rng(seed).random(len(self._pooled)) < self.fitted()
        frame, when = self._data.frame, self._model.parts[0].when
        points = self._pooled if when is None else np.c_[self._pooled, when.times]
        groups = (
            event_table(points[is_case == k], frame, None, when.frame if when else None).assign(
                case=k
            )
            for k in (True, False)
        )
        return pd.concat(groups, ignore_index=True)

    def rescaled_times(self, *, data: int = 0) -> pd.DataFrame:
        raise InputError("A relative risk has no rate to rescale by. Use grid_residuals().")

    def _remarks(self) -> list[str]:
        return [] if self._fitted.tau else list(following(self._fitted))

    @property
    def _pooled(self) -> Array:
        points = self._model.parts[0].points
        assert points is not None
        return points

    @property
    def _risks(self) -> Array:
        """At each of the pooled events."""
        when = self._model.parts[0].when
        instants = None if when is None or when.times is None else as_regions(when.times[:, None])
        return self._intensity.during(instants).at(self._pooled)

    def _group(self, events: slice) -> Observations:
        points = self._pooled[events]
        count, rows = np.array([float(len(points))]), np.zeros(len(points), np.int32)
        pooled, kept = self._model.parts[0], np.arange(len(self._pooled))[events]
        when = pooled.when and pooled.when.take(np.arange(1), kept)
        return replace(pooled, points=points, point_row=rows, count=count, when=when)

    @property
    def _data(self) -> Observations:
        return self._group(slice(self._cases))

    @property
    def _layers(self) -> dict[str, Observations]:
        return {"cases": self._data, "controls": self._group(slice(self._cases, None))}

    @property
    def _intensity(self) -> LogLinear:
        """A ratio has no ceiling from the number of events."""
        return replace(super()._intensity, ceiling=None)

    def _fitted_data(self, data: int = 0) -> FittedData:
        check_choice("data", data, [0])
        labels: dict[str, Any] = {"pooled": self._pooled, "chances": self.fitted()}
        labels |= {"when": self._model.parts[0].when, "inflation": 1 + self._fitted.tau}
        return _FittedCases(self._data, self._intensity, np.ones(1), 0.0, **labels)

    def _residuals(self, kind: str, seed: Seed) -> Array:
        return label_residuals(
            np.arange(len(self._pooled)) < self._cases, self.fitted(), kind, seed
        )

    def _display(self) -> Display:
        return Display(self._fitted_data(), 1.0, "relative risk", 1.0, is_relative=True)

    def _state(self) -> tuple[Meta, Arrays]:
        meta, arrays = super()._state()
        return meta | {"delta": np.atleast_1d(self.delta), "cases": self._cases}, arrays

    @classmethod
    def _restore(cls, meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> Self:
        shared = cls._restored(meta, arrays, fields)
        points = shared["_fitted"].model.parts[0].points
        require(points is not None and 0 < meta["cases"] < len(points), "a group has no events")
        return cls(**shared, delta=as_delta(meta["delta"]), _cases=int(meta["cases"]))
