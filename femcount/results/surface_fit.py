"""What every sum of terms offers that was fitted to counts or events, whichever way."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.errors import InputError
from femcount.export.files import PathLike
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.prediction import counts, periods, queries, regional, subjects
from femcount.prediction.arguments import Covariates
from femcount.prediction.display import Display, crude_rate, per_area
from femcount.prediction.fitted_data import FittedData
from femcount.prediction.intensity import Seed, as_table, check_count, check_level
from femcount.prediction.log_linear import LogLinear
from femcount.prediction.queries import Query
from femcount.prediction.regional_effects import mapped_regions
from femcount.prediction.residuals import count_residuals
from femcount.prediction.simulation import frailties
from femcount.results import summary
from femcount.results.additive_fit import AdditiveFit


@dataclass(frozen=True, eq=False, repr=False)
class SurfaceFit(AdditiveFit):
    """A model of the rate itself, whose rows have expected counts."""

    @property
    def tau(self) -> float:
        """The variance of a subject's frailty, or of a patch's; 0 in the Poisson family."""
        return self._fitted.family_tau

    def fitted(self, *, frailty: bool = False) -> Array:
        """Expected counts: one for each row of counts, or for each subject of events.

        They include the random effects. With `frailty`, each is multiplied by its subject's
        estimated frailty. Add `residuals("response")` to a suppressed row's plain value for what
        its count is expected to have been, given its range.
        """
        mean = self._fitted.mean
        if frailty:
            mean = mean * subjects.frailties(self._fitted)[self._model.subject]
        return subjects.as_reported(self._model, mean)

    def frailties(self, level: float = 0.95) -> pd.DataFrame:
        """Each subject's frailty given its events, with its observed and expected counts.

        For a single pattern the rows are its patches, by their centres.
        """
        return subjects.frailty_table(self._fitted, check_level(level))

    def by_region(
        self,
        regions: Any = None,
        *,
        per: float | None = None,
        level: float = 0.95,
        data: int = 0,
        standard: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """Observed and expected counts, standardised ratios and rates, raw and smoothed.

        Counts use their own regions; events need `regions`. Rates are `per` so many people,
        by default 100,000 where there is an exposure other than expected counts. `standard` adds
        directly standardised rates: give the strata's weights as `{"age": {"0-39": 57, ...}}`, as
        a Series with a named index, or as a table of the strata's columns and then the weights.
        In space and time, `time` is a span (start, stop) of whole periods, or the label of one.
        """
        return self._region_table(regions, per, check_level(level), data, standard, time)[0]

    def export_regions(
        self,
        path: PathLike,
        regions: Any = None,
        *,
        per: float | None = None,
        data: int = 0,
        standard: Any = None,
        time: Any = None,
    ) -> None:
        """Write `by_region` as CSV or, with the outlines in the map's CRS, as GeoJSON."""
        table, shapes = self._region_table(regions, per, 0.95, data, standard, time)
        regional.write_regions(table, shapes, self._domain, path)

    def predict_counts(
        self,
        regions: Any = None,
        *,
        covariates: Covariates = None,
        exposure: Any = None,
        level: float = 0.95,
        time: Any = None,
    ) -> pd.DataFrame:
        """The count of a new subject in each region, with a prediction interval.

        It allows for the uncertainty of the rate, a new frailty, new random effects unless
        `covariates` names their levels, and the count's own noise.
        Without `regions`, it is for a repeat of each value of `fitted()`.
        """
        level, data = check_level(level), self._data
        if regions is None:
            if covariates is not None or exposure is not None or time is not None:
                raise InputError("Say where the new counts are: give `regions`, such as [(0, 8)].")
            return as_table(counts.repeat_intervals(self._fitted, level))
        if exposure is None and data.has_exposure:
            raise InputError(
                "The data had an exposure, so a new count needs one too: give exposure=."
            )
        if data.at_points and data.when is not None:
            raise InputError(
                "For sites in space and time, use predict(points, time=) or forecast()."
            )
        if data.at_points:
            query = queries.at_points(self._domain, regions, covariates, exposure, time)
        else:
            asked = regions, covariates, exposure, time, data.when
            query = self._as_exposed(queries.over_regions(self._domain, *asked))
        return as_table(counts.new_intervals(self._given(query), query, data, level), query.index)

    def simulate_counts(self, draws: int | None = None, *, seed: Seed = None) -> Array:
        """New counts, with new frailties, for the values of `fitted()`; or (draws, ·) of them."""
        model, generator = self._model, np.random.default_rng(seed)
        sets = 1 if draws is None else check_count("draws", draws)
        frailty = frailties(self._fitted.tau, (sets, model.subject.max() + 1), generator)
        new = subjects.as_reported(
            model, generator.poisson(self._fitted.mean * frailty[:, model.subject])
        )
        return new[0] if draws is None else new

    @property
    def _data(self) -> Observations:
        return self._model.parts[0]

    @property
    def _layers(self) -> dict[str, Observations]:
        return {f"data[{index}]": part for index, part in enumerate(self._model.parts)}

    @property
    def _has_frailty(self) -> bool:
        return bool(self.tau)

    def _region_table(
        self,
        regions: Any,
        per: float | None,
        level: float,
        data: int,
        standard: Any = None,
        time: Any = None,
    ) -> tuple[pd.DataFrame, Array]:
        check_choice("data", data, range(len(self._model.parts)))
        return periods.region_table(
            self._fitted,
            regions,
            per,
            level,
            data,
            time,
            frailty=self._has_frailty,
            standard=standard,
        )

    def _given(self, query: Query) -> LogLinear:
        query.warn_if_ignoring(self._model.design.required_columns)
        return subjects.given(self._fitted, query.covariates).during(query.when)

    def _fitted_data(self, data: int = 0) -> FittedData:
        """With the intensity of the data set's average subject."""
        check_choice("data", data, range(len(self._model.parts)))
        return subjects.fitted_data(self._fitted, data)

    def _residuals(self, kind: str, seed: Seed) -> Array:
        model, ranges = self._model, self._model.rows.ranges
        observed = subjects.as_reported(model, model.count)
        if ranges is not None:
            ranges = subjects.as_reported(model, ranges.T).T
        return count_residuals(observed, self.fitted(), self._fitted.tau, kind, seed, ranges)

    def _remarks(self) -> list[str]:
        advice = (own.lack() or own.reminder() for own in mapped_regions(self._fitted))
        return [*summary.describe_suppressed(self._fitted), *filter(None, advice)]

    def _display(self) -> Display:
        fitted, model = self._fitted_data(), self._model
        if fitted.data.population is None and not model.mixes_scales:
            average = crude_rate(fitted.data, self._fitted.completed[model.rows_of(0)])
        else:
            average = regional.average_intensity(fitted)
        if model.design.required_columns and (model.design.row_names or model.design.calls):
            return Display.relative(fitted, average)
        if model.mixes_scales and model.field_design.has_offset:  # the offset makes it per area
            shown = Display.absolute(replace(fitted, data=per_area(fitted.data)), average)
            return replace(shown, fitted=fitted)
        return Display.absolute(fitted, average)
