"""What every fitted model offers: a positive function on a domain, with its uncertainty."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.domains import Domain, Interval, domain_of
from femcount.errors import InputError
from femcount.export import page
from femcount.export.files import PathLike
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.prediction import queries, residuals, times
from femcount.prediction.arguments import Covariates, amounts
from femcount.prediction.display import Display
from femcount.prediction.fitted_data import FittedData
from femcount.prediction.grid import export_surface
from femcount.prediction.intensity import Intensity, Seed, check_count, check_level
from femcount.prediction.queries import Query
from femcount.saving.archive import Arrays, Meta, write_archive

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(ABC):
    """A fitted intensity. Points and regions go in and come out in the user's coordinates."""

    _kind: ClassVar[str]  # names the class in a saved file
    _has_ratios: ClassVar[bool] = False  # whether `coef` holds the logarithms of ratios

    if TYPE_CHECKING:  # a model supplies these as fields or as properties

        @property
        def converged(self) -> bool: ...
        @property
        def _data(self) -> Observations: ...
        @property
        def _intensity(self) -> Intensity: ...

    @abstractmethod
    def summary(self) -> str:
        """The data, the model and its estimates, as text."""

    @abstractmethod
    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """`coef`, with intervals of another level."""

    @abstractmethod
    def _state(self) -> tuple[Meta, Arrays]:
        """Data that JSON can hold, and plain arrays, from which `_restore` rebuilds this."""

    @classmethod
    @abstractmethod
    def _restore(cls, meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> Self:
        """Rebuild a result. `fields` holds the functions that a file can't."""

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT converged"
        return f"<{type(self).__name__} of {self._data.total_text(',.0f')} events{state}>"

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        return page.preformatted(self.summary())

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients by term: estimate, se, the 95% interval from lower to upper, and p."""
        return self.coefficients()

    @property
    def units(self) -> str:
        """The length or area that the intensity is per."""
        return self._data.frame.units

    def intensity(
        self, points: Any, *, covariates: Covariates = None, exposure: Any = None, time: Any = None
    ) -> Array:
        """The estimated intensity (N,) at points, for a frailty of 1.

        In space and time, every query at points takes a `time`: one instant, one for each point,
        or the name of a column of the points.
        """
        query = queries.at_points(self._domain, points, covariates, exposure, time)
        return query.spread(queries.note_gaps(self._given(query).at(query.places)))

    def predict(
        self,
        points: Any,
        *,
        covariates: Covariates = None,
        exposure: Any = None,
        level: float = 0.95,
        time: Any = None,
    ) -> pd.DataFrame:
        """The intensity at points: estimate, se, and the interval from lower to upper."""
        query = queries.at_points(self._domain, points, covariates, exposure, time)
        estimates = self._given(query).estimates(query.places, check_level(level))
        return query.table(queries.note_gaps(estimates))

    def band(
        self,
        points: Any,
        *,
        covariates: Covariates = None,
        exposure: Any = None,
        level: float = 0.95,
        draws: int = 2000,
        seed: Seed = 0,
        time: Any = None,
    ) -> pd.DataFrame:
        """As `predict`, but the intervals hold at all the points at once."""
        query = queries.at_points(self._domain, points, covariates, exposure, time)
        settings = check_level(level), check_count("draws", draws, 20), np.random.default_rng(seed)
        return query.table(self._given(query).band(query.places, *settings))

    def exceedance(
        self,
        points: Any,
        threshold: Any,
        *,
        covariates: Covariates = None,
        exposure: Any = None,
        time: Any = None,
    ) -> Array:
        """The probability (N,) that the intensity exceeds a threshold, or one for each point."""
        limits = amounts("threshold", threshold, points)
        query = queries.at_points(
            self._domain, points, covariates, exposure, time, threshold=len(limits)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            limits = np.broadcast_to(limits / query.exposure, len(query.inside))[query.inside]
        return query.spread(self._given(query).exceedance(query.places, limits), scaled=False)

    def draws(
        self,
        points: Any,
        draws: int = 1000,
        *,
        covariates: Covariates = None,
        exposure: Any = None,
        seed: Seed = None,
        time: Any = None,
    ) -> Array:
        """(draws, N): plausible versions of the whole intensity, given the data."""
        query = queries.at_points(self._domain, points, covariates, exposure, time)
        settings = check_count("draws", draws), np.random.default_rng(seed)
        return query.spread(np.vstack(list(self._given(query).batches(query.places, *settings))))

    def integral(
        self,
        regions: Any = None,
        *,
        aggregate: str | None = None,
        covariates: Covariates = None,
        exposure: Any = None,
        level: float = 0.95,
        time: Any = None,
    ) -> pd.DataFrame:
        """The intensity's integral over each interval or polygon, by default over the domain.

        With `aggregate="mean"` it is the average instead. Given an `exposure`, the answer is an
        expected count, so `aggregate` then defaults to that of the data. In space and time it is
        over `time` too: a span (start, stop), one for each region, or the label of a period.
        """
        query = queries.over_regions(
            self._domain, regions, covariates, exposure, time, self._data.when
        )
        if aggregate is None:
            query = query if exposure is None else self._as_exposed(query)
            aggregate = "integral" if exposure is None else self._data.aggregate
        check_choice("aggregate", aggregate, ("integral", "mean"))
        return query.table(self._given(query).over(query.places, aggregate, check_level(level)))

    def cumulative(
        self,
        times: Any,
        *,
        covariates: Covariates = None,
        exposure: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The cumulative mean function: the events expected from the start up to each time."""
        if not isinstance(self._domain, Interval):
            raise InputError("cumulative() is for data in time. On a map use integral(regions).")
        query = queries.at_points(self._domain, times, covariates, exposure)
        start, stop = self._domain.bounds[0, 0], query.places[:, 0]
        spans = np.column_stack([np.full(len(stop), start), stop])
        return query.table(self._given(query).integrals(spans, check_level(level)))

    def fitted(self) -> Array:
        """The expected number of events of each subject."""
        return np.bincount(self._data.subject, self._fitted_data().row_means()).astype(float)

    def residuals(self, kind: str = "pearson", *, seed: Seed = 0) -> Array:
        """Residuals of the `kind` "pearson", "deviance", "quantile", "response" or "rescaled".

        The first four have one for each value of `fitted()`. Quantile residuals are randomised,
        and standard normal under the model. "rescaled" is for event times: the gaps between the
        `rescaled_times`, which are standard exponential under the model.
        """
        check_choice("kind", kind, (*residuals.KINDS, "rescaled"))
        if kind == "rescaled":
            return np.diff(self.rescaled_times()["rescaled"], prepend=0)
        return self._residuals(kind, seed)

    def grid_residuals(self, cells: int | None = None, *, data: int = 0) -> pd.DataFrame:
        """Observed and expected events, and Pearson residuals, in about `cells` equal cells.

        `data` picks one of a list of data sets.
        """
        return residuals.grid_table(self._fitted_data(data), cells)[0]

    def rescaled_times(self, *, data: int = 0) -> pd.DataFrame:
        """Each event's time, rescaled so that under the model the `uniform` column is uniform."""
        return residuals.rescaled_table(self._fitted_data(data))

    def simulate_events(self, *, seed: Seed = None, data: int = 0) -> pd.DataFrame:
        """New events for the data's subjects, follow-up and exposures, with new frailties."""
        return self._fitted_data(data).simulate(np.random.default_rng(seed))

    def plot(self, kind: str = "rate", ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw on `ax`, or on a new figure, and return the axes.

        Every model has the kinds "rate", "uncertainty", "exceedance" (which takes a `threshold`
        on the scale of the rate's plot), "residuals" and, on a map, "perspective". In space and
        time the first three draw a map for each instant of `time`, and a `Fit` adds "trend",
        "curves" and "rising".
        """
        return _plots().plot(self, kind, ax, **options)

    def report(self, path: PathLike, title: str | None = None) -> None:
        """Write one self-contained HTML page with the summary, the tables and the plots."""
        _plots().write_report(self, path, title)

    def explore(
        self,
        path: PathLike,
        title: str | None = None,
        *,
        regions: Any = None,
        names: Any = None,
        show_events: bool = False,
    ) -> None:
        """Write one interactive HTML page that opens offline: a map, or in time a curve.

        Events are counted in `regions`, or else in equal cells, and their own places are left out
        of the file unless `show_events`. `names` is a column, or a dict from id to name.
        """
        _plots().write_explorer(self, path, title, regions, names, show_events)

    def animate(self, path: PathLike, *, time: Any = None) -> None:
        """In space and time: write the rate's map as a GIF, with a frame for each instant of
        `time`; by default for each period, or for 60 of them."""
        _plots().write_animation(self, path, time)

    def export_surface(
        self,
        path: PathLike,
        *,
        resolution: float | None = None,
        covariates: Covariates = None,
        time: Any = None,
    ) -> None:
        """Write `predict` on a grid: as a GeoTIFF with four bands, or as CSV.

        `resolution` is the side of a cell in the user's coordinates, by default 1/500 of the map.
        In space and time the GeoTIFF has the estimate's band for each instant of `time`, by default
        the middle of each period; for a single instant it has the four.
        """
        instants = times.shown(self._domain, self._data.when, time)
        export_surface(self._domain, self._given, path, resolution, covariates, instants)

    def save(self, path: PathLike) -> None:
        """Write a file that `femcount.load` opens. It holds the data too, but never code."""
        write_archive(path, self._kind, *self._state())

    @cached_property
    def _domain(self) -> Domain:
        return domain_of(self._data.domain, self._data.frame)

    @property
    def _layers(self) -> dict[str, Observations]:
        """The data sets that maps show, by label."""
        return {"events": self._data}

    def _given(self, query: Query) -> Intensity:
        """The intensity for the covariates of a query."""
        if isinstance(query.covariates, pd.DataFrame):
            raise InputError("This model has no covariates of subjects. Leave `covariates` out.")
        return self._intensity.during(query.when)

    def _as_exposed(self, query: Query) -> Query:
        """With exposures that are multiplied by the lengths of time, if the data's were."""
        return query.per_period() if self._data.when and self._data.when.per_time else query

    def _fitted_data(self, data: int = 0) -> FittedData:
        check_choice("data", data, [0])
        return FittedData(self._data, self._intensity, self._data.exposure)

    def _residuals(self, kind: str, seed: Seed) -> Array:
        counts = np.bincount(self._data.subject, self._data.count)
        return residuals.count_residuals(counts, self.fitted(), 0.0, kind, seed)

    def _display(self) -> Display:
        return Display.absolute(self._fitted_data())


def _plots() -> Any:
    """The layer above this one. It is imported late, so that fitting never loads matplotlib."""
    from femcount import plots

    return plots
