"""What plots, reports and the interactive page may know of a result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.domains import Domain, Region
from femcount.linalg.processes import in_processes
from femcount.linalg.types import Array
from femcount.prediction import effects, periods
from femcount.prediction.display import Display
from femcount.prediction.fitted_data import FittedData
from femcount.prediction.residuals import grid_table
from femcount.refitting.checks import Check
from femcount.results.additive_fit import AdditiveFit
from femcount.results.fit import Fit
from femcount.results.result import Result
from femcount.results.surface_fit import SurfaceFit
from femcount.terms.term import Term

R = TypeVar("R", bound=Result, covariant=True)
T = TypeVar("T")

# A table of thousands of regions takes seconds, and a plot, a report and a page each want it.
_TABLES: WeakKeyDictionary[Result, dict[Any, Any]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class View(Generic[R]):
    """A result's public answers are on `result`, and all else that a picture needs is here."""

    result: R

    @property
    def domain(self) -> Domain:
        return self.result._domain

    @property
    def data(self) -> Observations:
        """The first data set."""
        return self.result._data

    @property
    def required_columns(self) -> tuple[str, ...]:
        """The columns that the formula reads. Not every kind of model has one."""
        fit = self.result
        return fit._model.design.required_columns if isinstance(fit, SurfaceFit) else ()

    @cached_property
    def display(self) -> Display:
        """The intensity, and the scale on which people read it."""
        return self.result._display()

    @property
    def layers(self) -> dict[str, Observations]:
        """The data sets, by label, in the order that `data=` counts them."""
        return self.result._layers

    @property
    def has_ratios(self) -> bool:
        """Whether there are coefficients, and they are the logarithms of ratios."""
        return self.result._has_ratios and len(self.result.coef) > 0

    @property
    def penalised_terms(self) -> dict[str, Term]:
        """Those of the formula, by label. The surface is not among them."""
        if not isinstance(self.result, AdditiveFit):
            return {}
        terms = {term.label: term for term in self.result._fitted.predictor.terms}
        return {call.label: terms[call.label] for call in self.result._model.design.calls}

    def term(self: "View[AdditiveFit]", label: str) -> Term:
        """The penalised term that a user's label means."""
        return effects.find_term(self.result._fitted, label)

    def fitted_data(self, data: int = 0) -> FittedData:
        return self.result._fitted_data(data)

    def grid_residuals(self, cells: int | None, data: int) -> tuple[pd.DataFrame, Array]:
        """The table of `grid_residuals`, and its cells in the plane."""
        return self._kept(("grid", data), lambda: grid_table(self.fitted_data(data), cells), cells)

    def row_means(self: "View[SurfaceFit]", data: int = 0) -> Array:
        """(R,): what each row of one data set expects."""
        return self.result._fitted.mean[self.result._model.rows_of(data)]

    def row_counts(self: "View[SurfaceFit]", data: int = 0) -> Array:
        """(R,): their counts, with each suppressed one at its expectation within its range."""
        return self.result._fitted.completed[self.result._model.rows_of(data)]

    def by_region(
        self: "View[SurfaceFit]", regions: Any = None, data: int = 0
    ) -> tuple[pd.DataFrame, Array]:
        """The table of `by_region`, and its regions in the plane. The data's own are kept."""
        work = partial(self.result._region_table, regions, None, 0.95, data)
        return self._kept(("regions", data), work, regions)

    def by_period(
        self: "View[Fit]", regions: Any, level: float, data: int, standard: Any = None
    ) -> pd.DataFrame:
        """The table of `by_period`. That of the data's own regions is kept."""
        work = partial(self.result.by_period, regions, level=level, data=data, standard=standard)
        return self._kept(("periods", level, data), work, regions, standard)

    def rates_by_period(self: "View[Fit]", regions: Any, level: float, data: int) -> pd.DataFrame:
        """By region and period: the middle `time`, the `observed` count, and on the scale of
        `display` the `raw` rate and the `estimate` from `lower` to `upper`."""
        table = self.by_period(regions, level, data)
        when = periods.data_in_time(self.result._fitted, data, "This")[1]
        spans, labels = periods.slices(when)
        return self._as_rates(table, spans[labels.get_indexer(table.index.get_level_values(1))])

    def overall(self: "View[SurfaceFit]", level: float, data: int) -> pd.DataFrame:
        """The same for the whole map."""
        return self._as_rates(*periods.overall_table(self.result._fitted, level, data))

    def trend(
        self: "View[SurfaceFit]", regions: Any, time: Any, data: int
    ) -> tuple[pd.DataFrame, Array]:
        """The table of `trend`, and its regions in the plane; for events, cells by default."""
        work = partial(periods.trend_table, self.result._fitted, regions, time, 0.95, data, True)
        return self._kept(("trend", data), work, regions, time)

    def check(self: "View[Fit]") -> Check:
        return self._kept(("check",), self.result.check)

    def criterion(self: "View[Fit]") -> pd.DataFrame:
        return self._kept(("criterion",), self.result.criterion)

    def prepare(self: "View[Fit]", chore: Callable[[], object]) -> None:
        """Do a `chore`, and meanwhile make the tables of a report, which need no matplotlib."""
        questions: list[Callable[[], object]] = [self.check]
        if self.data.points is not None:
            questions.append(partial(self.grid_residuals, None, 0))
        elif isinstance(self.domain, Region):
            questions.append(self.by_region)
        if self.refits_quickly():
            questions.append(self.criterion)
        tables = _TABLES.setdefault(self.result, {})

        def new_tables(question: Callable[[], object]) -> dict[Any, Any]:
            known = set(tables)
            question()
            return {key: table for key, table in tables.items() if key not in known}

        tasks = [partial(new_tables, question) for question in (chore, *questions)]
        for found in in_processes(tasks, "Tables"):
            tables |= found

    def _kept(self, key: tuple[Any, ...], work: Callable[[], T], *options: Any) -> T:
        """The result of `work`, which is done only once if the user gave none of the `options`."""
        if any(option is not None for option in options):
            return work()
        tables = _TABLES.setdefault(self.result, {})
        if key not in tables:
            tables[key] = work()
        return tables[key]

    def rates_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """The ratios in a table with the columns of `by_region`, on the scale of the display."""
        names = {
            "raw_ratio": "raw",
            "ratio": "estimate",
            "ratio_lower": "lower",
            "ratio_upper": "upper",
        }
        return self.display.average * table[list(names)].rename(columns=names)

    def _as_rates(self, table: pd.DataFrame, spans: Array) -> pd.DataFrame:
        assert self.domain.period is not None
        rates = self.rates_of(table)
        time = self.domain.period.frame.from_plane(spans.mean(axis=1))
        return rates.assign(time=time, observed=table["observed"])

    def can_refit(self: "View[Fit]") -> bool:
        """False for a loaded fit whose penalty was a function, which no file can hold."""
        return self.result._refit.is_possible

    def refits_quickly(self: "View[Fit]") -> bool:
        return self.result._refit.is_quick

    def single_weight(self: "View[Fit]") -> float | None:
        """The penalty's weight as the solver had it, or None if there are several."""
        weights = np.concatenate(self.result._fitted.weights)
        return float(weights[0]) if len(weights) == 1 else None
