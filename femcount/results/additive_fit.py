"""What every model offers whose log intensity is a sum of terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from femcount.domains import Domain
from femcount.export import text
from femcount.geometry.mesh import Mesh
from femcount.linalg.threads import single_threaded
from femcount.model.model import Model
from femcount.model.solver import Solution
from femcount.prediction import effects, subjects
from femcount.prediction.coefficients import coefficient_table
from femcount.prediction.fitted import Fitted
from femcount.prediction.intensity import check_level
from femcount.prediction.log_linear import LogLinear
from femcount.results import summary
from femcount.results.movement import describe_movement
from femcount.results.result import Result
from femcount.saving.archive import Arrays, Meta
from femcount.saving.estimates import pack_fitted, unpack_fitted


@dataclass(frozen=True, eq=False, repr=False)
class AdditiveFit(Result):
    """`_notes` are what the solver had to say."""

    _has_ratios: ClassVar[bool] = True

    edf: float
    loglik: float
    converged: bool
    _fitted: Fitted
    _notes: tuple[str, ...]

    @property
    def mesh(self) -> Mesh:
        """The surface's mesh, in the coordinates of the fit."""
        return self._fitted.predictor.space.mesh

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The log rate ratios of `coef`, with intervals of another level."""
        return coefficient_table(self._model.names, self._fitted, level)

    @property
    def terms(self) -> pd.DataFrame:
        """For the surface and each term as written: its `edf`, its `sd` if it is random, and `p`.

        `p` tests that the term is flat: no effect, or for `varying` the same effect everywhere.
        """
        return self._terms.copy()

    def effect(self, term: str, at: Any = None, level: float = 0.95) -> pd.DataFrame:
        """A penalised term on the log scale: estimate, se, and the interval from lower to upper.

        Args:
            term: As in `terms`, such as `"s(age)"`.
            at: Values for `s`, times for `season`, points for `varying` and the surface, or
                levels for `re`; times for `time`, and a table of points and times for
                `interaction`. By default a grid, or every level.
            level: The coverage of the intervals.
        """
        found = effects.find_term(self._fitted, term)
        return effects.effect_table(self._fitted, found, at, check_level(level))

    @property
    def _model(self) -> Model:
        return self._fitted.model

    @property
    def _domain(self) -> Domain:
        return self._model.domain

    @property
    def _intensity(self) -> LogLinear:
        return subjects.reference(self._fitted)

    @cached_property
    def _terms(self) -> pd.DataFrame:
        with single_threaded():
            return effects.term_table(self._fitted)

    def _tables(self, ratio: str = "rate ratio") -> list[str]:
        """What a summary ends with: the coefficients, any penalised terms, and the notes."""
        model, ratios = self._model, summary.ratios(self.coef).rename(columns={"rate ratio": ratio})
        return [
            text.table(ratios) if len(ratios) else "",
            summary.term_table(self._terms, self._fitted)
            if self._fitted.predictor.terms[1:]
            else "",
            describe_movement(self._terms, self._fitted) if model.parts[0].when else "",
            summary.all_notes(model, (*self._notes, *self._remarks())),
        ]

    def _remarks(self) -> list[str]:
        """Notes that are read off the estimate when a summary is asked for."""
        return []

    def _state(self) -> tuple[Meta, Arrays]:
        meta, arrays = pack_fitted(self._fitted)
        meta |= {name: getattr(self, name) for name in ("edf", "loglik", "converged")}
        return meta | {"notes": self._notes}, arrays

    @staticmethod
    def _solved(solution: Solution) -> dict[str, Any]:
        """The arguments of this class's constructor."""
        mode = solution.estimate.mode
        return {
            "edf": mode.edf,
            "loglik": solution.estimate.discrete.loglik(mode.state.point),
            "converged": solution.converged,
            "_fitted": Fitted.of(solution),
            "_notes": solution.notes,
        }

    @staticmethod
    def _restored(meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> dict[str, Any]:
        """The same, from what `_state` gave."""
        return {
            "edf": float(meta["edf"]),
            "loglik": float(meta["loglik"]),
            "converged": bool(meta["converged"]),
            "_fitted": unpack_fitted(meta, arrays, fields),
            "_notes": tuple(map(str, meta["notes"])),
        }
