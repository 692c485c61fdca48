"""The result of `femcount.relative_risk`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.errors import InputError
from femcount.export import text
from femcount.geometry.mesh import Mesh
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.model.model import Model
from femcount.model.options import as_delta
from femcount.prediction import subjects
from femcount.prediction.coefficients import coefficient_table
from femcount.prediction.display import Display
from femcount.prediction.fitted_data import FittedData
from femcount.prediction.intensity import Seed
from femcount.prediction.residuals import label_residuals
from femcount.prediction.simulation import event_table
from femcount.prediction.surface import Surface, SurfaceIntensity
from femcount.results import summary
from femcount.results.result import Result
from femcount.saving import packing
from femcount.saving.archive import Arrays, Meta, require
from femcount.words import counted


@dataclass(frozen=True, eq=False, kw_only=True)
class _FittedCases(FittedData):
    """Cases are expected at the (N, d) `pooled` locations, with (N,) `chances`."""

    pooled: Array
    chances: Array

    def expected_in(self, cells: Array) -> Array:
        return self.domain.count(self.pooled, cells, self.chances)


@dataclass(frozen=True, eq=False, repr=False)
class RelativeRisk(Result):
    """A result whose "intensity" is the ratio of the cases' density to the controls'.

    1 is the average risk, so `exceedance(points, 1)` is the probability of a raised one.
    `delta`, `edf`, `loglik` and `converged` are as in `Fit`.
    """

    _kind: ClassVar[str] = "relative-risk"
    _has_ratios: ClassVar[bool] = True

    delta: float | tuple[float, ...]
    edf: float
    loglik: float
    converged: bool
    _model: Model  # of the pooled events, the cases first
    _surface: Surface
    _cases: int

    @property
    def units(self) -> str:
        """A ratio has none."""
        return ""

    @property
    def mesh(self) -> Mesh:
        """The surface's mesh, in the coordinates of the fit."""
        return self._surface.space.mesh

    @property
    def aic(self) -> float:
        """2 (edf - loglik)."""
        return 2 * (self.edf - self.loglik)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The fields' log risk ratios, as in `coef`, with intervals of another level."""
        return coefficient_table(self._model.names, self._surface, level)

    def fitted(self) -> Array:
        """The chance of being a case, for each case and then each control."""
        odds = self._intensity.at(self._pooled) * self._cases / (len(self._pooled) - self._cases)
        return odds / (1 + odds)

    def summary(self) -> str:
        """The data, the range of the risk, and the fields' risk ratios, as text."""
        risk, controls = self._intensity.at(self._pooled), len(self._pooled) - self._cases
        weights = " and ".join(f"{weight:.3g}" for weight in np.atleast_1d(self.delta))
        lines = {
            "Data": f"{counted(self._cases, 'case')}, {counted(controls, 'control')}",
            "Domain": summary.describe(self._data)["Domain"],
            "Surface": f"{counted(len(self.mesh), 'element')}, delta {weights}",
            "Risk": f"from {risk.min():.3g} to {risk.max():.3g} times the average, at the events",
            "Fit": summary.describe_fit(self),
        }
        ratios = summary.ratios(self.coef).rename(columns={"rate ratio": "risk ratio"})
        return text.paragraphs(
            "Relative risk of cases to controls",
            text.facts(lines),
            text.table(ratios) if len(ratios) else "",
            text.notes(self._data.notes),
        )

    def simulate_events(self, *, seed: Seed = None, data: int = 0) -> pd.DataFrame:
        """The pooled locations, labelled anew in the column `case`."""
        check_choice("data", data, [0])
        is_case = np.random.default_rng(seed).random(len(self._pooled)) < self.fitted()
        frame = self._data.frame
        groups = (
            event_table(self._pooled[is_case == k], frame).assign(case=k) for k in (True, False)
        )
        return pd.concat(groups, ignore_index=True)

    def rescaled_times(self, *, data: int = 0) -> pd.DataFrame:
        raise InputError("A relative risk has no rate to rescale by. Use grid_residuals().")

    @property
    def _pooled(self) -> Array:
        points = self._model.parts[0].points
        assert points is not None
        return points

    def _group(self, events: slice) -> Observations:
        points = self._pooled[events]
        count, rows = np.array([float(len(points))]), np.zeros(len(points), np.int32)
        return replace(self._model.parts[0], points=points, point_row=rows, count=count)

    @property
    def _data(self) -> Observations:
        return self._group(slice(self._cases))

    @property
    def _layers(self) -> dict[str, Observations]:
        return {"cases": self._data, "controls": self._group(slice(self._cases, None))}

    @property
    def _intensity(self) -> SurfaceIntensity:
        return subjects.reference(self._model, self._surface, 0)

    def _fitted_data(self, data: int = 0) -> FittedData:
        check_choice("data", data, [0])
        labels = {"pooled": self._pooled, "chances": self.fitted()}
        return _FittedCases(self._data, self._intensity, np.ones(1), 0.0, **labels)

    def _residuals(self, kind: str, seed: Seed) -> Array:
        return label_residuals(
            np.arange(len(self._pooled)) < self._cases, self.fitted(), kind, seed
        )

    def _display(self) -> Display:
        return Display(self._fitted_data(), 1.0, "relative risk", 1.0, is_relative=True)

    def _state(self) -> tuple[Meta, Arrays]:
        meta, arrays = packing.pack_fitted(self._model, self._surface)
        meta |= {name: getattr(self, name) for name in ("edf", "loglik", "converged")}
        return meta | {"delta": np.atleast_1d(self.delta), "cases": self._cases}, arrays

    @classmethod
    def _restore(cls, meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> Self:
        model, surface = packing.unpack_fitted(meta, arrays, fields)
        points = model.parts[0].points
        require(points is not None and 0 < meta["cases"] < len(points), "a group has no events")
        return cls(
            delta=as_delta(meta["delta"]),
            edf=float(meta["edf"]),
            loglik=float(meta["loglik"]),
            converged=bool(meta["converged"]),
            _model=model,
            _surface=surface,
            _cases=int(meta["cases"]),
        )
